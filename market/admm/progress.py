"""Tells whoever waits for a clearing how far its rounds have come."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from market.model.outcome import Round

Watcher = Callable[[str, int], None]
_watchers: list[Watcher] = []  # of the whole process, since mosaik may run in another thread


@contextmanager
def watching(watcher: Watcher) -> Iterator[None]:
    """Call it after every round, with the stage and the number of that round."""
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.remove(watcher)


def report(rounds: list[Round]) -> None:
    for watcher in _watchers:
        watcher(rounds[-1].stage, len(rounds))
