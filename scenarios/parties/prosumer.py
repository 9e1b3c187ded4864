"""A prosumer, or a group of them, in a process of its own."""

import datetime as dt
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, cast

import numpy as np

from market.admm.alone import regrets
from market.admm.calls import Call, Enrol, Invitation, Question, Saving
from market.admm.messages import Decide, Opening, Quote, Signal, Tuning
from market.admm.penalty import AdaptivePenalty
from market.admm.prosumers import Prosumers
from market.admm.responder import Responder, a_day_later
from market.admm.roles import ThisProcess
from market.arrays import Floats
from market.day import Day, Settings
from market.devices.fleet import Fleet
from market.devices.forecasts import Tariff
from market.devices.kinds import kind_names, state_columns
from market.devices.physics import follow
from market.model.outcome import Plan, Terms
from market.settlement.bills import Bills, Metered, bill_prosumers
from market.settlement.charges import MonthPeaks
from market.settlement.terms import REDISPATCH, committed_part
from scenarios.parties.files import Keys
from scenarios.parties.household import read_household
from scenarios.parties.journal import Journal, Tables, by_step, floats, open_journal
from scenarios.parties.timetable import Timetable
from simulators.parties.protocol import (
    ANSWERS,
    BadMessageError,
    Message,
    checked,
    content_of,
    most_bytes,
    record_of,
)

_ORDERS = {"open": Opening, "decide": Decide}
_QUESTIONS: dict[str, Any] = {"enrol": Enrol, "price": Signal, "quote": Quote, "saving": Saving}
_BILLED = (
    "scheduled_kwh", "energy_cost", "reactive_cost", "network_charge", "peak_charge",
    "compensation", "bill", "device_cost", "total_cost",
)  # fmt: skip


@contextmanager
def open_prosumer(keys: Keys, say: Callable[[str], None]) -> Iterator["ProsumerParty"]:
    party = ProsumerParty(keys, say)
    with open_journal(keys.folder, party.timetable.dates) as journal:
        party.go_on_from(journal)
        yield party


class ProsumerParty:
    """Its devices follow their schedule: there is no meter to say otherwise."""

    def __init__(self, keys: Keys, say: Callable[[str], None]) -> None:
        self.name: str = keys.get("party.name", str)
        self.folder, self._say, self.timetable = keys.folder, say, Timetable(keys)
        self._names = keys.get("party.prosumers", list)
        if not self._names or not all(isinstance(name, str) for name in self._names):
            raise keys.error("party.prosumers", 'must list its prosumers\' names, like ["anna"]')
        self._settings = Settings(solver=keys.get("market.solver", "free", "free", "gurobi"))
        self._tariff = Tariff(
            network_per_mwh=keys.get("tariff.network_per_mwh", 0.0),
            peak_per_kw_day=keys.get("tariff.peak_per_kw_day", 0.0),
            peak_per_kw_month=keys.get("tariff.peak_per_kw_month", 0.0),
            first_day=dt.date.fromisoformat(self.timetable.dates[0]),
        )
        keys.refuse_others()
        self._home = read_household(self.folder, self._names, self.timetable)
        if self._home.network_per_mwh is not None:
            self._tariff = self._tariff._replace(network_per_mwh=self._home.network_per_mwh)
        self.most_bytes = most_bytes(2 * len(self._names) + 2)

    @property
    def last_stored(self) -> str:
        return self._journal.last_stored

    @property
    def next_day(self) -> str | None:
        return self._journal.next_day

    def go_on_from(self, journal: Journal) -> None:
        self._journal = journal
        self._begin_day()
        if self.next_day:
            self._rehearse()

    def handle(self, message: Message) -> tuple[str, Message] | None:
        kind, horizon = message["kind"], self._day.horizon
        lengths = {"prosumers": len(self._names), "committed_steps": horizon.committed}
        if kind == "result":
            self._finish_day(checked(message, **lengths))
            return None
        if kind == "enrol":
            self.timetable.check(checked(message), horizon)
            if message["clearing"] != self._clearing:
                self._begin_clearing(message["clearing"])
        if message["clearing"] != self._clearing:
            return None
        message = checked(message, steps=len(horizon), rows=len(self._responder.prosumer_of_row))
        if kind in _ORDERS:
            if message["order"] == len(self._orders) + 1:
                self._orders.append(record_of(_ORDERS[kind], message))
            return None
        if kind == "invite":
            question = Invitation(message["price_per_mwh"], record_of(Tuning, message))
        elif kind in _QUESTIONS:
            question = record_of(_QUESTIONS[kind], message)
        else:
            raise BadMessageError(f"a prosumer takes no {kind}")
        answer = self._answer(message["round"], question, message.get("holds", 0))
        return None if answer is None else (ANSWERS[kind], answer)

    def _answer(self, now: int, question: Question, holds: int) -> Message | None:
        everybody = np.ones(len(self._names), bool)
        call = Call(now, question, holds * everybody, tuple(self._orders))
        answer = self._responder.answer(call, everybody)
        if not answer.senders.any():
            return None
        more = {"bid": answer.bid[0], "prosumers": self._names, "kvar": self._kvar}
        return content_of(answer.body) | more

    def _begin_day(self) -> None:
        """A device that the last day did not have starts from its initial state."""
        if (date := self.next_day) is None:
            return
        home, kept = self._home, self._journal.read(self.last_stored) if self.last_stored else {}
        peaks_kw = kept.get("month_peak_kw", {})
        self._month_peak_kw = floats([peaks_kw.get(name, 0.0) for name in self._names])
        devices = home.devices.with_values(month_peak_kw=self._month_peak_kw[home.devices.prosumer])
        self._today = self.timetable.day(date, home.series, devices, home.events, self._tariff)
        self._day = self._today.looking_ahead(self.timetable.lookahead_hours)
        if kept:
            row_of = {label: row for row, label in enumerate(kept["devices"])}
            rows = np.array([row_of.get(label, -1) for label in _labels(self._today)])
            state = np.where(rows >= 0, floats(kept["state"])[rows], self._today.state)
            last_kw = floats(kept["device_kw"])[rows] * (rows >= 0)[:, None]
            self._today = replace(self._today, state=state)
            self._day = replace(self._day, state=state, last_kw=last_kw)
        self._begin_clearing(0)

    def _begin_clearing(self, clearing: int) -> None:
        day = self._day
        agent = Prosumers(day.devices, day.forecasts, day.state, self._settings.solver)
        self._clearing, self._responder = clearing, Responder(agent)
        self._orders: list[Any] = []
        self._kvar = agent.reactive_demand().kvar

    def _rehearse(self) -> None:
        """Compile or load every kernel now, since no round waits for that."""
        price = np.ones((len(self._responder.prosumer_of_row), len(self._day.horizon)))
        invitation = Invitation(price, AdaptivePenalty(1.0, 1.0, 1, price.shape[1]).begin())
        self._orders.append(Opening(price, 1.0))
        self._answer(1, invitation, 0)
        self._orders.append(Decide(price, 1.0, afresh=True, final=True))
        self._answer(2, invitation, 1)
        self._answer(3, Quote(price), 2)
        self._begin_clearing(0)

    def _finish_day(self, result: Message) -> None:
        today, fleet, steps = self._today, self._today.fleet(), self._day.horizon.committed
        everybody = np.ones(len(self._names), bool)
        cleared = everybody * result["bid"] * (result["clearing"] == self._clearing)
        whole, last_kw = self._day.fleet(), self._day.last_kw
        last_kw = None if last_kw is None else a_day_later(last_kw, self._day.horizon)
        plan = self._responder.plan(whole, cleared, everybody & result["silent"], last_kw)
        plan = Plan(plan.device_kw[:, :steps], plan.traded_kvar[:, :steps])
        states = [today.state]
        for step, scheduled_kw in enumerate(plan.device_kw.T):
            states.append(follow(fleet, step, scheduled_kw, states[-1]))

        bills = self._bills(fleet, plan, result)
        own = whole.shortfalls() + whole.connections.violations(today.devices, plan.device_kw)
        notes = [
            f"{v.element}: {v.kind} of {v.excess:.3g} {v.unit}." for v in own if v.step < steps
        ]
        tables = self._tables(fleet, plan, np.array(states[1:]), bills, result, notes)
        carried = {"devices": _labels(today), "state": states[-1], "device_kw": plan.device_kw}
        peaks_kw = dict(zip(self._names, bills.month_peak_kw.tolist(), strict=True))
        self._journal.add(tables, month_peak_kw=peaks_kw, **carried)
        silent = " It was silent." * result["silent"]
        self._say(
            " ".join(
                [
                    f"{result['day']}: {result['status']}, bill {bills.bill.sum():,.2f}.{silent}",
                    *notes[:3],
                ]
            )
        )
        self._begin_day()

    def _bills(self, fleet: Fleet, plan: Plan, result: Message) -> Bills:
        per_mwh, per_mvarh = result["billed_per_mwh"].T, result["billed_per_mvarh"].T
        paid, nothing = np.zeros(len(self._names)), np.zeros(len(per_mwh))
        if result["settlement"] == REDISPATCH:
            day = replace(
                committed_part(self._day, plan.device_kw), price_per_mwh=per_mwh.mean(axis=1)
            )
            paid = regrets(day, self._settings, ThisProcess(), plan, per_mwh, per_mvarh)
        cleared = SimpleNamespace(
            terms=Terms(result["settlement"], per_mwh, per_mvarh, nothing, nothing, paid),
            device_costs=fleet.cost(plan.device_kw, plan.traded_kvar[fleet.inverters.rows]).sum(
                axis=1
            ),
            **vars(plan),
        )
        kvar = fleet.fixed_kvar() + plan.traded_kvar
        metered = Metered(plan.device_kw, kvar, fleet.unchanged_kw(), *[nothing] * 4)
        return bill_prosumers(fleet, cast(Any, cleared), metered, MonthPeaks(self._month_peak_kw))

    def _tables(
        self,
        fleet: Fleet,
        plan: Plan,
        states: Floats,
        bills: Bills,
        result: Message,
        notes: list[str],
    ) -> Tables:
        devices, date, times = fleet.devices, result["day"], self.timetable.times(result["day"])
        owners = devices.prosumer_names[devices.prosumer]
        return {
            "days": {"date": [date]}
            | {name: [result[name]] for name in ("status", "settlement", "silent")}
            | {"notes": [" ".join(notes)]},
            "schedule": by_step(
                times, prosumer=owners, device=devices.name, kind=kind_names(devices)
            )
            | {"scheduled_kw": plan.device_kw.T}
            | {"scheduled_kvar": (fleet.fixed_kvar() + plan.traded_kvar).T}
            | state_columns(devices, states),
            "prices": by_step(times, prosumer=self._names)
            | {
                name: result[name].T
                for name in ("price_per_mwh", "price_per_mvarh", "billed_per_mwh")
            }
            | {
                "net_kw": devices.sum_by_prosumer(plan.device_kw).T,
                "cleared_kw": result["net_kw"].T,
            },
            "bills": {"date": [date] * len(self._names), "prosumer": self._names}
            | {name: getattr(bills, name) for name in _BILLED},
        }


def _labels(day: Day) -> list[str]:
    kinds = kind_names(day.devices)
    return [f"{day.devices.label(row)}/{kind}" for row, kind in enumerate(kinds)]
