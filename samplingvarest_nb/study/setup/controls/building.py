"""From the names in a simulation's quantities to their controls."""

import functools
import itertools

import numpy as np

from ...._numerics.arrays import Matrix
from ...run.controls.catalogue import CONTROLS, totals_in
from ...run.controls.values import Controls
from ...run.simulation import Comparison, Simulation
from .outcomes import Outcomes
from .variables import Variables


def controls_of(simulation: Simulation) -> list[Controls | None]:
    """One for each quantity."""
    if not any(quantity.controls for quantity in simulation.quantities):
        return [None] * len(simulation.quantities)
    outcomes = Outcomes(simulation)
    variables = Variables(simulation.scheme, outcomes)
    quantities, found = iter(simulation.quantities), []
    for comparison in simulation.comparisons:
        first, *_ = itertools.islice(quantities, len(comparison.estimand.outputs))
        found += _of_comparison(comparison, first.controls, outcomes, variables)
    return found


def _of_comparison(
    comparison: Comparison, names: list[str], outcomes: Outcomes, variables: Variables
) -> list[Controls | None]:
    if not names:
        return [None] * len(comparison.estimand.outputs)

    def reweighted(output: int, factors: Matrix) -> Matrix:
        return outcomes.influences(comparison, factors)[output]

    found: list[Controls | None] = []
    for output, u in enumerate(outcomes.influences(comparison)):
        own = variables.of(totals_in(names), u, functools.partial(reweighted, output))
        moments = _Moments(outcomes, own)
        controls = Controls.of(
            names,
            variables=[y.ravel() for y in own.values()],
            expected=[variables.stratum_totals(y) for y in own.values()],
            means=np.array([moments.of_product(CONTROLS[name].totals) for name in names]),
        )
        found.append(controls)
    return found


class _Moments:
    """Mixed moments of the errors of totals, from the plain moments of sums and differences."""

    def __init__(self, outcomes: Outcomes, variables: dict[str, Matrix]) -> None:
        self._outcomes, self._variables = outcomes, variables
        self._variance = functools.cache(lambda letter: outcomes.variance(variables[letter]))

    def of_product(self, letters: str) -> float:
        """Strata are independent, so a product of two has the same mean if taken by stratum."""
        if len(letters) == 1:
            return 0.0
        first, last = letters[0], letters[-1]
        a, b = self._variables[first], self._variables[last]
        if len(letters) == 2:
            if first == last:
                return self._variance(first)
            return (
                self._outcomes.variance(a + b) - self._variance(first) - self._variance(last)
            ) / 2
        third = self._outcomes.third_moment
        return third(a) if first == last else (third(a + b) - third(a - b) - 2 * third(b)) / 6
