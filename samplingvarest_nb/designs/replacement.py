"""Sampling with replacement."""

import itertools
from typing import Any

import numpy as np

from .._core import checks
from .._core.arrays import NO_INTS, Floats, Ints, IntsOut
from .._core.search import next_above
from .._core.streams import exponential
from .draws import Support, from_rows
from .flat import Compiled, cumulated, subset_count
from .probabilities import fixed_size
from .sampler import Sampler, Tables, Work
from .simple import population_and_sample


@Sampler
def multinomial(t: Tables, work: Work, out: IntsOut) -> int:
    """Partial sums of exponentials, rescaled, are uniform numbers in increasing order."""
    total = 0.0
    for i in range(t.n + 1):
        total += exponential(work.stream)
        work.real[i] = total
    k = 0
    for i in range(t.n):
        k = out[i] = next_above(t.real, k + 1, t.N, work.real[i] / total) - 1
    return t.n


class Multinomial(Compiled):
    """Σ`pik` independent draws, each of unit k with probability `pik[k]` / Σ`pik`.

    Parameters
    ----------
    pik : array_like
        The expected number of draws of each unit, which may exceed 1.

    Examples
    --------
    >>> sv.designs.Multinomial([0, 3, 0]).draw(rng=1)
    array([1, 1, 1])
    """

    with_replacement = True
    _sampler = multinomial

    def __init__(self, pik: Any) -> None:
        expected = checks.non_negative("pik", pik)
        super().__init__(expected, fixed_size(expected, type(self).__name__))

    def _tables(self) -> tuple[Floats, Ints]:
        return cumulated(self._free_pik, 1.0), NO_INTS

    def _work(self) -> tuple[int, int]:
        return self._free_n + 1, 0

    def _support_size(self) -> float:
        return subset_count(max(len(self._free), 1) + self._free_n - 1, self._free_n)

    def _free_support(self) -> Support:
        n = self._free_n
        samples = np.array(list(itertools.combinations_with_replacement(range(len(self._free)), n)))
        draws = from_rows(samples)
        # Over a sample, the running repeat counts multiply to the product of factorials.
        logs = np.log(self._free_pik[samples] / (draws.repeats().reshape(-1, n) + 1)).sum(axis=1)
        return Support(draws, np.exp(logs - logs.max()))


class SimpleRandomWithReplacement(Multinomial):
    """n independent draws from N equally likely units. `pik` is the expected count n/N.

    Parameters
    ----------
    N, n : int

    Examples
    --------
    >>> len(sv.designs.SimpleRandomWithReplacement(3, 10).draw(rng=1))
    10
    """

    def __init__(self, N: int, n: int) -> None:
        N, n = population_and_sample(N, n)
        super().__init__(np.full(N, n / N))
