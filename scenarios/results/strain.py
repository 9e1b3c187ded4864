"""How the feeder fared: one pass through its lines and its buses."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from market.arrays import Floats
from market.model.outcome import NOT_CONVERGED
from scenarios.inputs.study.limit_words import LimitWords
from scenarios.results.stored import StoredRun, floats
from simulators.recorder.limits import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU
from simulators.stores.schema import ALL_PHASES

_LOADINGS, _VOLTAGES = ("loading_percent", "actual_loading_percent"), ("vm_pu", "actual_vm_pu")
_FULLEST = dict(zip(_LOADINGS, ("fullest_phase", "actual_fullest_phase"), strict=True))


class Extreme(NamedTuple):
    value: float = np.nan
    where: str = ""  # such as "transformer 1-2" or "bus 7, phase 2"
    time: pd.Timestamp | None = None


class Strain(NamedTuple):
    """The hours are those of what happened."""

    violation_hours: float  # with a rating or a voltage limit broken anywhere
    overload_hours: float
    voltage_hours: float
    unchecked_hours: float  # without a solution of the flow; they count as violations too
    lowest: dict[str, Extreme]  # by stored column. Substations hold their voltage, so it is not in
    highest: dict[str, Extreme]


def on_phase(phase: str) -> str:
    """What follows the name of a bus or a line."""
    return {ALL_PHASES: "", "neutral": ", neutral"}.get(phase, f", phase {phase}")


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


@lru_cache(maxsize=1)
def read_strain(run: StoredRun) -> Strain:
    names, buses = branch_names(run), run.feeder["buses"]
    lowest = dict.fromkeys((*_LOADINGS, *_VOLTAGES, "dlmp"), Extreme())
    highest = lowest.copy()

    def note(column: str, values: Floats, rows: pa.Table, where: Callable[..., str]) -> None:
        for sign, found in ((-1, lowest), (1, highest)):
            if not np.isnan(values).all():
                at = int(np.nanargmax(sign * values))
                if not sign * values[at] <= sign * found[column].value:
                    (row,) = rows.slice(at, 1).to_pylist()
                    found[column] = Extreme(float(values[at]), where(row, column), row["time"])

    def bus_of(row: dict, _: str) -> str:
        return f"bus {row['bus']}" + on_phase(row.get("phase", ALL_PHASES))

    def line_of(row: dict, column: str) -> str:
        return names[row["line"]] + on_phase(row.get(_FULLEST[column], ALL_PHASES))

    system = run.whole("system", ["time", "actual_import_kw"])
    utc, unsolved = system["time"].values, system["actual_import_kw"].isna().to_numpy()
    overloaded, out_of_band = np.zeros((2, len(utc)), bool)
    fullest = list(_FULLEST.values()) * run.has_phases
    for rows in run.batches("lines", ["time", "line", *_LOADINGS, *fullest]):
        for column in _LOADINGS:
            note(column, floats(rows, column), rows, line_of)
        is_beyond = floats(rows, "actual_loading_percent") > 100 + LOADING_TOLERANCE_PERCENT
        overloaded |= np.isin(utc, rows["time"].to_numpy()[is_beyond])

    floor, ceiling, is_held = (
        np.array([bus[key] for bus in buses], float)
        for key in ("v_min_pu", "v_max_pu", "substation")
    )
    phase = ["phase"] * run.has_phases
    for rows in run.batches(run.voltage_table, ["time", "bus", *phase, "dlmp", *_VOLTAGES]):
        at = run.bus_positions(rows)
        note("dlmp", floats(rows, "dlmp"), rows, bus_of)
        for column in _VOLTAGES:
            vm_pu = np.where(is_held[at], np.nan, floats(rows, column))
            note(column, vm_pu, rows, bus_of)
        is_beyond = np.fmax(floor[at] - vm_pu, vm_pu - ceiling[at]) > VOLTAGE_TOLERANCE_PU
        out_of_band |= np.isin(utc, rows["time"].to_numpy()[is_beyond])

    beyond = (overloaded | out_of_band | unsolved, overloaded, out_of_band, unsolved)
    violation, overload, voltage, unchecked = (np.sum(beyond, axis=1) * run.step_hours).tolist()
    return Strain(violation, overload, voltage, unchecked, lowest, highest)
