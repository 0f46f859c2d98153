"""One or many samples, with all that is known of how they were drawn and weighted."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from .._core import checks
from .._core.arrays import Floats, Ints, Matrix, owners, run_sums
from .._core.layout import Layout
from .iterations import Iteration
from .joint import Joint
from .population import Population
from .tally import COUNT, COUNT_ALL, SET_ASIDE, SLACK, WEIGHT, tally

LONELY_OPTIONS = ("error", "certainty", "adjust", "average", "remove")


def counts_certain(certainty: str) -> bool:
    return checks.choice("certainty", certainty, ("set_aside", "count")) == "count"


class Adjustment(Protocol):
    """A change of weights, seen from the variance."""

    def residuals(self, scores: Matrix) -> tuple[Matrix, Matrix | None]:
        """The rows' scores as they were before it, and those of any randomness that it adds."""


@dataclass(eq=False)
class Batch:
    rows: Layout
    units: Layout
    pik: Floats  # per row
    final_pik: Floats  # per row: the reciprocal of its final weight
    unit_pik: Floats | None  # None for clusters whose π is unknown
    row_ids: Ints | None = None  # each row's place in the user's data; None if it has not moved
    size: float = np.nan  # rows in the population
    stratum_sizes: Floats | None = None  # units in the population, per stratum of the batch
    stratum_labels: Any = None
    joint: Joint | None = None
    population: Population | None = None
    positions: Ints | None = None  # each unit's place in `population`
    balance: Matrix | None = None  # variables × units
    cluster_size: Floats | None = None  # per unit
    with_replacement: bool = False
    is_random_size: bool = False  # in units
    has_ragged_clusters: bool = False  # the number of rows is random
    is_simple_random: bool = False  # in each stratum: HT and SYG are then Hájek's form, exactly
    count_certain: bool = False
    lonely: str = "error"
    iteration: Iteration = field(default_factory=Iteration)
    adjustments: Sequence[Adjustment] = ()

    @property
    def is_clustered(self) -> bool:
        return self.units is not self.rows

    @property
    def is_stratified(self) -> bool:
        return len(self.units.strata) > len(self.units.samples)

    @property
    def limit(self) -> float:
        return COUNT_ALL if self.count_certain or self.with_replacement else SET_ASIDE

    @functools.cached_property
    def form_pik(self) -> Floats:
        """The units' π. Forms that accept an unknown π only ask that it is below 1."""
        return np.full(self.units.unit_count, 0.5) if self.unit_pik is None else self.unit_pik

    @functools.cached_property
    def summary(self) -> Matrix:
        return tally(self.form_pik, self.units, self.limit)

    @functools.cached_property
    def places(self) -> Ints:
        """Where to read each unit's coefficients in `population`."""
        assert self.population is not None
        if self.positions is not None:
            return self.positions
        return self.population.locate(self.form_pik, owners(self.units.strata))

    @functools.cached_property
    def sample_pik(self) -> Floats:
        """The reciprocal of each sample's total weight."""
        is_tallied = self.final_pik is self.unit_pik
        summary = self.summary if is_tallied else tally(self.final_pik, self.rows, COUNT_ALL)
        with np.errstate(divide="ignore"):
            return 1 / self.by_sample(summary[:, WEIGHT])

    @functools.cached_property
    def cluster_pik(self) -> Floats:
        """The reciprocal of each cluster's total weight."""
        with np.errstate(divide="ignore"):
            return 1 / self.by_unit(1 / self.final_pik)

    @functools.cached_property
    def is_census(self) -> np.ndarray:
        """Per stratum: nothing in it is random."""
        return self.summary[:, COUNT if self.with_replacement else SLACK] == 0

    @functools.cached_property
    def is_lonely(self) -> np.ndarray:
        """Per stratum: its variance would rest on one unit."""
        return (self.summary[:, COUNT] == 1) & ~self.is_census

    @functools.cached_property
    def is_regular(self) -> bool:
        return not (self.is_census | self.is_lonely).any()

    @property
    def degrees_of_freedom(self) -> Floats:
        """Per sample: the units that count, less their strata."""
        return self.by_sample(np.maximum(self.summary[:, COUNT] - 1, 0))

    def by_sample(self, per_stratum: np.ndarray) -> np.ndarray:
        return run_sums(per_stratum, self.units.samples) if self.is_stratified else per_stratum

    def by_unit(self, per_row: np.ndarray) -> np.ndarray:
        return run_sums(per_row, self.units.clusters) if self.is_clustered else per_row

    def to_units(self, per_stratum: np.ndarray) -> np.ndarray:
        return np.repeat(per_stratum, np.diff(self.units.strata))

    def to_rows(self, per_unit: np.ndarray) -> np.ndarray:
        return np.repeat(per_unit, np.diff(self.units.clusters)) if self.is_clustered else per_unit

    def gather(self, values: np.ndarray) -> np.ndarray:
        """Values given per row of the user's data, in the batch's order."""
        return values if self.row_ids is None else np.take(values, self.row_ids, axis=-1)

    def lonely_error(self) -> ValueError:
        unit = "cluster" if self.is_clustered else "unit"
        where = "the sample has"
        if self.stratum_labels is not None:
            strata = np.unique(np.flatnonzero(self.is_lonely) % len(self.stratum_labels))
            where = f"stratum {checks.listing(self.stratum_labels[strata])} has"
        return ValueError(
            f"{where} only one sampled {unit} that is not a certainty, which gives no variance; "
            f"merge strata, or pass lonely= one of {checks.listing(LONELY_OPTIONS[1:])}"
        )
