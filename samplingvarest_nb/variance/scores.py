"""Scores: one number per unit, of which a form makes a variance."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core.arrays import NO_FLOATS, Floats, Mask, Matrix, owners
from ..statistics.base import Statistic
from ..statistics.builtin import Total
from .batch import Batch
from .driver import Deletion, Fitted

_NONE, _ALL = np.zeros(1), np.ones(1)


@dataclass(frozen=True, eq=False)
class Scoring:
    """Which scores. A unit loses the fraction π^alpha of its weight."""

    alpha: float | Floats  # one for all, or one per row of the user's data
    shrinks: bool = False  # by 1 − the unit's share of the weight
    rescales: bool = False

    def deletion(self, batch: Batch, on_rows: bool, rescale: bool = False) -> Deletion:
        fractions: Floats
        pik, alpha = batch.pik if on_rows else batch.form_pik, self.alpha
        if isinstance(alpha, np.ndarray):
            alpha = batch.gather(alpha)
            fractions = pik ** (alpha if on_rows else alpha[batch.units.clusters[:-1]])
        elif alpha in (0, np.inf):
            fractions = _NONE if alpha else _ALL
        else:
            fractions = pik if alpha == 1 else pik**alpha
        if not self.shrinks:
            return Deletion(fractions, NO_FLOATS, NO_FLOATS, rescale)
        unit_pik = batch.final_pik if on_rows else batch.cluster_pik
        return Deletion(fractions, unit_pik, batch.sample_pik, rescale)


LINEAR = Scoring(np.inf)
DELETE_ONE = Scoring(0)
CBS = Scoring(0, shrinks=True)
ESCOBAR_BERGER = Scoring(1)
TUKEY = Scoring(0, rescales=True)


class Scores(NamedTuple):
    """`main` goes into the form. The squares of `tail`, outputs × any × rows, are added to it."""

    main: Matrix
    tail: np.ndarray | None = None


class Scorer:
    """A statistic on a batch, or on the `domain` in it. Methods share its totals and scores."""

    def __init__(
        self,
        batch: Batch,
        statistic: Statistic,
        columns: Sequence[Floats],
        domain: Mask | None = None,
    ) -> None:
        self.batch, self.statistic = batch, statistic
        pik = batch.final_pik
        if domain is not None:
            pik, columns = np.where(domain, pik, np.inf), _filled(columns, domain, batch)
        self.fitted = Fitted(statistic, columns, pik, batch.rows, batch.size)
        self.fit = self.fitted.fit
        self._known: dict[tuple[Scoring, bool], Scores] = {}

    def scores(self, scoring: Scoring, on_rows: bool = False) -> Scores:
        key = scoring, on_rows or not self.batch.is_clustered
        if key not in self._known:
            compute = self._adjusted if self.batch.adjustments else self._plain
            self._known[key] = compute(*key)
        return self._known[key]

    def _plain(self, scoring: Scoring, on_rows: bool) -> Scores:
        batch = self.batch
        if scoring is LINEAR and not on_rows:
            return Scores(batch.by_unit(self.scores(LINEAR, True).main))
        # Rescaling all weights alike leaves a function of Hájek means unchanged.
        rescale = scoring.rescales and (self.statistic.rescales or batch.is_stratified)
        layout = batch.rows if on_rows else batch.units
        return Scores(self.fitted.scores(layout, scoring.deletion(batch, on_rows, rescale)))

    def _adjusted(self, scoring: Scoring, on_rows: bool) -> Scores:
        """The residuals of the rows' scores. Tukey's jackknife then deletes from their total."""
        batch, tail = self.batch, None
        own = LINEAR if scoring.rescales else scoring
        scores = self.fitted.scores(batch.rows, own.deletion(batch, True))
        for adjustment in reversed(batch.adjustments):
            scores, added = adjustment.residuals(scores)
            tail = tail if added is None else added[:, None]
        if not scoring.rescales:
            return Scores(scores if on_rows else batch.by_unit(scores), tail)
        ones, deletion = np.ones(len(batch.pik)), Deletion(_ALL, rescale=True)
        totals = (Fitted(Total(0), [e], ones, batch.rows, np.nan) for e in scores)
        return Scores(np.vstack([total.scores(batch.units, deletion) for total in totals]), tail)


def _filled(columns: Sequence[Floats], domain: Mask, batch: Batch) -> list[Floats]:
    """Rows outside the domain weigh nothing; a typical value there keeps the centring good."""
    inside = np.flatnonzero(domain)
    if not len(inside):
        return [np.zeros(len(domain)) for _ in columns]
    bounds = batch.rows.sample_bounds
    ends = np.minimum(inside.searchsorted(bounds), len(inside))
    picks = inside[
        np.clip([ends[:-1], (ends[:-1] + ends[1:]) // 2, ends[1:] - 1], 0, len(inside) - 1)
    ]
    return [np.where(domain, c, np.median(c[picks], axis=0)[owners(bounds)]) for c in columns]
