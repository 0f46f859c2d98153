"""Poisson sampling, which skips from one chosen unit to the next."""

from typing import Any

import numpy as np

from .._core import checks
from .._core.arrays import NO_INTS, Floats, Ints, IntsOut, Matrix, WordsOut, offsets_of
from .._core.jit import helper
from .._core.search import next_above
from .._core.streams import exponential
from .draws import Draws, Support
from .flat import Compiled
from .sampler import Sampler, Tables, Work


def hazards(log_missed: Floats) -> Floats:
    """0 and the partial sums of −log(1 − p). A chance of missing below e⁻⁵⁰ counts as that."""
    steps = np.minimum(-log_missed, 50.0)
    return np.concatenate(([0], np.cumsum(steps, dtype=np.longdouble))).astype(np.float64)


@helper
def skip_sample(hazard: Floats, stream: WordsOut, out: IntsOut) -> int:
    """Units k to j − 1 are all missed with probability exp(hazard[k] − hazard[j])."""
    count = k = 0
    while True:  # k rises each time
        k = next_above(hazard, k + 1, len(hazard), hazard[k] + exponential(stream))
        if k >= len(hazard):
            return count
        out[count] = k - 1
        count += 1


@Sampler
def poisson(t: Tables, work: Work, out: IntsOut) -> int:
    return skip_sample(t.real, work.stream, out)


class Poisson(Compiled):
    """Each unit is drawn independently, so the sample size is random.

    Parameters
    ----------
    pik : array_like

    Examples
    --------
    >>> sv.designs.Poisson([0.2, 0.5]).joint()
    array([[0.2, 0.1],
           [0.1, 0.5]])
    """

    has_exact_joint = True
    _sampler = poisson

    def __init__(self, pik: Any) -> None:
        super().__init__(checks.probabilities("pik", pik, zero=True), None)

    def _tables(self) -> tuple[Floats, Ints]:
        return hazards(np.log1p(-self._free_pik)), NO_INTS

    def _free_joint(self, rows: Ints, columns: Ints) -> Matrix:
        return np.outer(self._free_pik[rows], self._free_pik[columns])

    def _support_size(self) -> float:
        return 2.0 ** min(len(self._free), 1000)

    def _free_support(self) -> Support:
        pik = self._free_pik
        taken = (np.arange(2 ** len(pik))[:, None] & (1 << np.arange(len(pik)))) > 0
        draws = Draws(offsets_of(taken.sum(axis=1)), np.nonzero(taken)[1])
        return Support(draws, np.where(taken, pik, 1 - pik).prod(axis=1))
