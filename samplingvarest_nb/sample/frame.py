"""Turning a design's draws into a batch."""

import functools
import weakref
from typing import Any

import numpy as np
import pandas as pd

from .._core import checks, columns
from .._core.arrays import NO_INTS, Ints, Matrix, offsets_of, owners, runs
from .._core.joint_checks import joint_matrix
from .._core.labels import stable_order
from .._core.layout import Layout, arrange
from ..designs import Design, Poisson, SimpleRandom, Stratified
from ..designs.draws import Draws
from ..variance.batch import LONELY_OPTIONS, Batch
from ..variance.joint import ComputedJoint, IndependentJoint, Joint, TableJoint, delta
from ..variance.population import Population

JOINT_OPTIONS = ("exact", "hajek", "hartley_rao")

# A study of a population up to this size keeps all pairs in one table (128 MiB).
_TABLE_UNITS = 4096


class _Units:
    """A design's first-stage units, by stratum. Computed once per design."""

    def __init__(self, design: Design) -> None:
        structure, N = design._structure, design.N
        strata, clusters = structure.strata, structure.clusters
        self.labels = None if strata is None else strata.labels
        # Each row's unit, and each unit's first row; None if both are the identity.
        self.of_row: Ints | None = None
        self.first_row: Ints | slice = slice(None)
        if clusters is not None:
            keys = clusters if strata is None else strata.codes * N + clusters
            _, self.first_row, self.of_row = np.unique(keys, return_index=True, return_inverse=True)
        elif strata is not None and (np.diff(strata.codes) < 0).any():
            self.first_row = stable_order(strata.codes, len(strata.labels))
            self.of_row = np.empty(N, np.int64)
            self.of_row[self.first_row] = np.arange(N)
        self.pik = (design.pik if structure.cluster_pik is None else structure.cluster_pik)[
            self.first_row
        ]
        counts = (
            np.array([len(self.pik)])
            if strata is None
            else np.bincount(strata.codes[self.first_row])
        )
        self.strata = offsets_of(counts)
        self.are_whole_clusters = clusters is not None and np.array_equal(
            self.pik[self.of_row], design.pik
        )
        self.population = functools.cache(functools.partial(Population, self.pik, self.strata))


_UNITS: "weakref.WeakKeyDictionary[Design, _Units]" = weakref.WeakKeyDictionary()


def _is_simple_random(design: Design) -> bool:
    if isinstance(design, Stratified):
        return all(map(_is_simple_random, design._distinct))
    return isinstance(design, SimpleRandom)


def population_table(population: Any, design: Design) -> pd.DataFrame:
    if not isinstance(design, Design):
        raise ValueError(f"design must be one of sv.designs, not {type(design).__name__}")
    table = columns.as_frame(population, "population")
    if len(table) != design.N:
        raise ValueError(f"the population has {len(table)} rows, but {design} is for {design.N}")
    return table


class Frame:
    """A design, with the choices that its samples' variances depend on.

    `joint` is one of `JOINT_OPTIONS` or an N × N matrix. With `tabulate`, many samples will follow.
    """

    def __init__(
        self, design: Design, joint: Any, count_certain: bool, lonely: str, tabulate: bool = False
    ) -> None:
        self.design, self.count_certain = design, count_certain
        self.lonely = checks.choice("lonely", lonely, LONELY_OPTIONS)
        self.tabulate = tabulate and design.N <= _TABLE_UNITS
        self.matrix: Matrix | None = None
        if isinstance(joint, str):
            self.joint = checks.choice("joint", joint, JOINT_OPTIONS)
        else:
            self.joint, self.matrix = "given", joint_matrix("joint", joint, design.pik, zero=True)
        self.is_simple_random = self.joint == "exact" and _is_simple_random(design)

    @property
    def units(self) -> _Units:
        if self.design not in _UNITS:
            _UNITS[self.design] = _Units(self.design)
        return _UNITS[self.design]

    def pairs(self, rows: Ints) -> Matrix:
        """The joint probabilities of these rows of the population."""
        if self.matrix is not None:
            return self.matrix[np.ix_(rows, rows)]
        return self.design.joint(rows, method=self.joint)

    @functools.cached_property
    def _deltas(self) -> Matrix:
        pik = self.design.pik
        with np.errstate(divide="ignore", invalid="ignore"):  # pairs that are never drawn
            return delta(self.pairs(np.arange(len(pik))), pik[:, None], pik)

    @functools.cached_property
    def _has_zeros(self) -> bool:
        if self.matrix is None:
            return self.joint == "exact" and self.design._has_zero_joint
        drawn = self.design.pik > 0
        return not self.matrix[np.ix_(drawn, drawn)].all()

    def _joint_of(self, rows: Ints, leading: Ints) -> Joint | None:
        if self.joint == "hajek" or self.is_simple_random:
            return None
        if self.joint == "exact" and isinstance(self.design, Poisson):
            return IndependentJoint(source=self.joint)
        # SYG needs a fixed size, which whole clusters may have where their rows do not.
        on_rows = not self.units.are_whole_clusters
        units = rows if on_rows else leading
        facts: dict[str, Any] = {
            "source": self.joint,
            "on_rows": on_rows,
            "has_zeros": self._has_zeros,
        }
        if self.tabulate:
            return TableJoint(self._deltas, units, **facts)
        return ComputedJoint(self.pairs, units, **facts)

    def _layouts(
        self, offsets: Ints, positions: Ints, clusters: Ints | None
    ) -> tuple[Layout, Layout]:
        """Of the rows and the units, given each sample's offset among the units at `positions`."""
        units = self.units
        count, reps = len(units.strata) - 1, len(offsets) - 1
        samples, strata = np.arange(reps + 1) * count, offsets
        if count > 1:
            cells = owners(offsets) * count + units.strata.searchsorted(positions, "right") - 1
            strata = offsets_of(np.bincount(cells, minlength=reps * count))
        layout = arrange(samples, strata, NO_INTS if clusters is None else clusters)
        return layout if clusters is None else arrange(samples, clusters[strata]), layout

    def batch(self, draws: Draws) -> Batch:
        design, units, structure = self.design, self.units, self.design._structure
        rows, offsets, clusters = draws.units, draws.offsets, None
        positions = leading = rows
        if units.of_row is not None:
            # A cluster that is drawn twice is two units.
            most = 1 if draws.hits is None else int(draws.hits.max(initial=0)) + 1
            keys = (owners(offsets) * len(units.pik) + units.of_row[rows]) * most
            keys += 0 if draws.hits is None else draws.hits
            order = np.argsort(keys, kind="stable")
            rows = leading = rows[order]
            if structure.clusters is not None:
                clusters = runs(keys[order])
                leading, offsets = rows[clusters[:-1]], clusters.searchsorted(offsets)
            positions = units.of_row[leading]
        row_layout, layout = self._layouts(offsets, positions, clusters)
        pik = design.pik.take(rows)
        return Batch(
            row_layout,
            layout,
            pik,
            final_pik=pik,
            unit_pik=pik if clusters is None else units.pik[positions],
            row_ids=rows,
            size=float(design.N),
            stratum_sizes=np.tile(np.diff(units.strata) * 1.0, draws.reps),
            stratum_labels=units.labels,
            joint=self._joint_of(rows, leading),
            population=units.population(self.count_certain),
            positions=positions,
            balance=None if structure.balance is None else structure.balance[:, leading],
            cluster_size=None
            if structure.cluster_size is None
            else structure.cluster_size[leading],
            with_replacement=design.with_replacement,
            is_random_size=design._has_random_size,
            has_ragged_clusters=design.n is None,
            is_simple_random=self.is_simple_random,
            count_certain=self.count_certain,
            lonely=self.lonely,
        )
