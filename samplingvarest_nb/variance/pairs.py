"""The Horvitz-Thompson and Sen-Yates-Grundy forms, with a matrix or without."""

import numpy as np

from .._core.arrays import Floats, Matrix, run_sums
from . import coefficients
from .batch import Batch
from .form import Form
from .joint import HT, SYG
from .series import by_series
from .tally import SLACK


class PairForm(Form):
    def __init__(self, name: str, which: int, about: str) -> None:
        self.name, self.which, self.about = name, which, about

    def is_on_rows(self, batch: Batch) -> bool:
        return batch.joint is not None and batch.joint.on_rows

    def variance(self, batch: Batch, scores: Matrix) -> Matrix:
        if batch.joint is None:
            return super().variance(batch, scores)
        return double_sums(batch, scores)[:, :, self.which]

    def by_stratum(self, batch: Batch, scores: Floats) -> Floats:
        if batch.is_simple_random:
            return coefficients.hajek.by_stratum(batch, scores)
        centres = np.zeros(batch.units.stratum_count)
        if self.which == SYG:  # a shift leaves it unchanged, and this one keeps its digits
            centres[:] = coefficients.hajek.batch_moments(batch, scores).B
        d = batch.summary[:, SLACK].copy()
        return by_series(scores, batch.form_pik, batch.units, d, centres, self.which)

    def source(self, batch: Batch) -> str:
        """Which joint probabilities it uses."""
        if batch.joint is not None:
            return batch.joint.source
        return "exact" if batch.is_simple_random else "hajek"

    def bias(self, batch: Batch) -> str | None:
        """Why it is biased for this design, if it is."""
        if batch.joint is not None and batch.joint.has_zeros:
            return "some pairs of units are never drawn together"
        if batch.is_random_size and (self.which == SYG or batch.joint is None):
            return "the sample size is random"
        if batch.has_ragged_clusters and self.which == SYG and self.is_on_rows(batch):
            return "the number of rows in a sample is random"
        return None


def double_sums(batch: Batch, scores: Matrix) -> np.ndarray:
    """Score vectors × samples × (HT, SYG), from the batch's joint probabilities."""
    assert batch.joint is not None
    pik, layout = (batch.pik, batch.rows) if batch.joint.on_rows else (batch.form_pik, batch.units)
    sums = batch.joint.double_sums(pik, layout.sample_bounds, scores)
    if np.isnan(sums).any():  # a census has no variance, even where a deletion is undefined
        sums[:, run_sums(1 - pik, layout.sample_bounds) == 0] = 0
    return sums


ht = PairForm("ht", HT, "Horvitz and Thompson (1952); may be negative")
syg = PairForm("syg", SYG, "Sen (1953), Yates and Grundy (1953), for a fixed sample size")
