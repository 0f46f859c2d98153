"""Jackknives from joint probabilities."""

from numpy.typing import ArrayLike

from ._common import (
    CBS_HT,
    CBS_SYG,
    CORRELATION,
    EB_HT,
    EB_SYG,
    HAJEK_MEAN,
    HAJEK_TOTAL,
    INTERCEPT,
    RATIO,
    SLOPE,
    documented,
    escobar_berger,
    variance_of,
)


@documented
def VE_Jk_CBS_HT_Total_Hajek(
    VecY_s: ArrayLike, VecPk_s: ArrayLike, MatPkl_s: ArrayLike, N: int
) -> float:
    """The Campbell-Berger-Skinner jackknife for Hájek's total, in HT form."""
    return variance_of(HAJEK_TOTAL, CBS_HT, VecY_s, VecY_s, VecPk_s, joint=MatPkl_s, N=N)


@documented
def VE_Jk_CBS_HT_Mean_Hajek(VecY_s: ArrayLike, VecPk_s: ArrayLike, MatPkl_s: ArrayLike) -> float:
    """The Campbell-Berger-Skinner jackknife for Hájek's mean, in HT form."""
    return variance_of(HAJEK_MEAN, CBS_HT, VecY_s, VecY_s, VecPk_s, joint=MatPkl_s)


@documented
def VE_Jk_CBS_HT_Ratio(
    VecY_s: ArrayLike, VecX_s: ArrayLike, VecPk_s: ArrayLike, MatPkl_s: ArrayLike
) -> float:
    """The Campbell-Berger-Skinner jackknife for a ratio, in HT form."""
    return variance_of(RATIO, CBS_HT, VecY_s, VecX_s, VecPk_s, joint=MatPkl_s)


@documented
def VE_Jk_CBS_HT_Corr_Hajek(
    VecY_s: ArrayLike, VecX_s: ArrayLike, VecPk_s: ArrayLike, MatPkl_s: ArrayLike
) -> float:
    """The Campbell-Berger-Skinner jackknife for a correlation, in HT form."""
    return variance_of(CORRELATION, CBS_HT, VecY_s, VecX_s, VecPk_s, joint=MatPkl_s)


@documented
def VE_Jk_CBS_HT_RegCo_Hajek(
    VecY_s: ArrayLike, VecX_s: ArrayLike, VecPk_s: ArrayLike, MatPkl_s: ArrayLike
) -> float:
    """The Campbell-Berger-Skinner jackknife for a slope, in HT form."""
    return variance_of(SLOPE, CBS_HT, VecY_s, VecX_s, VecPk_s, joint=MatPkl_s)


@documented
def VE_Jk_CBS_HT_RegCoI_Hajek(
    VecY_s: ArrayLike, VecX_s: ArrayLike, VecPk_s: ArrayLike, MatPkl_s: ArrayLike
) -> float:
    """The Campbell-Berger-Skinner jackknife for an intercept, in HT form."""
    return variance_of(INTERCEPT, CBS_HT, VecY_s, VecX_s, VecPk_s, joint=MatPkl_s)


@documented
def VE_EB_HT_Total_Hajek(
    VecY_s: ArrayLike,
    VecPk_s: ArrayLike,
    MatPkl_s: ArrayLike,
    N: int,
    VecAlpha_s: ArrayLike | None = None,
) -> float:
    """Escobar and Berger's replicate estimator for Hájek's total, in HT form."""
    method = escobar_berger(EB_HT, VecAlpha_s, VecPk_s)
    return variance_of(HAJEK_TOTAL, method, VecY_s, VecY_s, VecPk_s, joint=MatPkl_s, N=N)


@documented
def VE_EB_HT_Mean_Hajek(
    VecY_s: ArrayLike, VecPk_s: ArrayLike, MatPkl_s: ArrayLike, VecAlpha_s: ArrayLike | None = None
) -> float:
    """Escobar and Berger's replicate estimator for Hájek's mean, in HT form."""
    method = escobar_berger(EB_HT, VecAlpha_s, VecPk_s)
    return variance_of(HAJEK_MEAN, method, VecY_s, VecY_s, VecPk_s, joint=MatPkl_s)


@documented
def VE_EB_HT_Ratio(
    VecY_s: ArrayLike,
    VecX_s: ArrayLike,
    VecPk_s: ArrayLike,
    MatPkl_s: ArrayLike,
    VecAlpha_s: ArrayLike | None = None,
) -> float:
    """Escobar and Berger's replicate estimator for a ratio, in HT form."""
    method = escobar_berger(EB_HT, VecAlpha_s, VecPk_s)
    return variance_of(RATIO, method, VecY_s, VecX_s, VecPk_s, joint=MatPkl_s)


@documented
def VE_Jk_CBS_SYG_Total_Hajek(
    VecY_s: ArrayLike, VecPk_s: ArrayLike, MatPkl_s: ArrayLike, N: int
) -> float:
    """The Campbell-Berger-Skinner jackknife for Hájek's total, in SYG form."""
    return variance_of(HAJEK_TOTAL, CBS_SYG, VecY_s, VecY_s, VecPk_s, joint=MatPkl_s, N=N)


@documented
def VE_Jk_CBS_SYG_Mean_Hajek(VecY_s: ArrayLike, VecPk_s: ArrayLike, MatPkl_s: ArrayLike) -> float:
    """The Campbell-Berger-Skinner jackknife for Hájek's mean, in SYG form."""
    return variance_of(HAJEK_MEAN, CBS_SYG, VecY_s, VecY_s, VecPk_s, joint=MatPkl_s)


@documented
def VE_Jk_CBS_SYG_Ratio(
    VecY_s: ArrayLike, VecX_s: ArrayLike, VecPk_s: ArrayLike, MatPkl_s: ArrayLike
) -> float:
    """The Campbell-Berger-Skinner jackknife for a ratio, in SYG form."""
    return variance_of(RATIO, CBS_SYG, VecY_s, VecX_s, VecPk_s, joint=MatPkl_s)


@documented
def VE_Jk_CBS_SYG_Corr_Hajek(
    VecY_s: ArrayLike, VecX_s: ArrayLike, VecPk_s: ArrayLike, MatPkl_s: ArrayLike
) -> float:
    """The Campbell-Berger-Skinner jackknife for a correlation, in SYG form."""
    return variance_of(CORRELATION, CBS_SYG, VecY_s, VecX_s, VecPk_s, joint=MatPkl_s)


@documented
def VE_Jk_CBS_SYG_RegCo_Hajek(
    VecY_s: ArrayLike, VecX_s: ArrayLike, VecPk_s: ArrayLike, MatPkl_s: ArrayLike
) -> float:
    """The Campbell-Berger-Skinner jackknife for a slope, in SYG form."""
    return variance_of(SLOPE, CBS_SYG, VecY_s, VecX_s, VecPk_s, joint=MatPkl_s)


@documented
def VE_Jk_CBS_SYG_RegCoI_Hajek(
    VecY_s: ArrayLike, VecX_s: ArrayLike, VecPk_s: ArrayLike, MatPkl_s: ArrayLike
) -> float:
    """The Campbell-Berger-Skinner jackknife for an intercept, in SYG form."""
    return variance_of(INTERCEPT, CBS_SYG, VecY_s, VecX_s, VecPk_s, joint=MatPkl_s)


@documented
def VE_EB_SYG_Total_Hajek(
    VecY_s: ArrayLike,
    VecPk_s: ArrayLike,
    MatPkl_s: ArrayLike,
    N: int,
    VecAlpha_s: ArrayLike | None = None,
) -> float:
    """Escobar and Berger's replicate estimator for Hájek's total, in SYG form."""
    method = escobar_berger(EB_SYG, VecAlpha_s, VecPk_s)
    return variance_of(HAJEK_TOTAL, method, VecY_s, VecY_s, VecPk_s, joint=MatPkl_s, N=N)


@documented
def VE_EB_SYG_Mean_Hajek(
    VecY_s: ArrayLike, VecPk_s: ArrayLike, MatPkl_s: ArrayLike, VecAlpha_s: ArrayLike | None = None
) -> float:
    """Escobar and Berger's replicate estimator for Hájek's mean, in SYG form."""
    method = escobar_berger(EB_SYG, VecAlpha_s, VecPk_s)
    return variance_of(HAJEK_MEAN, method, VecY_s, VecY_s, VecPk_s, joint=MatPkl_s)


@documented
def VE_EB_SYG_Ratio(
    VecY_s: ArrayLike,
    VecX_s: ArrayLike,
    VecPk_s: ArrayLike,
    MatPkl_s: ArrayLike,
    VecAlpha_s: ArrayLike | None = None,
) -> float:
    """Escobar and Berger's replicate estimator for a ratio, in SYG form."""
    method = escobar_berger(EB_SYG, VecAlpha_s, VecPk_s)
    return variance_of(RATIO, method, VecY_s, VecX_s, VecPk_s, joint=MatPkl_s)
