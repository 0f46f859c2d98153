"""Methods: a kind of score with a form."""

import copy
import hashlib
from typing import Any

import numpy as np
import pandas as pd

from .._core import checks, columns
from .._core.arrays import Matrix, run_sums
from ..statistics.base import Statistic
from . import coefficients, composite, pairs
from .batch import Batch
from .form import Form, Need
from .scores import CBS, ESCOBAR_BERGER, LINEAR, TUKEY, Scorer, Scores, Scoring


def _all_forms() -> dict[str, Form]:
    deville1 = copy.copy(coefficients.hajek)
    deville1.name, deville1.about = "deville1", "Deville's first: the same as hajek"
    special = composite.Tille, composite.BergerSystematic, composite.PseudoStrataForm
    forms: list[Form] = [pairs.ht, pairs.syg, *coefficients.LISTED]
    forms.insert(3, deville1)
    forms += [form() for form in (*special, composite.DevilleTille)]
    return {form.name: form for form in forms}


FORMS = _all_forms()
_SCORINGS = {"linear": LINEAR, "cbs": CBS, "eb": ESCOBAR_BERGER}


class Method:
    """The base of the method objects. Most methods are simply named by a string.

    Examples
    --------
    >>> isinstance(sv.Tukey(fpc=False), sv.Method)
    True
    """

    #: Its scores have no meaning for a statistic that does not divide by the total weight.
    _needs_hajek_means = False

    def __init__(self, name: str, scoring: Scoring, form: Form) -> None:
        self.name, self._scoring, self._form = name, scoring, form
        self._needs_hajek_means |= scoring.shrinks

    def __repr__(self) -> str:
        return self.name

    def __reduce__(self) -> tuple[Any, ...]:
        from .catalogue import by_name  # compiled forms travel by name

        return by_name, (self.name,)

    @property
    def _identity(self) -> str:
        return self.name

    @property
    def _needs(self) -> tuple[Need, ...]:
        uses_pik = self._scoring not in (LINEAR, CBS, TUKEY) and Need.PIK not in self._form.needs
        return (Need.PIK,) * uses_pik + self._form.needs

    def _for_data(self, data: pd.DataFrame) -> "Method":
        """The method, with options that are given per row read from `data`."""
        return self

    def _check(self, statistic: Statistic, batch: Batch) -> None:
        """Raise, with the reason, unless this method applies."""
        if self._scoring is not LINEAR and not statistic.is_smooth:
            raise ValueError(
                f"{self} is a delete-one jackknife, which is inconsistent for {statistic}; "
                "use a linearised method such as 'hajek'"
            )
        if self._needs_hajek_means and statistic.is_nht:
            raise ValueError(
                f"{self} has no meaning for {statistic}: its scores are for functions of Hájek "
                "means, and this is an NHT estimator; use a linearised method such as 'hajek'"
            )
        is_on_rows = self._form.is_on_rows(batch)
        for need in self._needs:
            if not (need is Need.PIK and is_on_rows) and not need.is_met(batch):
                raise ValueError(f"{self} needs {need.remedy(batch)}{self._alternative}")
        if batch.with_replacement and Need.PIK in self._needs and self._form.name != "srs":
            raise ValueError(f"{self} is for sampling without replacement; use 'with_replacement'")

    _alternative = ""

    def _is_by_stratum(self, batch: Batch) -> bool:
        """False if a joint matrix describes the strata, so that none can be lonely."""
        return not (isinstance(self._form, pairs.PairForm) and batch.joint is not None)

    def _scores(self, scorer: Scorer) -> Scores:
        batch = scorer.batch
        on_rows = self._form.is_on_rows(batch)
        scores = scorer.scores(self._scoring, on_rows)
        if scores.tail is None:
            return scores
        # The finite population correction must not shrink the variance due to nonresponse.
        share = batch.pik if on_rows else batch.to_rows(self._form.sampled_share(batch))
        return Scores(scores.main, scores.tail * np.sqrt(share))

    def _main_variance(self, batch: Batch, main: Matrix) -> Matrix:
        return self._form.variance(batch, main)

    def _variance(self, batch: Batch, scores: Scores, main: Matrix | None = None) -> Matrix:
        """Score vectors × samples. `main` is the form's part, if it is known already."""
        variance = self._main_variance(batch, scores.main) if main is None else main
        if scores.tail is None:
            return variance
        return variance + run_sums((scores.tail**2).sum(axis=1), batch.rows.sample_bounds)


class Tukey(Method):
    """The delete-one jackknife; with strata and clusters, the stratified delete-a-cluster one.

    Parameters
    ----------
    fpc : bool
        Whether to apply 1 − n/N, which needs the population size.

    Examples
    --------
    >>> sample = sv.Sample({"y": [1, 3, 5, 9]}, weights=[2] * 4, strata=list("aabb"))
    >>> sample.estimate(sv.Total("y"), method=sv.Tukey(fpc=False)).variance
    80.0
    """

    _alternative = ", or use Tukey(fpc=False)"

    def __init__(self, fpc: bool = True) -> None:
        self.fpc = bool(checks.choice("fpc", fpc, (True, False)))
        form = coefficients.tukey if fpc else coefficients.tukey_uncorrected
        super().__init__("tukey" if fpc else "tukey(fpc=False)", TUKEY, form)

    def __reduce__(self) -> tuple[Any, ...]:
        return Tukey, (self.fpc,)


class EscobarBerger(Method):
    """Escobar and Berger's replicate estimator: a unit loses the weight w^(1 − alpha).

    Parameters
    ----------
    alpha : float, str or array_like
        Not negative: one value, a column's name, or one value per row. 0 deletes the whole
        unit, and large values tend to linearisation.
    form : str
        Any form of :func:`methods`.

    Examples
    --------
    >>> sample = sv.Sample({"y": [1, 2, 3, 6]}, pik=[0.5] * 4)
    >>> sample.estimate(sv.Mean("y"), method=sv.EscobarBerger(alpha=2, form="syg")).method
    'eb_syg(alpha=2)'
    """

    def __init__(self, alpha: Any = 1.0, form: str = "syg") -> None:
        self.alpha, self.form = alpha, checks.choice("form", form, FORMS)
        scoring, shown = ESCOBAR_BERGER, repr(alpha)
        if np.ndim(alpha) > 0:
            self.alpha = checks.non_negative("alpha", alpha).copy()
            scoring, shown = Scoring(self.alpha), "per unit"
        elif not isinstance(alpha, str):
            self.alpha = checks.number("alpha", alpha)
            if self.alpha < 0:
                raise ValueError(f"alpha must not be negative, but is {alpha}")
            scoring, shown = scoring if alpha == 1 else Scoring(self.alpha), f"{self.alpha:.12g}"
        super().__init__(f"eb_{form}" + f"(alpha={shown})" * (shown != "1"), scoring, FORMS[form])

    def __reduce__(self) -> tuple[Any, ...]:
        return EscobarBerger, (self.alpha, self.form), {"name": self.name}

    @property
    def _identity(self) -> str:
        return f"{self.name} {hashlib.sha256(np.asarray(self.alpha).tobytes()).hexdigest()}"

    def _for_data(self, data: pd.DataFrame) -> Method:
        if isinstance(self.alpha, float):
            return self
        alpha = columns.numeric(data, self.alpha, "alpha", checks.non_negative)
        resolved = EscobarBerger(alpha, self.form)
        resolved.name = self.name
        return resolved

    def _check(self, statistic: Statistic, batch: Batch) -> None:
        super()._check(statistic, batch)
        if isinstance(self.alpha, np.ndarray) and batch.is_clustered:
            alpha = batch.gather(self.alpha)
            if (alpha != batch.to_rows(alpha[batch.units.clusters[:-1]])).any():
                raise ValueError("alpha must be constant within a cluster")


class PseudoStrata(Method):
    """Hájek's form within runs of consecutive sampled units, for systematic sampling.

    Parameters
    ----------
    size : int
        Units per run, within real strata. A last run of one joins the run before it.
    scores : {"linear", "cbs", "eb"}

    Examples
    --------
    >>> sample = sv.Sample({"y": [1, 3, 5, 9]}, pik=[0.5] * 4)
    >>> sample.estimate(sv.Total("y"), method=sv.PseudoStrata(size=2)).variance
    40.0
    """

    def __init__(self, size: int = 10, scores: str = "linear") -> None:
        self.size = checks.count("size", size, 2)
        self.scores = checks.choice("scores", scores, _SCORINGS)
        prefix, suffix = f"{scores}_" * (scores != "linear"), f"(size={self.size})" * (size != 10)
        form = composite.PseudoStrataForm(self.size)
        super().__init__(f"{prefix}pseudo_strata{suffix}", _SCORINGS[scores], form)

    def __reduce__(self) -> tuple[Any, ...]:
        return PseudoStrata, (self.size, self.scores)
