"""Variances and covariances for a scorer: the step that `estimate` and a study share."""

from collections.abc import Sequence

import numpy as np

from .._core.arrays import Matrix
from .batch import Batch
from .methods import Method
from .pairs import PairForm, double_sums
from .scores import Scorer, Scores


def variances(scorer: Scorer, methods: Sequence[Method]) -> list[Matrix]:
    """For each method, outputs × samples."""
    batch = scorer.batch
    scores = [method._scores(scorer) for method in methods]
    paired = [not method._is_by_stratum(batch) for method in methods]
    mains = {
        id(own.main): own.main for own, is_paired in zip(scores, paired, strict=True) if is_paired
    }
    shared = {}
    if mains:  # one pass over the joint probabilities serves them all
        sums = double_sums(batch, np.concatenate(list(mains.values())))
        shared = dict(zip(mains, sums.reshape(len(mains), -1, *sums.shape[1:]), strict=True))
    results = []
    for method, own, is_paired in zip(methods, scores, paired, strict=True):
        form = method._form
        main = (
            shared[id(own.main)][..., form.which]
            if is_paired and isinstance(form, PairForm)
            else None
        )
        results.append(method._variance(batch, own, main))
    return results


def _combined(scores: Scores, i: int, sign: int) -> Scores:
    """Vector i, plus or minus each vector up to it."""
    main, tail = scores
    return Scores(
        main[i] + sign * main[: i + 1], None if tail is None else tail[i] + sign * tail[: i + 1]
    )


def _bilinear(batch: Batch, method: Method, scores: Scores) -> Matrix:
    """The form on pairs of one sample's score vectors."""
    count = len(scores.main)
    result = np.empty((count, count))
    for i in range(count):
        # A quadratic form gives its bilinear one: 4 V(a, b) = V(a + b) − V(a − b).
        plus, minus = (method._variance(batch, _combined(scores, i, sign)) for sign in (1, -1))
        result[i, : i + 1] = result[: i + 1, i] = (plus - minus)[:, 0] / 4
    return result


def covariance(batch: Batch, method: Method, parts: Sequence[Scores]) -> Matrix:
    """The covariance matrix of all outputs of `parts`, on one sample."""
    main = np.concatenate([part.main for part in parts])
    tails = [part.tail for part in parts if part.tail is not None]
    tail = np.concatenate(tails) if tails else None
    # Vectors of one spread, so that neither drowns in a sum with the other.
    with np.errstate(invalid="ignore"):
        norms = np.sqrt(abs(method._variance(batch, Scores(main, tail))))
    norms = np.where(norms > 0, norms, 1.0)
    scaled = Scores(main / norms, None if tail is None else tail / norms[:, None])
    return _bilinear(batch, method, scaled) * norms * norms.T
