"""Measure the package beside whichever peers are installed: python -m asv_benchmarks.peers [REGEX].

Both sides of a row are timed one after the other, through their public interfaces, as the best
of three runs of at least half a second. Run it on an idle machine.
"""

import importlib.util
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import samplingvarest_nb as sv
from samplingvarest_nb.compat import samplingvarest, upsvarapprox

from .benchmarks import workloads

Timer = Callable[[], float | None]


class Row(NamedTuple):
    work: str
    ours: Timer
    peer: str
    theirs: Timer


def per_repetition(run: Callable[[int], Any]) -> Timer:
    def seconds(reps: int) -> float:
        start = time.perf_counter()
        run(reps)
        return time.perf_counter() - start

    def measure() -> float:
        reps = 2
        run(reps)
        while seconds(reps) < 0.5:
            reps *= 2
        return min(seconds(reps) for _ in range(3)) / reps

    return measure


def per_call(function: Callable[..., Any], *args: Any) -> Timer:
    def run(reps: int) -> None:
        for _ in range(reps):
            function(*args)

    return per_repetition(run)


def in_r(task: str, **tables: Any) -> Timer:
    def measure() -> float | None:
        if shutil.which("Rscript") is None:
            return None
        with tempfile.TemporaryDirectory() as folder:
            for name, table in tables.items():
                pd.DataFrame(table).to_csv(Path(folder, f"{name}.csv"), index=False)
            command = ["Rscript", str(Path(__file__).with_suffix(".R")), task, folder]
            answer = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
        return float(answer.split()[-1]) if answer.strip() else None

    return measure


def in_python(module: str, prepare: Callable[[Any], Timer]) -> Timer:
    return lambda: importlib.util.find_spec(module) and prepare(importlib.import_module(module))()


def estimator_rows() -> Iterator[Row]:
    pop = workloads.mu284()
    study = per_repetition(lambda reps: workloads.run_study(pop, reps))
    yield Row("study replicate", study, "sondage + samplingVarEst", in_r("study", mu284=pop))
    for n in (5000, 40):
        data = workloads.ratio_sample(n)
        ours = per_call(samplingvarest.VE_Jk_B_Ratio, *data.values())
        yield Row(
            f"VE_Jk_B_Ratio, n={n}",
            ours,
            "samplingVarEst",
            in_r(f"berger:{n}", **{f"ratio{n}": data}),
        )
    data = workloads.ratio_sample(373)
    ours = per_call(
        samplingvarest.VE_Jk_CBS_SYG_Ratio, *data.values(), samplingvarest.Pkl_Hajek_s(data["pik"])
    )
    yield Row("VE_Jk_CBS_SYG_Ratio, n=373", ours, "samplingVarEst", in_r("cbs_syg", ratio373=data))
    data = workloads.ratio_sample(5000)
    ours = per_call(upsvarapprox.approx_var_est, data["y"], data["pik"], "Deville2")
    yield Row(
        "approx_var_est Deville2, n=5000", ours, "UPSvarApprox", in_r("deville2", ratio5000=data)
    )


def large_rows() -> Iterator[Row]:
    data = workloads.ratio_sample(10**7)
    floor = per_call(lambda: [column.sum() for column in data.values()])
    for method in ("berger", "cbs_syg"):
        ours = per_call(
            lambda m: sv.Sample(data, pik="pik").estimate(sv.Ratio("y", "x"), m), method
        )
        yield Row(f"{method}, n=1e7", ours, "floor: NumPy sums", floor)


def draw_rows() -> Iterator[Row]:
    pop = workloads.swiss()
    table = pop[["pik", *workloads.BALANCE]]

    def ours(name: str) -> Timer:
        return per_repetition(lambda reps: workloads.swiss_design(name, pop).draw_many(reps, rng=1))

    sondage = {"MaxEntropy": "cps", "Sampford": "sampford", "Brewer": "brewer", "Order": "pareto"}
    for name, theirs in (sondage | {"Systematic": "systematic", "Cube": "cube"}).items():
        yield Row(f"draw {name}", ours(name), "sondage", in_r(f"sondage:{theirs}", swiss=table))
    for name in ("Tille", "Midzuno", "Pivotal"):
        yield Row(
            f"draw {name}", ours(name), "sampling", in_r(f"sampling:UP{name.lower()}", swiss=table)
        )

    def cps_draws(cps: Any) -> Timer:
        design = cps.ConditionalPoisson(pi=pop["pik"].to_numpy(), n=300)
        return per_repetition(lambda reps: [design.sample(seed=seed) for seed in range(reps)])

    yield Row(
        "draw MaxEntropy", ours("MaxEntropy"), "cps-sampling", in_python("cps_sampling", cps_draws)
    )


def weighting_rows() -> Iterator[Row]:
    data, totals = workloads.raking_problem(10**5)
    ours = per_call(lambda: sv.Sample(data, weights="d").calibrate(totals, "raking"))
    theirs = in_r("raking", raking=data, totals={"total": list(totals.values())})
    yield Row("raking, n=1e5, 20 columns", ours, "survey", theirs)

    columns = workloads.ratio_sample(10**5)
    table = pd.DataFrame({"y": columns["y"], "w": 1 / columns["pik"], "h": np.arange(10**5) % 100})
    ours = per_call(
        lambda: sv.Sample(table, weights="w", strata="h").estimate(sv.Mean("y"), "with_replacement")
    )

    def svy_mean(svy: Any) -> Timer:
        frame = importlib.import_module("polars").from_pandas(table)
        return per_call(
            lambda: svy.Sample(frame, svy.Design(stratum="h", wgt="w")).estimation.mean(y="y")
        )

    yield Row("stratified mean, n=1e5", ours, "survey", in_r("stratified", stratified=table))
    yield Row("stratified mean, n=1e5", ours, "svy", in_python("svy", svy_mean))


def start_up_rows() -> Iterator[Row]:
    def cold() -> None:
        with tempfile.TemporaryDirectory() as cache:
            workloads.run_python(
                workloads.readme_example(), {**os.environ, "NUMBA_CACHE_DIR": cache}
            )

    floor = "floor: import numba, pandas", per_call(workloads.run_python, "import numba, pandas")
    yield Row(
        "README example, second process",
        per_call(workloads.run_python, workloads.readme_example()),
        *floor,
    )
    yield Row("README example, cold cache", per_call(cold), *floor)


def _shown(seconds: float) -> str:
    unit, size = next((u, s) for u, s in (("s", 1), ("ms", 1e-3), ("µs", 0)) if seconds >= s)
    return f"{seconds / (size or 1e-6):.3g} {unit}"


def main(pattern: str = "") -> None:
    print("| Work | Ours | Peer | Theirs | Ratio |\n|---|---|---|---|---|")
    for rows in (estimator_rows, large_rows, draw_rows, weighting_rows, start_up_rows):
        for row in (row for row in rows() if re.search(pattern, row.work)):
            ours, theirs = row.ours(), row.theirs()
            verdict = "not installed | -"
            if theirs is not None:
                is_floor = row.peer.startswith("floor")
                ratio = f"{ours / theirs:.2f}× the floor" if is_floor else f"{theirs / ours:,.1f}×"
                verdict = f"{_shown(theirs)} | {ratio}"
            print(f"| {row.work} | {_shown(ours)} | {row.peer} | {verdict} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
