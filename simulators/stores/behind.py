"""Stores each day on a thread of its own, while the next day is cleared."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager

Job = Callable[[], None]


@contextmanager
def one_behind() -> Iterator[Callable[[Job], None]]:
    """Gives a function that starts a job once the one before has ended, or raises its failure.

    So days reach the disk in order, and none follows a day that was lost. However the block is
    left, the last job ends first.
    """
    last: list[Future[None]] = []

    def finish() -> None:
        while last:
            last.pop().result()

    def start(job: Job) -> None:
        finish()
        last.append(thread.submit(job))

    with ThreadPoolExecutor(1, thread_name_prefix="store") as thread:
        try:
            yield start
        finally:
            finish()
