"""One clearing's calls to the prosumers over their connections, and their answers."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from market.admm.calls import Answer, Call, Enrol, Invitation, Saving
from market.admm.exchange import PATIENCE_ROUNDS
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
from market.arrays import Bools, Floats
from simulators.parties.protocol import (
    ANSWERS,
    BadMessageError,
    Message,
    Stamp,
    checked,
    content_of,
    record_of,
)
from simulators.parties.server import Line, Switchboard
from simulators.parties.vetting import vet_bids, vet_registration, vet_report

KIND_OF = {
    Enrol: "enrol",
    Opening: "open",
    Decide: "decide",
    Invitation: "invite",
    Signal: "price",
    Quote: "quote",
    Saving: "saving",
}
_BODIES = {"registration": Registration, "bid": Bids, "progress": Progress, "gain": Gains}


class Member(NamedTuple):
    """A party that trades for a range of the roster's prosumers."""

    name: str
    prosumers: slice
    names: list[str]
    most_kw: Floats


@dataclass(eq=False)
class _Talk:
    """How things stand with a member on one connection."""

    line: Line
    orders_sent: int = 0
    awaits: tuple[str, int] | None = None  # the kind and round of an answer
    called_at: float = 0.0
    is_late: bool = False  # with its last answer, so the next is not waited for


@dataclass(eq=False)
class _Seat:
    """And over the whole clearing."""

    member: Member
    senders: Bools
    talk: _Talk | None = None
    is_reactive: Bools | None = None  # its rows, once it has registered
    rows: slice = field(default_factory=lambda: slice(0))  # among all, once the LMO has enrolled it
    first_round: int | None = None  # in which it was invited
    is_refused: bool = False


class SocketLink:
    """A `Link`. A member has one call open at a time, so nothing piles up for one that is slow."""

    patience_rounds = PATIENCE_ROUNDS

    def __init__(
        self,
        board: Switchboard,
        members: Sequence[Member],
        stamp: Stamp,
        horizon: Message,
        has_stored: str,
        deadline_seconds: float,
    ) -> None:
        """Only those take part that have stored the day `has_stored`."""
        self._board, self._stamp, self._horizon = board, stamp, horizon
        self._has_stored, self._deadline_seconds = has_stored, deadline_seconds
        everybody = np.arange(members[-1].prosumers.stop if members else 0)
        self._seats = {
            member.name: _Seat(member, np.isin(everybody, everybody[member.prosumers]))
            for member in members
        }
        self._inbox: dict[tuple[str, str], Answer] = {}
        self._tuning: Tuning | None = None
        self._dearest_per_mwh = 0.0
        self.kvar: dict[str, Floats] = {}  # by member: (prosumer, step), for the DSO
        self.late_messages = 0

    def seat(self, prosumer_of_row: np.ndarray) -> None:
        for seat in self._seats.values():
            own = seat.member.prosumers
            seat.rows = slice(*np.searchsorted(prosumer_of_row, [own.start, own.stop]).tolist())

    def call(self, call: Call, to: Bools) -> list[Answer]:
        self._stamp = self._stamp._replace(round=call.round)
        if isinstance(question := call.question, Invitation):
            dearest_per_mwh = np.abs(question.price_per_mwh).max(initial=self._dearest_per_mwh)
            self._tuning, self._dearest_per_mwh = question.tuning, float(dearest_per_mwh)
        called = (seat for seat in self._seats.values() if to[seat.member.prosumers.start])
        talks = [talk for seat in called if (talk := self._send(seat, call)) and not talk.is_late]

        def awaited() -> list[str]:
            talks[:] = [talk for talk in talks if talk.awaits and talk.line.is_open]
            return [talk.line.party for talk in talks]

        self._board.wait(awaited, self._deadline_seconds, f"to answer in round {call.round}")
        for talk in talks:
            talk.is_late = True
        self.late_messages += len(talks)
        answers, self._inbox = list(self._inbox.values()), {}
        return answers

    def hear(self, line: Line, message: Message) -> None:
        """Of each kind only a member's newest answer is kept."""
        seat, kind, asked_in = self._seats[line.party], message["kind"], message["round"]
        if kind not in _BODIES:
            raise BadMessageError(f"a prosumer sends no {kind}")
        if seat.is_refused or Stamp.of(message)[:2] != self._stamp[:2]:
            return
        first_round = 1 if kind == "registration" else seat.first_round
        if first_round is None or not first_round <= asked_in <= self._stamp.round:
            raise BadMessageError("it answers no call")
        answer, older = self._vetted(seat, message), self._inbox.get((line.party, kind))
        if older is None or older.round < asked_in:
            self._inbox[line.party, kind] = answer
        if (talk := seat.talk) and talk.awaits == (kind, asked_in):
            talk.awaits = None
            talk.is_late &= time.monotonic() > talk.called_at + self._deadline_seconds

    def refuse(self, party: str) -> None:
        """It is called no more, and so falls silent."""
        seat = self._seats[party]
        seat.is_refused = True
        if seat.talk:
            seat.talk.awaits = None

    def _send(self, seat: _Seat, call: Call) -> _Talk | None:
        line, kind = self._board.lines.get(seat.member.name), KIND_OF[type(call.question)]
        if seat.is_refused or line is None or line.has_stored != self._has_stored:
            return None
        if seat.talk is None or seat.talk.line is not line:
            seat.talk = _Talk(line)
            if kind != "enrol":  # it may have been started again, and know nothing of this day
                line.send("enrol", self._stamp, self._horizon)
        talk, now = seat.talk, time.monotonic()
        if talk.awaits and now < talk.called_at + self._deadline_seconds:
            return None
        for order in call.orders[talk.orders_sent :]:
            talk.orders_sent += 1
            content = _own(order, seat.rows) | {"order": talk.orders_sent}
            line.send(KIND_OF[type(order)], self._stamp, content)
        if kind == "enrol":
            content = self._horizon
        else:
            content = _own(call.question, seat.rows)
            content["holds"] = call.holds[seat.member.prosumers.start]
            seat.first_round = seat.first_round or call.round
        line.send(kind, self._stamp, content)
        talk.awaits, talk.called_at = (ANSWERS[kind], call.round), now
        return talk

    def _vetted(self, seat: _Seat, message: Message) -> Answer:
        member, lengths = seat.member, {"steps": self._horizon["steps"]}
        if seat.is_reactive is not None:
            lengths["rows"] = len(seat.is_reactive)
        message = checked(message, prosumers=len(member.names), **lengths)
        body: Any = record_of(_BODIES[message["kind"]], message)
        if isinstance(body, Registration):
            if message["prosumers"].tolist() != member.names:
                raise BadMessageError("its prosumers are not those of the LMO's prosumers.csv")
            vet_registration(body, message["kvar"], member.most_kw)
            if seat.is_reactive is None:
                seat.is_reactive, self.kvar[member.name] = body.is_reactive, message["kvar"]
            elif (seat.is_reactive != body.is_reactive).any():
                raise BadMessageError("its rows have changed within the day")
        elif isinstance(body, Bids):
            assert seat.is_reactive is not None
            assert self._tuning is not None
            most_kw = member.most_kw[np.cumsum(~seat.is_reactive) - 1]
            vet_bids(body, most_kw, self._tuning, self._dearest_per_mwh)
        else:
            vet_report(body)
        if (bid := message.get("bid", 0)) > self._stamp.round:
            raise BadMessageError("bid must be the round in which the bid was made")
        return Answer(seat.senders, message["round"], np.full(len(member.names), bid), body)


def _own(record: object, rows: slice) -> Message:
    """A member gets the prices of its own rows alone."""
    content = content_of(record)
    if "price_per_mwh" in content:
        content["price_per_mwh"] = content["price_per_mwh"][rows]
    return content | (content_of(content["tuning"]) if "tuning" in content else {})
