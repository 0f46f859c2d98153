"""The work of a study under one design: draw, fit, score, apply the forms, summarise."""

import dataclasses
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._compile import threads
from ..._numerics.arrays import Cube, Floats, Ints, Mask, Matrix
from ...batch.batch import Batch
from ...batch.draws import Draws, Support
from ...sample.estimand import Estimand
from ...sample.replicas import Replicas
from ...sample.reweighting import calibrated
from ...sample.scheme import SamplingScheme
from ...variance.intervals import Confidence
from ...variance.methods.base import Method, evaluate_all
from ...variance.scores import Scorer
from ...weighting.calibration import Equations
from .controls.values import Controls, Observed
from .naming import Labelled
from .response import Response
from .summary import Quantity, Summary, Tallies, add_tallies, summarise, unpack

# In the steps of a design's `draw_cost`.
_BLOCK_COST = 2**18  # milliseconds
_BATCH_COST = 2**22  # under half a second
_MOST_IN_BLOCK = 4096

_FEWEST_IN_PILOT, _MOST_IN_PILOT = 4, 32

#: The tally of replicate weights that gave no estimate. For each method of each quantity, it has
#: the number of samples that had any, and below that their own number.
FAILED = "failed_replicates"


class Domain(NamedTuple):
    labels: Labelled
    codes: Ints | None = None  # per row of the population; None if it is the whole population
    code: int = 0

    def members(self, batch: Batch) -> Mask | None:
        return None if self.codes is None else batch.gather(self.codes) == self.code


class Comparison(NamedTuple):
    """An estimand in a domain, and the methods that apply to it, by their names in the table."""

    estimand: Estimand
    domain: Domain
    methods: dict[str, Method]

    def scorer(self, batch: Batch, responded: Mask | None) -> Scorer:
        rows = self.domain.members(batch)
        if responded is not None:
            rows = responded if rows is None else rows & responded
        columns = [batch.gather(column) for column in self.estimand.columns]
        return Scorer(batch, self.estimand.statistic, columns, rows)


class Replicates(NamedTuple):
    values: Matrix  # outputs × replicates
    intervals: np.ndarray  # outputs × methods × (variance, lower, upper) × replicates
    failed: Cube  # replicate weights that gave no estimate: outputs × methods × replicates


@dataclass(eq=False)
class Simulation:
    name: str
    scheme: SamplingScheme
    comparisons: list[Comparison]
    response: Response | None
    equations: Equations | None
    confidence: Confidence
    root: int
    keeps: bool
    support: Support | None = None
    replicas: Replicas | None = None  # if some method takes public samples
    quantities: list[Quantity] = field(default_factory=list)
    controls: list[Controls | None] = field(default_factory=list)  # for each quantity
    #: Each turns a batch, and its samples' chances, into sums.
    tallies: dict[str, Callable[[Batch, Floats], Floats]] = field(default_factory=dict)

    @property
    def block(self) -> int:
        """Replicates per block. It depends on the design alone, and so do the bits of a row."""
        return int(np.clip(_BLOCK_COST / (self.scheme.design.draw_cost + 1), 1, _MOST_IN_BLOCK))

    @property
    def available(self) -> int | None:
        """How many samples there are, unless they are drawn without end."""
        if self.support is not None:
            return self.support.draws.reps
        return self.scheme.design.available_samples

    @property
    def pilot_size(self) -> int:
        """How many samples are tried before the work begins."""
        size = min(max(self.block, _FEWEST_IN_PILOT), _MOST_IN_PILOT)
        return min(size, self.available or size)

    @property
    def _batch_size(self) -> int:
        """Costly replicates go in several batches, between which a study can be stopped."""
        n, cost = self.scheme.design.mean_size, 0.0
        for estimand, _, methods in self.comparisons:
            statistic = estimand.statistic
            cost += n + sum(method.cost(statistic, n) for method in methods.values())
            if statistic.is_quadratic_time:
                cost += n * n
        cost += self.scheme.joint_cost(n)
        if self.response is not None:
            cost += self.response.cost(n)
        if self.equations is not None:
            cost += n * len(self.equations.totals) ** 2
        return max(1, int(_BATCH_COST / (cost + 1)))

    def draws(self, start: int, stop: int) -> Draws:
        if self.support is not None:
            return self.support.draws.take(np.arange(start, stop))
        return self.scheme.design.replicates(self.root, start, stop)

    def _respondents(self, batch: Batch) -> Mask | None:
        return None if self.response is None else self.response.respondents(batch)

    def adjusted(self, batch: Batch, responded: Mask | None) -> Batch:
        if self.response is not None:
            batch = batch.adjusted(self.response.adjustment(batch, responded))
        if self.equations is not None:
            batch = batch.adjusted(calibrated(batch, self.equations))
        return batch

    def batch(self, start: int, stop: int) -> Batch:
        draws = self.draws(start, stop)
        batch = self.scheme.batch(draws, self.root, start)
        batch = self.adjusted(batch, self._respondents(batch))
        if self.replicas is not None:
            origin = batch.origin._replace(sample=self.replicas.of(draws, batch))
            batch = dataclasses.replace(batch, origin=origin)
        return batch

    def scorers(self, batch: Batch) -> Iterator[Scorer]:
        """One per comparison."""
        responded = self._respondents(batch)
        return (comparison.scorer(batch, responded) for comparison in self.comparisons)

    def evaluate(self, batch: Batch) -> list[Replicates]:
        """One entry per comparison."""
        found = []
        for comparison, scorer in zip(self.comparisons, self.scorers(batch), strict=True):
            methods, values = list(comparison.methods.values()), scorer.fit.values
            intervals = np.empty((len(values), len(methods), 3, batch.rows.sample_count))
            failed = np.zeros((len(values), len(methods), batch.rows.sample_count))
            for m, own in enumerate(evaluate_all(scorer, methods, self.confidence)):
                for j, part in enumerate((own.variance, own.lower, own.upper)):
                    intervals[:, m, j] = part
                if own.failed is not None:
                    failed[:, m] = own.failed
            found.append(Replicates(values, intervals, failed))
        return _without_failures(found, batch)

    def run_block(self, start: int, stop: int, halt: threading.Event | None = None) -> Summary:
        # What is undefined in a replicate is NaN, and is counted.
        with threads.serial(), np.errstate(all="ignore"):
            batches, observed, size = [], [], self._batch_size
            tallies: Tallies = {}
            for first in range(start, stop, size):
                if halt is not None and halt.is_set():
                    raise CancelledError
                last = min(first + size, stop)
                batch, chances = self.batch(first, last), self._chances(first, last)
                batches.append(self.evaluate(batch))
                if any(self.controls):
                    observed.append(Observed.of(batch, self._respondents(batch)))
                own = {name: tally(batch, chances) for name, tally in self.tallies.items()}
                tallies = add_tallies(tallies, own)
            return self._summary(start, stop, batches, observed, tallies)

    def _chances(self, start: int, stop: int) -> Floats:
        return np.ones(stop - start) if self.support is None else self.support.chances[start:stop]

    def _summary(
        self,
        start: int,
        stop: int,
        batches: list[list[Replicates]],
        observed: list[Observed],
        tallies: Tallies,
    ) -> Summary:
        chances = self._chances(start, stop)
        vector = np.zeros(sum(quantity.length for quantity in self.quantities))
        kept, failures = [chances[None]], []
        for quantity, controls, sums, (values, intervals, failed) in zip(
            self.quantities,
            self.controls,
            unpack(self.quantities, vector),
            _by_quantity(batches),
            strict=True,
        ):
            variates = [] if controls is None else [*map(controls.on, observed)]
            summarise(quantity, start, values, intervals, variates, chances, sums)
            kept += [values[None], intervals.reshape(-1, stop - start)]
            failures.append(failed)
        if any(failed.any() for failed in failures):
            counts = np.nan_to_num(np.concatenate(failures))
            tallies = tallies | {FAILED: np.array([(counts > 0).sum(axis=1), counts.sum(axis=1)])}
        return Summary(stop - start, vector, (np.vstack(kept),) if self.keeps else (), tallies)


def _without_failures(found: list[Replicates], batch: Batch) -> list[Replicates]:
    """A sample whose adjustment failed has no estimate, not even the 0 of an empty domain."""
    failed = np.any([adjustment.failed for adjustment in batch.weights.adjustments], axis=0)
    if not failed.any():
        return found
    return [Replicates(*(np.where(failed, np.nan, part) for part in own)) for own in found]


def _by_quantity(batches: list[list[Replicates]]) -> Iterator[tuple[Floats, Cube, Matrix]]:
    """For each quantity, its part of the `Replicates` of all the batches."""
    for parts in zip(*batches, strict=True):
        whole = (
            parts[0]
            if len(parts) == 1
            else [np.concatenate(a, -1) for a in zip(*parts, strict=True)]
        )
        yield from zip(*whole, strict=True)
