"""What a study's estimates are measured against."""

import functools

import numpy as np

from .._core.errors import UndefinedStatisticError
from .._core.layout import one_sample
from ..designs import Design
from ..sample import request
from ..variance import planning
from ..variance.batch import Batch
from ..variance.scores import LINEAR, Scorer
from .plan import Item, Plan
from .summary import Cell

# Beyond this many pairs of units the true variance is empirical, and an O(n²) statistic
# gets no design effect.
_MOST_PAIRS = 5000**2


class Census:
    """A statistic on the whole population."""

    def __init__(self, item: Item) -> None:
        self.statistic, ones = item.statistic, np.ones(len(item.columns[0]))
        layout = one_sample(len(ones))
        self.batch = Batch(layout, layout, ones, ones, ones, size=float(len(ones)))
        self.scorer = Scorer(self.batch, item.statistic, item.columns)
        self.values = self.scorer.fit.values[:, 0]
        if not np.isfinite(self.values).all():
            raise UndefinedStatisticError(
                f"{item.statistic} is undefined on the population: {item.statistic.undefined_when}"
            )

    @functools.cached_property
    def influences(self) -> np.ndarray:
        return self.scorer.scores(LINEAR).main

    def srs_variances(self, n: float, level: float) -> list[float | None]:
        """By linearisation, under simple random sampling of n units."""
        if self.statistic.is_quadratic_time and self.batch.size**2 > _MOST_PAIRS:
            return [None] * len(self.values)
        raw = np.array([[planning.simple_random_variance(u, n)] for u in self.influences])
        critical = request.critical_value(level, "normal", self.batch)
        shown = self.statistic.interval(self.scorer.fit, raw, critical).variance[:, 0]
        return [float(variance) if variance > 0 else None for variance in shown]

    def exact_variance(self, design: Design) -> float | None:
        if not self.statistic.is_linear or planning.exact_cost(design) > _MOST_PAIRS:
            return None
        return planning.design_variance(design, self.influences[0])


def make_cells(plan: Plan, pilot: Batch, censuses: dict[str, Census]) -> list[Cell]:
    """The pilot's estimates set a centre and a scale, which keep the summed powers accurate."""
    cells, design = [], plan.frame.design
    is_plain = plan.equations is None and plan.support is None
    for item, scorer in zip(plan.items, plan.scorers(pilot), strict=True):
        if item.outputs[0] not in censuses:
            censuses[item.outputs[0]] = Census(item)
        census = censuses[item.outputs[0]]
        joints = [request.joint_source(method, pilot) or "none" for method in item.methods.values()]
        exact = census.exact_variance(design) if is_plain else None
        baselines = census.srs_variances(design._mean_size, plan.level)
        for name, truth, srs, values in zip(
            item.outputs, census.values, baselines, scorer.fit.values, strict=True
        ):
            defined = values[np.isfinite(values)]
            centre = float(np.median(defined) if len(defined) else truth)
            spread = float(abs(defined - centre).mean()) if len(defined) else 0.0
            is_telling = spread > 1e-13 * abs(centre)
            scale = spread if is_telling else float(np.sqrt(srs or 0)) or abs(centre) or 1.0
            cells.append(
                Cell(name, list(item.methods), joints, float(truth), exact, srs, centre, scale)
            )
    return cells
