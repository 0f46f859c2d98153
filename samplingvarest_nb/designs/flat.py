"""Designs with no strata or stages. Units with π of 0 or 1 are set aside here, once."""

import functools
import itertools
import math
from typing import Any, ClassVar

import numpy as np

from .._core import checks
from .._core.arrays import NO_FLOATS, NO_INTS, Floats, IntMatrix, Ints, Keys, Matrix, offsets_of
from .approximations import APPROXIMATIONS
from .base import Design
from .draws import Draws, Support
from .probabilities import fixed_size, summing_to
from .sampler import Bank, Part, Sampler


class Flat(Design):
    """Subclasses see only the *free* units, with 0 < π < 1, numbered from 0."""

    def __init__(self, pik: Floats, n: int | None) -> None:
        super().__init__(pik, n)
        certain = (self.pik == 1) & (not self.with_replacement)
        self._certain, self._free = (
            np.flatnonzero(certain),
            np.flatnonzero(~certain & (self.pik > 0)),
        )
        self._free_pik = self.pik if len(self._free) == self.N else self.pik[self._free]
        self._free_n = 0 if n is None else n - len(self._certain)

    def _free_joint(self, rows: Ints, columns: Ints) -> Matrix:
        """Exact joint probabilities. Entries that pair a unit with itself are ignored."""
        raise NotImplementedError

    def _joint(self, rows: Ints, columns: Ints, method: str) -> Matrix:
        if method != "exact" and (self.n is None or self.with_replacement):
            raise ValueError(
                f"the {method} approximation is for fixed-size designs without replacement, "
                f"which {self} is not"
            )
        a, b = self.pik[rows], self.pik[columns]
        joint = np.outer(a, b)
        i, j = np.flatnonzero((a > 0) & (a < 1)), np.flatnonzero((b > 0) & (b < 1))
        if len(i) and len(j):
            block: Matrix | float
            if method != "exact":
                block = APPROXIMATIONS[method](a[i], b[j], self._free_pik)
            elif self._free_n == 1:
                block = 0.0
            else:
                block = self._free_joint(
                    *(self._free.searchsorted(u) for u in (rows[i], columns[j]))
                )
            joint[np.ix_(i, j) if len(i) * len(j) < joint.size else ...] = block
        return np.where(rows[:, None] == columns, a[:, None], joint)

    @functools.cached_property
    def _has_zero_joint(self) -> bool:
        if len(self._free) < 2 or not self.has_exact_joint:
            return self._free_n == 1
        rarest = self._free[np.argpartition(self._free_pik, 1)[:2]]
        return not self._joint(rarest, rarest, "exact").all()

    def _free_support(self) -> Support:
        raise NotImplementedError

    def _enumerate(self) -> Support:
        if not len(self._free):
            return Support(Draws(np.array([0, len(self._certain)]), self._certain), np.ones(1))
        draws, chances = self._free_support()
        starts = np.repeat(draws.offsets[:-1], len(self._certain))
        units = np.insert(self._free[draws.units], starts, np.tile(self._certain, draws.reps))
        whole = Draws(offsets_of(draws.sizes + len(self._certain)), units)
        return Support(whole.sorted_by(units, self.N), chances / chances.sum())


class Compiled(Flat):
    """A design that a `Sampler` draws from tables."""

    _sampler: ClassVar[Sampler]

    def _tables(self) -> tuple[Floats, Ints]:
        """The set-up that the sampler reads."""
        return NO_FLOATS, NO_INTS

    def _work(self) -> tuple[int, int]:
        """How many floats and integers of scratch space the sampler needs."""
        return 0, 0

    @property
    def _is_compiled(self) -> bool:
        return True

    @functools.cached_property
    def _part(self) -> Part:
        real, index = self._tables() if len(self._free) else (NO_FLOATS, NO_INTS)
        most = self._free_n if self.n is not None else likely_most(self._free_pik)
        return Part(self._free, self._certain, self._free_n, most, real, index, self._work())

    @functools.cached_property
    def _bank(self) -> Bank:
        return Bank([self._part])

    def _draw(self, keys: Keys) -> Draws:
        return self._bank.draw(self._sampler, np.zeros(len(keys), np.int64), keys)


class FixedSize(Compiled):
    """A compiled design that is given by π with a whole sum."""

    def __init__(self, pik: Any) -> None:
        checked = checks.probabilities("pik", pik, zero=True)
        n = fixed_size(checked, type(self).__name__)
        super().__init__(summing_to(checked, n), n)


def likely_most(pik: Floats) -> int:
    """A size that a Poisson sample exceeds with probability below 1e-19."""
    return min(len(pik), int(poisson_bound(pik.sum(), (pik * (1 - pik)).sum())))


def poisson_bound(mean: Any, variance: Any) -> Any:
    """Bernstein's inequality puts less than e⁻⁴⁵ of a sum of indicators beyond this."""
    return mean + 10 * np.sqrt(variance) + 30


def subset_count(N: int, n: int) -> float:
    """C(N, n), or infinity if that is too large for a float."""
    logarithm = math.lgamma(N + 1) - math.lgamma(n + 1) - math.lgamma(N - n + 1)
    return float(math.comb(N, n)) if logarithm < 700 else math.inf


def subsets(N: int, n: int) -> IntMatrix:
    """All subsets of size n, in lexicographic order."""
    flat = itertools.chain.from_iterable(itertools.combinations(range(N), n))
    return np.fromiter(flat, np.int64).reshape(math.comb(N, n), n)


def cumulated(pik: Floats, total: float) -> Floats:
    """0 and the partial sums, which end at exactly `total`."""
    sums = np.concatenate(([0], np.cumsum(pik, dtype=np.longdouble)))
    return (sums / sums[-1] * total).astype(np.float64)
