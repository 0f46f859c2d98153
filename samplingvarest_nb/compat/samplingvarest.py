"""The 59 functions of the R package samplingVarEst, by its manual's formulas."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core import checks, labels
from .._core.arrays import NO_MATRIX, Floats, Matrix
from .._core.checks import is_vector
from .._core.jit import PARALLEL_ROWS
from .._core.joint_checks import square
from ..designs.approximations import hajek_matrix
from ..designs.probabilities import inclusion_probabilities
from ..sample.sample import Sample
from ..statistics.base import Statistic
from ..statistics.builtin import (
    CDF,
    Correlation,
    Intercept,
    Mean,
    MomentStatistic,
    Ratio,
    Slope,
    Total,
)
from ..variance.batch import Batch
from ..variance.catalogue import by_name
from ..variance.methods import EscobarBerger, Method, Tukey
from ..variance.one_call import one_call
from ._docs import Argument, documenter
from ._engine import literal_batch, point, variance, with_joint

__all__ = [
    "Est_Corr_Hajek",
    "Est_Corr_NHT",
    "Est_EmpDistFunc_Hajek",
    "Est_EmpDistFunc_NHT",
    "Est_Mean_Hajek",
    "Est_Mean_NHT",
    "Est_Ratio",
    "Est_RegCoI_Hajek",
    "Est_RegCo_Hajek",
    "Est_Total_Hajek",
    "Est_Total_NHT",
    "Pk_PropNorm_U",
    "Pkl_Hajek_U",
    "Pkl_Hajek_s",
    "VE_EB_HT_Mean_Hajek",
    "VE_EB_HT_Ratio",
    "VE_EB_HT_Total_Hajek",
    "VE_EB_SYG_Mean_Hajek",
    "VE_EB_SYG_Ratio",
    "VE_EB_SYG_Total_Hajek",
    "VE_HT_Mean_NHT",
    "VE_HT_Total_NHT",
    "VE_Hajek_Mean_NHT",
    "VE_Hajek_Total_NHT",
    "VE_Jk_B_Corr_Hajek",
    "VE_Jk_B_Mean_Hajek",
    "VE_Jk_B_Ratio",
    "VE_Jk_B_RegCoI_Hajek",
    "VE_Jk_B_RegCo_Hajek",
    "VE_Jk_B_Total_Hajek",
    "VE_Jk_CBS_HT_Corr_Hajek",
    "VE_Jk_CBS_HT_Mean_Hajek",
    "VE_Jk_CBS_HT_Ratio",
    "VE_Jk_CBS_HT_RegCoI_Hajek",
    "VE_Jk_CBS_HT_RegCo_Hajek",
    "VE_Jk_CBS_HT_Total_Hajek",
    "VE_Jk_CBS_SYG_Corr_Hajek",
    "VE_Jk_CBS_SYG_Mean_Hajek",
    "VE_Jk_CBS_SYG_Ratio",
    "VE_Jk_CBS_SYG_RegCoI_Hajek",
    "VE_Jk_CBS_SYG_RegCo_Hajek",
    "VE_Jk_CBS_SYG_Total_Hajek",
    "VE_Jk_EB_SW2_Corr_Hajek",
    "VE_Jk_EB_SW2_Mean_Hajek",
    "VE_Jk_EB_SW2_Ratio",
    "VE_Jk_EB_SW2_RegCoI_Hajek",
    "VE_Jk_EB_SW2_RegCo_Hajek",
    "VE_Jk_EB_SW2_Total_Hajek",
    "VE_Jk_Tukey_Corr_Hajek",
    "VE_Jk_Tukey_Corr_NHT",
    "VE_Jk_Tukey_Mean_Hajek",
    "VE_Jk_Tukey_Ratio",
    "VE_Jk_Tukey_RegCoI_Hajek",
    "VE_Jk_Tukey_RegCo_Hajek",
    "VE_Jk_Tukey_Total_Hajek",
    "VE_Lin_HT_Ratio",
    "VE_Lin_SYG_Ratio",
    "VE_SYG_Mean_NHT",
    "VE_SYG_Total_NHT",
]

_documented = documenter(
    "samplingvarest",
    {
        "VecY_s": Argument("array_like", "The sample's y.", "[1, 2, 3, 6, 4, 9]"),
        "VecX_s": Argument("array_like", "The sample's x.", "[2, 1, 4, 5, 3, 7]"),
        "VecPk_s": Argument("array_like", "The sample's inclusion probabilities.", "[0.25] * 6"),
        "VecPk_U": Argument("array_like", "The population's inclusion probabilities.", "[0.5] * 6"),
        "VecMOS_U": Argument("array_like", "The population's sizes.", "[10, 20, 100]"),
        "MatPkl_s": Argument(
            "array_like", "The sample's joint probabilities.", "0.06 + 0.19 * np.eye(6)"
        ),
        "VecAlpha_s": Argument(
            "array_like, optional", "Each unit's α, not negative; 1 by default."
        ),
        "VecPi_s": Argument(
            "array_like", "Per row, its cluster's inclusion probability.", "[0.5] * 6"
        ),
        "VecCluLab_s": Argument(
            "array_like", "Per row, its cluster's label.", "[1, 1, 2, 2, 3, 3]"
        ),
        "VecCluSize_s": Argument("array_like", "Per row, its cluster's size.", "[4] * 6"),
        "nII": Argument("int", "The number of units drawn in each cluster, 2 or more.", "2"),
        "N": Argument("int", "The population size.", "24"),
        "n": Argument("int", "The sample size.", "2"),
        "t": Argument("float", "Where the distribution function is evaluated.", "3.5"),
        "FPC": Argument("bool", "Whether to apply the factor 1 − n/N."),
    },
)

_NHT_TOTAL, _HAJEK_TOTAL = Total("VecY_s"), Total("VecY_s", "hajek")
_NHT_MEAN, _HAJEK_MEAN = Mean("VecY_s", "nht"), Mean("VecY_s")
_CORRELATION = Correlation("VecY_s", "VecX_s")
_NHT_CORRELATION = Correlation("VecY_s", "VecX_s", "nht")
_RATIO, _SLOPE, _INTERCEPT = (kind("VecY_s", "VecX_s") for kind in (Ratio, Slope, Intercept))

_METHODS = list(
    map(by_name, ["hajek", "berger", "ht", "syg", "cbs_ht", "cbs_syg", "eb_ht", "eb_syg"])
)
_HAJEK, _BERGER, _HT, _SYG, _CBS_HT, _CBS_SYG, _EB_HT, _EB_SYG = _METHODS
_TUKEY = {fpc: Tukey(fpc) for fpc in (True, False)}
_CHAINED = {*_METHODS, *_TUKEY.values()}

_ABSENT: Any = object()  # None from a caller is a mistake, not a default


def _batch(pik: ArrayLike, N: Any = _ABSENT) -> Batch:
    checked = checks.probabilities("VecPk_s", pik)
    if not len(checked):
        raise ValueError("VecPk_s is empty")
    return literal_batch(checked, None if N is _ABSENT else checks.count("N", N, 1))


def _variance(
    statistic: MomentStatistic,
    method: Method,
    y: Any,
    x: Any,
    pik: Any,
    joint: Any = _ABSENT,
    N: Any = _ABSENT,
) -> float:
    if not (is_vector(y) and is_vector(x) and is_vector(pik)):
        y, x = checks.vector("VecY_s", y), checks.vector("VecX_s", x)
        pik = checks.vector("VecPk_s", pik)
    if method in _CHAINED and len(pik) < PARALLEL_ROWS:
        matrix = NO_MATRIX if joint is _ABSENT else square("MatPkl_s", joint)
        size = math.inf if N is _ABSENT else float(checks.count("N", N, 1))
        result = one_call(statistic, method)(y, x, pik, matrix, size)
        if 0 <= result < math.inf:
            return result
    batch = _batch(pik, N) if joint is _ABSENT else with_joint(_batch(pik, N), "MatPkl_s", joint)
    return variance(statistic, method, batch, *(y, x)[: len(statistic.columns)])


def _tukey(fpc: bool) -> Method:
    return _TUKEY[checks.choice("FPC", fpc, _TUKEY)]


def _escobar_berger(default: Method, alpha: ArrayLike | None, pik: ArrayLike) -> Method:
    if alpha is None:
        return default
    if np.ndim(alpha) > 0:
        alpha = checks.non_negative("VecAlpha_s", alpha, len(checks.vector("VecPk_s", pik)))
    return EscobarBerger(alpha, default._form.name)


def _two_stage(
    statistic: Statistic,
    values: tuple[ArrayLike, ...],
    pik: ArrayLike,
    taken: int,
    cluster_pik: ArrayLike,
    cluster: ArrayLike,
    cluster_size: ArrayLike,
    N: Any = _ABSENT,
) -> float:
    pik, taken = _batch(pik, N).pik, checks.count("nII", taken, 2)
    clusters = labels.group("VecCluLab_s", cluster, len(pik))
    wrong = np.flatnonzero(clusters.sizes != taken)
    if len(wrong):
        label, found = checks.listing([clusters.labels[wrong[0]]]), clusters.sizes[wrong[0]]
        raise ValueError(f"nII is {taken}, but cluster {label} of VecCluLab_s has {found} rows")
    data = {
        name: checks.finite(name, v, len(pik))
        for name, v in zip(statistic.columns, values, strict=True)
    }
    data |= {"VecPi_s": checks.vector("VecPi_s", cluster_pik, len(pik))}
    data |= {"VecCluSize_s": checks.vector("VecCluSize_s", cluster_size, len(pik))}
    size = None if N is _ABSENT else N
    stages: dict[str, Any] = {
        "cluster": cluster,
        "cluster_pik": "VecPi_s",
        "cluster_size": "VecCluSize_s",
    }
    sample = Sample(data, pik=pik, population_size=size, certainty="count", **stages)
    return sample.estimate(statistic, "sw2").variance


@_documented
def Est_Total_Hajek(VecY_s: ArrayLike, VecPk_s: ArrayLike, N: int) -> float:
    """Compute Hájek's total."""
    return point(_HAJEK_TOTAL, _batch(VecPk_s, N=N), VecY_s)


@_documented
def Est_Mean_Hajek(VecY_s: ArrayLike, VecPk_s: ArrayLike) -> float:
    """Compute Hájek's mean."""
    return point(_HAJEK_MEAN, _batch(VecPk_s), VecY_s)


@_documented
def Est_Ratio(VecY_s: ArrayLike, VecX_s: ArrayLike, VecPk_s: ArrayLike) -> float:
    """Estimate a ratio."""
    return point(_RATIO, _batch(VecPk_s), VecY_s, VecX_s)


@_documented
def Est_Corr_Hajek(VecY_s: ArrayLike, VecX_s: ArrayLike, VecPk_s: ArrayLike) -> float:
    """Estimate a correlation."""
    return point(_CORRELATION, _batch(VecPk_s), VecY_s, VecX_s)


@_documented
def Est_RegCo_Hajek(VecY_s: ArrayLike, VecX_s: ArrayLike, VecPk_s: ArrayLike) -> float:
    """Estimate a slope."""
    return point(_SLOPE, _batch(VecPk_s), VecY_s, VecX_s)


@_documented
def Est_RegCoI_Hajek(VecY_s: ArrayLike, VecX_s: ArrayLike, VecPk_s: ArrayLike) -> float:
    """Estimate an intercept."""
    return point(_INTERCEPT, _batch(VecPk_s), VecY_s, VecX_s)


@_documented
def Est_Total_NHT(VecY_s: ArrayLike, VecPk_s: ArrayLike) -> float:
    """Compute the NHT total."""
    return point(_NHT_TOTAL, _batch(VecPk_s), VecY_s)


@_documented
def Est_Mean_NHT(VecY_s: ArrayLike, VecPk_s: ArrayLike, N: int) -> float:
    """Compute the NHT mean."""
    return point(_NHT_MEAN, _batch(VecPk_s, N=N), VecY_s)


@_documented
def Est_Corr_NHT(VecY_s: ArrayLike, VecX_s: ArrayLike, VecPk_s: ArrayLike, N: int) -> float:
    """Estimate a correlation about NHT means."""
    return point(_NHT_CORRELATION, _batch(VecPk_s, N=N), VecY_s, VecX_s)


@_documented
def Est_EmpDistFunc_Hajek(VecY_s: ArrayLike, VecPk_s: ArrayLike, t: float) -> float:
    """Estimate the share of units with y ≤ t, by Hájek's mean."""
    return point(CDF("VecY_s", t), _batch(VecPk_s), VecY_s)


@_documented
def Est_EmpDistFunc_NHT(VecY_s: ArrayLike, VecPk_s: ArrayLike, N: int, t: float) -> float:
    """Estimate the share of units with y ≤ t, by the NHT mean."""
    return point(CDF("VecY_s", t, "nht"), _batch(VecPk_s, N=N), VecY_s)


@_documented
def Pk_PropNorm_U(n: int, VecMOS_U: ArrayLike) -> Floats:
    """Inclusion probabilities in proportion to size."""
    return inclusion_probabilities(
        checks.non_negative("VecMOS_U", VecMOS_U), checks.count("n", n, 1)
    )


@_documented
def Pkl_Hajek_s(VecPk_s: ArrayLike) -> Matrix:
    """Hájek's approximate joint probabilities, from a sample's π."""
    return hajek_matrix(checks.probabilities("VecPk_s", VecPk_s), is_sample=True)


@_documented
def Pkl_Hajek_U(VecPk_U: ArrayLike) -> Matrix:
    """Hájek's approximate joint probabilities, from the population's π."""
    return hajek_matrix(checks.probabilities("VecPk_U", VecPk_U), is_sample=False)


@_documented
def VE_Hajek_Total_NHT(VecY_s: ArrayLike, VecPk_s: ArrayLike) -> float:
    """Hájek's variance estimate for the NHT total."""
    return _variance(_NHT_TOTAL, _HAJEK, VecY_s, VecY_s, VecPk_s)


@_documented
def VE_Hajek_Mean_NHT(VecY_s: ArrayLike, VecPk_s: ArrayLike, N: int) -> float:
    """Hájek's variance estimate for the NHT mean."""
    return _variance(_NHT_MEAN, _HAJEK, VecY_s, VecY_s, VecPk_s, N=N)


@_documented
def VE_HT_Total_NHT(VecY_s: ArrayLike, VecPk_s: ArrayLike, MatPkl_s: ArrayLike) -> float:
    """The HT variance estimate for the NHT total."""
    return _variance(_NHT_TOTAL, _HT, VecY_s, VecY_s, VecPk_s, joint=MatPkl_s)


@_documented
def VE_HT_Mean_NHT(VecY_s: ArrayLike, VecPk_s: ArrayLike, MatPkl_s: ArrayLike, N: int) -> float:
    """The HT variance estimate for the NHT mean."""
    return _variance(_NHT_MEAN, _HT, VecY_s, VecY_s, VecPk_s, joint=MatPkl_s, N=N)


@_documented
def VE_Lin_HT_Ratio(
    VecY_s: ArrayLike, VecX_s: ArrayLike, VecPk_s: ArrayLike, MatPkl_s: ArrayLike
) -> float:
    """The linearised variance estimate for a ratio, in HT form."""
    return _variance(_RATIO, _HT, VecY_s, VecX_s, VecPk_s, joint=MatPkl_s)


@_documented
def VE_Jk_CBS_HT_Total_Hajek(
    VecY_s: ArrayLike, VecPk_s: ArrayLike, MatPkl_s: ArrayLike, N: int
) -> float:
    """The Campbell-Berger-Skinner jackknife for Hájek's total, in HT form."""
    return _variance(_HAJEK_TOTAL, _CBS_HT, VecY_s, VecY_s, VecPk_s, joint=MatPkl_s, N=N)


@_documented
def VE_Jk_CBS_HT_Mean_Hajek(VecY_s: ArrayLike, VecPk_s: ArrayLike, MatPkl_s: ArrayLike) -> float:
    """The Campbell-Berger-Skinner jackknife for Hájek's mean, in HT form."""
    return _variance(_HAJEK_MEAN, _CBS_HT, VecY_s, VecY_s, VecPk_s, joint=MatPkl_s)


@_documented
def VE_Jk_CBS_HT_Ratio(
    VecY_s: ArrayLike, VecX_s: ArrayLike, VecPk_s: ArrayLike, MatPkl_s: ArrayLike
) -> float:
    """The Campbell-Berger-Skinner jackknife for a ratio, in HT form."""
    return _variance(_RATIO, _CBS_HT, VecY_s, VecX_s, VecPk_s, joint=MatPkl_s)


@_documented
def VE_Jk_CBS_HT_Corr_Hajek(
    VecY_s: ArrayLike, VecX_s: ArrayLike, VecPk_s: ArrayLike, MatPkl_s: ArrayLike
) -> float:
    """The Campbell-Berger-Skinner jackknife for a correlation, in HT form."""
    return _variance(_CORRELATION, _CBS_HT, VecY_s, VecX_s, VecPk_s, joint=MatPkl_s)


@_documented
def VE_Jk_CBS_HT_RegCo_Hajek(
    VecY_s: ArrayLike, VecX_s: ArrayLike, VecPk_s: ArrayLike, MatPkl_s: ArrayLike
) -> float:
    """The Campbell-Berger-Skinner jackknife for a slope, in HT form."""
    return _variance(_SLOPE, _CBS_HT, VecY_s, VecX_s, VecPk_s, joint=MatPkl_s)


@_documented
def VE_Jk_CBS_HT_RegCoI_Hajek(
    VecY_s: ArrayLike, VecX_s: ArrayLike, VecPk_s: ArrayLike, MatPkl_s: ArrayLike
) -> float:
    """The Campbell-Berger-Skinner jackknife for an intercept, in HT form."""
    return _variance(_INTERCEPT, _CBS_HT, VecY_s, VecX_s, VecPk_s, joint=MatPkl_s)


@_documented
def VE_EB_HT_Total_Hajek(
    VecY_s: ArrayLike,
    VecPk_s: ArrayLike,
    MatPkl_s: ArrayLike,
    N: int,
    VecAlpha_s: ArrayLike | None = None,
) -> float:
    """Escobar and Berger's replicate estimator for Hájek's total, in HT form."""
    method = _escobar_berger(_EB_HT, VecAlpha_s, VecPk_s)
    return _variance(_HAJEK_TOTAL, method, VecY_s, VecY_s, VecPk_s, joint=MatPkl_s, N=N)


@_documented
def VE_EB_HT_Mean_Hajek(
    VecY_s: ArrayLike, VecPk_s: ArrayLike, MatPkl_s: ArrayLike, VecAlpha_s: ArrayLike | None = None
) -> float:
    """Escobar and Berger's replicate estimator for Hájek's mean, in HT form."""
    method = _escobar_berger(_EB_HT, VecAlpha_s, VecPk_s)
    return _variance(_HAJEK_MEAN, method, VecY_s, VecY_s, VecPk_s, joint=MatPkl_s)


@_documented
def VE_EB_HT_Ratio(
    VecY_s: ArrayLike,
    VecX_s: ArrayLike,
    VecPk_s: ArrayLike,
    MatPkl_s: ArrayLike,
    VecAlpha_s: ArrayLike | None = None,
) -> float:
    """Escobar and Berger's replicate estimator for a ratio, in HT form."""
    method = _escobar_berger(_EB_HT, VecAlpha_s, VecPk_s)
    return _variance(_RATIO, method, VecY_s, VecX_s, VecPk_s, joint=MatPkl_s)


@_documented
def VE_SYG_Total_NHT(VecY_s: ArrayLike, VecPk_s: ArrayLike, MatPkl_s: ArrayLike) -> float:
    """The SYG variance estimate for the NHT total."""
    return _variance(_NHT_TOTAL, _SYG, VecY_s, VecY_s, VecPk_s, joint=MatPkl_s)


@_documented
def VE_SYG_Mean_NHT(VecY_s: ArrayLike, VecPk_s: ArrayLike, MatPkl_s: ArrayLike, N: int) -> float:
    """The SYG variance estimate for the NHT mean."""
    return _variance(_NHT_MEAN, _SYG, VecY_s, VecY_s, VecPk_s, joint=MatPkl_s, N=N)


@_documented
def VE_Lin_SYG_Ratio(
    VecY_s: ArrayLike, VecX_s: ArrayLike, VecPk_s: ArrayLike, MatPkl_s: ArrayLike
) -> float:
    """The linearised variance estimate for a ratio, in SYG form."""
    return _variance(_RATIO, _SYG, VecY_s, VecX_s, VecPk_s, joint=MatPkl_s)


@_documented
def VE_Jk_CBS_SYG_Total_Hajek(
    VecY_s: ArrayLike, VecPk_s: ArrayLike, MatPkl_s: ArrayLike, N: int
) -> float:
    """The Campbell-Berger-Skinner jackknife for Hájek's total, in SYG form."""
    return _variance(_HAJEK_TOTAL, _CBS_SYG, VecY_s, VecY_s, VecPk_s, joint=MatPkl_s, N=N)


@_documented
def VE_Jk_CBS_SYG_Mean_Hajek(VecY_s: ArrayLike, VecPk_s: ArrayLike, MatPkl_s: ArrayLike) -> float:
    """The Campbell-Berger-Skinner jackknife for Hájek's mean, in SYG form."""
    return _variance(_HAJEK_MEAN, _CBS_SYG, VecY_s, VecY_s, VecPk_s, joint=MatPkl_s)


@_documented
def VE_Jk_CBS_SYG_Ratio(
    VecY_s: ArrayLike, VecX_s: ArrayLike, VecPk_s: ArrayLike, MatPkl_s: ArrayLike
) -> float:
    """The Campbell-Berger-Skinner jackknife for a ratio, in SYG form."""
    return _variance(_RATIO, _CBS_SYG, VecY_s, VecX_s, VecPk_s, joint=MatPkl_s)


@_documented
def VE_Jk_CBS_SYG_Corr_Hajek(
    VecY_s: ArrayLike, VecX_s: ArrayLike, VecPk_s: ArrayLike, MatPkl_s: ArrayLike
) -> float:
    """The Campbell-Berger-Skinner jackknife for a correlation, in SYG form."""
    return _variance(_CORRELATION, _CBS_SYG, VecY_s, VecX_s, VecPk_s, joint=MatPkl_s)


@_documented
def VE_Jk_CBS_SYG_RegCo_Hajek(
    VecY_s: ArrayLike, VecX_s: ArrayLike, VecPk_s: ArrayLike, MatPkl_s: ArrayLike
) -> float:
    """The Campbell-Berger-Skinner jackknife for a slope, in SYG form."""
    return _variance(_SLOPE, _CBS_SYG, VecY_s, VecX_s, VecPk_s, joint=MatPkl_s)


@_documented
def VE_Jk_CBS_SYG_RegCoI_Hajek(
    VecY_s: ArrayLike, VecX_s: ArrayLike, VecPk_s: ArrayLike, MatPkl_s: ArrayLike
) -> float:
    """The Campbell-Berger-Skinner jackknife for an intercept, in SYG form."""
    return _variance(_INTERCEPT, _CBS_SYG, VecY_s, VecX_s, VecPk_s, joint=MatPkl_s)


@_documented
def VE_EB_SYG_Total_Hajek(
    VecY_s: ArrayLike,
    VecPk_s: ArrayLike,
    MatPkl_s: ArrayLike,
    N: int,
    VecAlpha_s: ArrayLike | None = None,
) -> float:
    """Escobar and Berger's replicate estimator for Hájek's total, in SYG form."""
    method = _escobar_berger(_EB_SYG, VecAlpha_s, VecPk_s)
    return _variance(_HAJEK_TOTAL, method, VecY_s, VecY_s, VecPk_s, joint=MatPkl_s, N=N)


@_documented
def VE_EB_SYG_Mean_Hajek(
    VecY_s: ArrayLike, VecPk_s: ArrayLike, MatPkl_s: ArrayLike, VecAlpha_s: ArrayLike | None = None
) -> float:
    """Escobar and Berger's replicate estimator for Hájek's mean, in SYG form."""
    method = _escobar_berger(_EB_SYG, VecAlpha_s, VecPk_s)
    return _variance(_HAJEK_MEAN, method, VecY_s, VecY_s, VecPk_s, joint=MatPkl_s)


@_documented
def VE_EB_SYG_Ratio(
    VecY_s: ArrayLike,
    VecX_s: ArrayLike,
    VecPk_s: ArrayLike,
    MatPkl_s: ArrayLike,
    VecAlpha_s: ArrayLike | None = None,
) -> float:
    """Escobar and Berger's replicate estimator for a ratio, in SYG form."""
    method = _escobar_berger(_EB_SYG, VecAlpha_s, VecPk_s)
    return _variance(_RATIO, method, VecY_s, VecX_s, VecPk_s, joint=MatPkl_s)


@_documented
def VE_Jk_B_Total_Hajek(VecY_s: ArrayLike, VecPk_s: ArrayLike, N: int) -> float:
    """Berger's jackknife for Hájek's total."""
    return _variance(_HAJEK_TOTAL, _BERGER, VecY_s, VecY_s, VecPk_s, N=N)


@_documented
def VE_Jk_B_Mean_Hajek(VecY_s: ArrayLike, VecPk_s: ArrayLike) -> float:
    """Berger's jackknife for Hájek's mean."""
    return _variance(_HAJEK_MEAN, _BERGER, VecY_s, VecY_s, VecPk_s)


@_documented
def VE_Jk_B_Ratio(VecY_s: ArrayLike, VecX_s: ArrayLike, VecPk_s: ArrayLike) -> float:
    """Berger's jackknife for a ratio."""
    return _variance(_RATIO, _BERGER, VecY_s, VecX_s, VecPk_s)


@_documented
def VE_Jk_B_Corr_Hajek(VecY_s: ArrayLike, VecX_s: ArrayLike, VecPk_s: ArrayLike) -> float:
    """Berger's jackknife for a correlation."""
    return _variance(_CORRELATION, _BERGER, VecY_s, VecX_s, VecPk_s)


@_documented
def VE_Jk_B_RegCo_Hajek(VecY_s: ArrayLike, VecX_s: ArrayLike, VecPk_s: ArrayLike) -> float:
    """Berger's jackknife for a slope."""
    return _variance(_SLOPE, _BERGER, VecY_s, VecX_s, VecPk_s)


@_documented
def VE_Jk_B_RegCoI_Hajek(VecY_s: ArrayLike, VecX_s: ArrayLike, VecPk_s: ArrayLike) -> float:
    """Berger's jackknife for an intercept."""
    return _variance(_INTERCEPT, _BERGER, VecY_s, VecX_s, VecPk_s)


@_documented
def VE_Jk_Tukey_Total_Hajek(
    VecY_s: ArrayLike, VecPk_s: ArrayLike, N: int, FPC: bool = True
) -> float:
    """Tukey's jackknife for Hájek's total."""
    return _variance(_HAJEK_TOTAL, _tukey(FPC), VecY_s, VecY_s, VecPk_s, N=N)


@_documented
def VE_Jk_Tukey_Mean_Hajek(
    VecY_s: ArrayLike, VecPk_s: ArrayLike, N: int, FPC: bool = True
) -> float:
    """Tukey's jackknife for Hájek's mean."""
    return _variance(_HAJEK_MEAN, _tukey(FPC), VecY_s, VecY_s, VecPk_s, N=N)


@_documented
def VE_Jk_Tukey_Ratio(
    VecY_s: ArrayLike, VecX_s: ArrayLike, VecPk_s: ArrayLike, N: int, FPC: bool = True
) -> float:
    """Tukey's jackknife for a ratio."""
    return _variance(_RATIO, _tukey(FPC), VecY_s, VecX_s, VecPk_s, N=N)


@_documented
def VE_Jk_Tukey_Corr_Hajek(
    VecY_s: ArrayLike, VecX_s: ArrayLike, VecPk_s: ArrayLike, N: int, FPC: bool = True
) -> float:
    """Tukey's jackknife for a correlation."""
    return _variance(_CORRELATION, _tukey(FPC), VecY_s, VecX_s, VecPk_s, N=N)


@_documented
def VE_Jk_Tukey_RegCo_Hajek(
    VecY_s: ArrayLike, VecX_s: ArrayLike, VecPk_s: ArrayLike, N: int, FPC: bool = True
) -> float:
    """Tukey's jackknife for a slope."""
    return _variance(_SLOPE, _tukey(FPC), VecY_s, VecX_s, VecPk_s, N=N)


@_documented
def VE_Jk_Tukey_RegCoI_Hajek(
    VecY_s: ArrayLike, VecX_s: ArrayLike, VecPk_s: ArrayLike, N: int, FPC: bool = True
) -> float:
    """Tukey's jackknife for an intercept."""
    return _variance(_INTERCEPT, _tukey(FPC), VecY_s, VecX_s, VecPk_s, N=N)


@_documented
def VE_Jk_Tukey_Corr_NHT(
    VecY_s: ArrayLike, VecX_s: ArrayLike, VecPk_s: ArrayLike, N: int, FPC: bool = True
) -> float:
    """Tukey's jackknife for a correlation about NHT means."""
    return _variance(_NHT_CORRELATION, _tukey(FPC), VecY_s, VecX_s, VecPk_s, N=N)


@_documented
def VE_Jk_EB_SW2_Total_Hajek(
    VecY_s: ArrayLike,
    VecPk_s: ArrayLike,
    nII: int,
    VecPi_s: ArrayLike,
    VecCluLab_s: ArrayLike,
    VecCluSize_s: ArrayLike,
    N: int,
) -> float:
    """Escobar and Berger's two-stage jackknife for Hájek's total."""
    design = VecPk_s, nII, VecPi_s, VecCluLab_s, VecCluSize_s
    return _two_stage(_HAJEK_TOTAL, (VecY_s,), *design, N=N)


@_documented
def VE_Jk_EB_SW2_Mean_Hajek(
    VecY_s: ArrayLike,
    VecPk_s: ArrayLike,
    nII: int,
    VecPi_s: ArrayLike,
    VecCluLab_s: ArrayLike,
    VecCluSize_s: ArrayLike,
) -> float:
    """Escobar and Berger's two-stage jackknife for Hájek's mean."""
    design = VecPk_s, nII, VecPi_s, VecCluLab_s, VecCluSize_s
    return _two_stage(_HAJEK_MEAN, (VecY_s,), *design)


@_documented
def VE_Jk_EB_SW2_Ratio(
    VecY_s: ArrayLike,
    VecX_s: ArrayLike,
    VecPk_s: ArrayLike,
    nII: int,
    VecPi_s: ArrayLike,
    VecCluLab_s: ArrayLike,
    VecCluSize_s: ArrayLike,
) -> float:
    """Escobar and Berger's two-stage jackknife for a ratio."""
    design = VecPk_s, nII, VecPi_s, VecCluLab_s, VecCluSize_s
    return _two_stage(_RATIO, (VecY_s, VecX_s), *design)


@_documented
def VE_Jk_EB_SW2_Corr_Hajek(
    VecY_s: ArrayLike,
    VecX_s: ArrayLike,
    VecPk_s: ArrayLike,
    nII: int,
    VecPi_s: ArrayLike,
    VecCluLab_s: ArrayLike,
    VecCluSize_s: ArrayLike,
) -> float:
    """Escobar and Berger's two-stage jackknife for a correlation."""
    design = VecPk_s, nII, VecPi_s, VecCluLab_s, VecCluSize_s
    return _two_stage(_CORRELATION, (VecY_s, VecX_s), *design)


@_documented
def VE_Jk_EB_SW2_RegCo_Hajek(
    VecY_s: ArrayLike,
    VecX_s: ArrayLike,
    VecPk_s: ArrayLike,
    nII: int,
    VecPi_s: ArrayLike,
    VecCluLab_s: ArrayLike,
    VecCluSize_s: ArrayLike,
) -> float:
    """Escobar and Berger's two-stage jackknife for a slope."""
    design = VecPk_s, nII, VecPi_s, VecCluLab_s, VecCluSize_s
    return _two_stage(_SLOPE, (VecY_s, VecX_s), *design)


@_documented
def VE_Jk_EB_SW2_RegCoI_Hajek(
    VecY_s: ArrayLike,
    VecX_s: ArrayLike,
    VecPk_s: ArrayLike,
    nII: int,
    VecPi_s: ArrayLike,
    VecCluLab_s: ArrayLike,
    VecCluSize_s: ArrayLike,
) -> float:
    """Escobar and Berger's two-stage jackknife for an intercept."""
    design = VecPk_s, nII, VecPi_s, VecCluLab_s, VecCluSize_s
    return _two_stage(_INTERCEPT, (VecY_s, VecX_s), *design)
