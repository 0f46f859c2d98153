"""Coefficients that are defined by an iteration."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._core.arrays import Floats, FloatsOut, Ints
from .._core.errors import ConvergenceError
from .._core.jit import helper, summing_kernel


class Iteration(NamedTuple):
    """Stop once no coefficient changes by more than the share `tolerance` of itself."""

    tolerance: float = 1e-12
    most_steps: int = 1_000_000


@helper
def _sums(values: Floats) -> tuple[float, float]:
    total = squares = 0.0
    for k in range(len(values)):
        total += values[k]
        squares += values[k] * values[k]
    return total, squares


@helper
def _fixed_point(q: Floats, n: float, tolerance: float, most_steps: int, c: FloatsOut) -> bool:
    total, solvable = _sums(q)[0], True
    for k in range(len(q)):
        c[k] = q[k] * n / (n - 1)
        solvable &= q[k] < 0.5 * total
    for _ in range(most_steps):
        total, moving = _sums(c)[0], False
        for k in range(len(q)):
            new = c[k] * c[k] / total + q[k]
            moving |= abs(new - c[k]) > tolerance * new
            c[k] = new
        if not (moving and solvable):  # with no solution, the definition is one step
            return True
    return False


@helper
def _tille(pik: Floats, n: float, tolerance: float, most_steps: int, beta: FloatsOut) -> bool:
    for k in range(len(pik)):
        beta[k] = pik[k]
    scale = 1.0
    for _ in range(most_steps):
        total, moving = scale * _sums(beta)[0], False
        for k in range(len(pik)):
            new = (n - 1) * pik[k] / (total - scale * beta[k])
            moving |= abs(new - beta[k]) > tolerance * new
            beta[k] = new
        total, squares = _sums(beta)
        scale = np.sqrt(n * (n - 1) / (total * total - squares))
        if not moving:
            for k in range(len(pik)):
                beta[k] *= scale
            return True
    return False


def _by_stratum(name: str, solve: Callable[..., bool]) -> Callable[..., Floats]:
    def solve_all(
        values: Floats, strata: Ints, n: Floats, tolerance: float, most_steps: int, out: FloatsOut
    ) -> bool:
        for h in range(len(n)):
            rows = slice(strata[h], strata[h + 1])
            if n[h] > 1.5 and not solve(values[rows], n[h], tolerance, most_steps, out[rows]):
                return False
        return True

    solve_all.__qualname__ = f"solve {name}"
    compiled = summing_kernel(solve_all)

    def coefficients(values: Floats, strata: Ints, n: Floats, iteration: Iteration) -> Floats:
        out = np.full(len(values), np.nan)
        if not compiled(values, strata, np.ascontiguousarray(n), *iteration, out):
            raise ConvergenceError(
                f"the {name} coefficients did not converge to {iteration.tolerance:g} "
                f"in {iteration.most_steps} iterations"
            )
        return out

    return coefficients


#: c = c²/Σc + q in each stratum of n units, from c = q n/(n − 1).
fixed_point = _by_stratum("fixed-point", _fixed_point)

#: β_k (Σβ − β_k) = (n − 1) π_k in each stratum, n being its sample size.
tille_beta = _by_stratum("Tillé", _tille)
