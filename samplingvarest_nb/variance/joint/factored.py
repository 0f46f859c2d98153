"""The double sums of a design with no strata or stages, whose Δ is a product of factors.

This is `block_diagonal` for one block with a row to each unit, in a quarter of its time.
"""

from collections.abc import Sequence

import numpy as np

from ..._compile.jit import kernel, minus, span, summing_helper
from ..._numerics.arrays import CubeOut, Floats, Ints, Matrix, MatrixOut
from ..._numerics.simd import WIDE, in_lanes, lane_sum, load_wide, spread_wide
from ...batch.joint import HT, SYG
from ...designs.algorithms.low_rank import Factors
from . import costs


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


@kernel
def _factored_sums(
    table: Matrix,
    signs: Floats,
    is_diagonal: Floats,
    units: Ints,
    pik: Floats,
    bounds: Ints,
    e: Floats,
    sums: MatrixOut,
) -> None:
    """m, E and Q are the totals of 1, e − c and (e − c)², times each column of the table."""
    width, zero = len(signs), spread_wide(0.0)
    for r in range(len(sums)):
        centre = _centre(e, pik, bounds[r], bounds[r + 1])
        c, ht, syg = spread_wide(centre), zero, zero
        for j in range(0, width, WIDE):
            m = E = Q = zero
            for k in span(bounds[r], bounds[r + 1]):
                f, deviation = load_wide(table, width * units[k] + j), spread_wide(e[k]) - c
                term = f * deviation
                m, E, Q = m + f, E + term, Q + term * deviation
            sign, T = load_wide(signs, j), E + c * m
            ht = ht + sign * T * T + load_wide(is_diagonal, j) * (Q + c * (E + T))
            syg = syg + sign * (E * E - Q * m)
        sums[r, HT], sums[r, SYG] = lane_sum(ht), lane_sum(syg)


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
        sums = np.empty((len(scores), len(bounds) - 1, 2))
        for e, own in zip(scores, sums, strict=True):
            _factored_sums(self._table, self._signs, self._is_diagonal, rows, pik, bounds, e, own)
        return sums
