"""Sums over replicates of the products of their features, in all or by fold.

Each lane of a vector takes every eighth replicate. So a sum has the same bits whichever other rows
there are, and the lanes are the folds.
"""

from typing import Any

import numpy as np

from ..._compile.jit import helper, kernel
from ..._numerics.arrays import CubeOut, FloatsOut, Ints, Matrix, MatrixOut
from ..._numerics.simd import WIDE, aligned_empty, lane_sum, load_wide, spread_wide, store

FOLDS = WIDE

# So many replicates of all rows stay in the cache.
_CHUNK = 512
# The sums of two rows with four others share their loads.
_HEIGHT, _WIDTH = 2, 4


def blank_rows(height: int, count: int) -> MatrixOut:
    """Room for `count` replicates, and then zeros to fill up the lanes."""
    # With an odd number of lines in a row, the rows do not compete for one set of the cache.
    rows = aligned_empty(height, WIDE * (-(-count // WIDE) | 1))
    rows[:, count:] = 0
    return rows


@helper
def _start(rows: Matrix, which: Ints, place: int) -> int:
    """The flat index of a row. The last one fills up a tile."""
    return rows.shape[1] * which[place if place < len(which) else len(which) - 1]


@helper
def _tile(x: Matrix, left: Any, z: Matrix, right: Any, low: int, high: int, out: FloatsOut) -> None:
    a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = spread_wide(0.0)
    for k in range(low, high, WIDE):
        a, b = load_wide(x, left[0] + k), load_wide(x, left[1] + k)
        z0, z1 = load_wide(z, right[0] + k), load_wide(z, right[1] + k)
        z2, z3 = load_wide(z, right[2] + k), load_wide(z, right[3] + k)
        a0, a1, a2, a3 = a0 + a * z0, a1 + a * z1, a2 + a * z2, a3 + a * z3
        b0, b1, b2, b3 = b0 + b * z0, b1 + b * z1, b2 + b * z2, b3 + b * z3
    sums = a0, a1, a2, a3, b0, b1, b2, b3
    for place in range(len(sums)):
        store(out, WIDE * place, sums[place])


@kernel
def _add_products(
    x: Matrix, left: Ints, z: Matrix, right: Ints, start: int, spare: FloatsOut, sums: CubeOut
) -> None:
    for low in range(0, x.shape[1], _CHUNK):
        high = low + _CHUNK if low + _CHUNK < x.shape[1] else x.shape[1]
        for i in range(0, len(left), _HEIGHT):
            own = _start(x, left, i), _start(x, left, i + 1)
            for j in range(0, i + _HEIGHT if i < len(right) else len(right), _WIDTH):
                others = (
                    _start(z, right, j),
                    _start(z, right, j + 1),
                    _start(z, right, j + 2),
                    _start(z, right, j + 3),
                )
                _tile(x, own, z, others, low, high, spare)
                for place in range(_HEIGHT * _WIDTH):
                    row, column = i + place // _WIDTH, j + place % _WIDTH
                    if row >= len(left) or column >= len(right):
                        continue
                    if len(sums) == 1:
                        sums[0, row, column] += lane_sum(load_wide(spare, WIDE * place))
                        continue
                    for lane in range(WIDE):
                        sums[(start + lane) % FOLDS, row, column] += spare[WIDE * place + lane]
    for fold in range(len(sums)):
        for row in range(len(right)):
            for column in range(row):
                sums[fold, column, row] = sums[fold, row, column]


def add_products(x: Matrix, left: Ints, z: Matrix, start: int, sums: CubeOut) -> None:
    """Add Σ x[left[i]] z[left[j]] to ``sums[:, i, j]``, whose square part must be symmetric.

    `x` and `z` are as `blank_rows` lays them, from replicate `start` on. `sums` has one layer, or
    else `FOLDS`, and replicate r is then in fold r mod `FOLDS`.
    """
    spare = np.empty(WIDE * _HEIGHT * _WIDTH)
    _add_products(x, left, z, left[: sums.shape[2]], start, spare, sums)
