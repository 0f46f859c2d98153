"""The HT and SYG double sums, from joint inclusion probabilities."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import prange

from .._core.arrays import NO_INTS, CubeOut, Floats, FloatsOut, Ints, Matrix, MatrixOut, run_sums
from .._core.jit import Twin, helper, span, summing_helper

HT, SYG = range(2)

_LANES = 8
_LANES_FROM = 1500


@helper
def delta(joint: Any, a: Any, b: Any) -> Any:
    """(π_kl − π_k π_l) / π_kl, where `a` and `b` are π_k and π_l."""
    return (joint - a * b) / joint


@helper
def _row_of_matrix(joint: Matrix, units: Ints, pik: Floats, k: int, row: FloatsOut) -> None:
    for j in span(0, k):
        row[j] = delta(joint[k, j], pik[k], pik[j])


@helper
def _row_of_table(deltas: Matrix, units: Ints, pik: Floats, k: int, row: FloatsOut) -> None:
    source = deltas[units[k]]
    for j in span(0, k):
        row[j] = source[np.uint64(units[j])]


@summing_helper
def _row_sums(row: Floats, e: Floats, k: int) -> tuple[float, float]:
    products = squares = 0.0
    for j in span(0, k):
        products += row[j] * e[j]
        squares += row[j] * (e[k] - e[j]) ** 2
    return products, squares


def _pair_kernel(name: str, fill_row: Callable[..., None]) -> Twin:
    def double_sums(
        table: Matrix,
        units: Ints,
        pik: Floats,
        bounds: Ints,
        scores: Matrix,
        rows: MatrixOut,
        sums: CubeOut,
    ) -> None:
        """One pass over the pairs serves both forms and all score vectors."""
        for lane in prange(len(rows)):
            for r in range(len(bounds) - 1):
                start, stop = bounds[r], bounds[r + 1]
                for k in range(np.int64(lane), stop - start, len(rows)):
                    fill_row(table, units[start:stop], pik[start:stop], k, rows[lane])
                    for i in range(len(scores)):
                        e = scores[i, start:stop]
                        products, squares = _row_sums(rows[lane], e, k)
                        sums[lane, i, 2 * r] += e[k] * (2 * products + (1 - pik[start + k]) * e[k])
                        sums[lane, i, 2 * r + 1] -= squares

    return Twin(double_sums, variant=name)


_FROM_MATRIX = _pair_kernel("matrix", _row_of_matrix)
_FROM_TABLE = _pair_kernel("table", _row_of_table)


def _run(
    run: Twin, table: Matrix, units: Ints, pik: Floats, bounds: Ints, scores: Matrix
) -> CubeOut:
    reps = len(bounds) - 1
    lanes = _LANES if len(pik) >= _LANES_FROM * reps else 1
    rows, sums = np.empty((lanes, len(table))), np.zeros((lanes, len(scores), 2 * reps))
    run(len(pik) * (lanes - 1) * 8, table, units, pik, bounds, scores, rows, sums)
    return (sums.sum(axis=0) if lanes > 1 else sums[0]).reshape(len(scores), reps, 2)


@dataclass(eq=False, kw_only=True)
class Joint(ABC):
    """Where a batch's joint probabilities come from."""

    source: str
    on_rows: bool = True  # else they are the clusters'
    has_zeros: bool = False

    @abstractmethod
    def double_sums(self, pik: Floats, bounds: Ints, scores: Matrix) -> CubeOut:
        """Score vectors × samples × (HT, SYG)."""


@dataclass(eq=False)
class MatrixJoint(Joint):
    """One sample's matrix."""

    matrix: Matrix

    def double_sums(self, pik: Floats, bounds: Ints, scores: Matrix) -> CubeOut:
        return _run(_FROM_MATRIX, self.matrix, NO_INTS, pik, bounds, scores)


@dataclass(eq=False)
class TableJoint(Joint):
    """A population's `delta` for all pairs, from which each sample gathers its own."""

    deltas: Matrix
    units: Ints

    def double_sums(self, pik: Floats, bounds: Ints, scores: Matrix) -> CubeOut:
        return _run(_FROM_TABLE, self.deltas, self.units, pik, bounds, scores)


@dataclass(eq=False)
class ComputedJoint(Joint):
    """Each sample's matrix is computed when it is needed."""

    compute: Callable[[Ints], Matrix]
    units: Ints

    def double_sums(self, pik: Floats, bounds: Ints, scores: Matrix) -> CubeOut:
        sums = np.empty((len(scores), len(bounds) - 1, 2))
        for r, rows in enumerate(map(slice, bounds[:-1], bounds[1:])):
            own = MatrixJoint(self.compute(self.units[rows]), source=self.source)
            e = np.ascontiguousarray(scores[:, rows])
            sums[:, r] = own.double_sums(pik[rows], np.array([0, e.shape[1]]), e)[:, 0]
        return sums


@dataclass(eq=False)
class IndependentJoint(Joint):
    """Poisson sampling: only the diagonal is left."""

    def double_sums(self, pik: Floats, bounds: Ints, scores: Matrix) -> CubeOut:
        diagonal = run_sums((1 - pik) * scores**2, bounds)
        return np.stack([diagonal, 0 * diagonal], axis=-1)
