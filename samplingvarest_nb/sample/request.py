"""Checks on what is asked for, shared by `estimate` and `compare`."""

from collections.abc import Iterable
from statistics import NormalDist
from typing import Any

import numpy as np

from .._core import checks
from .._core.arrays import Floats
from .._core.errors import BiasedEstimatorWarning, warn
from ..statistics.base import Statistic
from ..statistics.user import StatisticFactory
from ..variance.batch import Batch
from ..variance.methods import Method
from ..variance.pairs import PairForm

INTERVALS = ("normal", "t")


def is_several(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def as_list(name: str, value: Any) -> list[Any]:
    values = list(value) if is_several(value) else [value]
    if not values:
        raise ValueError(f"{name} must not be empty")
    return values


def as_statistic(value: Any) -> Statistic:
    if isinstance(value, StatisticFactory) or (
        isinstance(value, type) and issubclass(value, Statistic)
    ):
        raise ValueError(f"call {value.__name__} with its columns, as in {value.__name__}('y')")
    if not isinstance(value, Statistic):
        raise ValueError(f"expected a statistic such as sv.Mean('y'), not {value!r}")
    return value


def require_applicable(statistic: Statistic, method: Method, batch: Batch) -> None:
    if statistic.needs_size and np.isnan(batch.size):
        raise ValueError(f"{statistic} needs the population size: pass population_size=")
    method._check(statistic, batch)


def is_stopped_by_lonely(method: Method, batch: Batch) -> bool:
    return batch.lonely == "error" and method._is_by_stratum(batch) and bool(batch.is_lonely.any())


def joint_source(method: Method, batch: Batch) -> str | None:
    return method._form.source(batch) if isinstance(method._form, PairForm) else None


def warn_of_bias(statistic: Statistic, method: Method, batch: Batch) -> None:
    reason = None
    if isinstance(method._form, PairForm):
        reason = method._form.bias(batch)
    elif batch.is_random_size and statistic.is_nht:
        reason = "the sample size is random, which only 'ht' allows for in an NHT estimator"
    if reason:
        warn(f"{method} is biased for this design: {reason}", BiasedEstimatorWarning)


def critical_value(level: float, interval: str, batch: Batch) -> Floats | float:
    """The quantile for a two-sided interval: one for all samples, or one each."""
    tail = (1 - checks.fraction("level", level)) / 2
    if checks.choice("interval", interval, INTERVALS) == "normal":
        return -NormalDist().inv_cdf(tail)
    from scipy.special import stdtrit

    # Only a census has no degrees of freedom, and its interval has no length.
    distinct, which = np.unique(np.maximum(batch.degrees_of_freedom, 1), return_inverse=True)
    return -stdtrit(distinct, tail)[which]
