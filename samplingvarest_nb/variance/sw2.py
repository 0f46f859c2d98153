"""Escobar and Berger's jackknife for self-weighted two-stage samples."""

import numpy as np

from .._core import checks
from .._core.arrays import Floats, Matrix, run_sums
from ..statistics.base import Statistic
from . import coefficients
from .batch import Batch
from .form import Need
from .methods import Method
from .scores import DELETE_ONE, LINEAR, Scorer, Scores


class SW2(Method):
    """Deletes each cluster for the first stage, and each row for the second."""

    _needs_hajek_means = True

    def __init__(self) -> None:
        super().__init__("sw2", DELETE_ONE, coefficients.hajek_unscaled)

    @property
    def _needs(self) -> tuple[Need, ...]:
        return Need.TWO_STAGE, Need.PIK

    def _check(self, statistic: Statistic, batch: Batch) -> None:
        super()._check(statistic, batch)
        taken = np.unique(np.diff(batch.units.clusters))
        if len(taken) > 1:
            raise ValueError(
                f"sw2 needs the same sample size in each cluster, "
                f"but they are {checks.listing(taken)}"
            )
        if (taken < 2).any():
            raise ValueError("sw2 needs n_II of at least 2 units in each cluster, but there is 1")

    def _inflated(self, batch: Batch) -> tuple[Floats, Floats]:
        """Per cluster, π* and φ."""
        n, M = np.diff(batch.units.clusters), batch.cluster_size
        assert M is not None
        inflated = batch.form_pik * n * (M - 1) / ((n - 1) * M)
        return inflated, inflated * (M - n) / (M - 1)

    def _scores(self, scorer: Scorer) -> Scores:
        batch = scorer.batch
        if batch.adjustments:
            (clusters, _), (rows, response) = (scorer.scores(LINEAR, r) for r in (False, True))
        else:
            clusters, rows, response = *(self._jackknifed(scorer, r) for r in (False, True)), None
        tail = rows[:, None] * np.sqrt(batch.to_rows(self._inflated(batch)[1]))
        if response is not None:
            tail = np.concatenate([tail, response * np.sqrt(batch.pik)], axis=1)
        return Scores(clusters, tail)

    def _jackknifed(self, scorer: Scorer, on_rows: bool) -> Matrix:
        counts = np.diff((scorer.batch.rows if on_rows else scorer.batch.units).sample_bounds)
        n = np.repeat(counts, counts)
        return (n - 1) / n * scorer.scores(DELETE_ONE, on_rows).main

    def _main_variance(self, batch: Batch, main: Matrix) -> Matrix:
        excess = (self._inflated(batch)[0] - batch.form_pik) * main**2
        return self._form.variance(batch, main) - run_sums(excess, batch.units.sample_bounds)
