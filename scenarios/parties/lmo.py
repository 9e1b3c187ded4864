"""The LMO in a process of its own: it opens each day, clears it, and tells everybody."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from market.admm.exchange import silence_notes
from market.admm.responder import a_day_later
from market.admm.rows import sum_rows
from market.arrays import Floats
from market.day import Day, Settings
from market.errors import RunError
from market.model.outcome import NOT_CONVERGED
from scenarios.parties.files import SERIES, Keys, Table, keep_private
from scenarios.parties.journal import by_step, floats, open_journal
from scenarios.parties.roster import read_digests, read_roster
from scenarios.parties.timetable import Timetable
from simulators.parties.access import TLS_KEY, Address, server_tls
from simulators.parties.lmo import Attempt, Cleared, DsoLostError
from simulators.parties.protocol import DSO, PRICES, BadMessageError, Message, Stamp, most_bytes
from simulators.parties.server import Line, Switchboard

_MOST_PASSES = 12  # over a day whose DSO keeps asking for another
_DELIVERED = "delivered"  # in the journal: who has stored every day


class LmoParty:
    def __init__(
        self, keys: Keys, wait_seconds: float, deadline_seconds: float, say: Callable[[str], None]
    ) -> None:
        self._folder, self._timetable, self._say = keys.folder, Timetable(keys), say
        self._wait_seconds, self._deadline_seconds = wait_seconds, deadline_seconds
        own = ("import_fee_per_mwh", "limit_penalty_per_mwh", "max_rounds")
        values = {name: keys.get(f"market.{name}", getattr(Settings, name)) for name in own}
        for name in own[1:]:
            if not values[name]:
                raise keys.error(f"market.{name}", "must be above 0")
        keys.refuse_others()
        self._settings, self._roster = Settings(**values), read_roster(self._folder)
        prices = Table(self._folder / SERIES, ("time", "price_per_mwh"))
        self._price_per_mwh = prices.numbers("price_per_mwh")[self._timetable.rows_in(prices)]

        self._members = {member.name: member for member in self._roster.members}
        steps = math.ceil(
            (25 + self._timetable.lookahead_hours) * 60 / self._timetable.step_minutes
        )
        rows = {name: len(member.names) for name, member in self._members.items()}
        rows = {DSO: len(set(self._roster.places)), **rows}
        self._parties = list(rows)
        sizes = {party: most_bytes(2 * count, steps) for party, count in rows.items()}
        self._board = Switchboard(read_digests(self._folder, self._parties), sizes, say)
        self._attempt: Attempt | None = None
        self._refusals: dict[str, str] = {}
        self._has_stored: dict[str, str] = {}
        self._read: tuple[str, dict[str, Any]] = ("", {})

    def serve(self, address: Address) -> bool:
        """Until the last day is finished. False if any day did not converge."""
        keep_private(self._folder / TLS_KEY)
        tls = server_tls(self._folder, address)
        sum_rows(np.zeros(1, np.int64), np.zeros((1, 1)), 1)  # compiled before anybody waits
        with (
            open_journal(self._folder, self._timetable.dates) as self._journal,
            self._board.listening(address, tls, self) as address,
        ):
            journal = self._journal
            done = f"{len(journal.stored)} of {len(self._timetable.dates)} days are finished"
            self._say(f"Listening at {address}{', with TLS' * bool(tls)}; {done}.")
            while (date := journal.next_day) is not None:
                self._clear(date)
            self._deliver()
            self._say(f"Results: {journal.results}")
            return all(journal.read(date)["status"] != NOT_CONVERGED for date in journal.stored)

    def hear(self, line: Line, message: Message) -> None:
        if message["kind"] == "ready":
            self._catch_up(line, message["day"])
        elif line.has_stored is None:
            raise BadMessageError("the first message must be `ready`")
        elif self._attempt and line.party == DSO:
            self._attempt.dso.hear(message)
        elif self._attempt:
            self._attempt.link.hear(line, message)

    def refuse(self, line: Line, reason: str) -> None:
        if line.party not in self._refusals:
            self._say(f"Refused a message of {line.party}, since {reason}.")
            self._refusals[line.party] = reason
        if line.has_stored is None or line.party == DSO:
            return line.send_away(reason)
        line.send("refused", Stamp(self._journal.next_day or ""), {"reason": reason})
        if self._attempt:
            self._attempt.link.refuse(line.party)

    def _catch_up(self, line: Line, has_stored: str) -> None:
        """A party that has missed days gets them one by one, as it asks."""
        journal, stored = self._journal, ["", *self._journal.stored]
        if has_stored not in stored:
            line.has_stored = None
            raise BadMessageError(
                "it has stored a day that the market has not. Move its results away"
            )
        if has_stored < (line.has_stored or ""):  # overtaken by a later one
            return
        line.has_stored = self._has_stored[line.party] = has_stored
        if has_stored != journal.last_stored:
            self._send_result(line, stored[stored.index(has_stored) + 1])
        elif journal.next_day is None:
            line.send("end", Stamp())

    def _send_result(self, line: Line, date: str) -> None:
        if self._read[0] != date:
            self._read = date, self._journal.read(date)
        kept = self._read[1]
        stamp = Stamp(date, kept["clearing"], kept["rounds"])
        if line.party == DSO:
            return line.send("store", stamp)
        rows = _rows_of(self._members[line.party].names, kept)
        result: Message = {
            name: _of_rows(kept[name], rows, kept["steps"]) for name in (*PRICES, "net_kw")
        }
        result |= {name: kept[name] for name in ("status", "settlement")}
        was_listed = rows[0] is not None
        result["bid"] = kept["bid"][rows[0]] if was_listed else 0
        result["silent"] = kept["silent"][rows[0]] if was_listed else True
        line.send("result", stamp, result)

    def _clear(self, date: str) -> None:
        day = self._timetable.day(date, {"price_per_mwh": self._price_per_mwh})
        day = day.looking_ahead(self._timetable.lookahead_hours)
        horizon, last = self._timetable.describe(date, day.horizon), self._last_day(day)
        self._board.wait(
            lambda: self._absent(self._parties), self._wait_seconds, f"to join for {date}"
        )
        rounds = passes = 0
        while True:
            self._board.wait(lambda: self._absent([DSO]), math.inf, f"to join for {date}")
            days, self._refusals = (self._journal.last_stored, date), {}
            self._attempt = Attempt(
                self._board, self._roster, horizon, days, self._deadline_seconds
            )
            try:
                cleared = self._attempt.clear(
                    day.price_per_mwh, self._settings, last, self._shut_out
                )
            except DsoLostError:
                if DSO in self._refusals:
                    raise RunError(
                        "The DSO's answers cannot be used. Finished days are kept."
                    ) from None
                self._say(f"Lost the DSO. {date} begins again when it is back.")
                continue
            finally:
                clearing, self._attempt = self._attempt.clearing, None
            rounds, passes = rounds + cleared.rounds, passes + 1
            if not cleared.clear_again or passes == _MOST_PASSES:
                return self._finish(date, clearing, cleared._replace(rounds=rounds))

    def _absent(self, parties: list[str]) -> list[str]:
        lines, last = self._board.lines, self._journal.last_stored
        return [p for p in parties if p not in lines or lines[p].has_stored != last]

    def _shut_out(self, party: str, reason: str) -> None:
        if line := self._board.lines.get(party):
            self.refuse(line, reason)

    def _last_day(self, day: Day) -> tuple[Floats, Floats]:
        names, date = self._roster.names, self._journal.last_stored
        if not date:
            return np.zeros((len(names), len(day.horizon))), np.zeros(
                (len(names), len(day.horizon))
            )
        kept = self._journal.read(date)
        rows = _rows_of(names, kept)
        kw, kvar = (_of_rows(kept[name], rows, kept["steps"]) for name in ("net_kw", "kvar"))
        return a_day_later(kw, day.horizon), a_day_later(kvar, day.horizon)

    def _finish(self, date: str, clearing: int, cleared: Cleared) -> None:
        """The day counts from the moment at which the journal has it. Only then is anybody told."""
        journal, names, times = self._journal, self._roster.names, self._timetable.times(date)
        silences = (names, cleared.is_silent, cleared.bid > 0, bool(journal.stored))
        notes = cleared.notes + silence_notes(*silences)
        notes += [f"Refused {party}, since {reason}." for party, reason in self._refusals.items()]
        row = {
            "date": date,
            "status": cleared.status,
            "silent_prosumers": int(cleared.is_silent.sum()),
        }
        row |= {"late_messages": cleared.late_messages, "outer_rounds": cleared.rounds}
        row |= {"clearing_seconds": round(cleared.seconds, 3), "settlement": cleared.settlement}
        tables: Any = {
            "days": {name: [value] for name, value in row.items()} | {"notes": [" ".join(notes)]},
            "prices": by_step(times, prosumer=names)
            | {"price_per_mwh": cleared.prices["price_per_mwh"].T, "net_kw": cleared.net_kw.T},
        }
        shared = ("status", "settlement", "rounds", "net_kw", "kvar", "bid")
        kept = {name: getattr(cleared, name) for name in shared} | cleared.prices
        journal.add(
            tables,
            clearing=clearing,
            prosumers=names,
            steps=len(times),
            silent=cleared.is_silent,
            **kept,
        )
        answered = f"{len(names) - cleared.is_silent.sum()} of {len(names)} prosumers"
        self._say(
            " ".join(
                [f"{date}: {cleared.status} in {cleared.rounds} rounds, with {answered}.", *notes]
            )
        )
        for line in self._board.lines.values():
            if line.has_stored == ["", *journal.stored][-2]:
                self._send_result(line, date)

    def _deliver(self) -> None:
        """Wait until everybody has stored the last day."""
        journal, last = self._journal, self._journal.last_stored
        if journal.has(_DELIVERED):
            self._has_stored = journal.read(_DELIVERED)["has_stored"] | self._has_stored

        def behind() -> list[str]:
            return [party for party in self._parties if self._has_stored.get(party) != last]

        self._board.wait(
            behind, max(self._wait_seconds, self._deadline_seconds), f"to store {last}"
        )
        journal.keep(_DELIVERED, {}, has_stored=self._has_stored)
        if left := behind():
            self._say(
                f"{len(left)} of {len(self._parties)} parties have not fetched their last results, "
                f"such as {left[0]}. Run this command again when they are back."
            )


def _rows_of(names: list[str], kept: dict[str, Any]) -> list[Any]:
    """None for a prosumer that has been added since."""
    row_of = {name: row for row, name in enumerate(kept["prosumers"])}
    return [row_of.get(name) for name in names]


def _of_rows(values: list[Any], rows: list[Any], steps: int) -> Floats:
    return floats([[0.0] * steps if row is None else values[row] for row in rows]).reshape(
        -1, steps
    )
