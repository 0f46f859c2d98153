"""Drawing a Poisson sample conditioned on its size, exactly, for any N and n.

With r units still to take from i on, the next lies at or after j with probability
e_r(w_j, ...) / e_r(w_i, ...), so a table of −log e_r gives each unit by one search. If the table
would be too large it covers only a tail of the population. The head is then a plain Poisson
sample, kept with a chance proportional to that of the tail supplying the rest.
"""

import numpy as np

from .._core.arrays import Floats, Ints, IntsOut, Matrix, WordsOut
from .._core.jit import helper
from .._core.search import next_above
from .._core.streams import exponential
from .flat import poisson_bound
from .poisson import hazards, skip_sample
from .sampler import FAILED, MOST_TRIES
from .spectrum import expit

TABLE_CELLS = 2**23


def log_symmetric(logits: Floats, degree: int) -> Matrix:
    """``[r, j]`` is log e_r of the odds from unit j on, for r up to `degree`."""
    table = np.full((degree + 1, len(logits) + 1), -np.inf)
    table[0] = 0
    for r in range(1, degree + 1):
        table[r, -2::-1] = np.logaddexp.accumulate((logits + table[r - 1, 1:])[::-1])
    return table


def conditional_tables(logits: Floats, n: int) -> tuple[Floats, Ints]:
    """The head's hazards, the cost of each tail size and the table; the head's size, the rows."""
    backwards, lengths = expit(logits[::-1]), np.arange(1, len(logits) + 1)
    likely = poisson_bound(np.cumsum(backwards), np.cumsum(backwards * (1 - backwards)))
    degrees = np.minimum(np.minimum(likely.astype(np.int64), lengths), n)
    tail = max(1, np.count_nonzero((degrees + 1) * (lengths + 1) <= TABLE_CELLS))
    head, degree = len(logits) - tail, degrees[tail - 1]
    table = -log_symmetric(logits[head:], degree)
    costs = table[:, 0] - table[:, 0].min()
    real = np.concatenate((hazards(-np.logaddexp(0, logits[:head])), costs, table.ravel()))
    return real, np.array([head, degree + 1])


@helper
def _draw_head(hazard: Floats, costs: Floats, n: int, stream: WordsOut, out: IntsOut) -> int:
    for _ in range(MOST_TRIES // (n + 1)):
        count = skip_sample(hazard, stream, out)
        if 0 <= n - count < len(costs) and exponential(stream) > costs[n - count]:
            return count
    return FAILED


@helper
def draw_conditional(
    real: Floats, index: Ints, N: int, n: int, stream: WordsOut, out: IntsOut
) -> int:
    head, rows = index[0], index[1]
    width, table = N - head + 1, real[head + 1 + rows :]
    count = _draw_head(real[: head + 1], real[head + 1 :][:rows], n, stream, out) if head else 0
    if count == FAILED:
        return FAILED
    j = 0
    for i in range(count, n):
        row = (n - i) * width
        target = table[np.uint64(row + j)] + exponential(stream)
        j = next_above(table, row + j + 1, row + width, target) - row
        out[i] = head + j - 1
    return n
