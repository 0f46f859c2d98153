"""Samples in which a unit dominates are refitted together, and each must get its own scores."""

import numpy as np
import pandas as pd

import samplingvarest_nb as sv
from samplingvarest_nb.variance.driver import Fitted
from tests.support import close


def berger(y, x, pik):
    """Of the ratio, with every deletion made in full."""
    w, n = 1 / pik, len(pik)
    others = w * (1 - np.eye(n))
    e = (1 - w / w.sum()) * (w @ y / (w @ x) - others @ y / (others @ x))
    c = n / (n - 1) * (1 - pik)
    return c @ (e - c @ e / c.sum()) ** 2


def test_a_study_with_dominant_units_equals_the_direct_jackknife(monkeypatch):
    rng = np.random.default_rng(1)
    pop = pd.DataFrame({"y": rng.normal(5, 1, 12), "x": 1000.0 ** rng.permutation(12)})
    pik = sv.inclusion_probabilities(rng.uniform(1, 2, 12), 4)
    design = sv.designs.Sampford(pik)
    samples = design.draw_many(50, rng=1)
    together, without = [], Fitted._without
    monkeypatch.setattr(
        Fitted, "_without", lambda *a: together.append(len(a[2].units)) or without(*a)
    )
    options = {"reps": 50, "rng": 1, "keep_replicates": True}
    study = sv.compare(pop, design, sv.Ratio("y", "x"), "berger", **options)
    assert max(together) > 10
    expected = [berger(*pop.to_numpy()[units].T, pik[units]) for units in samples]
    close(study.replicates["variance"] / expected, np.ones(50), rtol=1e-9)
