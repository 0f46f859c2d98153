"""A large delimited file, of which pandas parses the columns that are asked for.

The first rows tell whether a column is likely to be plain numbers or text. Any other column, and
any that turns out otherwise, is read cell by cell as in a small file, with the same result.
"""

import functools
import itertools
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from operator import methodcaller
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..._compile import threads
from ..content import Content
from ..sheets.cells import Column, ParsedColumn, RawColumn
from ..sheets.sheet import ListedSheet, Row
from . import collectors, scanning, text
from .collectors import Collector

_T = TypeVar("_T")
_R = TypeVar("_R")

# Beyond this the threads wait for the interpreter's lock, and each holds a batch in memory.
_MOST_THREADS = 4
_SAMPLE_ROWS = 30
# One call of pandas parses at least this much, and rows enough to outweigh its work per column.
_BATCH_CELLS = 400_000
_BATCH_ROWS = 4000
_PIECE_BYTES = 2**18  # what pandas itself reads at a time
# Before 3.1, pandas' own way of reading a float can miss its last digit.
_IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_PRECISION = {} if _IS_EXACT else {"float_precision": "round_trip"}


class IndexedSheet:
    """A sheet whose cells stay in the file until they are asked for."""

    def __init__(self, content: Content, index: scanning.Index, delimiter: str) -> None:
        self._content = content
        self._index = index
        self._mark = delimiter
        self._rows: dict[int, Row] = {}
        self.lines = index.lines
        self.lengths = index.lengths
        self.delimiter: str | None = delimiter

    def row(self, index: int) -> Row:
        if index not in self._rows:
            data = self._content.read(self._index.starts[index], self._index.stops[index])
            (row,) = text.split(data.decode(), self._content.name, self._mark)
            self._rows[index] = Row(int(self.lines[index]), row.cells)
        return self._rows[index]

    def spelled(self, rows: range, positions: Sequence[int]) -> dict[int, RawColumn]:
        cells = {j: collectors.Cells() for j in positions}
        self._collect(rows, {**cells}, ".")
        return {j: cells.pop(j).result() for j in positions}

    def columns(
        self, rows: range, positions: Sequence[int], as_text: Collection[int], decimal: str | None
    ) -> dict[int, Column]:
        first_rows = ListedSheet([self.row(i) for i in rows[:_SAMPLE_ROWS]])
        samples = first_rows.spelled(range(_SAMPLE_ROWS), positions)
        attested = {mark for j in positions if j not in as_text for mark in samples[j].attests}
        mark = decimal or ("," if attested == {","} and self._mark != "," else ".")
        with_codes = {column for row, column in self._index.codes if row >= rows.start}

        def collector(j: int) -> Collector:
            if not samples[j].readings:
                return collectors.Labels()
            if j in as_text or j in with_codes or mark == self._mark:
                return collectors.Cells()
            is_plain = collectors.is_plain(samples[j], mark)
            return collectors.Numbers(samples[j], len(rows)) if is_plain else collectors.Cells()

        kept = self._collect(rows, {j: collector(j) for j in positions}, mark)
        results = dict(zip(kept, _in_threads(methodcaller("result"), kept.values()), strict=True))
        results |= self.spelled(rows, [j for j in positions if j not in results])
        in_doubt = [
            j
            for j, values in results.items()
            if isinstance(values, np.ndarray) and values.dtype.kind == "f"
            if decimal is None and not samples[j].attests
        ]
        spelled_in_doubt = functools.cache(lambda: self.spelled(rows, in_doubt))

        def column(j: int) -> Column:
            def spelled() -> RawColumn:
                return (spelled_in_doubt() if j in in_doubt else self.spelled(rows, [j]))[j]

            if isinstance(results[j], RawColumn):
                return results[j]
            return ParsedColumn(results[j], mark, samples[j].attests, spelled, j in in_doubt)

        return {j: column(j) for j in positions}

    def _collect(
        self, rows: range, wanted: dict[int, Collector], decimal: str
    ) -> dict[int, Collector]:
        """One pass through the file. Returns the collectors that took all that they were given."""
        if not wanted:
            return {}
        kept = dict(wanted)
        for frame in self._frames(rows, wanted, decimal):
            for name, piece in frame.items():
                if int(name) in kept and not kept[int(name)].take(piece):
                    del kept[int(name)]
        return kept

    def _frames(
        self, rows: range, wanted: dict[int, Collector], decimal: str
    ) -> Iterable[pd.DataFrame]:
        """The whole of a tidy file at once, which pandas does fastest, or else batches of rows."""
        whole = self._whole_file(rows, wanted, decimal)
        if whole is not None:
            return [whole]
        step = max(_BATCH_ROWS, _BATCH_CELLS // self._index.width)
        batches = [rows[start : start + step] for start in range(0, len(rows), step)]
        return _in_threads(lambda batch: self._batch(batch, wanted, decimal), batches)

    def _whole_file(
        self, rows: range, wanted: dict[int, Collector], decimal: str
    ) -> pd.DataFrame | None:
        """None unless all columns are wanted, and the rows run unbroken to the file's end."""
        path = self._content.place
        if not isinstance(path, Path) or len(wanted) < self._index.width:
            return None
        runs = self._runs(rows)
        if len(runs) > 1 or self._content.read(runs[0].stop).strip(b"\r\n"):
            return None
        layout = {
            "header": None,
            "names": list(map(str, range(self._index.width))),
            "skiprows": int(self.lines[rows.start]) - 1,
        }
        try:
            # It warns of a column of mixed types, which no collector takes.
            with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
                frame = self._parse(path.resolve(), wanted, decimal, **layout)
        except (pd.errors.ParserError, pd.errors.EmptyDataError):
            return None
        # It skips too much where a title or a name has several lines.
        return frame if len(frame) == len(rows) else None

    def _runs(self, rows: range) -> list[range]:
        """The bytes of these rows, without the empty rows among them."""
        starts = self._index.starts[rows.start : rows.stop]
        stops = self._index.stops[rows.start : rows.stop]
        cuts = [0, *(np.flatnonzero(starts[1:] > stops[:-1]) + 1), len(rows)]
        return [range(starts[first], stops[end - 1]) for first, end in itertools.pairwise(cuts)]

    def _batch(self, rows: range, wanted: dict[int, Collector], decimal: str) -> pd.DataFrame:
        header = self._mark.join(f'"{j}"' for j in range(self._index.width)) + "\n"
        pieces = itertools.chain([header.encode()], _pieces(self._content, self._runs(rows)))
        frame = self._parse(_Stream(pieces), wanted, decimal, low_memory=False)
        if len(frame) != len(rows):
            raise ValueError(f"{self._content.name} changed while it was being read")
        return frame

    def _parse(
        self, source: "Path | _Stream", wanted: dict[int, Collector], decimal: str, **options: Any
    ) -> pd.DataFrame:
        return pd.read_csv(
            source,
            sep=self._mark,
            decimal=decimal,
            usecols=list(wanted) if len(wanted) < self._index.width else None,
            dtype={str(j): own.dtype for j, own in wanted.items() if own.dtype} or None,
            na_values={str(j): own.missing for j, own in wanted.items()},
            keep_default_na=False,
            skipinitialspace=self._index.is_padded,
            index_col=False,
            compression=None,
            **_PRECISION,
            **options,
        )


def _in_threads(work: Callable[[_T], _R], items: Iterable[_T]) -> Iterator[_R]:
    """The results in order. pandas releases the interpreter's lock for its long loops."""
    count = 1 if threads.in_worker() else min(threads.thread_count(), _MOST_THREADS)
    return threads.ordered_map(work, items, count)


def _pieces(content: Content, runs: list[range]) -> Iterator[bytes]:
    with content.open() as file:
        for run in runs:
            file.seek(run.start)
            for start in run[::_PIECE_BYTES]:
                yield file.read(min(_PIECE_BYTES, run.stop - start))


class _Stream:
    """All that pandas needs of a file. A real one it would decode, only to encode it again."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces = pieces

    def __iter__(self) -> Iterator[bytes]:
        return self._pieces

    def read(self, size: int = -1) -> bytes:
        return next(self._pieces, b"")
