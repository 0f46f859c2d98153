"""Each way of changing a sample's weights, as a function from batch to batch."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from .._core import checks, columns, labels
from .._core.arrays import Floats, Mask
from .._core.labels import Groups
from ..variance.batch import Adjustment, Batch
from ..weighting import nonresponse, ratio
from ..weighting.calibration import Equations
from ..weighting.controls import Reader, all_controls, as_mapping, stack
from ..weighting.solver import Solution


def _reweighted(batch: Batch, weights: Floats, adjustment: Adjustment) -> Batch:
    with np.errstate(divide="ignore", over="ignore"):
        final_pik = 1 / weights
    return dataclasses.replace(
        batch, final_pik=final_pik, adjustments=(*batch.adjustments, adjustment)
    )


def calibrated(batch: Batch, equations: Equations) -> tuple[Batch, Solution]:
    solution, adjustment = equations.adjust(
        1 / batch.final_pik, batch.rows.sample_bounds, batch.row_ids
    )
    return _reweighted(batch, adjustment.weights, adjustment), solution


def ratio_adjusted(batch: Batch, reader: Reader, x: Any, totals: Any, by: Any, name: str) -> Batch:
    """Scale the weights so that x, or the count if x is None, has these totals."""
    values = np.ones(len(batch.pik)) if x is None else reader.numeric(x, "x")
    if by is None:
        groups, totals = Groups(np.zeros(len(values), np.int64), pd.Index(["all"])), {"all": totals}
    else:
        groups = reader.groups(by, "by")
    groups = groups._replace(codes=batch.gather(groups.codes))
    return _reweighted(
        batch, *ratio.scale_to(groups, totals, name, 1 / batch.final_pik, batch.gather(values))
    )


def response_adjusted(
    batch: Batch, data: pd.DataFrame, responded: Any, groups: Any, model: Any, weighted: bool
) -> tuple[Batch, Mask]:
    """The adjusted batch, and who responded, in the order of the data."""
    if (groups is None) == (model is None):
        raise ValueError("pass either groups= or model=")
    if batch.adjustments:
        raise ValueError("adjust for nonresponse once, and before any calibration")
    indicator = columns.numeric(data, responded, "responded", _zero_or_one)
    r, d = batch.gather(indicator), 1 / batch.pik
    weights = d if weighted else np.ones(len(d))
    if groups is not None:
        grouping = columns.grouping(data, groups, "groups")
        _require_respondents(grouping, indicator)
        codes = batch.gather(grouping.codes)
        p = nonresponse.group_rates(codes, r, weights)
        adjustment = nonresponse.ResponseResiduals(r, p, weights, codes)
    else:
        x = stack(all_controls(Reader(data), as_mapping(model), True, None))
        adjustment = nonresponse.logistic_model(batch.gather(x), r, weights)
    return _reweighted(batch, d * r / adjustment.p, adjustment), indicator > 0


def _zero_or_one(name: str, values: Any, length: int) -> Floats:
    return nonresponse.response_indicator(name, checks.vector(name, values, length))


def _require_respondents(groups: labels.Groups, responded: Floats) -> None:
    empty = np.bincount(groups.codes, responded) == 0
    if empty.any():
        raise ValueError(
            f"group {checks.listing(groups.labels[empty])} has no respondent; merge groups"
        )
