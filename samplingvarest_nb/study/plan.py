"""The work of a study under one design: draw, fit, score, apply the forms, summarise."""

import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._core import threads
from .._core.arrays import Cube, Floats, Matrix
from ..designs.draws import Draws, Support
from ..sample import request
from ..sample.frame import Frame
from ..sample.reweighting import calibrated
from ..statistics.base import Statistic
from ..variance.batch import Batch
from ..variance.evaluate import variances
from ..variance.methods import Method
from ..variance.scores import Scorer
from ..weighting.calibration import Equations
from .summary import Cell, Summary, summarise, unpack

# In the steps of Design._cost: a block takes milliseconds, and a batch under half a second.
_BLOCK_COST, _BATCH_COST = 2**18, 2**22
_MOST_IN_BLOCK = 4096


class Item(NamedTuple):
    """A statistic, its columns in the population, and the methods that apply to it."""

    statistic: Statistic
    outputs: list[str]
    columns: list[Floats]
    methods: dict[str, Method]


class Results(NamedTuple):
    values: Matrix  # outputs × replicates
    intervals: np.ndarray  # outputs × methods × (variance, lower, upper) × replicates


@dataclass(eq=False)
class Plan:
    name: str
    frame: Frame
    items: list[Item]
    equations: Equations | None
    level: float
    interval: str
    root: int
    keeps: bool
    support: Support | None = None
    cells: list[Cell] = field(default_factory=list)

    @property
    def block(self) -> int:
        """Replicates per block. It depends on the design alone, and so do the bits of a row."""
        return int(np.clip(_BLOCK_COST / (self.frame.design._cost + 1), 1, _MOST_IN_BLOCK))

    @property
    def _batch_size(self) -> int:
        """Costly replicates go in several batches, between which a study can be stopped."""
        n, cost = self.frame.design._mean_size, 0.0
        for item in self.items:
            cost += n * len(item.outputs) * len(item.methods)
            cost += n * n * item.statistic.is_quadratic_time
        if self.frame.joint != "hajek" and not self.frame.is_simple_random:
            cost += n * n / 16 if self.frame.tabulate else 4 * n * n + 1e4
        if self.equations is not None:
            cost += n * len(self.equations.totals) ** 2
        return max(1, int(_BATCH_COST / (cost + 1)))

    def draws(self, start: int, stop: int) -> Draws:
        if self.support is not None:
            return self.support.draws.take(np.arange(start, stop))
        return self.frame.design._replicates(self.root, start, stop)

    def batch(self, start: int, stop: int) -> Batch:
        batch = self.frame.batch(self.draws(start, stop))
        if self.equations is None:
            return batch
        batch, solution = calibrated(batch, self.equations)
        failed = np.repeat(solution.missed.any(axis=1), np.diff(batch.rows.sample_bounds))
        batch.final_pik[failed] = np.nan
        return batch

    def scorers(self, batch: Batch) -> Iterator[Scorer]:
        for item in self.items:
            yield Scorer(batch, item.statistic, [batch.gather(column) for column in item.columns])

    def evaluate(self, start: int, stop: int) -> list[Results]:
        """One entry per item."""
        batch, found = self.batch(start, stop), []
        critical = request.critical_value(self.level, self.interval, batch)
        for item, scorer in zip(self.items, self.scorers(batch), strict=True):
            intervals = np.empty((len(item.outputs), len(item.methods), 3, stop - start))
            for m, variance in enumerate(variances(scorer, list(item.methods.values()))):
                for j, part in enumerate(item.statistic.interval(scorer.fit, variance, critical)):
                    intervals[:, m, j] = part
            found.append(Results(scorer.fit.values, intervals))
        return found

    def _outputs(
        self, start: int, stop: int, halt: threading.Event | None
    ) -> Iterator[tuple[Floats, Cube]]:
        """For each cell, the block's values and intervals."""
        batches, size = [], self._batch_size
        for first in range(start, stop, size):
            if halt is not None and halt.is_set():
                raise CancelledError
            batches.append(self.evaluate(first, min(first + size, stop)))
        for parts in zip(*batches, strict=True):
            whole = (
                parts[0]
                if len(parts) == 1
                else [np.concatenate(a, -1) for a in zip(*parts, strict=True)]
            )
            yield from zip(*whole, strict=True)

    def run_block(self, start: int, stop: int, halt: threading.Event | None = None) -> Summary:
        chances = (
            np.ones(stop - start) if self.support is None else self.support.chances[start:stop]
        )
        vector, kept = np.zeros(sum(cell.length for cell in self.cells)), [chances[None]]
        # What is undefined in a replicate is NaN, and is counted.
        with threads.serial(), np.errstate(all="ignore"):
            outputs = self._outputs(start, stop, halt)
            for cell, sums, (values, intervals) in zip(
                self.cells, unpack(self.cells, vector), outputs, strict=True
            ):
                summarise(cell, values, intervals, chances, sums)
                kept += [values[None], intervals.reshape(-1, stop - start)]
        return Summary(stop - start, vector, (np.vstack(kept),) if self.keeps else ())
