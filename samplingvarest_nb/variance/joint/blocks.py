"""The matrices of joint probabilities of many strata, laid end to end."""

import itertools

import numpy as np

from ..._compile.jit import helper, kernel, span
from ..._input.limits import require_memory
from ..._numerics.arrays import Floats, FloatsOut, Ints, Matrix
from ...batch.joint import Joint
from ...batch.stage import BatchStage
from ...batch.tally import COUNT, SLACK
from ...designs.algorithms.approximations import hajek_pair
from .matrix import IndependentJoint

_hajek_pair = helper(hajek_pair, fastmath={"arcp"})  # one division serves a whole row


def stratum_matrices(stage: BatchStage, strata: Ints, units: Ints, bounds: Ints) -> FloatsOut:
    """Of ``units[bounds[i]:bounds[i + 1]]``, which lie in ``strata[i]``, for each i in turn.

    They hold the probabilities that `ht` and `syg` use on this stage.
    """
    sizes, joint, pik = np.diff(bounds), stage.selection.joint, stage.form_pik
    n = int(sizes.max())
    require_memory(f"a {n} × {n} matrix of joint probabilities", n * n, "'syg' needs no matrix")
    out = np.empty((sizes * sizes).sum())
    if joint is None:
        d = stage.summary[strata, SLACK]
        if stage.selection.is_simple_random:  # with this d, the formula gives n(n − 1)/(N(N − 1))
            d = d * (1 - pik[units[bounds[:-1]]] / stage.summary[strata, COUNT])
        _hajek_matrices(pik[units], bounds, d, out)
    elif isinstance(joint, IndependentJoint):
        _hajek_matrices(pik[units], bounds, np.full(len(strata), np.inf), out)
    else:
        _one_by_one(joint, pik, units, bounds, out)
    return out


@kernel
def _hajek_matrices(pik: Floats, bounds: Ints, d: Floats, out: FloatsOut) -> None:
    for i in range(len(d)):
        p, own_d = pik[bounds[i] : bounds[i + 1]], d[i]
        for k in span(0, len(p)):
            p_k = p[k]
            for j in span(0, len(p)):
                out[j] = _hajek_pair(p_k, p[j], own_d)
            out[k] = p_k
            out = out[len(p) :]


@helper
def gather_matrix(table: Matrix, places: Ints, out: FloatsOut) -> None:
    """From the lower triangle of a `Joint`'s table, as `ht` and `syg` take it."""
    n = np.uint64(len(places))
    for k in span(0, len(places)):
        row = table[np.uint64(places[k])]
        out[k * n + k] = row[np.uint64(places[k])]
        for j in span(0, k):
            out[k * n + j] = out[j * n + k] = row[np.uint64(places[j])]


def _one_by_one(joint: Joint, pik: Floats, units: Ints, bounds: Ints, out: FloatsOut) -> None:
    for start, stop in itertools.pairwise(bounds):
        own = units[start:stop]
        matrix = joint.matrix(slice(own[0], own[-1] + 1), pik)
        if len(matrix) > len(own):  # certainty units lie between them
            matrix = matrix[np.ix_(own - own[0], own - own[0])]
        out[: matrix.size] = matrix.ravel()
        out = out[matrix.size :]
