"""How blocks are batched and summed must not show in a study."""

import numpy as np
import pytest

import samplingvarest_nb as sv
from samplingvarest_nb import designs
from samplingvarest_nb.study.run.products import FOLDS, add_products, blank_rows
from samplingvarest_nb.study.run.simulation import Simulation
from tests.support import close

POP = sv.datasets.load("mu284").assign(large=lambda pop: pop["P85"] > 30)
PIK = sv.inclusion_probabilities(POP["P75"], 30)
RATIO = sv.Ratio("RMT85", "P85")
DRAWN = designs.MaxEntropy(PIK)

STUDIES = {
    "pairs": (DRAWN, [RATIO, sv.Correlation("RMT85", "S82")], ["tukey", "cbs_syg", "ht"], {}),
    "random size": (designs.Poisson(PIK), sv.Total("P85"), ["ht"], {"interval": "t"}),
    "strata": (designs.Stratified(POP["REG"], 4), RATIO, ["berger", "syg"], {"by": "large"}),
    "stages": (designs.TwoStage(POP["CL"], 8, 3), RATIO, ["hajek", "ht"], {}),
    "quantile": (DRAWN, sv.Quantile("P85", 0.5), ["hajek"], {}),
    "bootstrap": (DRAWN, RATIO, [sv.Bootstrap(replicates=20)], {}),
    "calibration": (DRAWN, sv.Total("RMT85"), ["hajek"], {"calibrate": ["P85"]}),
}


@pytest.mark.filterwarnings("ignore::samplingvarest_nb.SamplingWarning")
@pytest.mark.parametrize("name", STUDIES)
def test_blocks_that_share_a_batch_keep_their_bits(name, monkeypatch):
    *arguments, options = STUDIES[name]
    sizes, run_blocks = set(), Simulation.run_blocks

    def watched(own, bounds, halt=None):
        sizes.add(len(bounds) - 1)
        return run_blocks(own, bounds, halt)

    def study(at_once):
        monkeypatch.setattr(Simulation, "blocks_at_once", lambda own, block: at_once)
        return sv.compare(
            POP, *arguments, reps=2100, rng=1, threads=1, keep_replicates=True, **options
        )

    monkeypatch.setattr(Simulation, "block", 101)
    monkeypatch.setattr(Simulation, "run_blocks", watched)
    alone = study(1)
    assert sizes == {1}
    shared = study(4)
    assert max(sizes) == 4
    assert shared.table.equals(alone.table) and shared.replicates.equals(alone.replicates)


@pytest.mark.parametrize("count", [1, 8, 37, 1030])
@pytest.mark.parametrize(("height", "width"), [(1, 1), (7, 3), (9, 9)])
def test_products_by_fold_and_in_all(count, height, width):
    rng, start = np.random.default_rng(count), 11
    rows = blank_rows(12, count)
    rows[:, :count] = values = rng.normal(size=(12, count))
    order = rng.permutation(12)[:height]
    by_fold, whole = np.zeros((FOLDS, height, width)), np.zeros((1, height, width))
    for sums in (by_fold, whole):
        add_products(rows, order, rows, start, sums)
    folds = np.arange(start, start + count) % FOLDS
    own = [values[order][:, folds == fold] for fold in range(FOLDS)]
    expected = np.array([x @ x[:width].T for x in own])
    close(by_fold, expected, rtol=1e-12, atol=1e-12)
    close(whole[0], expected.sum(axis=0), rtol=1e-12, atol=1e-12)
