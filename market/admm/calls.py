"""What the messages travel in when they may be late, lost, repeated or out of order.

A *call* goes from the LMO to prosumers, and an *answer* comes back. A bid is known by the round in
which it was made, and 0 stands for none. A day's clearing has a link of its own.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Protocol, TypeVar

from market.admm.messages import (
    Bids,
    Decide,
    Gains,
    Opening,
    Progress,
    Quote,
    Registration,
    Signal,
    Tuning,
)
from market.arrays import Bools, Floats, Ints

Body = TypeVar("Body", Registration, Bids, Progress, Gains)


@dataclass(frozen=True)
class Enrol:
    """Asks for the `Registration`."""


@dataclass(frozen=True, eq=False)
class Invitation:
    """Asks for `Bids`. It repeats the last prices, since their own call may have been lost."""

    price_per_mwh: Floats
    tuning: Tuning


@dataclass(frozen=True)
class Saving:
    """Asks by how much the prosumer's own costs fell when its binaries were fixed."""


Question = Enrol | Invitation | Signal | Quote | Saving


class Call(NamedTuple):
    round: int  # an invitation and its prices share one
    question: Question
    holds: Ints  # per prosumer: the bid that the LMO has of it
    orders: tuple[Opening | Decide, ...]  # all so far. Each is carried out once, in this order


class Answer(NamedTuple):
    senders: Bools  # per prosumer
    round: int  # of the call
    bid: Ints  # per sender: the bid that `body` is, or reports on
    body: Registration | Bids | Progress | Gains  # the senders' rows alone


class Link(Protocol):
    """A transport between the LMO and all prosumers."""

    patience_rounds: int  # without an answer, after which a prosumer counts as silent

    def call(self, call: Call, to: Bools) -> list[Answer]:
        """Send a call, and give what has come in by its deadline, to whichever call."""


def cut(body: Body, rows: Any) -> Body:
    """Some rows of a message."""
    return replace(body, **{field.name: getattr(body, field.name)[rows] for field in fields(body)})


def paste(body: Body, rows: Any, part: Body) -> None:
    """The inverse of `cut`."""
    for field in fields(body):
        getattr(body, field.name)[rows] = getattr(part, field.name)
