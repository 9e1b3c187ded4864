"""What the report shows over time, gathered in one pass through the run."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from scenarios.present.report.drawing import Drawing
from scenarios.present.report.phases import Phases
from scenarios.present.report.thinning import Arrays, Thinner, largest, smallest
from scenarios.results.stored import StoredRun, floats, spread_out
from simulators.stores.schema import TABLES

PARTS = ("dlmp_energy", "dlmp_loss", "dlmp_congestion", "dlmp_voltage")
# Both are set so that a page stays under 18 MB even if its numbers hardly compress.
CURVE_STEPS = 36_000  # a leap year of quarter hours
SNAPSHOT_CELLS = 370_000  # steps times buses

_SYSTEM = [column.name for column in TABLES["system"] if column.type == "float"]
_SYSTEM += ["recleared", "socp_exact"]
_BUSES = ("dlmp", *PARTS, "vm_pu", "actual_vm_pu", "deviation_price")
_LINES = ("p_kw", "q_kvar", "loading_percent", "actual_loading_percent")
_CURVE_HIGHS = (
    *("price", "import_kw", "loss_kw", "relaxation_gap_kw", "dlmp_max", "spread", "flow_max"),
    *("vm_max", "actual_vm_max", "loading_max", "actual_loading_max"),
    *("actual_import_kw", "curtailed_kw"),
)
_CURVE_LOWS = ("price", "import_kw", "dlmp_min", "vm_min", "actual_vm_min")


@dataclass(frozen=True, eq=False)
class Steps:
    times: pd.DatetimeIndex  # all of them, local
    curves: Arrays  # feeder-wide values; "step" is each row's position in `times`
    snapshots: Arrays  # (row, bus) or (row, line), likewise
    snapshot_block: int  # steps of which only the extremes are kept; 1 if all are


def read_steps(run: StoredRun, drawing: Drawing, phases: Phases | None = None) -> Steps:
    total = (len(run.dates) * 24 + 1) * 60 // run.step_minutes
    bus_ids = pa.array([str(bus["id"]) for bus in run.feeder["buses"]], pa.string())
    line_names = pa.array([line["name"] for line in run.feeder["lines"]], pa.string())
    curves = Thinner(total, CURVE_STEPS, _CURVE_HIGHS, _CURVE_LOWS)
    highs = ("dlmp", "spread", "vm_pu", "loading_percent")
    cells = len(bus_ids) + len(phases or ()) // 5  # a phase has two values, and a bus ten
    snapshots = Thinner(total, SNAPSHOT_CELLS // cells, highs, ("dlmp", "vm_pu"))
    times = []
    is_heated = np.isfinite(_temperatures_c(run, run.dates[:1])).any()
    for dates in run.stretches:
        utc, day = _read_days(run, dates, bus_ids, line_names)
        day["spread"] = largest(day["dlmp"]) - smallest(day["dlmp"])
        day["flow_kva"] = np.hypot(day["p_kw"], day["q_kvar"])
        phase_curves, phase_snapshots = phases.read(dates) if phases else ({}, {})
        indoors = _indoors(run, dates, len(utc)) if is_heated else {}
        curves.add(_curves(day, drawing) | phase_curves | indoors)
        snapshots.add({name: day[name] for name in (*highs, *PARTS, "flow_kva")} | phase_snapshots)
        times.append(utc)
    local = pd.DatetimeIndex(np.concatenate(times), tz="UTC").tz_convert(run.timezone)
    return Steps(local, curves.result(), snapshots.result(), snapshots.block_steps)


def _read_days(
    run: StoredRun, dates: list[dt.date], bus_ids: pa.Array, line_names: pa.Array
) -> tuple[np.ndarray, Arrays]:
    system = run.read("system", dates, ["time", *_SYSTEM])
    utc = system["time"].to_numpy()
    buses = run.read("buses", dates, ["time", "bus", *_BUSES])
    lines = run.read("lines", dates, ["time", "line", *_LINES])
    return utc, {
        **{name: floats(system, name) for name in _SYSTEM},
        **spread_out(buses, utc, "bus", bus_ids, _BUSES),
        **spread_out(lines, utc, "line", line_names, _LINES),
    }


def _curves(day: Arrays, drawing: Drawing) -> Arrays:
    curves = {name: day[name] for name in (*_SYSTEM, "spread")}
    curves["relaxation_gap_kw"] = np.where(
        curves.pop("socp_exact"), day["relaxation_gap_kw"], np.nan
    )
    # A substation holds its voltage and has no limits, so it would only mask the others.
    vm_pu, actual_vm_pu = (
        np.delete(day[name], drawing.substations, axis=1) for name in ("vm_pu", "actual_vm_pu")
    )
    for name, values in (("dlmp", day["dlmp"]), ("vm", vm_pu), ("actual_vm", actual_vm_pu)):
        curves[f"{name}_min"], curves[f"{name}_max"] = smallest(values), largest(values)
    for name, pick in (("deviation_min", smallest), ("deviation_max", largest)):
        curves[name] = np.where(day["recleared"], pick(day["deviation_price"]), np.nan)
    curves["loading_max"] = largest(day["loading_percent"])
    curves["actual_loading_max"] = largest(day["actual_loading_percent"])
    curves["flow_max"] = largest(day["flow_kva"])
    for place, bus in enumerate(drawing.ends):
        curves[f"dlmp_end_{place}"] = day["dlmp"][:, bus].copy()  # a view would hold the whole day
    return curves


def _temperatures_c(run: StoredRun, dates: list[dt.date]) -> np.ndarray:
    return floats(run.read("devices", dates, ["temperature_c"]), "temperature_c")


def _indoors(run: StoredRun, dates: list[dt.date], steps: int) -> Arrays:
    indoors_c = _temperatures_c(run, dates).reshape(steps, -1)
    return {"indoor_min_c": smallest(indoors_c), "indoor_max_c": largest(indoors_c)}
