"""The simulation of Berger and Skinner's DACSEIS deliverable 6.1, on synthetic populations.

    python examples/dacseis.py [REPS]

README.md in this folder says which of the report's findings recur.
"""

import sys

import pandas as pd

import samplingvarest_nb as sv

STATES = {"Bremen": (344_600, 860), "North Rhine-Westphalia": (8_031_800, 14_614)}
TRENDS = (0.0, 0.5)
METHODS = ["srs", "hansen_hurwitz", "hajek", "brewer1", "berger_systematic", "pseudo_strata"]


def study(N: int, n: int, trend: float, reps: int) -> sv.Study:
    """Systematic sampling in proportion to a size that is correlated 0.6 with y."""
    pop = sv.datasets.synthetic(N, correlation=0.6, trend=trend, rng=1)
    design = sv.designs.Systematic(sv.inclusion_probabilities(pop["x"], n))
    return sv.compare(pop, design, sv.Total("y"), METHODS, reps=reps, rng=1)


def main(reps: int = 10_000) -> None:
    tables = {
        (state, trend): study(N, n, trend, reps).table.set_index("method")
        for state, (N, n) in STATES.items()
        for trend in TRENDS
    }
    columns = ["rel_bias", "rel_bias_se", "rel_rmse", "coverage"]
    print(pd.concat(tables, names=["state", "trend"])[columns].round(3).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
