"""The kernel that finds the rows in a block of a delimited file.

It takes 64 bytes at a time, as words with a bit for each byte, and so reads no cell.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._compile.jit import helper, kernel
from ..._numerics.arrays import Bytes, IntMatrixOut, IntsOut
from ..._numerics.simd import WORD_BITS, bytes_at_least, bytes_equal, count_ones, trailing_zeros

NEWLINE, _RETURN, _QUOTE, _SPACE, _TAB, _ZERO, _END_MARK = b'\n\r" \t0\x1a'
#: It means nothing to the kernel, and fills up the last word.
FILLER = ord("x")
_ASCII = 128
_IS_BLANK = np.array(
    [code < _ASCII and (chr(code).isspace() or code == _QUOTE) for code in range(256)]
)
# In UTF-8. U+3000 is the last of Unicode's spaces.
_WIDE_SPACES = np.array(
    [int.from_bytes(chr(code).encode()) for code in range(_ASCII, 0x3001) if chr(code).isspace()]
)
_NONE, _ONE, _TOP = np.uint64(0), np.uint64(1), np.uint64(WORD_BITS - 1)


class Found(NamedTuple):
    is_safe: bool  # pandas is sure to read the block as the csv module would, if it is UTF-8
    is_ascii: bool
    is_padded: bool
    rows: int
    lines: int
    width: int


class _Word(NamedTuple):
    """The bytes of each kind."""

    newlines: Any
    row_ends: Any
    delimiters: Any  # between cells
    codes: Any  # the second byte of a word such as 007
    padding: Any  # a space that begins a cell
    doubled: Any  # the second quote of a pair within quotes
    faults: Any


@helper
def _following(word: Any, before: Any) -> Any:
    """The bytes just after these. `before` is the same kind's last word."""
    return word << _ONE | before >> _TOP


@helper
def _within_quotes(quotes: Any, before: Any) -> Any:
    """From the first quote up to the second, from the third up to the fourth, and so on."""
    for step in range(6):
        quotes ^= quotes << np.uint64(1 << step)
    return ~quotes if before >> _TOP else quotes


@helper
def _classify(data: Bytes, base: int, delimiter: int, before: Any) -> tuple[_Word, Any]:
    """Returns also what the next word needs as `before`."""
    had_returns, had_gaps, had_ends, had_padding, had_quoted, had_closing, had_breaks, had_zeros = (
        before
    )
    newlines, returns = bytes_equal(data, base, NEWLINE), bytes_equal(data, base, _RETURN)
    spaces, quotes = bytes_equal(data, base, _SPACE), bytes_equal(data, base, _QUOTE)
    delimiters, gaps = bytes_equal(data, base, delimiter), spaces | newlines
    if delimiter == _SPACE:  # a run of spaces is one delimiter, and none at a row's start
        delimiters &= ~_following(gaps, had_gaps)
    ends = delimiters | newlines
    cell_starts = _following(ends, had_ends)
    padding = cell_starts & spaces

    # Old programs fill up a file with these.
    faults = bytes_equal(data, base, 0) | bytes_equal(data, base, _END_MARK)
    faults |= _following(returns, had_returns) & ~newlines
    # All quotes must stand around whole cells.
    quoted = _within_quotes(quotes, had_quoted)
    opening, closing = quotes & quoted, quotes & ~quoted
    after_closing = _following(closing, had_closing)
    faults |= opening & ~(cell_starts | _following(padding, had_padding) | after_closing)
    faults |= after_closing & ~(ends | returns | quotes)

    breaks = ends | spaces | quotes | bytes_equal(data, base, _TAB)
    zeros = _following(breaks, had_breaks) & bytes_equal(data, base, _ZERO)
    # It is quicker to allow letters too.
    digits = bytes_at_least(data, base, _ZERO) & ~bytes_at_least(data, base, _ASCII)
    word = _Word(
        newlines=newlines,
        row_ends=newlines & ~quoted,
        delimiters=delimiters & ~quoted,
        codes=_following(zeros, had_zeros) & digits & ~(delimiters & ~quoted),
        padding=padding & ~quoted,
        doubled=opening & after_closing,
        faults=faults,
    )
    return word, (returns, gaps, ends, padding, quoted, closing, breaks, zeros)


@helper
def _may_hide_a_quote(data: Bytes, base: int, doubled: Any) -> bool:
    """In a cell of nothing but a doubled quote, `_last_filled` would see no content."""
    while doubled:
        at = base + trailing_zeros(doubled)
        if _IS_BLANK[data[at - 2]] and _IS_BLANK[data[at + 1]]:
            return True
        doubled &= doubled - _ONE
    return False


@helper
def _last_filled(data: Bytes, start: int, end: int, delimiter: int) -> tuple[int, int]:
    """The last byte of a row's last filled cell, and the number of empty cells after that.

    For an empty row it is the byte before the row.
    """
    last, unused, is_quoted = end - 1, 0, False
    while last >= start:
        byte = data[last]
        if byte == delimiter and not is_quoted:
            is_run = delimiter == _SPACE and (data[last - 1] == _SPACE or last == start)
            unused += not is_run
        elif not _IS_BLANK[byte]:
            break
        is_quoted ^= byte == _QUOTE
        last -= 1
    return last, unused


@helper
def _ends_wide_space(data: Bytes, last: int) -> bool:
    if data[last] < _ASCII or last < 2:
        return False
    two = np.int64(data[last - 1]) << 8 | np.int64(data[last])
    three = np.int64(data[last - 2]) << 16 | two
    is_space = False
    for space in _WIDE_SPACES:
        is_space |= (space == two) | (space == three)
    return is_space


@kernel
def find_rows(data: Bytes, delimiter: int, rows: IntMatrixOut, code_rows: IntsOut) -> Found:
    """`data` has whole words, and a newline before and after each row.

    `rows` gets the start, stop, line and length of each that is not empty. `code_rows` gets each
    column's last row with a cell like 007, or −1.
    """
    before = (_NONE, _NONE, _NONE, _NONE, _NONE, _NONE, _NONE, _NONE)
    wide = padding = _NONE
    is_safe, count, width, columns = True, 0, 1, 0
    lines = delimiters = 0  # before this word
    start = line = skipped = 0  # the row's first byte, and the lines and delimiters before it
    for base in range(0, len(data), WORD_BITS):
        word, before = _classify(data, base, delimiter, before)
        is_safe &= word.faults == 0 and not _may_hide_a_quote(data, base, word.doubled)
        wide |= bytes_at_least(data, base, _ASCII)
        padding |= word.padding
        events = word.row_ends | word.codes
        while events:
            at, earlier = base + trailing_zeros(events), ~events & (events - _ONE)
            events &= events - _ONE
            column = delimiters + count_ones(word.delimiters & earlier) - skipped
            while columns <= column:
                code_rows[columns] = -1
                columns += 1
            if data[at] != NEWLINE:
                code_rows[column] = count
                continue
            last, unused = _last_filled(data, start, at, delimiter)
            if last >= start:
                is_safe &= not _ends_wide_space(data, last)
                rows[count, 0], rows[count, 1] = start, at + 1
                rows[count, 2], rows[count, 3] = line, column + 1 - unused
                count += 1
                width = column + 1 if column >= width else width
            start, skipped = at + 1, skipped + column
            line = lines + count_ones(word.newlines & earlier) + 1
        lines += count_ones(word.newlines)
        delimiters += count_ones(word.delimiters)
    is_closed = line == lines
    return Found(is_safe and is_closed, wide == 0, padding != 0, count, lines - 1, width)
