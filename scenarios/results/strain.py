"""How the feeder really fared, by the AC flow on what happened."""

import datetime as dt
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from market.arrays import Bools, Floats
from market.model.outcome import NOT_CONVERGED
from scenarios.inputs.study.limit_words import LimitWords
from scenarios.results.stored import StoredRun, floats, spread_out
from simulators.recorder.limits import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU


class Strain(NamedTuple):
    violation_hours: float  # with a rating or a voltage limit broken anywhere
    overload_hours: float
    voltage_hours: float
    unchecked_hours: float  # without a solution of the flow; they count as violations too
    peak_loading_percent: float  # NaN without ratings
    most_loaded: str  # such as "transformer 1-2"
    min_vm_pu: float  # substations aside
    max_vm_pu: float


def branch_names(run: StoredRun) -> dict[str, str]:
    """Each branch, as a line or a transformer."""
    words = LimitWords(run.feeder, run.study["feeder"])
    return {
        line["name"]: words.element("line_rating", line["name"]) for line in run.feeder["lines"]
    }


def has_schedules(run: StoredRun) -> bool:
    """Whether every day found its schedule.

    One made without the grid may be more than the grid can carry. Its day is `not_converged`, for
    want of a power flow, but what a guard left of it can still be judged.
    """
    days = run.whole("days", ["status", "diverged_flows"])
    is_too_much = (days["diverged_flows"] > 0) & (not run.method.sets_local_prices)
    return bool(((days["status"] != NOT_CONVERGED) | is_too_much).all())


@lru_cache(maxsize=1)  # a run's report and its summary both ask
def read_strain(run: StoredRun) -> Strain:
    names = branch_names(run)
    lines = pa.array(list(names), pa.string())
    peaks, low, high = np.full(len(names), np.nan), np.nan, np.nan
    steps = np.zeros(4)
    for date in run.dates:
        system = run.day("system", date, ["time", "actual_import_kw"])
        utc, unsolved = system["time"].to_numpy(), np.isnan(floats(system, "actual_import_kw"))
        stored = run.day("lines", date, ["time", "line", "actual_loading_percent"])
        (loading,) = spread_out(stored, utc, "line", lines, ["actual_loading_percent"]).values()
        overloaded = (loading > 100 + LOADING_TOLERANCE_PERCENT).any(axis=1)
        vm_pu, out_of_band = _voltages(run, date, utc)
        peaks = np.fmax(peaks, np.fmax.reduce(loading, axis=0))
        low, high = np.fmin.reduce(vm_pu, initial=low), np.fmax.reduce(vm_pu, initial=high)
        beyond = (overloaded | out_of_band | unsolved, overloaded, out_of_band, unsolved)
        steps += np.sum(beyond, axis=1)
    is_rated = not np.isnan(peaks).all()
    violation, overload, voltage, unchecked = (steps * run.step_hours).tolist()
    return Strain(
        violation_hours=violation,
        overload_hours=overload,
        voltage_hours=voltage,
        unchecked_hours=unchecked,
        peak_loading_percent=float(np.nanmax(peaks)) if is_rated else np.nan,
        most_loaded=list(names.values())[np.nanargmax(peaks)] if is_rated else "",
        min_vm_pu=float(low),
        max_vm_pu=float(high),
    )


def _voltages(run: StoredRun, date: dt.date, utc: np.ndarray) -> tuple[Floats, Bools]:
    """Every voltage of the day, and per step whether one is beyond its limits."""
    table = run.day(run.voltage_table, date, ["time", "bus", "actual_vm_pu"])
    buses, at = run.feeder["buses"], run.bus_positions(table)
    floor, ceiling = (
        np.array([bus[limit] for bus in buses], float)[at] for limit in ("v_min_pu", "v_max_pu")
    )
    vm_pu = floats(table, "actual_vm_pu")
    is_limited = ~np.array([bus["substation"] for bus in buses])[at]
    is_beyond = is_limited & (np.fmax(floor - vm_pu, vm_pu - ceiling) > VOLTAGE_TOLERANCE_PU)
    return vm_pu[is_limited], np.isin(utc, table["time"].to_numpy()[is_beyond])
