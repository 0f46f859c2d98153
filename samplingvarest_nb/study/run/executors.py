"""Where blocks run, and the first such place: this machine's threads."""

import threading
from collections.abc import Generator, Iterator
from typing import Protocol

from ..._compile import threads
from .backlog import Answer, Backlog, Span

# What is left of a job is split into at least so many tasks for each thread, so all end together.
_LEAST_TASKS = 2


class Executor(Protocol):
    def answers(self, backlog: Backlog) -> Generator[Answer, None, None]:
        """In the backlog's order. It takes only a little work ahead of its consumer."""


class Threads:
    """The kernels release the GIL, so Python's threads run them in parallel."""

    def __init__(self, count: int) -> None:
        self.count = count

    def answers(self, backlog: Backlog) -> Generator[Answer, None, None]:
        halt = threading.Event()

        def spans() -> Iterator[Span]:
            while backlog.left:
                job, start, stop = backlog.first
                work = backlog.works[job]
                share = (stop - start) // (work.block * self.count * _LEAST_TASKS)
                yield backlog.take(min(max(share, 1), work.blocks_at_once(start)))

        def run(span: Span) -> list[Answer]:
            summaries = backlog.works[span.job].run(span.start, span.stop, halt)
            return [Answer(span.job, summary) for summary in summaries]

        try:
            for answers in threads.ordered_map(run, spans(), self.count):
                yield from answers
        finally:
            halt.set()
