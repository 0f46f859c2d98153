"""The controls of one quantity, on the samples of a batch."""

from typing import NamedTuple

import numpy as np

from ...._compile.jit import kernel, span
from ...._numerics.arrays import (
    CubeOut,
    Floats,
    FloatsOut,
    IntMatrixOut,
    Ints,
    Mask,
    Matrix,
    MatrixOut,
)
from ...._numerics.linalg import fill
from ...._numerics.simd import WIDE, in_lanes, load_wide, spread_wide, store
from ....batch.batch import Batch
from .catalogue import CONTROLS, totals_in


class Observed(NamedTuple):
    """What the controls need of a batch.

    An outcome is a row of the population, plus N if it was drawn and did not respond.
    """

    outcomes: Ints
    pik: Floats
    strata: Ints  # offsets into the rows, for every stratum of every sample

    @classmethod
    def of(cls, batch: Batch, responded: Mask | None) -> "Observed":
        rows = batch.origin.row_ids
        assert rows is not None
        outcomes = rows if responded is None else np.where(responded, rows, rows + int(batch.size))
        return cls(outcomes, batch.weights.initial_pik, batch.rows.strata)


# The totals fit one wide vector, with a lane to spare for the factor 1.
_ONE = WIDE - 1
_MOST_FACTORS = 3


class Controls(NamedTuple):
    variables: MatrixOut  # outcomes × lanes
    expected: MatrixOut  # their totals: strata × lanes
    factors: IntMatrixOut  # for each control, three lanes, and whether it is by stratum
    means: FloatsOut  # of each control's product

    @classmethod
    def of(
        cls, names: list[str], variables: list[Floats], expected: list[Floats], means: Floats
    ) -> "Controls":
        """`variables` and `expected` follow `totals_in(names)`."""
        letters, factors = totals_in(names), []
        assert len(letters) <= _ONE
        for control in map(CONTROLS.__getitem__, names):
            lanes = [*map(letters.index, control.totals)]
            factors.append(lanes + [_ONE] * (_MOST_FACTORS - len(lanes)) + [control.by_stratum])
        return cls(in_lanes(variables), in_lanes(expected), np.array(factors), means)

    def on(self, observed: Observed) -> Matrix:
        """Controls × samples."""
        strata = len(self.expected)
        samples = (len(observed.strata) - 1) // strata
        errors = np.empty((strata + (strata > 1), WIDE, samples))
        values = np.empty((len(self.means), samples))
        _evaluate(self, *observed, np.empty(WIDE), errors, values)
        return values


@kernel
def _evaluate(
    controls: Controls,
    outcomes: Ints,
    pik: Floats,
    bounds: Ints,
    spare: FloatsOut,
    errors: CubeOut,
    values: MatrixOut,
) -> None:
    """`errors` is strata × lanes × samples. If there are several strata, their sum comes last."""
    strata, samples = len(controls.expected), values.shape[1]
    for r in span(0, samples):
        whole = spread_wide(0.0)
        for h in range(len(errors)):
            error = whole
            if h < strata:
                total, cell = spread_wide(0.0), np.int64(r) * strata + h
                for k in span(bounds[cell], bounds[cell + 1]):
                    y = load_wide(controls.variables, WIDE * outcomes[k])
                    total = total + spread_wide(1 / pik[k]) * y
                error = total - load_wide(controls.expected, WIDE * h)
                whole = whole + error
            store(spare, 0, error)
            for lane in range(WIDE):
                errors[h, lane, r] = spare[lane] if lane != _ONE else 1.0
    for j in range(len(values)):
        factors, out = controls.factors[j], values[j]
        fill(out, -controls.means[j])
        for h in range(strata) if factors[_MOST_FACTORS] else range(len(errors) - 1, len(errors)):
            a, b, c = errors[h, factors[0]], errors[h, factors[1]], errors[h, factors[2]]
            for r in span(0, samples):
                out[r] += a[r] * b[r] * c[r]
