"""The methods by name."""

import functools

import pandas as pd

from .._core import checks
from ..statistics.base import Statistic
from . import pairs
from .batch import Batch
from .methods import FORMS, Method, Tukey
from .scores import CBS, ESCOBAR_BERGER, LINEAR
from .sw2 import SW2


@functools.cache
def _catalogue() -> dict[str, Method]:
    named = [Tukey(), Method("berger", CBS, FORMS["hajek"]), SW2()]
    for prefix, scoring in (("", LINEAR), ("cbs_", CBS), ("eb_", ESCOBAR_BERGER)):
        named += [Method(prefix + name, scoring, form) for name, form in FORMS.items()]
    return {method.name: method for method in named}


def by_name(method: str | Method) -> Method:
    if isinstance(method, Method):
        return method
    return _catalogue()[checks.choice("method", method, _catalogue())]


def default_method(statistic: Statistic, batch: Batch) -> Method:
    form = "with_replacement" if batch.with_replacement else "hajek"
    if statistic.is_nht or not statistic.is_smooth:
        return by_name(form)
    return by_name("berger" if form == "hajek" else f"cbs_{form}")


_JACKKNIVES = {
    "tukey": "The delete-one jackknife of Quenouille and Tukey",
    "berger": "Berger (2007): the same as cbs_hajek",
    "sw2": "Escobar and Berger (2013), for self-weighted two-stage samples",
}


def methods() -> pd.DataFrame:
    """List the variance estimators.

    Returns
    -------
    pandas.DataFrame
        A row per `method`, with its `scores`, `form`, what it `needs`, and what it is `about`.

    Examples
    --------
    >>> sv.methods().set_index("method").loc["cbs_brewer2", "needs"]
    "π, the population's π"
    """
    kinds = {LINEAR: "linearised", CBS: "Campbell-Berger-Skinner", ESCOBAR_BERGER: "Escobar-Berger"}

    def row(method: Method) -> tuple[str, ...]:
        needs = [need.value[0] for need in method._needs]
        if isinstance(method._form, pairs.PairForm):
            needs.append("joint π, or else Hájek's approximation")
        is_form = method._scoring in kinds
        return (
            method.name,
            kinds.get(method._scoring, "delete-one"),
            method._form.name if is_form else method.name,
            ", ".join(needs) or "weights",
            _JACKKNIVES.get(method.name, method._form.about),
        )

    rows = map(row, _catalogue().values())
    return pd.DataFrame(rows, columns=["method", "scores", "form", "needs", "about"])
