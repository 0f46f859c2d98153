"""Where blocks run: on this machine's threads, or on the caller's Dask cluster."""

import threading
from collections.abc import Generator
from concurrent.futures import CancelledError
from typing import Any, Protocol

from .._core import threads
from .._core.limits import keep_freed_memory
from .plan import Plan
from .summary import Summary

_MOST_SCATTERS = 5


class Executor(Protocol):
    def blocks(self, plan: int, starts: range) -> Generator[Summary, None, None]:
        """The summaries, in order, of the blocks that begin at `starts` and end by its stop."""


def _run(
    plans: list[Plan], plan: int, start: int, starts: range, halt: threading.Event | None = None
) -> Summary:
    return plans[plan].run_block(start, min(start + starts.step, starts.stop), halt)


class Threads:
    """The kernels release the GIL, so Python's threads run them in parallel."""

    def __init__(self, plans: list[Plan], count: int) -> None:
        self.plans, self.count = plans, count

    def blocks(self, plan: int, starts: range) -> Generator[Summary, None, None]:
        halt = threading.Event()
        try:
            yield from threads.ordered_map(
                lambda start: _run(self.plans, plan, start, starts, halt), starts, self.count
            )
        finally:
            halt.set()


class Dask:
    def __init__(self, plans: list[Plan], client: Any) -> None:
        if not (hasattr(client, "scatter") and hasattr(client, "submit")):
            raise ValueError(f"client must be a distributed.Client, not {type(client).__name__}")
        self.plans, self.client = plans, client
        self.scattered: Any = None

    def _submit(self, plan: int, start: int, starts: range) -> Any:
        if self.scattered is None:
            self.client.wait_for_workers(1)
            (self.scattered,) = self.client.scatter(
                [_Parcel(self.plans)], broadcast=True, hash=False
            )
        return self.client.submit(_Parcel.run, self.scattered, plan, start, starts, pure=False)

    def blocks(self, plan: int, starts: range) -> Generator[Summary, None, None]:
        done, ahead = 0, 4 * max(1, sum(self.client.nthreads().values()))
        for _ in range(_MOST_SCATTERS):
            try:
                for summary in threads.in_order(
                    lambda s: self._submit(plan, s, starts), starts[done:], ahead
                ):
                    yield Summary(*summary)
                    done += 1
                return
            except CancelledError:  # every worker that held the plans has died
                self.scattered = None
        raise RuntimeError(f"the Dask cluster lost the study's data {_MOST_SCATTERS} times")


class _Parcel:
    """Keeps Dask from taking the list of plans apart."""

    def __init__(self, plans: list[Plan]) -> None:
        self.plans = plans

    def run(self, plan: int, start: int, starts: range) -> Summary:
        keep_freed_memory()
        return _run(self.plans, plan, start, starts)
