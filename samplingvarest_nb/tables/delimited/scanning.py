"""Where the rows of a large delimited file lie, found with NumPy and without reading a cell."""

import io
from typing import NamedTuple

import numpy as np

from ..._compile.memory import keep_freed_memory
from ..content import Content
from .bits import NOWHERE, Bits

# Smaller blocks cost more calls of NumPy, and larger ones leave the processor's cache.
_BLOCK_BYTES = 2**20
_MOST_JOINED_BYTES = 2**23
_NEWLINE, _RETURN, _QUOTE, _SPACE, _TAB, _ZERO = b'\n\r" \t0'
_IS_BLANK = np.array(
    [code < 128 and (chr(code).isspace() or code == _QUOTE) for code in range(256)]
)
# U+3000 is the last of Unicode's spaces.
_WIDE_SPACES = [
    int.from_bytes(chr(code).encode()) for code in range(128, 0x3001) if chr(code).isspace()
]


class Index(NamedTuple):
    """The rows that are not empty. The arrays hold one entry for each."""

    starts: np.ndarray
    stops: np.ndarray
    lines: np.ndarray
    lengths: np.ndarray
    #: The most cells in a row, empty ones included.
    width: int
    #: The (row, column) of cells that begin like 007: the last such row of each column in a block.
    codes: list[tuple[int, int]]
    #: Whether a space begins some cell.
    is_padded: bool
    line_count: int


def scan(content: Content, start: int, delimiter: str) -> Index | None:
    """None unless the content is UTF-8, and pandas is sure to read it as the csv module would."""
    if not delimiter.isascii():
        return None

    keep_freed_memory()
    parts, line_count, row_count = [], 0, 0
    blocks = _blocks(content, start)
    # Threads gain nothing: NumPy's calls are so short that they would queue for the interpreter.
    for block in blocks:
        # The block before may have ended within a cell of several lines.
        whole = _between_newlines(content, range(start, block.stop))
        part = _scan(whole, start - 1, ord(delimiter))
        if part is None:
            if block is blocks[-1] or block.start - start > _MOST_JOINED_BYTES:
                return None
            continue
        start = block.stop
        codes = [(row + row_count, column) for row, column in part.codes]
        parts.append(part._replace(lines=part.lines + line_count, codes=codes))
        line_count += part.line_count
        row_count += len(part.starts)
    return Index(
        np.concatenate([part.starts for part in parts]),
        np.concatenate([part.stops for part in parts]),
        np.concatenate([part.lines for part in parts]),
        np.concatenate([part.lengths for part in parts]),
        max(part.width for part in parts),
        [code for part in parts for code in part.codes],
        any(part.is_padded for part in parts),
        line_count,
    )


def _blocks(content: Content, start: int) -> list[range]:
    """Stretches of whole lines."""
    blocks = []
    with content.open() as file:
        size = file.seek(0, io.SEEK_END)
        while start < size:
            file.seek(min(start + _BLOCK_BYTES, size))
            file.readline()
            blocks.append(range(start, file.tell()))
            start = file.tell()
    return blocks


def _between_newlines(content: Content, block: range) -> bytes:
    """With the newline before it and one at its end, so that each byte has two neighbours."""
    data = content.read(max(block.start - 1, 0), block.stop)
    if block.start == 0 or data[0] != _NEWLINE:
        data = b"\n" + data[-len(block) :]
    return data if data.endswith(b"\n") else data + b"\n"


def _is_clean_utf8(block: bytes) -> bool:
    """With none of the padding that old programs leave at a file's end."""
    if b"\0" in block or b"\x1a" in block:
        return False
    try:
        return block.isascii() or bool(block.decode())
    except UnicodeDecodeError:
        return False


def _scan(block: bytes, offset: int, delimiter: int) -> Index | None:
    if not _is_clean_utf8(block):
        return None
    data = np.frombuffer(block, np.uint8)
    newlines, returns, spaces, quotes, delimiters = (
        _find(block, byte) for byte in (_NEWLINE, _RETURN, _SPACE, _QUOTE, delimiter)
    )
    if returns.following() - newlines:
        return None
    if delimiter == _SPACE:  # a run of spaces is one delimiter, and none at a row's start
        delimiters -= (spaces | newlines).following()
    cell_starts = (delimiters | newlines).following()
    padding = cell_starts & spaces
    breaks = newlines.places()
    lines = np.arange(len(breaks))
    if quotes:
        may_open = cell_starts | padding.following()
        quoted = _quoted(data, quotes, may_open, delimiters | newlines | returns)
        if quoted is None:
            return None
        delimiters -= quoted
        padding -= quoted
        lines = lines[~quoted.at(breaks)]
    ends = breaks[lines]
    starts, stops = ends[:-1] + 1, ends[1:] + 1
    lasts, unused = _last_filled(data, delimiters, starts, stops)
    if _ends_in_wide_space(data, lasts):
        return None
    word_starts = cell_starts | (spaces | quotes | _find(block, _TAB)).following()
    zeros = _leading_zeros(block, word_starts, delimiters)
    at_ends, at_zero = np.split(delimiters.count_before(np.append(ends, zeros)), [len(ends)])
    per_row = starts, stops, lines[:-1], at_ends[:-1], np.diff(at_ends) + 1, unused
    if not (is_filled := lasts >= starts).all():
        per_row = tuple(own[is_filled] for own in per_row)
    starts, stops, lines, skipped, cells, unused = per_row
    width = int(cells.max(initial=1))
    rows = np.searchsorted(starts, zeros, side="right") - 1
    last_rows = np.full(width, -1)
    np.maximum.at(last_rows, at_zero - skipped[rows], rows)
    return Index(
        starts=starts + offset,
        stops=stops + offset,
        lines=lines + 1,
        lengths=cells - unused,
        width=width,
        codes=[(row, column) for column, row in enumerate(last_rows.tolist()) if row >= 0],
        is_padded=bool(padding),
        line_count=len(breaks) - 1,
    )


def _find(block: bytes, byte: int) -> Bits:
    if byte not in block:
        return NOWHERE
    return Bits.of(np.frombuffer(block, np.uint8) == byte)


def _quoted(data: np.ndarray, quotes: Bits, may_open: Bits, cell_ends: Bits) -> Bits | None:
    """What lies within quotes, or None unless all quotes stand around whole cells."""
    quoted = quotes.between_pairs()
    opening, after_closing = quotes & quoted, (quotes - quoted).following()
    is_left_open = quoted.at(np.array([len(data) - 1]))[0]
    if is_left_open or opening - may_open - after_closing or after_closing - cell_ends - quotes:
        return None
    # In a cell of nothing but a doubled quote, `_last_filled` would see no content.
    doubled = (opening & after_closing).places()
    if (_IS_BLANK[data[doubled - 2]] & _IS_BLANK[data[doubled + 1]]).any():
        return None
    return quoted


def _last_filled(
    data: np.ndarray, delimiters: Bits, starts: np.ndarray, stops: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The last byte of each row's last filled cell, and the number of empty cells after that.

    For an empty row it is the byte before the row.
    """
    lasts, unused = stops - 2, np.zeros(len(stops), np.int64)
    rows, at = np.arange(len(lasts)), lasts
    while len(rows):
        is_delimiter = delimiters.at(at)
        is_passed = (at >= starts.take(rows)) & (_IS_BLANK.take(data.take(at)) | is_delimiter)
        rows, at = rows[is_passed], at[is_passed] - 1
        unused[rows] += is_delimiter[is_passed]
        lasts[rows] = at
    return lasts, unused


def _ends_in_wide_space(data: np.ndarray, lasts: np.ndarray) -> bool:
    """Whether one of these bytes is the last of a space beyond ASCII."""
    lasts = lasts[data.take(lasts) > 127]
    ends = data[lasts - 1].astype(np.int64) << 8 | data[lasts]
    triples = data[lasts - 2].astype(np.int64) << 16 | ends
    return len(lasts) > 0 and bool(np.isin([ends, triples], _WIDE_SPACES).any())


def _leading_zeros(block: bytes, word_starts: Bits, delimiters: Bits) -> np.ndarray:
    """Where a word begins with 0 and then a digit or, which is quicker to allow, a letter."""
    digits = Bits.of(np.frombuffer(block, np.int8) >= _ZERO) - delimiters
    return ((word_starts & _find(block, _ZERO)).following() & digits).places() - 1
