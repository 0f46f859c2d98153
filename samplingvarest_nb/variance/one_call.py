"""The engine's kernels chained into one call, for one plain sample.

At n = 40 the arithmetic takes less time than Python takes to call a kernel. So for the common
methods, the same kernels that `Scorer` and `Form` call one by one are called from compiled code.
Whatever is unusual (bad input, a census, a dominant unit) gives NaN, and is left to them.
"""

import functools
from collections.abc import Callable

import numpy as np

from .._core.arrays import Floats, Matrix
from .._core.checks import SMALLEST
from .._core.jit import helper, kernel
from .._core.joint_checks import is_valid_joint
from .._core.layout import PIECE_UNITS, Layout
from ..statistics import moments
from ..statistics.builtin import MomentStatistic
from .driver import driver
from .joint import matrix_sums
from .methods import Method
from .pairs import PairForm
from .residual import MOMENTS, ResidualForm, merge_moments
from .tally import COUNT_ALL, SIZE, SLACK, WEIGHT, WIDTH, add_by_stratum, tally_pieces

#: (y, x, π, the joint matrix, N) → the variance, with certainty units counted.
OneCall = Callable[[Floats, Floats, Floats, Matrix, float], float]

_sum_pieces, _tally_pieces, _matrix_sums = (
    twin.serial for twin in (moments.sum_pieces, tally_pieces, matrix_sums)
)
_merge_pieces = moments.merge_pieces


def _one_sample(n: int) -> Layout:
    pieces = np.empty(((n + PIECE_UNITS - 1) // PIECE_UNITS, 4), np.int64)
    for i in range(len(pieces)):
        pieces[i, 0] = pieces[i, 1] = 0
        pieces[i, 2], pieces[i, 3] = i * PIECE_UNITS, min((i + 1) * PIECE_UNITS, n)
    ends = np.empty(4, np.int64)
    ends[0], ends[1], ends[2], ends[3] = 0, 1, 0, n
    return Layout(ends[:2], ends[2:], ends[:0], pieces)


def _zeros(rows: int, columns: int) -> Matrix:
    table = np.empty((rows, columns))
    for i in range(rows):
        for j in range(columns):
            table[i, j] = 0.0
    return table


_layout, _table = helper(_one_sample, allocates=True), helper(_zeros, allocates=True)


@helper
def _are_valid(y: Floats, x: Floats, pik: Floats, size: float) -> bool:
    if not (len(y) == len(x) == len(pik) and 2 <= len(pik) <= size):
        return False
    are_valid = True
    for k in range(len(pik)):
        are_valid &= (pik[k] >= SMALLEST) & (pik[k] <= 1) & (abs(y[k]) + abs(x[k]) < np.inf)
    return are_valid


def _from_matrix(
    e: Floats, pik: Floats, joint: Matrix, layout: Layout, summary: Matrix, which: int
) -> float:
    if joint.shape != (len(pik), len(pik)) or not is_valid_joint(joint, pik, SMALLEST):
        return np.nan
    sums = np.empty((1, 2))
    _matrix_sums(joint, pik, e, sums)
    return sums[0, which]


@functools.cache
def _applier(form: ResidualForm | None) -> Callable[..., float]:
    if form is None:
        return helper(_from_matrix, allocates=True)
    piece_moments = form.piece_moments.serial

    def apply(
        e: Floats, pik: Floats, joint: Matrix, layout: Layout, summary: Matrix, which: int
    ) -> float:
        pieces, merged = np.empty((len(layout.pieces), MOMENTS)), _table(1, MOMENTS)
        piece_moments(e, pik, pik, layout, summary, COUNT_ALL, pieces)
        merge_moments(pieces, layout, merged)
        return merged[0, MOMENTS - 1]

    return helper(apply, variant=form.name, allocates=True)


@functools.cache
def _chain(formula: moments.Formula, form: ResidualForm | None) -> Callable[..., float]:
    """With no residual form, for HT and SYG from a matrix."""
    centred, leave_one_out, apply = formula.centred, driver(formula.rules[0]).serial, _applier(form)

    def variance(
        alpha: float,
        shrinks: bool,
        which: int,
        y: Floats,
        x: Floats,
        pik: Floats,
        joint: Matrix,
        size: float,
    ) -> float:
        if not _are_valid(y, x, pik, size):
            return np.nan
        layout, summary, scores = _layout(len(pik)), _table(1, WIDTH), np.empty((1, len(pik)))
        sums = np.empty((len(layout.pieces), SIZE))
        _tally_pieces(pik, layout, COUNT_ALL, sums)
        add_by_stratum(sums, layout, summary)
        sums = np.empty((len(layout.pieces), moments.STATE))
        state, totals, pair = _table(1, moments.STATE), _table(1, moments.TOTALS), np.empty(2)
        _sum_pieces((y, x), pik, layout, centred, sums)
        _merge_pieces(sums, layout, size, state, totals)
        pair[0], pair[1], summary[0, SIZE] = alpha == 0, 1 / summary[0, WEIGHT], size
        fractions, sample_pik = pik if alpha == 1 else pair[:1], pair[1 : 1 + shrinks]
        lost = leave_one_out(
            (y, x), pik, state, totals, layout, fractions, pik, sample_pik, False, scores
        )
        if lost or summary[0, SLACK] == 0:
            return np.nan
        return apply(scores[0], pik, joint, layout, summary, which)

    return kernel(
        variance, variant=f"{formula.name} {form.name if form else 'matrix'}", allocates=True
    )


@functools.cache
def one_call(statistic: MomentStatistic, method: Method) -> OneCall:
    """α must be 0, 1 or ∞, and the form must need nothing but π, N or a matrix."""
    form, scoring = method._form, method._scoring
    chain = _chain(statistic.formula, form if isinstance(form, ResidualForm) else None)
    which = form.which if isinstance(form, PairForm) else 0
    return functools.partial(chain, float(scoring.alpha), scoring.shrinks, which)
