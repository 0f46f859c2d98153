"""Time and memory of studies, and of starting up."""

import os
import tempfile
import time
import timeit

from .workloads import mu284, readme_example, run_python, run_study


class Study:
    params, param_names, timeout = [[10**5, 10**6, 10**7]], ["reps"], 600

    def setup(self, reps: int) -> None:
        self.pop = mu284()
        run_study(self.pop, 10)

    def time_study(self, reps: int) -> None:
        run_study(self.pop, reps)

    def peakmem_study(self, reps: int) -> None:
        run_study(self.pop, reps)


class Threads:
    timeout, unit = 300, "times faster"

    def track_two_over_one(self) -> float:
        pop = mu284()

        def best(threads: int) -> float:
            return min(timeit.repeat(lambda: run_study(pop, 10**6, threads), number=1, repeat=3))

        return best(1) / best(2)


class FirstCall:
    """The README's example in a new process."""

    timeout, unit = 300, "seconds"

    def _seconds(self, runs: int) -> float:
        with tempfile.TemporaryDirectory() as cache:
            for _ in range(runs):
                start = time.perf_counter()
                run_python(readme_example(), {**os.environ, "NUMBA_CACHE_DIR": cache})
            return time.perf_counter() - start

    def track_cold_cache(self) -> float:
        return self._seconds(1)

    def track_warm_cache(self) -> float:
        return self._seconds(2)
