"""From R's bare vectors to the engine, with no DataFrame in between."""

import math
from typing import Any

from .._core import checks
from .._core.arrays import Floats
from .._core.errors import UndefinedStatisticError
from .._core.joint_checks import joint_matrix, square
from .._core.layout import one_sample
from ..sample.estimation import variance_failure, warn_negative
from ..statistics.base import Statistic
from ..variance.batch import Batch
from ..variance.joint import MatrixJoint
from ..variance.methods import Method
from ..variance.scores import Scorer


def literal_batch(pik: Floats, N: int | None = None) -> Batch:
    """One unstratified sample under the manuals' formulas: certainty units count."""
    layout = one_sample(len(pik))
    batch = Batch(layout, layout, pik, pik, pik, count_certain=True)
    if N is not None:
        batch.size = float(N)
        if batch.size < len(pik):
            raise ValueError(f"N is {N}, less than the sample size {len(pik)}")
        batch.stratum_sizes = checks.vector("N", [batch.size])
    return batch


def with_joint(batch: Batch, name: str, joint: Any) -> Batch:
    batch.joint = MatrixJoint(joint_matrix(name, joint, batch.pik), source="given")
    return batch


def batch_of_joint(name: str, joint: Any) -> Batch:
    """The batch whose π are the diagonal of `joint`."""
    matrix = square(name, joint)
    pik = checks.probabilities(f"the diagonal of {name}", matrix.diagonal())
    return with_joint(literal_batch(pik), name, matrix)


def fitted(statistic: Statistic, batch: Batch, values: tuple[Any, ...]) -> Scorer:
    """The statistic's columns are the names of R's arguments, and `values` what they hold."""
    named = zip(statistic.columns, values, strict=True)
    scorer = Scorer(batch, statistic, [checks.finite(name, v, len(batch.pik)) for name, v in named])
    if not all(map(math.isfinite, scorer.fit.values.flat)):
        raise UndefinedStatisticError(
            f"{statistic} is undefined on this sample: {statistic.undefined_when}"
        )
    return scorer


def point(statistic: Statistic, batch: Batch, *values: Any) -> float:
    return fitted(statistic, batch, values).fit.values.item()


def variance(statistic: Statistic, method: Method, batch: Batch, *values: Any) -> float:
    if len(batch.pik) < 2:
        raise ValueError(
            f"a variance needs a sample of at least 2 units, but n is {len(batch.pik)}"
        )
    result = method._variance(batch, method._scores(fitted(statistic, batch, values))).item()
    if not math.isfinite(result):
        raise UndefinedStatisticError(
            f"the {method} variance of {statistic} is undefined on this sample: "
            f"{variance_failure(statistic, method)}"
        )
    if result < 0:
        warn_negative(statistic, method)
    return result
