"""What every form shares: its needs, and strata that have no variance of their own."""

from abc import ABC, abstractmethod
from enum import Enum

import numpy as np

from .._core.arrays import Floats, Matrix
from .batch import Batch


class Need(Enum):
    """What a method needs: how the table of methods says it, and how to supply it."""

    PIK = "π", "each cluster's inclusion probability: pass cluster_pik="
    SIZE = "N", "the population size, of each stratum if there are any: pass population_size="
    POPULATION = "the population's π", "the π of the whole population: pass population_pik="
    POSITIONS = "frame order", "each unit's place in the frame: pass population_pik= and positions="
    BALANCE = "balancing variables", "the balancing variables: pass balance=, or draw with Cube"
    TWO_STAGE = (
        "two stages",
        (
            "a two-stage sample, simple random in its clusters: "
            "pass cluster=, cluster_pik= and cluster_size="
        ),
    )

    def is_met(self, batch: Batch) -> bool:
        if self is Need.SIZE:
            return batch.stratum_sizes is not None or bool(batch.is_census.all())
        known = {
            Need.PIK: batch.unit_pik,
            Need.POPULATION: batch.population,
            Need.POSITIONS: batch.positions,
            Need.BALANCE: batch.balance,
            Need.TWO_STAGE: batch.cluster_size,
        }
        return known[self] is not None

    def remedy(self, batch: Batch) -> str:
        if self is Need.SIZE and batch.is_clustered:
            return "the number of clusters in the population: pass population_clusters="
        return self.value[1]


class Form(ABC):
    """A quadratic form in the units' scores."""

    name: str
    about: str
    needs: tuple[Need, ...] = (Need.PIK,)

    @abstractmethod
    def by_stratum(self, batch: Batch, scores: Floats) -> Floats:
        """The variance in each stratum. A lonely or census stratum may get any value."""

    def is_on_rows(self, batch: Batch) -> bool:
        """Whether it takes the rows' scores although there are clusters."""
        return False

    def sampled_share(self, batch: Batch) -> Floats:
        """Per unit, the f of the finite population correction 1 − f."""
        if Need.PIK in self.needs:
            return batch.form_pik
        if Need.SIZE in self.needs and batch.stratum_sizes is not None:
            return batch.to_units(np.diff(batch.units.strata) / batch.stratum_sizes)
        return np.zeros(batch.units.unit_count)

    def variance(self, batch: Batch, scores: Matrix) -> Matrix:
        """Score vectors × samples."""
        variances = np.empty((len(scores), batch.units.sample_count))
        for j, vector in enumerate(scores):
            by_stratum = self.by_stratum(batch, vector)
            if not batch.is_regular:
                by_stratum = self._settle(batch, by_stratum, vector)
            variances[j] = batch.by_sample(by_stratum)
        return variances

    def _settle(self, batch: Batch, by_stratum: Floats, scores: Floats) -> Floats:
        lonely, silent = batch.is_lonely, batch.is_census
        if batch.count_certain and Need.PIK not in self.needs:
            silent = silent & ~np.isfinite(by_stratum)  # to the letter, a census is not special
        by_stratum = np.where(silent | lonely, 0, by_stratum)
        if batch.lonely == "error":
            by_stratum[lonely] = np.nan
        elif batch.lonely == "adjust":
            units = batch.to_units(lonely) & (batch.form_pik < batch.limit)
            by_stratum[lonely] = (1 - self.sampled_share(batch)[units]) * scores[units] ** 2
        elif batch.lonely == "average":
            with np.errstate(invalid="ignore"):
                means = batch.by_sample(by_stratum) / batch.by_sample(1.0 - lonely)
            by_stratum[lonely] = np.repeat(means, np.diff(batch.units.samples))[lonely]
        return by_stratum
