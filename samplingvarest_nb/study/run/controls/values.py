"""The controls of one quantity, on the samples of a batch."""

from typing import NamedTuple

import numpy as np

from ...._compile.jit import helper, kernel, span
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
# The errors of so many samples stay in the cache until their products are taken.
_TILE = 72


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
        errors = np.empty((strata + (strata > 1), WIDE, min(samples, _TILE)))
        values = np.empty((len(self.means), samples))
        _evaluate(self, *observed, np.empty(WIDE), errors, values)
        return values


@helper
def _take_errors(
    controls: Controls, outcomes: Ints, pik: Floats, bounds: Ints, spare: FloatsOut, errors: CubeOut
) -> None:
    """`errors` is strata × lanes × samples. If there are several strata, their sum comes last."""
    strata = len(controls.expected)
    for r in range((len(bounds) - 1) // strata):
        whole = spread_wide(0.0)
        for h in range(len(errors)):
            error = whole
            if h < strata:
                total = spread_wide(0.0)
                for k in span(bounds[r * strata + h], bounds[r * strata + h + 1]):
                    y = load_wide(controls.variables, WIDE * outcomes[k])
                    total = total + spread_wide(1 / pik[k]) * y
                error = total - load_wide(controls.expected, WIDE * h)
                whole = whole + error
            store(spare, 0, error)
            for lane in range(WIDE):
                errors[h, lane, r] = spare[lane] if lane != _ONE else 1.0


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
    strata = len(controls.expected)
    for first in range(0, values.shape[1], _TILE):
        own = bounds[first * strata : (first + _TILE) * strata + 1]
        _take_errors(controls, outcomes, pik, own, spare, errors)
        for j in range(len(values)):
            factors, out = controls.factors[j], values[j, first : first + _TILE]
            fill(out, -controls.means[j])
            is_by_stratum = factors[_MOST_FACTORS]
            for h in range(strata) if is_by_stratum else range(len(errors) - 1, len(errors)):
                a, b, c = errors[h, factors[0]], errors[h, factors[1]], errors[h, factors[2]]
                for r in range(len(out)):
                    out[r] += a[r] * b[r] * c[r]
