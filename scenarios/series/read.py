"""Read a price, load or PV series from a user's file."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from market.arrays import Floats, Ints, Labels
from market.errors import InputError
from scenarios.series import columns
from scenarios.series.clock import ClockTimes, read_clock_times
from scenarios.series.instants import to_instants
from scenarios.series.layouts import Layout, recognise
from scenarios.series.resample import Intervals, average, in_study, require_cover, to_intervals
from scenarios.series.scale import Column, scale
from scenarios.series.spec import Series, SeriesSpec
from scenarios.series.steps import Steps
from scenarios.series.time_columns import find_time_columns
from scenarios.series.units import is_price_unit, is_quantity_unit, quantity_unit
from scenarios.series.zones import MINUTE
from scenarios.tabular.read import read_table
from scenarios.tabular.table import Table, quote


def read_series(path: Path, spec: SeriesSpec, steps: Steps) -> Series:
    """The series at the study's steps. Raises InputError rather than guess or fill."""
    advice = f"Set {spec.key('sheet')} to one of them."
    table = read_table(path, sheet=spec.sheet, sheet_advice=advice)
    layout = recognise(table)
    times, column, values, cell_units = _read_rows(table, spec, layout)
    table = times.table

    instants = to_instants(times, values, spec, layout, steps)
    if not instants.start.size:
        raise InputError(f"{table.name}: none of its times exists in {steps.zone}. Correct them.")
    intervals = to_intervals(instants, steps, daily=not times.seconds.any() and not times.counted)
    require_cover(table, column, values, instants, intervals, spec, steps)
    used = in_study(intervals, steps)
    if spec.role != "price" and quantity_unit(table.headers[column]).lower().endswith("wh"):
        _require_one_step(table, column, used)
    scaled = scale(Column(table, column, values, cell_units, used.row), spec, layout)
    at_steps = average(used, scaled.values[used.row], steps)

    notes = times.notes + instants.notes + scaled.notes
    if spec.role == "pv":
        notes += _sun_at_night(at_steps, spec, steps)
    details = [
        spec.file + (f" ({layout.publisher})" if layout.publisher else ""),
        *([f"sheet {quote(table.sheet)}"] if table.sheet else []),
        f"column {quote(table.headers[column])}",
        *([f"rows of {quote(spec.select)}"] if spec.select else []),
        f"every {np.median(used.end - used.start) / MINUTE:g} minutes",
        instants.description,
    ]
    notes = table.notes + [f"The {spec.role} series ({spec.file}): {note}" for note in notes]
    return Series(at_steps, ", ".join(details), scaled.unit, scaled.currency, notes)


def _read_rows(
    table: Table, spec: SeriesSpec, layout: Layout
) -> tuple[ClockTimes, int, Floats, Labels]:
    """The selected rows' times, the column of values, its numbers and the units beside them."""
    table = columns.current_rows(table, layout)
    if not len(table):
        raise InputError(f"{table.name}: the table has no rows of data. Export it again.")
    time_columns = find_time_columns(table, spec)
    column = columns.value_column(table, spec, layout, time_columns.every)
    labels = columns.label_columns(table, time_columns.every | {column})
    table = columns.select_rows(table, spec, labels)
    times = read_clock_times(table, time_columns, column, spec, layout)

    allows_unit: Callable[[str], bool] = is_price_unit if spec.role == "price" else is_quantity_unit
    advice = f'Set {spec.key("decimal")} to "." or ",".'
    values, _, units = times.table.numbers(
        column, decimal=spec.decimal, allows_unit=allows_unit, advice=advice
    )
    parts = table.find(layout.parts_column) if layout.parts_column and spec.select else None
    if (
        parts is not None
        and (zone := table.find("zone")) is not None
        and len(table.distinct(zone)[0]) == 1
    ):
        rows, values = _sum_of_parts(times.clock, times.table.distinct(parts)[1], values)
        times, units = times.take(rows), units[rows]
    columns.require_one_node(times.table, spec, labels, times.clock)
    return times, column, values, units


def _sum_of_parts(clock: Ints, part: Ints, values: Floats) -> tuple[Ints, Floats]:
    """One row for each time, and the sum over the parts there; NaN unless each part has one."""
    rows = pd.DataFrame({"clock": clock, "part": part, "value": values, "row": range(len(part))})
    rows["repeat"] = rows.groupby(["clock", "part"]).cumcount()
    groups = rows.groupby(["clock", "repeat"], sort=False)
    total = groups["value"].sum(min_count=part.max() + 1)
    return groups["row"].first().to_numpy(), total.to_numpy()


def _require_one_step(table: Table, column: int, used: Intervals) -> None:
    """Energy per interval stands for power only while the intervals are equally long."""
    minutes = (used.end - used.start) // MINUTE
    if minutes.max() >= 2 * minutes.min() > 0:
        row = used.row[np.argmax(minutes != minutes[0])]
        raise InputError(
            f"{table.place(row, column)}: the values are energy per interval, and the interval's "
            "length changes here. Export the series at one resolution, or as power."
        )


def _sun_at_night(pv: Floats, spec: SeriesSpec, steps: Steps) -> list[str]:
    hour = steps.index().hour
    if np.ptp(pv) > 0 and pv[(hour < 4) | (hour >= 22)].sum() > 0.3 * pv.sum():
        return [
            f"much of the output falls at night in {steps.zone}. "
            f"Check time.timezone and {spec.key('timezone')}."
        ]
    return []
