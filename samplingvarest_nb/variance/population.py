"""What forms need from the whole population, computed once and on demand."""

import functools

import numpy as np

from .._core.arrays import Floats, Ints, Matrix, owners, run_sums
from .iterations import Iteration, fixed_point


class Population:
    """The π of all first-stage units, by stratum and within it in the order of the frame."""

    def __init__(
        self, pik: Floats, strata: Ints, count_certain: bool, iteration: Iteration | None = None
    ) -> None:
        self.given, self.strata, self.iteration = pik, strata, iteration or Iteration()
        self.count_certain = count_certain

    @functools.cached_property
    def pik(self) -> Floats:
        """A unit that is set aside gets 0, which drops out of every sum."""
        return self.given if self.count_certain else np.where(self.given < 1, self.given, 0)

    @functools.cached_property
    def N(self) -> Floats:
        return run_sums(1.0 * ((self.pik > 0) | self.count_certain), self.strata)

    @functools.cached_property
    def n(self) -> Floats:
        return run_sums(self.pik, self.strata)

    def locate(self, pik: Floats, strata: Ints) -> Ints:
        """For sampled units whose place is not known, a unit of the same stratum and π."""
        keys = owners(self.strata) + 1j * self.given  # complex numbers sort by real part first
        order = np.argsort(keys)
        found = keys[order].searchsorted(strata + 1j * pik * (1 - 1e-9))
        places = order[np.minimum(found, self.strata[strata + 1] - 1)]
        departs = abs(self.given[places] - pik) > 1e-6 * pik
        if departs.any():
            raise ValueError(f"population_pik has no unit with the sampled π of {pik[departs][0]}")
        return places

    def _per_unit(self, per_stratum: Floats) -> Floats:
        return np.repeat(per_stratum, np.diff(self.strata))

    @functools.cached_property
    def sums(self) -> Matrix:
        """Strata × the population's fields of `Stratum`."""
        pik = self.pik
        terms = (pik * pik, pik * (1 - pik), pik * (1 - pik) ** 2)
        return np.column_stack([self.N, *(run_sums(term, self.strata) for term in terms)])

    @functools.cached_property
    def hajek_b(self) -> Floats:
        return self.pik * (1 - self.pik) * self._per_unit(self.N / np.maximum(self.N - 1, 1))

    @functools.cached_property
    def fixed_point_b(self) -> Floats:
        return fixed_point(self.pik * (1 - self.pik), self.strata, self.N, self.iteration)

    @functools.cached_property
    def fixed_point_total(self) -> Floats:
        return run_sums(self.fixed_point_b, self.strata)

    @functools.cached_property
    def tille_omega(self) -> Floats:
        """π/β. Tillé's equations β (Σβ − β) = (n − 1) π are those of the fixed point, rescaled."""
        c = fixed_point(self.pik, self.strata, self.N, self.iteration)
        with np.errstate(invalid="ignore", divide="ignore"):
            omega = self.pik / c * self._per_unit(np.sqrt(run_sums(c, self.strata) / (self.n - 1)))
        # They have no solution if a π is half of n.
        return np.where(2 * self.pik < self._per_unit(self.n), omega, np.nan)

    @functools.cached_property
    def systematic_x(self) -> Floats:
        """Berger's regressor for systematic sampling, from the mid-point cumulated π."""
        t = np.cumsum(self.pik) - self._per_unit(np.cumsum(self.n) - self.n) - self.pik / 2
        # A mid-point of exactly 1 belongs to the first branch, whatever the rounding.
        return np.where(t <= 1 + 1e-9, (1 - self._per_unit(self.n)) * t, t)
