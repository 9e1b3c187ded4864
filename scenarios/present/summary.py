"""A run in a few lines."""

from collections.abc import Iterator, Sequence
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from market.model.outcome import CLEARED, LIMITS_RELAXED, NETWORK_KINDS, NOT_CONVERGED
from market.settlement.terms import NODAL
from scenarios.inputs.study.limit_words import LimitWords
from scenarios.present.community import community_answer
from scenarios.present.happened import what_happened
from scenarios.present.messages import message_trouble
from scenarios.present.text import one_line
from scenarios.present.wording import decimals_to_show
from scenarios.results.figures import Figures, figures_of
from scenarios.results.stored import StoredRun
from simulators.stores.layout import read_manifest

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


def summarise(folder: Path, run: StoredRun | None, closing_lines: Sequence[str]) -> str:
    """`run` is None while the folder has no finished day."""
    manifest = read_manifest(folder)
    planned, notes = manifest["study"]["time"]["days"], list(manifest["notes"])
    lines = [f"0 of {planned} days cleared: none is stored."]
    if run:
        figures = figures_of(run)
        lines, community = list(_headline(figures.days, planned)), community_answer(figures)
        lines += community.lines() if community else []
        lines += _labelled(_scheduled(figures)) if run.has_grid or not community else []
        lines += ["What happened:", *_labelled(what_happened(figures))]
        lines += [*_breaches(figures), *_penalty(figures)]
        notes += _day_notes(figures.notes)
    if notes:
        lines += ["Notes:", *(f"  {note}" for note in notes)]
    return "\n".join(map(one_line, [*lines, *closing_lines]))


def _headline(days: pd.DataFrame, planned: int) -> Iterator[str]:
    counts = days["status"].value_counts()
    first, last = days["date"].iloc[0], days["date"].iloc[-1]
    span = f"{first}" if first == last else f"{first} to {last}"
    yield f"{counts.get(CLEARED, 0)} of {planned} days cleared ({days['method'].iloc[0]}, {span})"
    for status in (LIMITS_RELAXED, NOT_CONVERGED):
        if status in counts:
            dates = _some(list(days["date"][days["status"] == status]))
            yield f"{counts[status]} of {planned} days {status}: {dates}"
    if len(days) < planned:
        yield f"{planned - len(days)} of {planned} days have not been run"


def _labelled(figures: dict[str, str]) -> list[str]:
    return [f"  {label:<16}{figure}" for label, figure in figures.items()]


def _scheduled(figures: Figures) -> dict[str, str]:
    run, days, error_kw = figures.run, figures.days, figures.loss_error_kw
    money = f" {run.currency}" if run.currency else ""
    (cheapest, dearest), lowest = figures.prices, figures.planned.lowest_voltage
    at = f" p.u. at {lowest.where}, {lowest.time:%Y-%m-%d %H:%M}" if lowest.time else ""
    rounds, is_local = days["outer_rounds"], days["gap_is_local"] & run.has_grid
    lines = {
        "Cost": _number(figures.totals["cost"], ",.2f", f"{money} as scheduled"),
        "Losses": _number(figures.planned.loss_kwh, ",.1f", " kWh")
        + f"; market and AC flow differ by at most {error_kw:.3f} kW" * bool(np.isfinite(error_kw)),
        "Prices": _number(cheapest.value, ",.2f", f" to {dearest.value:z,.2f}{money} per MWh"),
        "Lowest voltage": _number(lowest.value, ".4f", at),
        "Rounds": f"{rounds.sum():,} outer (at most {rounds.max():,} a day), "
        f"{days['inner_rounds'].sum():,} inner; {days['clearing_seconds'].sum():.2f} s of clearing",
        **({"Messages": trouble} if (trouble := message_trouble(days)) else {}),
        "Relaxation gap": _relaxation(figures),
        "Optimality gap": _number(days["optimality_gap"].max(), ",.4f", f"{money} a day at most")
        + f" (local on {is_local.sum()} of {len(days)} days)" * bool(is_local.any()),
    }
    of_a_grid = ("Losses", "Lowest voltage", "Relaxation gap")
    return {label: text for label, text in lines.items() if run.has_grid or label not in of_a_grid}


def _relaxation(figures: Figures) -> str:
    gap = _number(figures.relaxation_gap_kw, ",.3f", " kW at most")
    if not figures.inexact_steps:
        return gap if figures.system["audited"].any() else "none, since this feeder has no SOCP"
    return (
        f"the SOCP is inexact in {figures.inexact_steps:,} of {len(figures.system):,} steps, "
        "which use the exact AC equations"
    ) + f"; elsewhere {gap}" * bool(np.isfinite(figures.relaxation_gap_kw))


def _number(value: float, style: str, unit: str) -> str:
    return f"{value:z{style}}{unit}" if np.isfinite(value) else "unknown"


def _breaches(figures: Figures) -> Iterator[str]:
    run, broken = figures.run, figures.violations
    words, step = LimitWords(run.feeder, run.study["feeder"]), pd.Timedelta(hours=run.step_hours)
    spells = figures.broken_spells.sort_values("first").groupby(["basis", "kind", "element"])
    for basis, heading in _BASES.items():
        if (broken["basis"] == basis).any():
            yield f"{heading}:"
        for kind, (one, several) in _KINDS.items():
            worst = broken[(broken["basis"] == basis) & (broken["kind"] == kind)]
            for row in worst.head(_MOST_ELEMENTS).itertuples():
                digits = decimals_to_show(row.excess, {"p.u.": 4, "kWh": 2}.get(row.unit, 1))
                name = words.element(kind, row.element) if kind in NETWORK_KINDS else row.element
                what = one.format(name, f"{row.excess:,.{digits}f} {row.unit}")
                own = spells.get_group((basis, kind, row.element)).head(_MOST_TIMES + 1)
                periods = _some(list(map(_period, own["first"], own["last"] + step)), "...")
                yield f"  {what}, for {row.steps * run.step_hours:g} h: {periods}"
            if len(worst) > _MOST_ELEMENTS:
                yield f"  and {len(worst) - _MOST_ELEMENTS:,} more {several}; see `violations`"
            if len(worst) and basis == "schedule" and kind in NETWORK_KINDS:
                element, limit = worst.iloc[0][["element", "limit"]]
                name = words.element(kind, element)
                yield f"    The limit of {name} is a {words.limit(kind, element, limit)}."
                yield f"    {words.next_step(kind, limit)}"


def _penalty(figures: Figures) -> Iterator[str]:
    if len(soft := figures.days[figures.days["soft_limits"]]):
        is_billed = bool((soft["settlement"] == NODAL).any())
        penalty = figures.run.study["market"]["limit_penalty_per_mwh"]
        yield (
            f"Prices {'and bills ' * is_billed}of days with soft limits hold the penalty of "
            f"{penalty:,g} per MWh (market.limit_penalty_per_mwh), so they are not what anybody "
            "would pay."
        )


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
