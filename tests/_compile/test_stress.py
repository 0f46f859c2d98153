"""Threads, child processes, the disk cache and a cap on memory. Each test starts its own Python."""

import os
import shutil
import sys
import textwrap
from pathlib import Path

import pytest

import samplingvarest_nb as sv

from support import finish, run_python, start_python

pytestmark = pytest.mark.process

CONCURRENT = """
    import multiprocessing, sys
    from concurrent.futures import ThreadPoolExecutor
    import numba, numpy as np
    import samplingvarest_nb as sv

    def work(_):
        rng = np.random.default_rng(1)
        data = {name: rng.uniform(0.1, 1, 80_000) for name in ("y", "x", "pik")}
        ratio, design = sv.Ratio("y", "x"), sv.designs.SimpleRandom(80_000, 40)
        study = sv.compare(data, design, ratio, "berger", reps=9000, rng=1)
        return sv.Sample(data, pik="pik").estimate(ratio).variance, study.table["rel_bias"][0]

    if __name__ == "__main__":
        try:
            numba.get_num_threads()
        except ValueError:
            sys.exit(print("absent"))
        expected = work(0)
        with ThreadPoolExecutor(4) as pool:
            found = list(pool.map(work, range(12)))
        for method in {"fork", "spawn"} & set(multiprocessing.get_all_start_methods()):
            with multiprocessing.get_context(method).Pool(2) as pool:
                found += pool.map_async(work, range(4)).get(300)
        np.testing.assert_allclose(found, [expected] * len(found), rtol=1e-13)
        print(numba.threading_layer())
"""

COUNTING = """
    from numba.core import event
    import samplingvarest_nb as sv
    with event.install_recorder("numba:compile") as recorder:
        result = {}
    print(result, bool(recorder.buffer))
"""
# One kernel, which checks a long vector.
SMALL = COUNTING.format("5 + sv.inclusion_probabilities([1] * 2**16, 2**16)[0]")


@pytest.mark.parametrize("layer", ["workqueue", "omp", "tbb"])
def test_threads_and_children_after_a_parallel_call(tmp_path, layer):
    script = tmp_path / "script.py"
    script.write_text(textwrap.dedent(CONCURRENT))
    libraries = os.pathsep.join([f"{sys.prefix}/lib", os.environ.get("LD_LIBRARY_PATH", "")])
    used = run_python(
        f"import runpy; runpy.run_path({str(script)!r}, run_name='__main__')",
        NUMBA_THREADING_LAYER=layer,
        NUMBA_NUM_THREADS="2",
        LD_LIBRARY_PATH=libraries,
    )
    if used == "absent":
        pytest.skip(f"the {layer} threading layer is not installed")
    assert used.splitlines()[-1] == layer  # numba may first remark on threads that are ending


def test_a_second_process_compiles_nothing(tmp_path):
    code = COUNTING.format(
        "sv.compare(pop := sv.datasets.load('mu284'), sv.designs.MaxEntropy([40 / 284] * 284), "
        "sv.Ratio('RMT85', 'P85'), ['tukey', 'berger', 'eb_ht'], reps=99, rng=1)"
        ".table['rel_bias'].sum()"
    )
    racing = [start_python(code, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2)]
    (value, compiled), (other, _) = (finish(process).split() for process in racing)
    assert (other, compiled) == (value, "True")
    assert run_python(code, NUMBA_CACHE_DIR=str(tmp_path)) == f"{value} False"


def test_a_damaged_or_unwritable_cache_only_costs_time(tmp_path):
    assert run_python(SMALL, NUMBA_CACHE_DIR=str(tmp_path)) == "6.0 True"
    (file,) = tmp_path.rglob("*.nbc")
    good = file.read_bytes()
    for content in (b"", good[:-1] + bytes([good[-1] ^ 1])):
        file.write_bytes(content)
        assert run_python(SMALL, NUMBA_CACHE_DIR=str(tmp_path)) == "6.0 True"
    assert run_python(SMALL, NUMBA_CACHE_DIR=str(tmp_path)) == "6.0 False"
    assert run_python(SMALL, NUMBA_CACHE_DIR=str(file / "under a file")) == "6.0 True"


def test_editing_a_formula_recompiles_the_kernels_in_other_files(tmp_path):
    copy = tmp_path / "samplingvarest_nb"
    shutil.copytree(Path(sv.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    code = f"""
        import sys
        sys.path.insert(0, {str(tmp_path)!r})
        from samplingvarest_nb.compat.samplingvarest import Est_Ratio
        print(Est_Ratio([4, 4], [1, 1], [0.5, 0.5]))
    """
    assert run_python(code, NUMBA_CACHE_DIR=str(tmp_path)) == "4.0"
    formulas = copy / "statistics" / "formulas.py"
    formulas.write_text(
        formulas.read_text("utf-8").replace("return t.y / t.x", "return (t.x / t.y)"), "utf-8"
    )
    assert run_python(code, NUMBA_CACHE_DIR=str(tmp_path)) == "0.25"


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
def test_large_requests_are_refused_under_a_cap_on_memory():
    code = """
        import resource
        resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30,) * 2)
        import numpy as np, samplingvarest_nb as sv
        pik, pop = np.full(20_000, 0.01), {"y": range(20_000)}
        requests = [
            lambda: sv.designs.MaxEntropy(pik).joint(),
            lambda: sv.designs.SimpleRandom(10**10, 5),
            lambda: sv.designs.Sampford(pik).draw_many(10**7),
            lambda: sv.compat.samplingvarest.Pkl_Hajek_U(pik),
            lambda: sv.compat.sampling.writesample(15, 30),
            lambda: sv.compare(pop, sv.designs.Sampford(pik), sv.Total("y"), "hajek", reps="all"),
            lambda: sv.Sample(pop, pik=pik).calibrate({"y": dict.fromkeys(pop["y"], 1)}),
        ]
        for request in requests:
            try:
                request()
            except sv.TooLargeError:
                print("refused")
    """
    assert (
        run_python(code, NUMBA_NUM_THREADS="2", OPENBLAS_NUM_THREADS="1").split() == ["refused"] * 7
    )


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory in Linux's units")
def test_a_million_units_fit_in_two_gigabytes():
    code = """
        import re, numpy as np, samplingvarest_nb as sv
        pik = sv.inclusion_probabilities(np.random.default_rng(1).gamma(2, 1, 10**6), 10**4)
        print(*(len(kind(pik).draw()) for kind in (sv.designs.MaxEntropy, sv.designs.Sampford)))
        print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
    """
    *sizes, kilobytes = map(int, run_python(code).split())
    assert sizes == [10**4] * 2
    assert kilobytes < 2 * 10**6
