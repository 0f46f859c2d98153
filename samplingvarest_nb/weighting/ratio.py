"""Post-stratification and the ratio estimator: one factor per group, in O(n) for any number."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import checks
from .._core.arrays import Floats, Ints, Matrix
from .._core.errors import ConvergenceError
from .._core.labels import Groups
from .controls import by_group


def group_sums(codes: Ints, values: Matrix) -> Matrix:
    """For each vector of `values`, each row's sum over its group."""
    return np.array([np.bincount(codes, vector)[codes] for vector in values])


@dataclass(eq=False)
class RatioResiduals:
    """A score w u becomes w (u − R x), R being the group's Σ w u / Σ w x."""

    codes: Ints
    shares: Floats  # each row's part of its group's Σ w x

    def residuals(self, scores: Matrix) -> tuple[Matrix, None]:
        return scores - self.shares * group_sums(self.codes, scores), None


def scale_to(
    groups: Groups, totals: Any, name: str, d: Floats, x: Floats
) -> tuple[Floats, RatioResiduals]:
    """The weights under which x has its total in each group."""
    labels, codes, entries = zip(*by_group(groups, totals, name, "group"), strict=True)
    wanted = checks.finite(name, entries)
    estimated = np.bincount(groups.codes, d * x, len(groups.labels) + 1)[list(codes)]
    missed = (estimated == 0) & ((wanted != 0) | (np.array(codes) < len(groups.labels)))
    if missed.any():
        raise ConvergenceError(
            f"calibration failed: the sample estimates 0 in group "
            f"{checks.listing(labels[j] for j in np.flatnonzero(missed))}, "
            "which no factor can scale"
        )
    per_row = estimated[groups.codes]
    return d * wanted[groups.codes] / per_row, RatioResiduals(groups.codes, d * x / per_row)
