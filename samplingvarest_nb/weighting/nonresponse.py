"""Response probabilities, and how estimating them enters the variance.

Respondents' weights are divided by p, fitted by Σ ω (r − p) x = 0. A score e then becomes
e − ω (r − p) x'γ, and response adds a variance of its own (Kim and Kim, 2007).
"""

from dataclasses import dataclass

import numpy as np

from .._core import checks
from .._core.arrays import Floats, Ints, Matrix
from .._core.errors import ConvergenceError
from . import solver
from .calibration import link
from .projection import Projection
from .ratio import group_sums

_MOST_STEPS = 100
_NEVER = 1e-8


def response_indicator(name: str, values: Floats) -> Floats:
    checks.within(name, values, 0, 1, "be 0 or 1")
    return checks.whole(name, values) * 1.0


def group_rates(codes: Ints, responded: Floats, weights: Floats) -> Floats:
    """Each row's response rate in its group."""
    part, whole = group_sums(codes, np.stack([weights * responded, weights]))
    return part / whole


def logistic_rates(x: Matrix, responded: Floats, weights: Floats) -> tuple[Floats, Matrix]:
    """The logistic regression's fitted probabilities, and a well-conditioned basis of x."""
    # Its score equations are calibration equations, with F the logistic function.
    totals, bounds = np.einsum("jk,k->j", x, weights * responded), np.array([0, len(weights)])
    f, ones = link("logit", (0, 1), 0.5), np.ones(len(weights))
    solution = solver.calibrate(f, x, None, weights, ones, bounds, totals, _MOST_STEPS)
    if solution.missed.any() or solution.g.min() < _NEVER:
        raise ConvergenceError(
            "the response model has no solution: its variables single out units of which none "
            f"responded, such as row {np.argmin(solution.g)}; use fewer variables"
        )
    return solution.g, solution.x


@dataclass(eq=False)
class ResponseResiduals:
    responded: Floats
    p: Floats
    weights: Floats  # ω
    model: Projection | Ints  # or the codes of the groups

    def _explained(self, scores: Matrix) -> Matrix:
        """ω x'γ, with γ = (Σ ω p (1 − p) x x')⁻¹ Σ (1 − p) x e."""
        if isinstance(self.model, Projection):
            return self.weights * self.model.predict(1 - self.p, scores)
        expected = group_sums(self.model, (self.weights * self.p)[None])
        return self.weights * group_sums(self.model, scores) / expected

    def residuals(self, scores: Matrix) -> tuple[Matrix, Matrix]:
        explained, r = self._explained(scores), self.responded
        return scores - (r - self.p) * explained, np.sqrt(r * (1 - self.p)) * (scores - explained)


def logistic_model(x: Matrix, responded: Floats, weights: Floats) -> ResponseResiduals:
    p, basis = logistic_rates(x, responded, weights)
    projection = Projection(basis, basis, weights * p * (1 - p), np.array([0, len(p)]))
    return ResponseResiduals(responded, p, weights, projection)
