"""The double sums of a design with no strata or stages, whose Δ is a product of factors.

These are the sums of `block_diagonal` for one block with a row to each unit, which needs no pass
to find blocks and units.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._compile.jit import helper, kernel, minus, span, summing_helper
from ..._numerics.arrays import CubeOut, Floats, FloatsOut, Ints, Matrix
from ..._numerics.simd import WIDE, Lanes, in_lanes, lane_sum, load_wide, spread_wide
from ...batch.joint import HT, SYG
from ...designs.algorithms.low_rank import Factors
from . import costs

_TOGETHER = 3


@summing_helper
def _centre(e: Floats, pik: Floats, start: int, stop: int) -> float:
    """It must not follow a unit that is all but certain, whose score may be anything."""
    origin = e[start] if stop > start else 0.0
    mass = shift = 0.0
    for k in span(start, stop):
        q = minus(1.0, pik[k])
        mass += q
        shift += q * minus(e[k], origin)
    return origin + shift / mass if mass > 0 else origin


@helper
def _add_unit(sums: Any, f: Lanes, deviation: Lanes) -> tuple[Lanes, Lanes]:
    """E and Q are the totals of e − c and (e − c)², times each column of the table."""
    (E, Q), term = sums, f * deviation
    return E + term, Q + term * deviation


@helper
def _add_forms(
    sums: Any, m: Lanes, c: Lanes, sign: Lanes, is_diagonal: Lanes, out: FloatsOut
) -> None:
    """m is the total of each column."""
    E, Q = sums
    T = E + c * m
    out[HT] += lane_sum(sign * T * T + is_diagonal * (Q + c * (E + T)))
    out[SYG] += lane_sum(sign * (E * E - Q * m))


@kernel
def _factored_sums(
    table: Matrix,
    signs: Floats,
    is_diagonal: Floats,
    units: Ints,
    pik: Floats,
    bounds: Ints,
    scores: tuple[Floats, Floats, Floats],
    sums: CubeOut,
) -> None:
    """Three vectors of scores share the loads of the table. `sums` is zero on entry."""
    width, zero = len(signs), spread_wide(0.0)
    x, y, z = scores
    for r in range(len(bounds) - 1):
        start, stop = bounds[r], bounds[r + 1]
        cx = spread_wide(_centre(x, pik, start, stop))
        cy = spread_wide(_centre(y, pik, start, stop))
        cz = spread_wide(_centre(z, pik, start, stop))
        for j in range(0, width, WIDE):
            m = zero
            of_x = of_y = of_z = zero, zero
            for k in span(start, stop):
                f = load_wide(table, width * units[k] + j)
                m = m + f
                of_x = _add_unit(of_x, f, spread_wide(x[k]) - cx)
                of_y = _add_unit(of_y, f, spread_wide(y[k]) - cy)
                of_z = _add_unit(of_z, f, spread_wide(z[k]) - cz)
            sign, diagonal = load_wide(signs, j), load_wide(is_diagonal, j)
            _add_forms(of_x, m, cx, sign, diagonal, sums[0, r])
            _add_forms(of_y, m, cy, sign, diagonal, sums[1, r])
            _add_forms(of_z, m, cz, sign, diagonal, sums[2, r])


class Factored:
    """A unit's row of the table is the part of Δ_kk that its factors do not give, and then they."""

    def __init__(self, pik: Floats, factors: Factors) -> None:
        self._table = in_lanes([factors.diagonal_rest(pik), *factors.values.T])
        self._signs, self._is_diagonal = np.zeros((2, self._table.shape[1]))
        self._signs[1 : 1 + len(factors.signs)] = factors.signs
        self._is_diagonal[0] = 1

    def cost(self, n: float) -> float:
        return costs.factored(n)

    def double_sums(
        self, rows: Ints, pik: Floats, bounds: Ints, scores: Sequence[Floats]
    ) -> CubeOut:
        padded = [*scores, *[scores[-1]] * (-len(scores) % _TOGETHER)]
        sums = np.zeros((len(padded), len(bounds) - 1, 2))
        design = self._table, self._signs, self._is_diagonal
        for first in range(0, len(padded), _TOGETHER):
            x, y, z = padded[first : first + _TOGETHER]
            _factored_sums(*design, rows, pik, bounds, (x, y, z), sums[first:])
        return sums[: len(scores)]
