"""One attempt at a day by an LMO whose prosumers and DSO are elsewhere."""

import math
import secrets
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from market.admm.exchange import Exchange
from market.admm.lmo import Lmo
from market.admm.messages import (
    Connections,
    Progress,
    ReactiveDemand,
    Registration,
    Reply,
    Request,
    Schedule,
    Signal,
    Verdict,
)
from market.admm.roles import Agents
from market.admm.stages import Admm
from market.arrays import Bools, Floats, Ints
from market.day import Settings
from market.errors import InputError
from simulators.parties.link import Member, SocketLink
from simulators.parties.protocol import (
    ANSWERS,
    DSO,
    PRICES,
    Message,
    Stamp,
    checked,
    content_of,
    record_of,
)
from simulators.parties.server import Line, Switchboard
from simulators.parties.vetting import Obstruction


class Roster(NamedTuple):
    """Per prosumer. Those of one member are adjacent."""

    names: list[str]
    places: list[tuple[str, str]]  # bus and phase, as the DSO calls them
    most_kw: Floats
    members: Sequence[Member]


class Cleared(NamedTuple):
    """Arrays have a row per prosumer, and the committed steps."""

    status: str
    settlement: str
    prices: dict[str, Floats]  # by the names in `PRICES`
    net_kw: Floats
    kvar: Floats  # that is not traded
    bid: Ints
    is_silent: Bools
    rounds: int
    seconds: float
    late_messages: int
    notes: list[str]
    clear_again: bool


class DsoLostError(Exception):
    """Its answers build on each other, so the day must begin again."""


class RemoteDso:
    """Stands in for the DSO. No round can go on without it, so it has no deadline."""

    def __init__(self, board: Switchboard, line: Line, stamp: Stamp, horizon: Message) -> None:
        self._board, self._line, self._stamp = board, line, stamp
        self._lengths = {name: horizon[name] for name in ("steps", "committed_steps")}
        self._awaits: str | None = None

    def ask(self, kind: str, content: Message, **lengths: int) -> Message:
        self._lengths |= lengths
        self._stamp, self._awaits = self._stamp._replace(round=self._stamp.round + 1), ANSWERS[kind]
        self._line.send(kind, self._stamp, content)
        self._board.wait(
            lambda: [DSO] * bool(self._awaits and self._line.is_open), math.inf, "to answer"
        )
        if self._awaits:
            raise DsoLostError
        return self._answer

    def hear(self, message: Message) -> None:
        if (message["kind"], Stamp.of(message)) == (self._awaits, self._stamp):
            self._answer, self._awaits = checked(message, **self._lengths), None

    def connect(self, connections: Connections, fixed: ReactiveDemand) -> None:
        self._lengths["rows"] = len(connections.buses)
        content = content_of(connections) | {"kvar_buses": fixed.buses, "kvar": fixed.kvar}
        self._line.send("connect", self._stamp, content)

    def dispatch(self, request: Request) -> Reply:
        return record_of(Reply, self.ask("dispatch", content_of(request)))

    def verify(self, schedule: Schedule) -> Verdict:
        return record_of(Verdict, self.ask("verify", content_of(schedule)))

    def limit_prices(self) -> None:
        """They stay with the DSO."""


class _RemoteProsumers(Exchange):
    def __init__(
        self, link: SocketLink, last_kw: Floats, roster: Roster, refuse: Callable[[str, str], None]
    ) -> None:
        super().__init__(link, last_kw)
        self._sockets, self._roster, self._refuse = link, roster, refuse

    def register(self) -> Registration:
        registration, rows = super().register(), self.prosumer_of_row
        self._sockets.seat(rows)
        ends = [member.prosumers.stop for member in self._roster.members]
        party_of_row = np.searchsorted(ends, rows, side="right")
        self._obstruction = Obstruction(party_of_row, self._roster.most_kw[rows])
        return registration

    def learn(self, signal: Signal) -> Progress:
        progress = super().learn(signal)
        culprit = self._obstruction.culprit(self.offered, signal.price_per_mwh, progress)
        if culprit is not None:
            self._refuse(self._roster.members[culprit].name, "its bids keep the rounds from ending")
        return progress

    def plan(self) -> None:
        """It stays with the prosumers."""


class Attempt:
    def __init__(
        self,
        board: Switchboard,
        roster: Roster,
        horizon: Message,
        days: tuple[str, str],
        deadline_seconds: float,
    ) -> None:
        """`days` are the last finished day and this one. The DSO must have joined."""
        # Answers to an earlier attempt, of this process or of one that was killed, must not count.
        self.clearing = secrets.randbelow(2**31 - 1) + 1
        stamp = Stamp(days[1], self.clearing)
        self._roster, self._horizon = roster, horizon
        self.dso = RemoteDso(board, board.lines[DSO], stamp, horizon)
        self.link = SocketLink(board, roster.members, stamp, horizon, days[0], deadline_seconds)

    def clear(
        self,
        price_per_mwh: Floats,
        settings: Settings,
        last: tuple[Floats, Floats],
        refuse: Callable[[str, str], None],
    ) -> Cleared:
        """`last` are the (prosumer, step) kW and kvar of those that are not heard."""
        started = time.perf_counter()
        roster, dso, steps = self._roster, self.dso, self._horizon["committed_steps"]
        hours, (place_of, points) = self._horizon["step_minutes"] / 60, self._locate()
        prosumers = _RemoteProsumers(self.link, last[0], roster, refuse)
        lmo = Lmo(price_per_mwh, settings.import_fee_per_mwh, points[place_of], hours)
        registration, kvar = prosumers.register(), last[1].copy()
        for member in roster.members:
            kvar[member.prosumers] = self.link.kvar.get(member.name, kvar[member.prosumers])
        dso.connect(lmo.enrol(registration), ReactiveDemand(points[place_of], kvar).by_bus())

        agents = Agents(cast(Any, prosumers), lmo, cast(Any, dso))
        solution = Admm(agents, settings, hours).solve()

        flags = {"converged": solution.converged, "soft_limits": solution.soft_limits}
        schedule = content_of(lmo.schedule()) | {"wholesale_per_mwh": price_per_mwh}
        found = dso.ask("assess", schedule | flags)
        return Cleared(
            status=found["status"],
            settlement=found["settlement"],
            prices={name: found[name][place_of] for name in PRICES},
            net_kw=prosumers.offered.net_kw[~registration.is_reactive, :steps],
            kvar=kvar[:, :steps],
            bid=prosumers.cleared,
            is_silent=prosumers.is_silent | (prosumers.cleared == 0),
            rounds=len(solution.rounds),
            seconds=time.perf_counter() - started,
            late_messages=self.link.late_messages,
            notes=solution.notes,
            clear_again=found["clear_again"],
        )

    def _locate(self) -> tuple[Ints, Ints]:
        """Each prosumer's place, and each place's point of the feeder."""
        index = {place: at for at, place in enumerate(sorted(set(self._roster.places)))}
        places = {"buses": [bus for bus, _ in index], "phases": [phase for _, phase in index]}
        found = self.dso.ask("locate", self._horizon | places, places=len(index))
        for (bus, phase), at in index.items():
            if not found["is_known"][at]:
                place = f"bus {bus}" + f" with the phase {phase}" * bool(phase)
                raise InputError(f"prosumers.csv: the DSO's feeder has no {place}. Correct it.")
        return np.array([index[place] for place in self._roster.places], np.int64), found["points"]
