"""The DSO in a process of its own. Its folder is a study without prosumers."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from market.admm.dso import Dso
from market.admm.messages import Connections, ReactiveDemand, Request, Schedule
from market.admm.roles import ThisProcess
from market.arrays import Floats, Ints
from market.model.circuit import Complexes
from market.model.outcome import CLEARED, LIMITS_RELAXED, NOT_CONVERGED, Plan, Prices, Solution
from market.network.assessment import Assessment
from market.notes import day_notes
from market.settlement.terms import terms_of
from scenarios.inputs.prosumers.places import bus_finder
from scenarios.inputs.study.load import load_study
from scenarios.inputs.study.origin import Origin
from scenarios.parties.files import Keys
from scenarios.parties.journal import Journal, Tables, by_step, open_journal
from scenarios.parties.taps import Taps
from scenarios.parties.timetable import NO_DEVICES, Timetable
from scenarios.world import setup_of
from simulators.grid.flow import Flow
from simulators.grid.simulator import StepSolver
from simulators.parties.protocol import (
    ANSWERS,
    DSO,
    PRICES,
    BadMessageError,
    Message,
    checked,
    content_of,
    most_bytes,
    record_of,
)
from simulators.recorder.limits import broken_limits

_ASSESSED = "assessed"  # in the journal: a day that the LMO has yet to finish


@contextmanager
def open_dso(keys: Keys, say: Callable[[str], None]) -> Iterator["DsoParty"]:
    timetable = Timetable(keys)
    with open_journal(keys.folder, timetable.dates) as journal:
        yield DsoParty(keys, timetable, journal, say)


class DsoParty:
    name = DSO

    def __init__(
        self, keys: Keys, timetable: Timetable, journal: Journal, say: Callable[[str], None]
    ) -> None:
        self.folder, self._timetable, self._journal, self._say = (
            keys.folder,
            timetable,
            journal,
            say,
        )
        document = {name: table for name, table in keys.tables.items() if name != "party"}
        # Its [prosumers] only say which of the feeder's loads have gone to the market.
        study = load_study(Origin(keys.path, document, keys.folder))
        self._study = replace(study, devices=NO_DEVICES)
        self._setup = setup_of(self._study)
        self._engine, self._clearing = StepSolver(self._setup), 0
        self.most_bytes = most_bytes(2 * study.source.feeder.point_count)

    @property
    def last_stored(self) -> str:
        return self._journal.last_stored

    @property
    def next_day(self) -> str | None:
        return self._journal.next_day

    def handle(self, message: Message) -> tuple[str, Message] | None:
        kind = message["kind"]
        if kind == "store":
            self._store(message)
            return None
        if kind == "locate":
            return ANSWERS[kind], self._begin_clearing(checked(message))
        if message["clearing"] != self._clearing:
            return None
        message = checked(message, **self._lengths)
        if kind == "connect":
            self._rows = record_of(Connections, message)
            self._fixed = ReactiveDemand(message["kvar_buses"], message["kvar"])
            if not np.isin([*self._rows.buses, *self._fixed.buses], self._points).all():
                raise BadMessageError("it names a point that was not located")
            self._lengths["rows"] = len(self._rows.buses)
            self._agent.connect(self._rows, self._fixed)
            return None
        if "rows" not in self._lengths or kind not in ("dispatch", "verify", "assess"):
            raise BadMessageError(f"the DSO takes no {kind} now")
        if kind == "dispatch":
            if (message["steps"] >= self._lengths["steps"]).any():
                raise BadMessageError("it names a step beyond the horizon")
            return ANSWERS[kind], content_of(self._agent.dispatch(record_of(Request, message)))
        if kind == "verify":
            return ANSWERS[kind], content_of(self._agent.verify(record_of(Schedule, message)))
        return ANSWERS[kind], self._assess(message)

    def _begin_day(self) -> None:
        self._local_day = self._setup.days[len(self._journal.stored)]
        self._day = self._study.day(self._local_day.date)
        first = self._day.first_taps
        last = self._journal.read(self.last_stored).get("taps", []) if self.last_stored else []
        self._taps = Taps(self._day, np.array(last, np.int64) if len(last) == len(first) else first)

    def _begin_clearing(self, message: Message) -> Message:
        if not self._clearing:
            self._begin_day()
        feeder = self._day.feeder
        self._timetable.check(message, self._day.horizon)
        self._agent, self._clearing = self._agent_at(self._taps.held), message["clearing"]
        self._lengths = {"steps": len(self._day.horizon)}
        buses = map(bus_finder(feeder.bus_ids), message["buses"])
        places = zip(buses, message["phases"], strict=True)
        points = [None if bus < 0 else feeder.point(bus, phases) for bus, phases in places]
        self._points = np.array([-1 if point is None else point for point in points], np.int64)
        return {"points": self._points.clip(0), "is_known": self._points >= 0}

    def _agent_at(self, taps: Ints) -> Dso:
        hours, passive = self._day.horizon.step_hours, self._day.passive
        return Dso(self._taps.feeder(taps), hours, passive.kw, passive.kvar, self._study.settings)

    def _assess(self, message: Message) -> Message:
        """The feeder as its tap changers leave it. This is stored only when the LMO says so."""
        day = replace(self._day, price_per_mwh=message["wholesale_per_mwh"])
        schedule, steps = record_of(Schedule, message), day.horizon.committed
        limit_price, nobody = self._agent.limit_prices(), np.zeros((0, len(day.horizon)))
        solution = Solution(Plan(nobody, nobody), schedule.multiplier_per_mwh, limit_price)
        solution.converged, solution.soft_limits = message["converged"], message["soft_limits"]
        kva, settings = self._demand_kva(schedule), self._study.settings
        taps = self._taps.answer(kva.real, kva.imag)
        agent = self._agent_at(taps)
        agent.connect(self._rows, self._fixed)
        network = agent.assess(schedule, limit_price, solution.soft_limits, steps)
        prices = Prices(*(part[:steps] for part in network.prices))
        terms = terms_of(day, settings, ThisProcess(), solution, network, prices)[0]

        solved = self._engine.solve(self._local_day, 0, [*kva[:steps, None]], [*taps[:steps, None]])
        flow: Any = Flow._make(map(np.array, zip(*(cases[0] for cases in solved), strict=True)))
        is_broken = any(broken_limits(day.feeder, flow)) or not flow.converged.all()
        is_broken |= any(violation.step < steps for violation in network.violations)
        status = LIMITS_RELAXED if is_broken else CLEARED
        if not (solution.converged and network.solved[:steps].all()):
            status = NOT_CONVERGED
        notes = " ".join(day_notes(day, settings, solution, network))
        tables = self._tables(message["day"], status, notes, network, prices, flow, taps[:steps])
        kept = {"clearing": self._clearing, "status": status, "notes": notes}
        self._journal.keep(_ASSESSED, tables, taps=taps[steps - 1], **kept)

        published = (prices.dlmp, prices.reactive, terms.per_mwh, terms.per_mvarh)
        return {
            "status": status,
            "settlement": terms.rule,
            "clear_again": solution.converged and self._taps.hold(taps, kva.real, kva.imag),
            **{name: of.T[self._points] for name, of in zip(PRICES, published, strict=True)},
        }

    def _demand_kva(self, schedule: Schedule) -> Complexes:
        passive, rows = self._day.passive, self._rows
        kva = passive.kw + 1j * passive.kvar
        np.add.at(kva.T, rows.buses, schedule.power_kw * np.where(rows.is_reactive, 1j, 1)[:, None])
        np.add.at(kva.T, self._fixed.buses, 1j * self._fixed.kvar)
        return kva

    def _tables(
        self,
        date: str,
        status: str,
        notes: str,
        network: Assessment,
        prices: Prices,
        flow: Any,
        taps: Ints,
    ) -> Tables:
        feeder, times = self._day.feeder, self._timetable.times(date)
        buses, lines = feeder.bus_ids.astype(str), feeder.lines.names.astype(str)
        points = {"bus": buses[feeder.point_bus].tolist(), "phase": feeder.point_phases.tolist()}
        is_plain = np.array(
            [
                feeder.point(*place) == at
                for at, place in enumerate(
                    zip(feeder.point_bus.tolist(), points["phase"], strict=True)
                )
            ]
        )
        points = {name: np.array(labels, object)[is_plain] for name, labels in points.items()}

        def events(found: list[Any], *names: str) -> dict[str, Any]:
            columns = {name: [_plain(getattr(one, name)) for one in found] for name in names}
            return {"time": [times[one.step] for one in found], **columns}

        broken, changers = list(broken_limits(feeder, flow)), feeder.tap_changers
        controls = by_step(times, element=lines[[one.line for one in changers]].tolist())
        return {
            **({"controls": controls | {"position": taps}} if changers else {}),
            "days": {
                "date": [date],
                "status": [status],
                "lowest_vm_pu": [_extreme(np.fmin, flow.vm_pu)],
                "highest_vm_pu": [_extreme(np.fmax, flow.vm_pu)],
                "highest_loading_percent": [_extreme(np.fmax, flow.loading_percent)],
                "notes": [notes],
            },
            "system": {"time": times, "import_kw": network.import_kw[: len(times)]}
            | {"loss_kw": network.loss_kw[: len(times)], "ac_import_kw": flow.import_kw}
            | {"ac_loss_kw": flow.loss_kw, "ac_converged": flow.converged},
            "buses": by_step(times, bus=buses.tolist()) | {"vm_pu": flow.vm_pu},
            "lines": by_step(times, line=lines.tolist())
            | {name: getattr(flow, name) for name in ("p_kw", "q_kvar", "loading_percent")},
            "prices": by_step(times, **points)
            | {
                "dlmp" if name == "dlmp" else f"dlmp_{name}": part[:, is_plain]
                for name, part in prices._asdict().items()
            },
            "binding": events(network.binding, "kind", "element", "phase", "shadow_price", "unit"),
            "violations": events(broken, "kind", "element", "limit", "value", "excess", "unit"),
        }

    def _store(self, message: Message) -> None:
        journal, self._clearing = self._journal, 0
        if journal.has(_ASSESSED) and journal.read(_ASSESSED)["clearing"] == message["clearing"]:
            kept = journal.finish(_ASSESSED)
            return self._say(f"{message['day']}: {kept['status']}. {kept['notes']}".strip())
        journal.add({})
        self._say(
            f"{message['day']}: the market has finished it, but its results here were removed."
        )


def _extreme(function: Any, values: Floats) -> float:
    return float(function.reduce(values, axis=None, initial=np.nan))


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value
