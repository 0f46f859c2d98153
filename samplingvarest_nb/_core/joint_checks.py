"""Checking a matrix of joint inclusion probabilities."""

from typing import Any

import numpy as np

from .arrays import Floats, Matrix
from .checks import as_floats
from .jit import kernel, span

# Wide enough for a matrix that went through float32.
_TOLERANCE = 1e-6
_TILE = 16


@kernel
def _count_faults(joint: Matrix, pik: Floats, low: float) -> int:
    n = len(pik)
    faults = 0
    for k in range(n):
        faults += not abs(joint[k, k] - pik[k]) <= _TOLERANCE * pik[k]
    # Narrow bands keep the transposed entries in the cache.
    for band in range(0, n, _TILE):
        for k in span(band, n):
            for j in span(band, min(band + _TILE, n)):
                lower, upper = joint[k, j], joint[j, k]
                mirrored = abs(lower - upper) <= _TOLERANCE * lower
                faults += not (mirrored & (lower >= low) & (lower <= 1.0))
    return faults


def square(name: str, values: Any) -> Matrix:
    """A square float matrix, its values not yet checked."""
    matrix = as_floats(name, values)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} must be a square matrix, not of shape {matrix.shape}")
    return matrix


def joint_matrix(name: str, values: Any, pik: Floats, *, zero: bool = False) -> Matrix:
    """A symmetric matrix of probabilities with diagonal `pik`. A population's may hold `zero`."""
    joint = square(name, values)
    if len(joint) != len(pik):
        raise ValueError(f"{name} has shape {joint.shape}, but there are {len(pik)} units")
    low = 0.0 if zero else float(np.finfo(float).tiny)
    if _count_faults(joint, pik, low):
        raise ValueError(f"{name} must {_first_fault(joint, pik, low)}")
    return joint


def _first_fault(joint: Matrix, pik: Floats, low: float) -> str:
    def cell(k: int, j: int) -> str:
        return f"row {k}, column {j} is {joint[k, j]}"

    outside = np.argwhere(~((joint >= low) & (joint <= 1)))
    if len(outside):
        return f"lie in {'(' if low else '['}0, 1], but {cell(*outside[0])}"
    wrong = np.flatnonzero(abs(joint.diagonal() - pik) > _TOLERANCE * pik)
    if len(wrong):
        k = wrong[0]
        return f"have the inclusion probabilities on its diagonal, but {cell(k, k)}, not {pik[k]}"
    k, j = np.argwhere(abs(joint - joint.T) > _TOLERANCE * np.minimum(joint, joint.T))[0]
    return f"be symmetric, but {cell(k, j)} and {cell(j, k)}"
