"""The Horvitz-Thompson and Sen-Yates-Grundy forms, with a matrix or without."""

import numpy as np

from .._core.arrays import Floats, FloatsOut, Ints, Matrix, MatrixOut
from .._core.jit import minus, span, summing_kernel
from . import coefficients
from .batch import Batch
from .form import Form
from .joint import HT, SYG
from .tally import SLACK

_CHUNK = 512
_MOST_TERMS = 56


@summing_kernel
def _series(
    scores: Floats,
    pik: Floats,
    strata: Ints,
    d: Floats,
    centres: Floats,
    form: int,
    spare: MatrixOut,
    sums: MatrixOut,
    out: FloatsOut,
) -> None:
    """Under Hájek's approximation, Δ_kl = −Σ_m (a_k a_l)^m with a = (1 − π)/√d.

    As d ≥ (1 − π_k) + (1 − π_l), a_k a_l is at most 1/2, so 56 terms always reach rounding.
    """
    a, e, power = spare[0], spare[1], spare[2]
    for h in range(len(out)):
        terms = _MOST_TERMS if not d[h] > 2 else min(int(38 / np.log(d[h])) + 1, _MOST_TERMS)
        scale, diagonal = 1 / np.sqrt(d[h]), 0.0
        for m in range(terms):
            sums[m, 0] = sums[m, 1] = sums[m, 2] = 0.0
        for start in range(strata[h], strata[h + 1], _CHUNK):
            size = min(_CHUNK, strata[h + 1] - start)
            own_pik, own_scores = pik[start : start + size], scores[start : start + size]
            for k in span(0, size):
                q, deviation = minus(1.0, own_pik[k]), minus(own_scores[k], centres[h])
                e[k] = deviation if q > 0 else 0.0
                a[k] = power[k] = q * scale
                diagonal += q * e[k] * e[k]
            for m in range(terms):
                mass = linear = square = 0.0
                for k in span(0, size):
                    term = power[k] * e[k]
                    mass += power[k]
                    linear += term
                    square += term * (term if form == HT else e[k])
                    power[k] *= a[k]
                sums[m, 0] += mass
                sums[m, 1] += linear
                sums[m, 2] += square
        out[h] = diagonal if form == HT else 0.0
        for m in range(terms):
            out[h] += (1.0 if form == HT else sums[m, 0]) * sums[m, 2] - sums[m, 1] ** 2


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
        out = np.empty(batch.units.stratum_count)
        centres = np.zeros(len(out))
        if self.which == SYG:  # a shift leaves it unchanged, and this one keeps its digits
            centres[:] = coefficients.hajek.batch_moments(batch, scores).B
        d, spare = batch.summary[:, SLACK].copy(), np.empty((3, _CHUNK))
        sums = np.empty((_MOST_TERMS, 3))
        _series(
            scores, batch.form_pik, batch.units.strata, d, centres, self.which, spare, sums, out
        )
        return out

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
    return batch.joint.double_sums(pik, layout.sample_bounds, scores)


ht = PairForm("ht", HT, "Horvitz and Thompson (1952); may be negative")
syg = PairForm("syg", SYG, "Sen (1953), Yates and Grundy (1953), for a fixed sample size")
