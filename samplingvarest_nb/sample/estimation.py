"""One call of `Sample.estimate`."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core import checks, columns
from .._core.arrays import Floats, Ints, Mask, Matrix
from .._core.errors import (
    NegativeVarianceWarning,
    UndefinedEstimateWarning,
    UndefinedStatisticError,
    warn,
)
from ..statistics.base import Fit, Statistic
from ..variance import domains
from ..variance.batch import Batch
from ..variance.catalogue import by_name, default_method
from ..variance.evaluate import covariance, variances
from ..variance.methods import Method
from ..variance.scores import LINEAR, Scorer
from . import request
from .results import Estimate


class _Job(NamedTuple):
    statistic: Statistic
    methods: list[Method]
    columns: list[Floats]  # in the batch's order
    codes: Ints | None  # each row's domain, or −1; None if all rows are one domain


class Estimation:
    def __init__(
        self,
        data: pd.DataFrame,
        batch: Batch,
        responded: Mask | None,
        statistics: Sequence[Statistic],
        methods: Sequence[Any] | None,
        *,
        level: float,
        interval: str,
        by: Any,
        missing: str,
    ) -> None:
        self.data, self.batch, self.level = data, batch, level
        self.drops = checks.choice("missing", missing, ("error", "drop")) == "drop"
        self.critical = float(np.ravel(request.critical_value(level, interval, batch))[0])
        self.interval = (
            interval if interval == "normal" else f"t({batch.degrees_of_freedom[0]:.0f})"
        )
        if interval == "t" and not batch.degrees_of_freedom[0] and not batch.is_census.all():
            raise ValueError("a t interval needs degrees of freedom, and no stratum has two units")
        self.has_domains, self.observed = by is not None, responded
        self.codes: Ints | None = None
        self.domains: list[dict[Any, Any]] = [{}]
        if by is not None:
            self.codes, self.domains = self._read_domains(by)
        named = [by_name(method)._for_data(data) for method in methods or []]
        self.jobs = [self._job(s, named or [default_method(s, batch)]) for s in statistics]

    def _read_domains(self, by: Any) -> tuple[Ints, list[dict[Any, Any]]]:
        named = columns.label_columns(self.data, by, "by")
        if self.drops:
            self.observed = self._observed(~np.any([v.isna() for v in named.values()], axis=0))
        groups = columns.grouping(self.data, by, "by", self.observed)
        labels = [label if len(named) > 1 else [label] for label in groups.labels.tolist()]
        if not labels:
            raise ValueError("by: every label is missing")
        return groups.codes, [dict(zip(named, label, strict=True)) for label in labels]

    def _observed(self, also: Mask) -> Mask | None:
        both = also if self.observed is None else also & self.observed
        return None if both.all() else both

    def _job(self, statistic: Statistic, methods: list[Method]) -> _Job:
        values = self._read(statistic)
        observed, codes = self.observed, self.codes
        if self.drops:
            observed = self._observed(~np.any(np.isnan(values), axis=0))
        if observed is not None:
            if not observed.any():
                raise ValueError(f"{statistic} has no complete row")
            values = [np.where(observed, column, 0) for column in values]
            codes = np.where(observed, 0 if codes is None else codes, -1)
        if codes is not None or not statistic.shows_bad_values:
            _require_finite(statistic, values)
        if statistic.needs_size and (self.has_domains or observed is not self.observed):
            raise ValueError(f"{statistic} needs the population size, which a domain does not have")
        for method in methods:
            request.require_applicable(statistic, method, self.batch)
            if request.is_stopped_by_lonely(method, self.batch):
                raise self.batch.lonely_error()
            request.warn_of_bias(statistic, method, self.batch)
        gather = self.batch.gather
        return _Job(
            statistic, methods, [*map(gather, values)], None if codes is None else gather(codes)
        )

    def _scorer(self, job: _Job, domain: int) -> Scorer:
        inside = None if job.codes is None else job.codes == domain
        scorer = Scorer(self.batch, job.statistic, job.columns, inside)
        if inside is None and not np.isfinite(scorer.fit.totals).all():
            _require_finite(job.statistic, self._read(job.statistic))
        return scorer

    def _read(self, statistic: Statistic) -> list[Floats]:
        return [columns.unchecked(self.data, spec, statistic.name) for spec in statistic.columns]

    def _summarise(self, statistic: Statistic, fit: Fit, variance: Matrix) -> np.ndarray:
        """Value, variance and limits × outputs × samples."""
        for caveat in statistic.caveats(fit, variance, self.critical):
            warn(caveat)
        with np.errstate(invalid="ignore", over="ignore"):
            return np.array([fit.values, *statistic.interval(fit, variance, self.critical)])

    def _numbers(self, job: _Job) -> np.ndarray:
        """Methods × (value, variance, lower, upper) × outputs × domains."""
        statistic, count = job.statistic, len(self.domains)
        numbers = np.empty((len(job.methods), 4, len(statistic.outputs), count))
        each = []
        for m, method in enumerate(job.methods):
            if (
                job.codes is not None
                and self.has_domains
                and domains.allows_one_pass(self.batch, method)
            ):
                found = domains.by_domain(
                    self.batch, statistic, job.columns, method, job.codes, count
                )
                numbers[m] = self._summarise(statistic, *found)
            else:
                each.append(m)
        for domain in range(count if each else 0):
            scorer = self._scorer(job, domain)
            for m, variance in zip(
                each, variances(scorer, [job.methods[m] for m in each]), strict=True
            ):
                numbers[m, ..., domain] = self._summarise(statistic, scorer.fit, variance)[..., 0]
        return numbers

    def _report(self, job: _Job, method: Method, numbers: np.ndarray) -> None:
        """Raise or warn about what is undefined or negative, and leave NaN for the undefined."""
        statistic = job.statistic
        no_value = ~np.isfinite(numbers[0]).all(axis=0)
        no_variance = ~np.isfinite(numbers[1]).all(axis=0) & ~no_value
        for undefined, subject, cause in (
            (no_value, f"{statistic}", statistic.undefined_when),
            (
                no_variance,
                f"the {method} variance of {statistic}",
                variance_failure(statistic, method),
            ),
        ):
            if undefined.any() and not self.has_domains:
                raise UndefinedStatisticError(f"{subject} is undefined on this sample: {cause}")
            if undefined.any():
                warn(
                    f"{subject} is undefined{self._where(undefined)}: {cause}",
                    UndefinedEstimateWarning,
                )
        numbers[0, :, no_value] = numbers[1:, :, no_value | no_variance] = np.nan
        negative = (numbers[1] < 0).any(axis=0)
        if negative.any():
            warn_negative(statistic, method, self._where(negative))

    def _where(self, which: Mask) -> str:
        names = (
            ", ".join(f"{k}={v}" for k, v in self.domains[d].items()) for d in np.flatnonzero(which)
        )
        return f" in domain {checks.listing(names, 10)}" if self.has_domains else ""

    def estimates(self) -> list[Estimate]:
        tables = [self._numbers(job) for job in self.jobs]
        for job, table in zip(self.jobs, tables, strict=True):
            for method, numbers in zip(job.methods, table, strict=True):
                self._report(job, method, numbers)
        per_job = [[*self._rows(job, table)] for job, table in zip(self.jobs, tables, strict=True)]
        return [e for in_domain in zip(*per_job, strict=True) for own in in_domain for e in own]

    def _rows(self, job: _Job, table: np.ndarray) -> Iterator[list[Estimate]]:
        """For each domain, the job's estimates."""
        interval = self.interval if job.statistic.is_smooth else f"Woodruff {self.interval}"
        methods = [(m.name, request.joint_source(m, self.batch)) for m in job.methods]
        outputs = job.statistic.outputs
        for domain, by_output in zip(
            self.domains, table.transpose(3, 2, 0, 1).tolist(), strict=True
        ):
            yield [
                Estimate(
                    output, value, variance, (low, high), *method, self.level, interval, domain
                )
                for output, by_method in zip(outputs, by_output, strict=True)
                for method, (value, variance, low, high) in zip(methods, by_method, strict=True)
            ]

    def covariance(self) -> Matrix:
        if any(len(job.methods) > 1 for job in self.jobs):
            raise ValueError("a covariance matrix needs a single method")
        parts, factors = [], []
        for domain in range(len(self.domains)):
            for job in self.jobs:
                scorer, (method,) = self._scorer(job, domain), job.methods
                parts.append(method._scores(scorer))
                # A quantile's scores are those of F, and its variance is Woodruff's.
                raw = method._variance(self.batch, parts[-1])
                with np.errstate(invalid="ignore", divide="ignore"):
                    shown = job.statistic.interval(scorer.fit, raw, self.critical).variance
                    scale = np.where(raw == shown, 1, np.sqrt(shown / raw))
                factors.append(job.statistic.score_sign * scale)
        factor = np.concatenate(factors)
        with np.errstate(invalid="ignore"):
            return covariance(self.batch, self.jobs[0].methods[0], parts) * factor * factor.T


def _require_finite(statistic: Statistic, values: list[Floats]) -> None:
    for spec, column in zip(statistic.columns, values, strict=True):
        try:
            checks.finite(columns.describe(spec, statistic.name), column)
        except ValueError as error:
            hint = '; missing="drop" uses the complete rows' * bool(np.isnan(column).any())
            raise ValueError(f"{error}{hint}") from None


def variance_failure(statistic: Statistic, method: Method) -> str:
    """The possible causes."""
    deletion = f"once a unit is deleted {statistic.undefined_when}, or "
    others = "there are too few units for this form, or the values overflow"
    return deletion * (method._scoring is not LINEAR) + others


def warn_negative(statistic: Statistic, method: Method, where: str = "") -> None:
    message = f"the {method} variance of {statistic} is negative{where}; its standard error is NaN"
    warn(message, NegativeVarianceWarning)
