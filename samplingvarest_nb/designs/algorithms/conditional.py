"""Drawing a Poisson sample conditioned on its size, exactly, for any N and n.

With r units still to take from i on, the next lies at or after j with probability
e_r(w_j, ...) / e_r(w_i, ...), so a table of −log e_r gives each unit by one search. If the table
would be too large it covers only a tail of the population. The head is then a plain Poisson
sample, kept with a chance proportional to that of the tail supplying the rest.
"""

import numpy as np

from ..._compile.jit import helper, span
from ..._numerics.arrays import Floats, Ints, IntsOut, Matrix, WordsOut
from ..._numerics.search import next_above
from ..._numerics.simd import WINDOW
from ..._numerics.streams import exponential, exponential_of
from .counting import poisson_bound
from .sampler import FAILED
from .skipping import hazards, skip_sample
from .spectrum import expit

TABLE_CELLS = 2**23

# A head is kept at least once in 2.5 √n tries, on average.
_MOST_HEADS = 1_000_000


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
    tail = max(1, int(((degrees + 1) * (lengths + 1) <= TABLE_CELLS).sum()))
    head, degree = len(logits) - tail, degrees[tail - 1]
    table = -log_symmetric(logits[head:], degree)
    costs = table[:, 0] - table[:, 0].min()
    table = np.pad(table, ((0, 0), (0, WINDOW)), constant_values=np.inf)  # see `next_above`
    real = np.concatenate((hazards(-np.logaddexp(0, logits[:head])), costs, table.ravel()))
    return real, np.array([head, degree + 1])


@helper
def _draw_head(hazard: Floats, costs: Floats, n: int, stream: WordsOut, out: IntsOut) -> int:
    for _ in range(_MOST_HEADS):
        count = skip_sample(hazard, stream, out)
        if 0 <= n - count < len(costs) and exponential(stream) > costs[n - count]:
            return count
    return FAILED


@helper
def _parts(real: Floats, index: Ints) -> tuple[Floats, Floats, Floats]:
    head, rows = index[0], index[1]
    return real[: head + 1], real[head + 1 :][:rows], real[head + 1 + rows :]


def has_head(index: Ints) -> bool:
    return len(index) > 0 and bool(index[0])


@helper
def draw_headless(
    real: Floats, index: Ints, N: int, n: int, streams: WordsOut, out: IntsOut
) -> int:
    """`draw_conditional` where the table covers all units. It takes far less compiling."""
    _draw_tail(_parts(real, index)[2], 0, N, 0, n, streams, out)
    return n


@helper
def draw_conditional(
    real: Floats, index: Ints, N: int, n: int, streams: WordsOut, out: IntsOut
) -> int:
    """A sample of n from each stream, end to end in `out`."""
    head = index[0]
    if head == 0:
        return draw_headless(real, index, N, n, streams, out)
    hazard, costs, table = _parts(real, index)
    for s in range(len(streams)):
        count = _draw_head(hazard, costs, n, streams[s : s + 1], out[s * n :])
        if count == FAILED:
            return FAILED
        _draw_tail(table, head, N, count, n, streams[s : s + 1], out[s * n :])
    return n


def _draw_tail_in_step(
    table: Floats, head: int, N: int, count: int, n: int, streams: WordsOut, out: IntsOut
) -> None:
    width, step = N - head + 1 + WINDOW, np.uint64(n)
    for i in range(count, n):
        row = table[(n - i) * width :][:width]
        place = np.uint64(i)
        for s in span(0, len(streams)):
            start = out[place - np.uint64(1)] + 1 - head if i > count else 0
            target = row[np.uint64(start)] + exponential_of(streams, s)
            out[place] = next_above(row, start + 1, width, target) + head - 1
            place += step


_draw_tail = helper(_draw_tail_in_step, forceinline=False)
