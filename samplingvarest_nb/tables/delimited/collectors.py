"""Putting a column together from the batches that pandas parses."""

import re
from typing import Any, Protocol

import numpy as np
import pandas as pd

from ..numbers import DECIMALS, MISSING
from ..sheets.cells import RawColumn, label

# From here on a whole number may be a code of 19 digits, and not a quantity.
_HUGE = 10**18
# pandas works through this list for each column and batch, so rarer words come from the first rows.
_USUAL_MISSING = frozenset({"", "NA", "NaN", "NULL", "."})
_NUMBERS = {
    mark: re.compile(rf"[-+]?([0-9]+[{mark}]?[0-9]*|[{mark}][0-9]+)([eE][-+]?[0-9]+)?")
    for mark in DECIMALS
}
_ROWS_TO_SHOW_REPEATS = 1000
# Leading bytes in UTF-8. Below U+0300 nothing composes, and the only spaces are U+0085 and U+00A0.
_FIRST_ACCENT, _FIRST_OF_WIDE_SPACE = "\u0300".encode()[0], "\u00a0".encode()[0]


class Collector(Protocol):
    #: What pandas is told: the type, unless it is to find that itself, and what is missing.
    dtype: type | None
    missing: list[str]

    def take(self, piece: pd.Series) -> bool:
        """Add the next rows, or return False if they are not what was expected."""

    def result(self) -> Any: ...


def is_plain(sample: RawColumn, decimal: str) -> bool:
    """Whether the cells are numbers as pandas reads them."""
    is_number = _NUMBERS[decimal].fullmatch
    return all(is_number(cell) or cell.casefold() in MISSING for cell in sample.cells)


class Numbers:
    """Integers, until a batch holds anything else."""

    dtype: type | None = None

    def __init__(self, sample: RawColumn, length: int) -> None:
        seen = (cell for cell in sample.cells if cell.casefold() in MISSING)
        self.missing = list(_USUAL_MISSING.union(seen))
        self._values: np.ndarray = np.empty(length, np.int64)
        self._filled = 0

    def take(self, piece: pd.Series) -> bool:
        if piece.dtype.kind not in "if":
            return False
        values = piece.to_numpy()
        if np.fmax.reduce(values) >= _HUGE or np.fmin.reduce(values) <= -_HUGE:
            return False
        if len(values) == len(self._values):
            self._values = values
            self._values.flags.writeable = True  # pandas guards its frame, which is dropped
            return True
        if values.dtype.kind == "f" and self._values.dtype.kind == "i":
            whole = self._values[: self._filled]
            self._values = np.empty(len(self._values))
            self._values[: self._filled] = whole
        self._values[self._filled : self._filled + len(values)] = values
        self._filled += len(values)
        return True

    def result(self) -> np.ndarray:
        return self._values


class Labels:
    """A column that is known to hold some cell that is no number."""

    dtype: type | None = None  # pandas makes its strings fastest when it is not told to

    def __init__(self) -> None:
        self.missing = [""]
        self._pieces: list[pd.Series] = []

    def take(self, piece: pd.Series) -> bool:
        self._pieces.append(piece)
        return bool(pd.api.types.infer_dtype(piece) == "string")

    def result(self) -> Any:
        pieces = self._pieces
        column = pieces[0] if len(pieces) == 1 else pd.concat(pieces, ignore_index=True)
        if _is_surely_tidy(column):
            return column.array
        is_like_names = column.iloc[:_ROWS_TO_SHOW_REPEATS].is_unique  # then nothing is saved
        distinct = column if is_like_names else pd.Series(column.unique())
        suspects = _may_need_tidying(distinct.dropna()).tolist()
        if list(map(label, suspects)) == suspects:
            return column.array
        return RawColumn.of(column.fillna("").tolist()).as_labels()


def _is_surely_tidy(column: pd.Series) -> bool:
    """From Arrow's bytes: no accent stands apart, and no space or apostrophe at a text's end."""
    if getattr(column.dtype, "storage", None) != "pyarrow":
        return False
    for chunk in column.array.__arrow_array__().cast("large_string").chunks:
        _, offsets, letters = chunk.buffers()
        bounds = np.frombuffer(offsets, np.int64)[chunk.offset :][: len(chunk) + 1]
        data = np.frombuffer(letters or b"", np.uint8)[: bounds[-1]]
        if not len(data):
            continue
        if data.max() >= _FIRST_ACCENT or (data == _FIRST_OF_WIDE_SPACE).any():
            return False
        # An empty text shows the ends of its neighbours.
        firsts, lasts = data.take(bounds, mode="clip"), data.take(bounds - 1, mode="clip")
        if min(firsts.min(), lasts.min()) <= ord("'"):
            return False
    return True


def _may_need_tidying(texts: pd.Series) -> pd.Series:
    if not hasattr(texts.str, "isascii"):  # before pandas 3
        return texts
    return texts[~texts.str.isascii() | texts.str.startswith("'") | (texts.str.strip() != texts)]


class Cells:
    dtype: type | None = object

    def __init__(self) -> None:
        self.missing: list[str] = []
        self._pieces: list[np.ndarray] = []

    def take(self, piece: pd.Series) -> bool:
        self._pieces.append(piece.to_numpy())
        return True

    def result(self) -> RawColumn:
        spaced = RawColumn.of(np.concatenate(self._pieces))
        cells = list(map(str.strip, spaced.cells))
        if cells == spaced.cells:
            return spaced
        merged = RawColumn.of(cells)
        return RawColumn(merged.codes[spaced.codes], merged.cells)
