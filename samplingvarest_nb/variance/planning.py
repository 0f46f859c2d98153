"""The variance that a design gives the NHT total, from the whole population."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core import checks
from .._core.arrays import Floats
from .._core.errors import TooLargeError
from ..designs import Design, Multinomial, Poisson, SimpleRandom, Stratified
from .batch import counts_certain
from .iterations import Iteration
from .population import Population

# The exact variance takes time in N², though not memory.
_MOST_UNITS = 100_000


def _spread(b: Floats, e: Floats) -> float:
    """Σ b (e − B)², with B the b-weighted mean."""
    return float((b * (e - np.average(e, weights=b)) ** 2).sum()) if b.any() else 0.0


def _hartley_rao2(U: Population, e: Floats) -> float:
    pik, n = U.pik, U.n[0]
    return float((pik * (1 - (n - 1) / n * pik) * (e - np.average(e, weights=pik)) ** 2).sum())


def _hartley_rao(U: Population, e: Floats, divisor: float | None = None) -> float:
    pik, n = U.pik, U.n[0]
    r, S = e - np.average(e, weights=pik), (pik**2).sum()
    second = ((2 * pik**3 - pik**2 * S / (divisor or n)) * r**2).sum()
    return _hartley_rao2(U, e) + float((n - 1) / n**2 * (2 / n * (pik**2 * r).sum() ** 2 - second))


APPROXIMATIONS: dict[str, Callable[[Population, Floats], float]] = {
    "hajek1": lambda U, e: _spread(U.hajek_b, e),
    "hajek2": lambda U, e: _spread(U.pik * (1 - U.pik), e),
    "hartley_rao": _hartley_rao,
    "hartley_rao1": functools.partial(_hartley_rao, divisor=2),
    "hartley_rao2": _hartley_rao2,
    "fixed_point": lambda U, e: _spread(U.fixed_point_b, e),
}


def expanded(y: Floats, pik: Floats) -> Floats:
    """y/π, and 0 for a unit that is never drawn."""
    return np.divide(y, pik, out=np.zeros(len(y)), where=pik > 0)


def approximate_variance(
    y: Floats, pik: Floats, method: str, count_certain: bool, iteration: Iteration | None = None
) -> float:
    if not ((pik > 0) & (pik < 1)).any():
        return 0.0
    population = Population(pik, np.array([0, len(pik)]), count_certain, iteration)
    return APPROXIMATIONS[method](population, expanded(y, pik))


def exact_cost(design: Design) -> float:
    """How many pairs the exact variance visits; infinite if it is unknown."""
    if isinstance(design, Stratified):
        return sum(map(exact_cost, design._parts.designs))
    if isinstance(design, SimpleRandom | Poisson | Multinomial):
        return 0
    return design.N**2 if design.has_exact_joint else np.inf


def simple_random_variance(y: Floats, n: float) -> float:
    N = len(y)
    return N * (N - n) / n * float(np.var(y, ddof=1)) if 0 < n < N else 0.0


def _exact_variance(design: Design, y: Floats) -> float:
    pik, e = design.pik, expanded(y, design.pik)
    if isinstance(design, SimpleRandom):
        return simple_random_variance(y, design._mean_size)
    if isinstance(design, Poisson):
        return float((pik * (1 - pik) * e**2).sum())
    if isinstance(design, Multinomial):
        return _spread(pik, e)
    if not design.has_exact_joint:
        raise ValueError(
            f"{design} has no exact joint inclusion probabilities; "
            f"name an approximation: {checks.listing(APPROXIMATIONS, 6)}"
        )
    if design.N > _MOST_UNITS:
        raise TooLargeError(
            f"the exact variance visits {design.N}² pairs, and the limit is {_MOST_UNITS:,} units; "
            "name an approximation such as 'hajek1'"
        )
    if design.n:  # with a fixed size a shift changes nothing, and this one keeps the digits
        e = e - np.average(e, weights=pik * (1 - pik) + 1e-300)
    total = 0.0
    for band, joint in design._joint_bands(np.arange(design.N), "exact"):
        terms = (joint - np.outer(pik[band], pik[: band.stop])) * np.outer(e[band], e[: band.stop])
        total += 2 * terms.sum() - terms[:, band].sum()
    return float(total)


def _variance(design: Design, y: Floats, method: str, count_certain: bool) -> float:
    if isinstance(design, Stratified):
        strata = zip(design._parts.designs, design._parts.groups.split(), strict=True)
        return sum(_variance(own, y[rows], method, count_certain) for own, rows in strata)
    if method == "exact":
        return _exact_variance(design, y)
    if design.n is None or design.with_replacement or design._structure.clusters is not None:
        raise ValueError(
            f"{method} is for one-stage designs of fixed size without replacement, "
            f"which {design} is not"
        )
    return approximate_variance(y, design.pik, method, count_certain)


def design_variance(
    design: Design, y: Any, method: str = "exact", *, certainty: str = "set_aside"
) -> float:
    """The variance of the NHT estimator of the total of `y` under `design`.

    Parameters
    ----------
    design : Design
    y : array_like
        One value per population unit.
    method : str
        "exact", or an approximation from π alone: "hajek1", "hajek2", "hartley_rao",
        "hartley_rao1", "hartley_rao2" or "fixed_point". Strata are treated one by one.
    certainty : {"set_aside", "count"}
        Whether an approximation leaves units with π = 1 out of n and N.

    Returns
    -------
    float

    Examples
    --------
    >>> sv.design_variance(sv.designs.SimpleRandom(4, 2), [1, 2, 3, 6])
    18.666666666666668
    """
    if not isinstance(design, Design):
        raise ValueError(f"design must be one of sv.designs, not {type(design).__name__}")
    checks.choice("method", method, ("exact", *APPROXIMATIONS))
    count_certain = counts_certain(certainty)
    return _variance(design, checks.finite("y", y, design.N), method, count_certain)


def design_effect(
    design: Design, y: Any, method: str = "exact", *, certainty: str = "set_aside"
) -> float:
    """:func:`design_variance` over that of simple random sampling of the same expected size.

    Parameters
    ----------
    design, y, method, certainty
        As for :func:`design_variance`.

    Returns
    -------
    float

    Examples
    --------
    >>> round(sv.design_effect(sv.designs.Stratified(list("aabb"), 1), [1, 2, 11, 12]), 4)
    0.0149
    """
    variance = design_variance(design, y, method, certainty=certainty)
    baseline = simple_random_variance(checks.vector("y", y), design._mean_size)
    if baseline == 0:
        raise ValueError("the design effect is undefined: y is constant, or the design is a census")
    return variance / baseline
