"""A run in a few lines, read a day at a time so that a year needs no more memory than a week."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from market.model.outcome import CLEARED, LIMITS_RELAXED, NETWORK_KINDS, NOT_CONVERGED
from market.settlement.terms import NODAL
from scenarios.inputs.study.limit_words import LimitWords
from scenarios.present.happened import what_happened
from scenarios.present.text import one_line
from scenarios.results.stored import StoredRun, floats, to_frame
from simulators.stores.layout import read_feeder, read_manifest

_MOST_NOTES = 8
_MOST_ELEMENTS = 4  # of each kind
_MOST_TIMES = 3
_BASES = {"schedule": "Limits broken by the schedule", "actual": "Limits broken by forecast errors"}
_KINDS = {  # one element, and several
    "line_rating": ("{} over its rating by up to {}", "lines over their rating"),
    "voltage_low": ("{} below its voltage floor by up to {}", "buses below their floor"),
    "voltage_high": ("{} above its voltage ceiling by up to {}", "buses above their ceiling"),
    "ev_shortfall": ("EV {} short of its trip by up to {}", "EVs short of their trip"),
    "comfort": ("the building of {} too cold by up to {}", "buildings too cold"),
    "connection_limit": (
        "{} over its connection's limit by up to {}",
        "connections over their limit",
    ),
}


@dataclass
class _Breach:
    """The steps in which one element broke one limit."""

    unit: str
    limit: float
    excess: float = 0.0
    steps: int = 0
    periods: list[list[pd.Timestamp]] = field(default_factory=list)  # the first few

    def add(self, start: pd.Timestamp, step: pd.Timedelta, excess: float) -> None:
        self.excess = max(self.excess, excess)
        self.steps += 1
        if self.periods and self.periods[-1][1] == start:
            self.periods[-1][1] = start + step
        elif len(self.periods) <= _MOST_TIMES:
            self.periods.append([start, start + step])


class _Tally:
    def __init__(self, step_minutes: int) -> None:
        self.step = pd.Timedelta(minutes=step_minutes)
        self.step_hours = step_minutes / 60
        self.days: list[dict[str, Any]] = []
        self.notes: dict[str, list[date]] = defaultdict(list)
        self.breaches: dict[tuple[str, str], dict[str, _Breach]] = defaultdict(dict)

    def add(self, run: StoredRun, day: date) -> None:
        (row,) = run.day("days", day).to_pylist()
        system = run.day("system", day, ["loss_kw", "ac_loss_kw"])
        loss_kw, ac_loss_kw = floats(system, "loss_kw"), floats(system, "ac_loss_kw")
        has_phases = run.voltage_table == "phases"
        columns = ["time", "bus", "dlmp", "vm_pu", *["phase"] * has_phases]
        buses = run.day(run.voltage_table, day, columns)
        at = np.nan_to_num(floats(buses, "vm_pu"), nan=np.inf).argmin()
        (lowest,), dlmp = buses.slice(at, 1).to_pylist(), floats(buses, "dlmp")
        phase = f", phase {lowest['phase']}" if has_phases else ""
        row.update(
            loss_kwh=loss_kw.sum() * self.step_hours,
            loss_error_kw=np.fmax.reduce(np.abs(loss_kw - ac_loss_kw)),
            min_dlmp=np.fmin.reduce(dlmp),
            max_dlmp=np.fmax.reduce(dlmp),
            min_vm_pu=floats(buses, "vm_pu")[at],
            min_vm_at=f"bus {lowest['bus']}{phase}, {lowest['time']:%Y-%m-%d %H:%M}",
        )
        self.days.append(row)
        for note in row["notes"].splitlines():
            self.notes[note].append(day)
        table = run.day("violations", day)
        for broken in to_frame([table]).sort_values("time").itertuples() if len(table) else ():
            elements = self.breaches[broken.basis, broken.kind]
            breach = elements.setdefault(broken.element, _Breach(broken.unit, broken.limit))
            breach.add(broken.time, self.step, broken.excess)


def summarise(folder: Path, run: StoredRun | None, closing_lines: Sequence[str]) -> str:
    """`run` is None while the folder has no finished day."""
    manifest = read_manifest(folder)
    planned = manifest["study"]["time"]["days"]
    tally = _Tally(manifest["study"]["time"]["step_minutes"])
    if run:
        for day in run.dates:
            tally.add(run, day)
        days = pd.DataFrame(tally.days)
        lines = [*_headline(days, planned), *_figures(days, manifest["currency"])]
        lines += what_happened(run, days)
    else:
        lines = [f"0 of {planned} days cleared: none is stored."]
    if tally.breaches:
        lines += _breaches(tally, LimitWords(read_feeder(folder), manifest["study"]["feeder"]))
    if any("Limits are soft" in note for note in tally.notes):
        penalty = manifest["study"]["market"]["limit_penalty_per_mwh"]
        is_billed = any(
            day["settlement"] == NODAL and "Limits are soft" in day["notes"] for day in tally.days
        )
        lines.append(
            f"Prices {'and bills ' * is_billed}of days with soft limits hold the penalty of "
            f"{penalty:,g} per MWh (market.limit_penalty_per_mwh), so they are not what anybody "
            "would pay."
        )
    if notes := [*manifest["notes"], *_day_notes(tally.notes)]:
        lines += ["Notes:", *(f"  {note}" for note in notes)]
    return "\n".join(map(one_line, [*lines, *closing_lines]))


def _headline(days: pd.DataFrame, planned: int) -> Iterator[str]:
    counts = Counter(days["status"])
    first, last = days["date"].iloc[0], days["date"].iloc[-1]
    span = f"{first}" if first == last else f"{first} to {last}"
    yield f"{counts[CLEARED]} of {planned} days cleared ({days['method'].iloc[0]}, {span})"
    for status in (LIMITS_RELAXED, NOT_CONVERGED):
        if counts[status]:
            dates = _some(list(days["date"][days["status"] == status]))
            yield f"{counts[status]} of {planned} days {status}: {dates}"
    if len(days) < planned:
        yield f"{planned - len(days)} of {planned} days have not been run"


def _figures(days: pd.DataFrame, currency: str) -> Iterator[str]:
    money = f" {currency}" if currency else ""
    lowest = days.iloc[int(days["min_vm_pu"].fillna(np.inf).argmin())]
    rounds, gaps = days["outer_rounds"], days["optimality_gap"]
    local = f" (local on {days['gap_is_local'].sum()} of {len(days)} days)"
    cheapest, dearest = days["min_dlmp"].min(), days["max_dlmp"].max()
    error_kw = days["loss_error_kw"].max()
    figures = {
        "Cost": _number(days["cost"].sum(skipna=False), ",.2f", f"{money} as scheduled"),
        "Losses": _number(days["loss_kwh"].sum(skipna=False), ",.1f", " kWh")
        + (f"; the AC flow differs by at most {error_kw:.3f} kW" if np.isfinite(error_kw) else ""),
        "Prices": f"{cheapest:z,.2f} to {dearest:z,.2f}{money} per MWh",
        "Lowest voltage": _number(lowest["min_vm_pu"], ".4f", f" p.u. at {lowest['min_vm_at']}"),
        "Rounds": f"{rounds.sum():,} outer (at most {rounds.max():,} a day), "
        f"{days['inner_rounds'].sum():,} inner; {days['clearing_seconds'].sum():.2f} s of clearing",
        "Relaxation gap": _number(days["max_relaxation_gap_kw"].max(), ",.3f", " kW at most"),
        "Optimality gap": _number(gaps.max(), ",.4f", f"{money} a day at most")
        + (local if days["gap_is_local"].any() else ""),
    }
    for label, figure in figures.items():
        yield f"  {label:<16}{figure}"


def _number(value: float, style: str, unit: str) -> str:
    return f"{value:z{style}}{unit}" if np.isfinite(value) else "unknown"


def _breaches(tally: _Tally, words: LimitWords) -> Iterator[str]:
    for basis, heading in _BASES.items():
        kinds = [kind for kind in _KINDS if (basis, kind) in tally.breaches]
        if kinds:
            yield f"{heading}:"
        for kind in kinds:
            one, several = _KINDS[kind]
            worst = sorted(tally.breaches[basis, kind].items(), key=lambda item: -item[1].excess)
            for element, breach in worst[:_MOST_ELEMENTS]:
                digits = {"p.u.": 4, "kWh": 2}.get(breach.unit, 1)
                name = words.element(kind, element) if kind in NETWORK_KINDS else element
                what = one.format(name, f"{breach.excess:,.{digits}f} {breach.unit}")
                hours = breach.steps * tally.step_hours
                periods = _some([_period(*period) for period in breach.periods], "...")
                yield f"  {what}, for {hours:g} h: {periods}"
            if len(worst) > _MOST_ELEMENTS:
                yield f"  and {len(worst) - _MOST_ELEMENTS:,} more {several}; see `violations`"
            if basis == "schedule" and kind in NETWORK_KINDS:
                element, limit = worst[0][0], worst[0][1].limit
                name = words.element(kind, element)
                yield f"    The limit of {name} is a {words.limit(kind, element, limit)}."
                yield f"    {words.next_step(kind, limit)}"


def _period(start: pd.Timestamp, end: pd.Timestamp) -> str:
    if start.date() == end.date():
        return f"{start:%Y-%m-%d %H:%M}-{end:%H:%M}"
    return f"{start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}"


def _day_notes(notes: dict[str, list[date]]) -> Iterator[str]:
    for note, dates in list(notes.items())[:_MOST_NOTES]:
        yield f"{_some(dates)}: {note}"
    if len(notes) > _MOST_NOTES:
        yield f"and {len(notes) - _MOST_NOTES} more; see `notes` in the table `days`"


def _some(items: Sequence[object], rest: str = "") -> str:
    shown = ", ".join(map(str, items[:_MOST_TIMES]))
    if len(items) <= _MOST_TIMES:
        return shown
    return f"{shown}, {rest}" if rest else f"{shown} and {len(items) - _MOST_TIMES} more"
