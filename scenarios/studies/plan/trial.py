"""One policy with one set of measures, run on some days or on all, and the little that is kept."""

import datetime as dt
import pickle
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from market.arrays import KW_PER_MW, Floats
from market.model.outcome import NETWORK_KINDS
from scenarios.results.figures import Figures
from scenarios.results.folder import claim
from scenarios.results.stored import StoredRun, floats
from scenarios.results.strain import has_schedules
from scenarios.studies.batch.shipping import on_worker, zipped
from scenarios.world import setup_of, simulate

_FULL_PERCENT, _NEAR_PU = 99.5, 2e-4  # where the guard or a price holds a limit
_PERCENT_PER_PU = 1000.0  # a voltage 1 % beyond its limit counts as 10 % of overload


class Outcome(NamedTuple):
    """Plain data, as it is stored. Lists have an entry per day."""

    cost: list[float]  # the parts of the total cost
    unserved_cost: list[float]
    curtailed_hours: list[float]
    hardness: list[float]  # hours at a limit, and more for each one beyond
    loss_kwh: list[float]
    violation_hours: float
    fault: str  # why its figures cannot be trusted; empty if they can
    # What was at a limit: for each, the hours, and the most per cent beyond it
    strained: dict[str, dict[str, list[float]]]  # by kind of limit, then by line or bus


def run_trial(name: str, content: bytes) -> tuple[dict[str, Any], bytes | None]:
    """On a worker. A run of all days also comes back whole, as a zip archive."""
    parcel, dates = pickle.loads(content)
    with on_worker(name, parcel) as (study, folder):
        setup = setup_of(study)
        if dates:  # they follow each other as if there were none between them
            setup = replace(setup, days=[day for day in setup.days if day.date in dates])
        with claim(study, folder):
            simulate(setup, folder, lambda date: None)
        outcome = _outcome(StoredRun(folder, dates or study.dates))
        return outcome._asdict(), None if dates else zipped(folder)


def _outcome(run: StoredRun) -> Outcome:
    figures, strained = Figures(run), {kind: dict[str, list[float]]() for kind in NETWORK_KINDS}
    days, cost = figures.days, figures.cost
    unserved = days["unserved_kwh"].to_numpy() * cost.unserved_per_mwh / KW_PER_MW
    daily = days["actual_cost"].to_numpy() + unserved - np.diff(days["stored_value"], prepend=0)
    systems = [run.day("system", date, ["actual_loss_kw"]) for date in run.dates]
    unchecked = figures.strain.unchecked_hours
    is_sound = np.isfinite(daily).all() and (unchecked or has_schedules(run))
    return Outcome(
        cost=(daily + (cost.total - daily.sum()) / len(daily)).tolist(),
        unserved_cost=unserved.tolist(),
        curtailed_hours=(days["curtailed_steps"] * run.step_hours).tolist(),
        hardness=[_strain(run, date, strained) if run.has_grid else 0.0 for date in run.dates],
        loss_kwh=[np.nansum(floats(day, "actual_loss_kw")) * run.step_hours for day in systems],
        violation_hours=figures.strain.violation_hours,
        fault="" if is_sound else "a day did not converge",
        strained=strained,
    )


def _strain(run: StoredRun, date: dt.date, strained: dict[str, dict[str, list[float]]]) -> float:
    """Add the day's limits to `strained`, and give its hardness.

    A limit counts where it has a shadow price, where the guard held it, and where the schedule
    passed it, which without a market shows how much more was wanted.
    """
    steps, buses = len(run.day("system", date)), run.feeder["buses"]
    lines = run.day("lines", date, ["loading_percent", "actual_loading_percent"])
    voltages = run.day(run.voltage_table, date, ["bus", "vm_pu", "actual_vm_pu"])
    at = run.bus_positions(voltages).reshape(steps, -1)[0]
    limits_pu = np.array([(bus["v_min_pu"], bus["v_max_pu"]) for bus in buses], float)[at].T
    planned, real = (
        floats(voltages, name).reshape(steps, -1) for name in ("vm_pu", "actual_vm_pu")
    )
    loading = np.fmax(*(floats(lines, name) for name in lines.column_names)).reshape(steps, -1)
    bus_names = [str(buses[place]["id"]) for place in at]
    beyond: list[tuple[Floats, float, list[str]]] = [
        (loading - 100, _FULL_PERCENT - 100, [line["name"] for line in run.feeder["lines"]]),
        (
            (limits_pu[0] - np.fmin(planned, real)) * _PERCENT_PER_PU,
            -_NEAR_PU * _PERCENT_PER_PU,
            bus_names,
        ),
        (
            (np.fmax(planned, real) - limits_pu[1]) * _PERCENT_PER_PU,
            -_NEAR_PU * _PERCENT_PER_PU,
            bus_names,
        ),
    ]
    priced, hardness = run.day("binding", date, ["kind", "element"]).to_pylist(), np.zeros(steps)
    for kind, (percent, near, names) in zip(NETWORK_KINDS, beyond, strict=True):
        for place in np.flatnonzero((percent >= near).any(axis=0)):
            entry = strained[kind].setdefault(names[place], [0.0, 0.0])
            entry[0] += float((percent[:, place] >= near).sum()) * run.step_hours
            entry[1] = max(entry[1], float(np.nanmax(percent[:, place])))
        worst = np.fmax.reduce(percent, axis=1, initial=-np.inf)
        hardness += (worst >= near) + np.maximum(worst, 0) / 10
    for limit in priced:  # with a margin, a limit binds before it is reached
        strained[limit["kind"]].setdefault(limit["element"], [run.step_hours, 0.0])
    return float(hardness.sum() + 10 * np.isnan(planned).all(axis=1).sum()) * run.step_hours
