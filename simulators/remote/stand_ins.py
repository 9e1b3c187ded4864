"""Stand-ins with the agents' own methods, which pass each message on to the actors."""

from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass, replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from market.admm.messages import Proposal, Registration
from market.model.outcome import Plan
from simulators.remote.connection import Connection
from simulators.remote.workers import Actor, together


class RemoteDso:
    def __init__(self, connection: Connection, actor: Actor) -> None:
        self._connection, self._actor = connection, actor

    def __getattr__(self, method: str) -> Callable[..., Any]:
        return lambda *arguments: self._connection.run(self._actor.call(method, *arguments))


class RemoteProsumers:
    """Each actor gets its group's rows of a message, and the answers are joined in order."""

    def __init__(
        self,
        connection: Connection,
        actors: Sequence[Actor],
        groups: Sequence[slice],
        device_rows: Sequence[slice],
    ) -> None:
        self._connection, self._actors = connection, actors
        self._message_rows, self._device_rows = groups, device_rows

    def __getattr__(self, method: str) -> Callable[..., Any]:
        return lambda *arguments: joined(self._call(method, self._message_rows, *arguments))

    def register(self) -> Registration:
        """A prosumer that trades reactive power has two rows from here on."""
        parts = self._call("register", self._message_rows)
        edges = accumulate((len(part.size_kw) for part in parts), initial=0)
        self._message_rows = [slice(first, last) for first, last in pairwise(edges)]
        return joined(parts)

    def adopt(self, plan: Plan) -> Proposal:
        return joined(self._call("adopt", self._device_rows, plan))

    def _call(self, method: str, parts: Sequence[slice], *arguments: object) -> Any:
        calls = (
            actor.call(method, *[rows_of(argument, rows) for argument in arguments])
            for actor, rows in zip(self._actors, parts, strict=True)
        )
        return self._connection.run(together(calls))


def split_evenly(prosumers: int, most_groups: int) -> list[slice]:
    """Ranges of prosumers. None is empty, but for the single one of a market with no prosumers."""
    groups = max(min(prosumers, most_groups), 1)
    edges = [prosumers * group // groups for group in range(groups + 1)]
    return [slice(first, last) for first, last in pairwise(edges)]


def rows_of(message: Any, rows: slice) -> Any:
    """Arrays are cut to the rows, and all else goes to everybody."""
    if isinstance(message, np.ndarray):
        return message[rows].copy(order="K")  # the layout decides the order in which NumPy adds
    if is_dataclass(message) and not isinstance(message, type):
        own = {field.name: rows_of(getattr(message, field.name), rows) for field in fields(message)}
        return replace(message, **own)
    return message


def joined(parts: Sequence[Any]) -> Any:
    """The inverse of `rows_of`."""
    first = parts[0]
    if isinstance(first, np.ndarray):
        return np.concatenate(parts)
    if is_dataclass(first) and not isinstance(first, type):
        names = [field.name for field in fields(first)]
        return replace(first, **{n: joined([getattr(part, n) for part in parts]) for n in names})
    if any(part != first for part in parts):
        raise TypeError(f"What differs between prosumers must be an array, not {parts}.")
    return first
