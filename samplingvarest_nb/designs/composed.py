"""Stratified, clustered and two-stage designs, made of any others."""

import functools
from typing import Any

import numpy as np

from .._core import checks, labels, streams
from .._core.arrays import Floats, Ints, Keys, Matrix, offsets_of
from .._core.labels import Groups
from .base import Design
from .draws import Draws, Support
from .parts import Parts, build
from .simple import SimpleRandom
from .structure import Structure


class _Composed(Design):
    """A first design picks groups, and each picked group draws from its own design."""

    def __init__(self, first: Design, parts: Parts) -> None:
        self._first, self._parts = first, parts
        self._inner_pik = parts.spread([design.pik for design in parts.designs])
        self._distinct = list(dict.fromkeys(parts.designs))
        every = [first, *self._distinct]
        self.with_replacement = any(design.with_replacement for design in every)
        self.has_exact_pik = all(design.has_exact_pik for design in every)
        self.has_exact_joint = all(design.has_exact_joint for design in every)
        super().__init__(first.pik[parts.groups.codes] * self._inner_pik, self._size())

    def _size(self) -> int | None:
        first = self._first
        sizes = np.array([np.nan if d.n is None else d.n for d in self._parts.designs])
        certain = (first.pik == 1) & (not first.with_replacement)
        others = np.unique(sizes[~certain & (first.pik > 0)])
        if first.n is None or len(others) > 1:
            return None
        total = sizes[certain].sum() + others.sum() * (first.n - certain.sum())
        return None if np.isnan(total) else int(total)

    def _visits(self, draws: Draws) -> Draws:
        if self._first.with_replacement and draws.hits is None:
            return draws._replace(hits=draws.repeats())
        return draws

    def _draw(self, keys: Keys) -> Draws:
        # The groups' streams are numbered from 0, and the first stage must share none of them.
        first = self._first._draw(streams.child_keys(keys, np.array([-1])))
        return self._parts.draw(self._visits(first), keys)

    def _joint(self, rows: Ints, columns: Ints, method: str) -> Matrix:
        codes = self._parts.groups.codes
        between = self._first._joint(codes[rows], codes[columns], method)
        return between * self._parts.joint(self._inner_pik, rows, columns, method)

    @functools.cached_property
    def _has_zero_joint(self) -> bool:
        return any(design._has_zero_joint for design in (self._first, *self._distinct))

    @functools.cached_property
    def _cost(self) -> float:
        inner = np.array([design._cost + 1 for design in self._parts.designs])
        return self._first._cost + float(inner @ self._first.pik) + 2 * self._mean_size

    def _ingredients(self) -> list[Any]:
        digests = {design: design._identity() for design in (self._first, *self._distinct)}
        return [self._parts.groups.codes, [digests[d] for d in (self._first, *self._parts.designs)]]

    def _support_size(self) -> float:
        return self._parts.support_size(self._first._support().draws)

    def _enumerate(self) -> Support:
        draws, chances = self._first._enumerate()
        return self._parts.enumerate(Support(self._visits(draws), chances))


class Stratified(_Composed):
    """An independent sample from each stratum.

    Parameters
    ----------
    strata : array_like
        Each unit's label, in any order.
    n : mapping or int
        By label: a sample size, or a design for that stratum's units in their row order.
    design : class or callable, optional
        Turns a stratum's π into its design, e.g. ``MaxEntropy``. Simple random by default.
    size : array_like, optional
        π is proportional to it within each stratum.

    Examples
    --------
    >>> sv.designs.Stratified(list("bbbbaa"), {"a": 1, "b": 3}).pik
    array([0.75, 0.75, 0.75, 0.75, 0.5 , 0.5 ])
    """

    def __init__(self, strata: Any, n: Any, design: Any = None, *, size: Any = None) -> None:
        groups = labels.group("strata", strata)
        count = len(groups.labels)
        super().__init__(SimpleRandom(count, count), Parts(groups, "stratum", n, design, size))

    def _joint(self, rows: Ints, columns: Ints, method: str) -> Matrix:
        return self._parts.joint(self._inner_pik, rows, columns, method)

    @functools.cached_property
    def _has_random_size(self) -> bool:
        return any(design._has_random_size for design in self._distinct)

    @functools.cached_property
    def _structure(self) -> Structure:  # type: ignore[override]
        parts = self._parts
        inner = [(design, design._structure) for design in parts.designs]
        structure = Structure(strata=parts.groups)
        if any(own.strata is not None for _, own in inner):
            codes = [
                np.zeros(d.N, np.int64) if s.strata is None else s.strata.codes for d, s in inner
            ]
            substrata = labels.group("strata", parts.spread(codes))
            structure = Structure(strata=labels.cross([parts.groups, substrata]))
        if any(own.clusters is not None for _, own in inner):
            starts = offsets_of(parts.groups.sizes)[parts.groups.codes]
            local = [np.arange(d.N) if s.clusters is None else s.clusters for d, s in inner]
            pik = [d.pik if s.cluster_pik is None else s.cluster_pik for d, s in inner]
            structure = structure._replace(
                clusters=starts + parts.spread(local), cluster_pik=parts.spread(pik)
            )
        sizes = [own.cluster_size for _, own in inner if own.cluster_size is not None]
        if len(sizes) == len(inner):
            structure = structure._replace(cluster_size=parts.spread(sizes))
        if any(own.balance is not None for _, own in inner):
            own = [_size_variable(d) if s.balance is None else s.balance for d, s in inner]
            width = max(len(balance) for balance in own)
            padded = [np.pad(balance, ((0, width - len(balance)), (0, 0))) for balance in own]
            structure = structure._replace(balance=parts.spread(padded))
        return structure


def _size_variable(design: Design) -> Matrix:
    """What an unbalanced design of fixed size balances on."""
    cluster_pik = design._structure.cluster_pik
    return (design.pik if cluster_pik is None else cluster_pik)[None, :]


class _Staged(_Composed):
    @property
    def _has_random_size(self) -> bool:
        return self._first._has_random_size

    @functools.cached_property
    def _structure(self) -> Structure:  # type: ignore[override]
        codes, outer = self._parts.groups.codes, self._first._structure
        is_top = outer.clusters is None
        is_simple = is_top and all(isinstance(d, SimpleRandom) for d in self._distinct)
        return Structure(
            strata=outer.strata and Groups(outer.strata.codes[codes], outer.strata.labels),
            clusters=codes if outer.clusters is None else outer.clusters[codes],
            cluster_pik=(self._first.pik if outer.cluster_pik is None else outer.cluster_pik)[
                codes
            ],
            cluster_size=self._parts.groups.sizes[codes] * 1.0 if is_simple else None,
            balance=None if outer.balance is None else outer.balance[:, codes],
        )


def _first_stage(groups: Groups, n: Any, design: Any, size: Any) -> Design:
    sizes: Floats | None = None
    if labels.is_by_label(size):
        sizes = checks.non_negative("size", groups.look_up("size", size, "cluster"))
    elif size is not None:
        sizes = checks.non_negative("size", size, len(groups.labels))
    try:
        return build(design, len(groups.labels), n, sizes)
    except ValueError as error:
        raise type(error)(f"among the clusters: {error}") from None


class Clustered(_Staged):
    """A sample of clusters, and all units in them.

    Parameters
    ----------
    cluster : array_like
        Each unit's label, in any order.
    n : int or Design
        The number of clusters to draw, or a design for the clusters in sorted order.
    design : class or callable, optional
        Turns the clusters' π into their design. Simple random by default.
    size : mapping or array_like, optional
        The clusters' π is proportional to it: by label, or in sorted order.

    Examples
    --------
    >>> sv.designs.Clustered(list("aabbcc"), 2)
    Clustered(N=6, n=4)
    """

    def __init__(self, cluster: Any, n: Any, design: Any = None, *, size: Any = None) -> None:
        groups = labels.group("cluster", cluster)
        everyone = dict(zip(groups.labels.tolist(), groups.sizes.tolist(), strict=True))
        parts = Parts(groups, "cluster", everyone, None, None)
        super().__init__(_first_stage(groups, n, design, size), parts)


class TwoStage(_Staged):
    """A sample of clusters, and an independent sample within each.

    Parameters
    ----------
    cluster : array_like
        Each unit's label, in any order.
    first : int or Design
        The number of clusters to draw, or a design for the clusters in sorted order.
    second : int or mapping
        The size of a simple random sample in each cluster; or by label, a size or a design.
    design, size
        As for :class:`Clustered`. With `size` the number of units in each cluster, and one
        `second` for all, the sample is self-weighted.

    Examples
    --------
    >>> cluster = pd.Series(np.repeat([1, 2, 3, 4], [4, 6, 5, 5]))
    >>> design = sv.designs.TwoStage(
    ...     cluster, 2, 2, sv.designs.MaxEntropy, size=cluster.value_counts()
    ... )
    >>> np.unique(design.pik.round(12))
    array([0.2])
    """

    def __init__(
        self, cluster: Any, first: Any, second: Any, design: Any = None, *, size: Any = None
    ) -> None:
        groups = labels.group("cluster", cluster)
        parts = Parts(groups, "cluster", second, None, None)
        super().__init__(_first_stage(groups, first, design, size), parts)
