import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

import samplingvarest_nb as sv

matplotlib.use("Agg")

# No deadline: the first example of a test may compile a kernel.
settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=40,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def mu284():
    return sv.datasets.load("mu284")


@pytest.fixture(scope="session")
def rows():
    """48 shuffled rows in 3 strata, each of 4 clusters of 4."""
    rng = np.random.default_rng(1)
    x = rng.gamma(3, 2, 48) + 1
    cluster = np.arange(48) // 4
    frame = pd.DataFrame(
        {
            "x": x,
            "z": rng.normal(size=48),
            "y": 2 * x + rng.gamma(2, 2, 48),
            "pik": rng.uniform(0.05, 0.8, 48),
            "h": np.array(["north", "east", "south"])[cluster // 4],
            "c": cluster,
            "cluster_pik": rng.uniform(0.1, 0.9, 12)[cluster],
            "g": rng.choice(list("abc"), 48),
        }
    )
    return frame.assign(y2=frame["y"] ** 2).sample(frac=1, random_state=1).reset_index(drop=True)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        matplotlib.pyplot.close("all")
