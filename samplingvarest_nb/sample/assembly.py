"""Turning the arguments of `Sample` into a batch of one."""

from typing import Any

import numpy as np
import pandas as pd

from .._core import checks, columns, labels
from .._core.arrays import Floats, Ints, Matrix
from .._core.joint_checks import joint_matrix, square
from .._core.labels import Groups
from .._core.layout import arrange, one_sample
from ..variance.batch import Batch
from ..variance.joint import MatrixJoint
from ..variance.population import Population


def _spread(data: pd.DataFrame, given: Any) -> Any:
    """One number stands for all rows, unless it names a column."""
    is_constant = isinstance(given, int | float | np.number) and given not in data.columns
    return np.full(len(data), given) if is_constant else given


def inclusion(data: pd.DataFrame, pik: Any, weights: Any, with_replacement: bool) -> Floats:
    """Each row's π, from whichever of the two was given."""
    if (pik is None) == (weights is None):
        raise ValueError("pass either pik= or weights=")
    pik, weights = (_spread(data, given) for given in (pik, weights))
    if with_replacement:
        if weights is None:
            return columns.numeric(data, pik, "pik", checks.positive)
        return 1 / columns.numeric(data, weights, "weights", checks.positive)
    if weights is not None:
        w = columns.numeric(data, weights, "weights", checks.positive)
        rule = "be at least 1, being 1/π (for probabilities use pik=; see also with_replacement=)"
        checks.within(columns.describe(weights, "weights"), w, 1 - 1e-12, np.inf, rule)
        return 1 / np.maximum(w, 1)
    values = columns.unchecked(data, pik, "pik")
    try:
        return checks.probabilities(columns.describe(pik, "pik"), values)
    except ValueError as error:
        hint = "; if these are weights, pass them as weights=" if (values > 1).any() else ""
        raise ValueError(f"{error}{hint}") from None


class Assembly:
    """Sorts the rows by stratum and cluster; each `add_` method then completes `batch`."""

    def __init__(
        self, data: pd.DataFrame, pik: Floats, strata: Any, cluster: Any, positions: Any
    ) -> None:
        self.data, n = data, len(data)
        self.strata = None if strata is None else columns.grouping(data, strata, "strata")
        self.clusters = None if cluster is None else columns.grouping(data, cluster, "cluster")
        if self.clusters is not None and self.strata is not None:
            self._nest()
        self.positions = None
        if positions is not None:
            places = columns.numeric(data, positions, "positions", checks.non_negative)
            self.positions = checks.whole("positions", self._per_cluster("positions", places))
        # The units, in the batch's order.
        self.unit_order, unit_strata = self._unit_order()
        samples, order = np.array([0, len(unit_strata) - 1]), self.unit_order
        if self.clusters is None:
            rows = units = one_sample(n) if self.strata is None else arrange(samples, unit_strata)
        else:
            rank = np.argsort(self._in_order(np.arange(len(self.clusters.labels))))
            order, offsets = Groups(rank[self.clusters.codes], self.clusters.labels).members()
            rows, units = (
                arrange(samples, offsets[unit_strata]),
                arrange(samples, unit_strata, offsets),
            )
        own = pik if order is None else pik[order]
        self.batch = Batch(rows, units, own, own, own if self.clusters is None else None, order)
        self.batch.stratum_labels = None if self.strata is None else self.strata.labels
        self.pik = pik

    def _nest(self) -> None:
        """The same cluster label in two strata means two clusters."""
        assert self.clusters is not None and self.strata is not None
        nested = labels.cross([self.clusters, self.strata])
        if len(nested.labels) > len(self.clusters.labels):
            self.clusters = nested

    def _per_cluster(self, name: str, values: np.ndarray) -> np.ndarray:
        return values if self.clusters is None else self.clusters.constant(name, values, "cluster")

    def _unit_order(self) -> tuple[Ints | None, Ints]:
        count = len(self.data if self.clusters is None else self.clusters.labels)
        order = None if self.positions is None else np.argsort(self.positions, kind="stable")
        if self.strata is None:
            return order, np.array([0, count])
        codes = self._per_cluster("strata", self.strata.codes).astype(np.int64, copy=False)
        by_stratum, offsets = Groups(
            codes if order is None else codes[order], self.strata.labels
        ).members()
        return by_stratum if order is None else order[by_stratum], offsets

    def _in_order(self, per_unit: np.ndarray) -> np.ndarray:
        return per_unit if self.unit_order is None else per_unit[..., self.unit_order]

    def _of_units(self, spec: Any, name: str, check: Any) -> Floats:
        """A value per unit, from a column, an array per row, or a mapping by cluster."""
        if self.clusters is not None and self._is_by_label(spec):
            values = self.clusters.look_up(name, spec, "cluster", extra=True)
            return self._in_order(check(name, values))
        return self._in_order(
            self._per_cluster(name, columns.numeric(self.data, spec, name, check))
        )

    def _is_by_label(self, spec: Any) -> bool:
        is_column = isinstance(spec, pd.Series) and spec.index.equals(self.data.index)
        return labels.is_by_label(spec) and not is_column

    def add_clusters(self, cluster_pik: Any, cluster_size: Any) -> None:
        batch = self.batch
        if self.clusters is None:
            if cluster_pik is not None or cluster_size is not None:
                raise ValueError("cluster_pik= and cluster_size= need cluster=")
            return
        if cluster_pik is not None:
            batch.unit_pik = self._of_units(cluster_pik, "cluster_pik", checks.probabilities)
        elif cluster_size is None:
            common, departure = self.clusters.first_change(self.pik)
            batch.unit_pik = self._in_order(common) if departure is None else None
        if cluster_size is not None:
            batch.cluster_size = self._of_units(cluster_size, "cluster_size", checks.positive)
            taken = np.diff(batch.units.clusters)
            names = self.clusters.labels[self._in_order(np.arange(len(taken)))]
            _require_room("cluster_size", batch.cluster_size, taken, names, "cluster")

    def _of_strata(self, spec: Any, name: str) -> tuple[Floats | None, float]:
        """A count per stratum, if `spec` gives one, and the count over all."""
        if np.ndim(spec) == 0 and not isinstance(spec, str) and not self._is_by_label(spec):
            total = checks.number(name, spec)
            is_single = self.strata is None or len(self.strata.labels) == 1
            return np.array([total]) if is_single else None, total
        strata = self.strata or Groups(np.zeros(len(self.data), np.int64), pd.Index(["all"]))
        if self._is_by_label(spec):
            if self.strata is None:
                raise ValueError(f"{name} is given by label, but there are no strata")
            sizes = checks.finite(name, strata.look_up(name, spec, "stratum", extra=True))
            return sizes, float(checks.finite(name, [size for _, size in spec.items()]).sum())
        sizes = strata.constant(name, columns.numeric(self.data, spec, name), "stratum")
        return sizes, float(sizes.sum())

    def add_sizes(self, population_size: Any, population_clusters: Any) -> None:
        batch, names = self.batch, self.batch.stratum_labels
        if population_size is not None:
            sizes, batch.size = self._of_strata(population_size, "population_size")
            if not batch.with_replacement:
                _require_room("population_size", np.array([batch.size]), [len(self.data)], None)
                _require_room("population_size", sizes, np.diff(batch.rows.strata), names)
            if self.clusters is None and sizes is not None:
                batch.stratum_sizes = sizes
        taken = np.diff(batch.units.strata)
        if population_clusters is not None:
            if self.clusters is None:
                raise ValueError("population_clusters= needs cluster=")
            batch.stratum_sizes, _ = self._of_strata(population_clusters, "population_clusters")
            _require_room("population_clusters", batch.stratum_sizes, taken, names)
        elif (
            self.clusters is not None and batch.stratum_sizes is None and batch.unit_pik is not None
        ):
            # Clusters of equal π were a simple random sample, whose fraction is that π.
            common = batch.unit_pik[batch.units.strata[:-1]]
            if np.allclose(batch.unit_pik, batch.to_units(common), rtol=1e-9, atol=0):
                batch.stratum_sizes = taken / common

    def add_population(self, pik: Any, strata: Any) -> None:
        batch = self.batch
        if pik is None:
            if strata is not None:
                raise ValueError("population_strata= needs population_pik=")
            return
        everyone = checks.probabilities("population_pik", pik, zero=True)
        if (strata is None) != (self.strata is None):
            raise ValueError("with population_pik=, pass both strata= and population_strata=")
        kept, offsets = np.arange(len(everyone)), np.array([0, len(everyone)])
        if self.strata is not None:
            groups = labels.group("population_strata", strata, len(everyone))
            codes = self.strata.labels.get_indexer(groups.labels)[groups.codes]
            kept = np.flatnonzero(codes >= 0)
            order, offsets = Groups(codes[kept], self.strata.labels).members()
            kept = kept[order]
        batch.population = Population(everyone[kept], offsets, batch.count_certain)
        batch.stratum_sizes = np.diff(offsets) * 1.0
        _require_room(
            "the length of population_pik",
            batch.stratum_sizes,
            np.diff(batch.units.strata),
            batch.stratum_labels,
        )
        if self.clusters is None:
            batch.size = float(len(everyone))
        if self.positions is not None:
            batch.positions = self._places(len(everyone), kept)

    def _places(self, count: int, kept: Ints) -> Ints:
        """The units' positions, renumbered for the population as it is sorted."""
        batch = self.batch
        assert batch.population is not None and self.positions is not None
        given = self._in_order(checks.positions("positions", self.positions, count))
        renumbered = np.full(count, -1)
        renumbered[kept] = np.arange(len(kept))
        places, bounds = renumbered[given], batch.population.strata
        fits = (places >= batch.to_units(bounds[:-1])) & (places < batch.to_units(bounds[1:]))
        if batch.unit_pik is not None:
            fits &= np.isclose(batch.population.given[places], batch.unit_pik, rtol=1e-6, atol=0)
        if not fits.all():
            raise ValueError(
                f"positions holds {given[fits.argmin()]}, "
                "where the population has another π or stratum"
            )
        return places

    def add_balance(self, balance: Any) -> None:
        if balance is None:
            return
        if columns.is_name(balance) or columns.are_names(self.data, balance):
            names = [balance] if columns.is_name(balance) else balance
            variables: Matrix = np.stack([columns.numeric(self.data, n, "balance") for n in names])
        else:
            variables = checks.variables("balance", balance, len(self.data))
        own = self.batch.by_unit(self.batch.gather(variables))
        self.batch.balance = np.vstack([self.batch.form_pik, own])

    def add_joint(self, joint: Any) -> None:
        if joint is None:
            return
        batch, matrix = self.batch, square("joint", joint)
        on_rows = (
            self.clusters is None
            or len(matrix) != len(self.clusters.labels)
            or len(matrix) == len(self.data)
        )
        pik, order = self.pik, batch.row_ids
        if not on_rows:
            if batch.unit_pik is None:
                raise ValueError("a joint matrix of the clusters needs cluster_pik=")
            order = self.unit_order
            pik = batch.unit_pik if order is None else batch.unit_pik[np.argsort(order)]
        joint_matrix("joint", matrix, pik)
        ordered = matrix if order is None else matrix[np.ix_(order, order)]
        batch.joint = MatrixJoint(ordered, source="given", on_rows=on_rows)


def _require_room(
    name: str, sizes: Floats | None, taken: Any, names: Any, kind: str = "stratum"
) -> None:
    if sizes is not None and (sizes < taken).any():
        h = int(np.argmax(sizes < taken))
        where = "" if names is None else f" in {kind} {checks.listing([names[h]])}"
        raise ValueError(f"{name} is {sizes[h]:g}{where}, less than the {taken[h]} sampled")
