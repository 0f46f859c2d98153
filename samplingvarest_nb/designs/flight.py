"""The flight phase of the cube method.

The undecided units form a basis of the balancing variables. A new unit is expressed in that basis
to get a direction that keeps the balance, and the inverse is updated as in the simplex method:
O(p²) a unit, where finding a null vector anew costs O(p³).
"""

import numpy as np

from .._core.arrays import Floats, FloatsOut, IntsOut, Matrix, WordsOut
from .._core.jit import helper, kernel
from .._core.linalg import add_multiple, fill, orthonormalise
from .._core.streams import uniform

_EMPTY = -1
_DECIDED = 1e-12
_INDEPENDENT = 1e-9


def directions(balance: Matrix, pik: Floats) -> Matrix:
    """N × rank: an orthogonal basis of x/π whose leading columns span the leading variables."""
    a = np.ascontiguousarray(balance / pik)
    orthonormalise(a, np.full(len(pik), 1 / len(pik)), 0, len(pik), np.empty((len(a), len(a))))
    return np.ascontiguousarray(a[a.any(axis=1)].T)


def scratch_size(p: int) -> tuple[int, int]:
    return p * (p + 1), p


@helper
def _snapped(value: float) -> float:
    return 0.0 if value < _DECIDED else 1.0 if value > 1 - _DECIDED else value


@helper
def _reset(inverse: FloatsOut, basis: IntsOut, queue: IntsOut, cursor: int) -> int:
    """Put the basis back in the queue before `cursor`, and return the new cursor."""
    p = len(basis)
    fill(inverse, 0.0)
    for j in range(p):
        if basis[j] != _EMPTY:
            cursor -= 1
            queue[cursor] = basis[j]
        basis[j], inverse[j * p + j] = _EMPTY, 1.0
    return cursor


@helper
def _best_slot(basis: IntsOut, t: Floats) -> int:
    """The empty slot in which the new unit would add most to the basis, if any."""
    slot, best = _EMPTY, _INDEPENDENT
    for j in range(len(basis)):
        if basis[j] == _EMPTY and abs(t[j]) > best:
            slot, best = j, abs(t[j])
    return slot


@helper
def _pivot(inverse: FloatsOut, t: Floats, slot: int) -> None:
    p = len(t)
    for i in range(p):
        column = inverse[i * p : (i + 1) * p]
        share = column[slot] / t[slot]
        add_multiple(column, -share, t)
        column[slot] = share


@helper
def _step(values: FloatsOut, basis: IntsOut, t: Floats, unit: int, stream: WordsOut) -> None:
    """Move the unit by λ and the basis by −λ t, to a face of the cube, with mean 0."""
    up, down = 1 - values[unit], values[unit]
    for j in range(len(basis)):
        if basis[j] != _EMPTY:
            value, per_unit = values[basis[j]], 1 / abs(t[j])
            rising, falling = (value, 1 - value) if t[j] > 0 else (1 - value, value)
            up, down = min(up, rising * per_unit), min(down, falling * per_unit)
    move = up if uniform(stream) * (up + down) < down else -down
    values[unit] = _snapped(values[unit] + move)
    for j in range(len(basis)):
        if basis[j] != _EMPTY:
            value = values[basis[j]] = _snapped(values[basis[j]] - move * t[j])
            basis[j] = basis[j] if 0 < value < 1 else _EMPTY


@kernel
def fly(
    a: Floats,
    p: int,
    values: FloatsOut,
    queue: IntsOut,
    stream: WordsOut,
    real: FloatsOut,
    index: IntsOut,
) -> int:
    """Fly on the first p columns of `a` (flat), taking the units in the order of `queue`.

    Returns how many stay undecided, at most p. They are left at the end of the queue.
    """
    width = len(a) // len(values)
    inverse, t, basis = real[: p * p], real[p * p : p * (p + 1)], index[:p]
    for j in range(p):
        basis[j] = _EMPTY
    cursor, age = _reset(inverse, basis, queue, 0), 0
    while cursor < len(queue):  # a reset steps back by at most p, after more than that forward
        unit, cursor, age = queue[cursor], cursor + 1, age + 1
        fill(t, 0.0)
        for i in range(p):
            add_multiple(t, a[unit * width + i], inverse[i * p : (i + 1) * p])
        for _ in range(p + 1):  # each step decides a unit
            if not 0 < values[unit] < 1:
                break
            slot = _best_slot(basis, t)
            if slot != _EMPTY:
                _pivot(inverse, t, slot)
                basis[slot] = unit
                break
            _step(values, basis, t, unit, stream)
        if age > 32 * (p + 1):  # before rounding errors pile up in the inverse
            cursor, age = _reset(inverse, basis, queue, cursor), 0
    return len(queue) - _reset(inverse, basis, queue, cursor)


@kernel
def fly_and_drop(
    a: Floats,
    fewest: int,
    values: FloatsOut,
    queue: IntsOut,
    stream: WordsOut,
    real: FloatsOut,
    index: IntsOut,
) -> None:
    """Fly on all columns, then on one fewer each time, down to `fewest`."""
    left = len(queue)
    for p in range(len(a) // len(values), fewest - 1, -1):
        left = fly(a, p, values, queue[len(queue) - left :], stream, real, index)


def flown(
    balance: Matrix,
    pik: Floats,
    start: Floats,
    queue: IntsOut,
    stream: WordsOut,
    land: bool = False,
) -> Floats:
    """`start` after a flight of the queued units; to `land`, variables are then dropped."""
    values = start.copy()
    queue = queue[(start[queue] > 0) & (start[queue] < 1)]
    if len(queue):
        a, moving = directions(balance[:, queue], pik[queue]), values[queue]
        floats, integers = scratch_size(a.shape[1])
        scratch = np.empty(floats), np.empty(integers, np.int64)
        fewest = 0 if land else a.shape[1]
        fly_and_drop(a.ravel(), fewest, moving, np.arange(len(queue)), stream, *scratch)
        values[queue] = moving
    return values
