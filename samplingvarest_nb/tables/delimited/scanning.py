"""Where the rows of a large delimited file lie, found block by block."""

import io
from typing import IO, NamedTuple

import numpy as np

from ..._compile.memory import keep_freed_memory
from ..._numerics.arrays import Bytes
from ..._numerics.simd import WORD_BITS
from ..content import Content
from .rows import FILLER, NEWLINE, find_rows

# Smaller blocks cost more calls, and larger ones leave the processor's cache.
_BLOCK_BYTES = 2**19
_MOST_JOINED_BYTES = 2**23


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
    with content.open() as file:
        size, stop = file.seek(0, io.SEEK_END), start
        while stop < size:
            file.seek(min(stop + _BLOCK_BYTES, size))
            file.readline()
            stop = file.tell()
            part = _scan(_between_newlines(file, start, stop), start - 1, ord(delimiter))
            if part is None:
                if stop >= size or stop - start > _MOST_JOINED_BYTES:
                    return None
                continue  # the block may have ended within a cell of several lines
            start = stop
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


def _between_newlines(file: IO[bytes], start: int, stop: int) -> Bytes:
    """These bytes, as `find_rows` takes them."""
    data = np.empty(-(-(stop - start + 2) // WORD_BITS) * WORD_BITS, np.uint8)
    file.seek(start)
    end = 1 + file.readinto(data[1 : 1 + stop - start])  # type: ignore[attr-defined]
    data[0], data[end:] = NEWLINE, FILLER
    if data[end - 1] != NEWLINE:
        data[end] = NEWLINE
    return data


def _is_utf8(data: Bytes) -> bool:
    try:
        return bool(str(data.data, "utf-8"))
    except UnicodeDecodeError:
        return False


def _scan(data: Bytes, offset: int, delimiter: int) -> Index | None:
    # Room for the most that there can be costs less than a count, unless a line is very long.
    most_rows, most_cells = len(data) // 2, len(data)
    if len(data) > 2 * _BLOCK_BYTES:
        most_rows = int(np.count_nonzero(data == NEWLINE))
        most_cells = int(np.count_nonzero(data == delimiter)) + 1
    rows, code_rows = np.empty((most_rows, 4), np.int64), np.empty(most_cells, np.int64)
    found = find_rows(data, delimiter, rows, code_rows)
    if not (found.is_safe and (found.is_ascii or _is_utf8(data))):
        return None
    starts, stops, lines, lengths = rows[: found.rows].T
    last_rows = enumerate(code_rows[: found.width].tolist())
    return Index(
        starts=starts + offset,
        stops=stops + offset,
        lines=lines.copy(),
        lengths=lengths.copy(),
        width=found.width,
        codes=[(row, column) for column, row in last_rows if row >= 0],
        is_padded=found.is_padded,
        line_count=found.lines,
    )
