"""Regressing the controls out of a quantity's features, by cross-fitting.

Replicate r is in fold r mod FOLDS, and is corrected with slopes fitted on the other folds. So the
corrected means are unbiased, and their errors come from residuals that the fit has not seen.

A feature's results must not depend on how many others there are, to the last bit. So sums run
along the last axis, and BLAS sees only the controls.
"""

import numpy as np

from ...._numerics.arrays import Cube, Floats, Matrix
from ..products import FOLDS

# Controls are of order 1 unless they hardly vary. What is left of one below this is rounding.
_RIDGE = 1e-10


def _apply(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices * vectors[..., None, :]).sum(axis=-1)


class Regression:
    """Of the features in `Sums.by_fold`, on the first `count` controls."""

    def __init__(self, sums: Cube, count: int) -> None:
        used, features = slice(1, count + 1), slice(sums.shape[2], None)
        self._totals = sums[:, 0, used]  # folds × controls
        self._squares = sums[:, used, used]
        self._products = sums[:, features, used].swapaxes(0, 1)  # features × folds × controls

        others = np.array([np.delete(sums, fold, 0).sum(axis=0) for fold in range(FOLDS)])
        moments = others / others[:, :1, :1]
        covariances = moments - moments[:, :, :1] * moments[:, :1, :]
        ridge = _RIDGE * (1 + moments[:, used, used]) * np.eye(count)
        inverses = np.linalg.inv(covariances[:, used, used] + ridge)
        self._slopes = np.array(
            [_apply(inverses, own) for own in covariances[:, features, used].swapaxes(0, 1)]
        )

    def _combined(self, per_feature: Cube, weights: Floats) -> Matrix:
        terms = (weights[j] * per_feature[j] for j in np.flatnonzero(weights))
        return sum(terms, np.zeros(self._totals.shape))

    def fitted_sums(self) -> Floats:
        """For each feature, the sum over the replicates of what the controls predict."""
        return np.array([(slopes * self._totals).sum() for slopes in self._slopes])

    def explained_squares(self, weights: Floats) -> float:
        """Σ y² − Σ (y − its prediction)², for y this combination of the features."""
        slopes = self._combined(self._slopes, weights)
        products = self._combined(self._products, weights)
        return float((slopes * (2 * products - _apply(self._squares, slopes))).sum())

    def slopes(self, weights: Floats) -> Floats:
        """Of such a combination, averaged over the folds."""
        return self._combined(self._slopes, weights).mean(axis=0)
