"""Read a price, load, PV or temperature series from a user's files."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from market.arrays import Floats, Ints, Labels
from market.errors import InputError
from scenarios.inputs.series import columns, selection
from scenarios.inputs.series.clock import ClockTimes, read_clock_times
from scenarios.inputs.series.layouts import Layout
from scenarios.inputs.series.registers import is_register, per_hour
from scenarios.inputs.series.resample import averager
from scenarios.inputs.series.scale import (
    Column,
    Scaled,
    quantity,
    scale_load,
    scale_price,
    scale_pv,
)
from scenarios.inputs.series.source import Source, open_source
from scenarios.inputs.series.spec import Basis, Series, SeriesSpec
from scenarios.inputs.series.steps import Steps
from scenarios.inputs.series.temperature import in_celsius, without_codes
from scenarios.inputs.series.time_columns import find_time_columns
from scenarios.inputs.series.timeline import Timeline, build_timeline, filled_note
from scenarios.inputs.series.units import (
    is_energy_unit,
    is_price_unit,
    is_quantity_unit,
    temperature_unit,
)
from scenarios.inputs.tabular.table import quote

_UNIT_IN_CELLS = {"price": is_price_unit, "temperature": temperature_unit}


def read_series(
    paths: Path | Sequence[Path], spec: SeriesSpec, steps: Steps, like: Basis | None = None
) -> Series:
    """The series at the study's steps. Raises InputError rather than guess.

    `like` is the basis of another load or PV series, which this one is to share.
    """
    source = open_source([paths] if isinstance(paths, Path) else paths, spec)
    layout = source.layout
    times, position, by_row, cell_units = _read_rows(source, spec)
    timeline = build_timeline(times, by_row, spec, layout, steps)
    values, filled = timeline.along(by_row)
    if problems := timeline.cover_problems() + timeline.column_problems(position, by_row, values):
        raise InputError(*problems)

    peak = float(np.nanmax(by_row))
    scaled = _scaled(Column(timeline, position, values, cell_units, peak), spec, layout, like)
    at_steps = averager(timeline.within, steps)(scaled.values[timeline.used])

    table = times.table
    notes = timeline.notes + filled_note(filled, spec) + scaled.notes
    notes += _doubts(at_steps, values[timeline.used], table.headers[position], spec, steps)
    details = [
        spec.files + (f" ({layout.publisher})" if layout.publisher else ""),
        *([f"{len(table.files):,} files"] if table.files else []),
        *([f"sheet {quote(table.sheet)}"] if table.sheet else []),
        f"column {quote(table.headers[position])}",
        *([f"rows of {' and '.join(map(quote, spec.filters))}"] if spec.select else []),
        timeline.description,
    ]
    notes = table.notes + spec.noted(notes)
    return Series(at_steps, ", ".join(details), scaled.unit, scaled.currency, notes, scaled.basis)


def _read_rows(source: Source, spec: SeriesSpec) -> tuple[ClockTimes, int, Floats, Labels]:
    """The selected rows' times, the column of values, its numbers and the units beside them."""
    layout = source.layout
    table = selection.current_rows(source.table, layout)
    time_columns = find_time_columns(table, spec, layout)
    column = columns.value_column(table, spec, layout, time_columns.every)
    labels = columns.label_columns(table, time_columns.every | {column})
    table = selection.select_rows(table, spec, layout, labels)
    times = read_clock_times(source._replace(table=table), time_columns, column, spec)

    allows_unit = _UNIT_IN_CELLS.get(spec.role, is_quantity_unit)
    values, _, units = times.table.numbers(
        column, decimal=spec.decimal, allows_unit=allows_unit, advice=spec.decimal_advice
    )
    values[np.isin(values, layout.missing)] = np.nan
    if spec.role == "temperature":
        values = without_codes(values)
    parts = table.find(layout.parts_column) if layout.parts_column and spec.select else None
    if (
        parts is not None
        and (zone := table.find("zone")) is not None
        and len(table.distinct(zone)[0]) == 1
    ):
        rows, values = _sum_of_parts(times.clock, times.table.distinct(parts)[1], values)
        times, units = times.take(rows), units[rows]
    selection.require_one_node(times.table, spec, labels, times.clock)
    return times, column, values, units


def _sum_of_parts(clock: Ints, part: Ints, values: Floats) -> tuple[Ints, Floats]:
    """One row for each time, and the sum over the parts there; NaN unless each part has one."""
    rows = pd.DataFrame({"clock": clock, "part": part, "value": values, "row": range(len(part))})
    rows["repeat"] = rows.groupby(["clock", "part"]).cumcount()
    groups = rows.groupby(["clock", "repeat"], sort=False)
    total = groups["value"].sum(min_count=part.max() + 1)
    return groups["row"].first().to_numpy(), total.to_numpy()


def _scaled(column: Column, spec: SeriesSpec, layout: Layout, like: Basis | None) -> Scaled:
    if spec.role == "price":
        return scale_price(column, spec, layout)
    if spec.role == "temperature":
        return in_celsius(column, spec)
    timeline, unit = column.timeline, quantity(column)
    if spec.cumulative:
        power = per_hour(column.values, timeline, column.position)
        column = column._replace(values=power, peak=float(np.nanmax(power)), is_rate=True)
    elif spec.cumulative is None and not layout.publisher:
        _refuse_register(column, unit, timeline)
    if is_energy_unit(unit) and not column.is_rate:
        timeline.require_one_step(column.position)
    if spec.role == "load":
        return scale_load(column, spec, like)
    return scale_pv(column, spec, layout, like)


def _refuse_register(column: Column, unit: str, timeline: Timeline) -> None:
    if is_register(column.values, column.header, unit):
        raise InputError(
            f"{timeline.table.name}: the column {quote(column.header)} keeps rising, like a "
            f"cumulative meter reading. Set {timeline.spec.key('cumulative')} = true to use the "
            "rise from row to row, or false to take the values as they are."
        )


def _doubts(
    at_steps: Floats, read: Floats, header: str, spec: SeriesSpec, steps: Steps
) -> list[str]:
    """What is possible, but more often a sign of the wrong column or zone."""
    if len(read) > 1 and (np.ptp(read) == 0 or not at_steps.any()):
        level = f"constant at {read[0]:g}" if at_steps.any() else "zero"
        return [
            f"the column {quote(header)} is {level} throughout the study. "
            f"If that is not meant, check {spec.key('column')} and {spec.key('select')}."
        ]
    hour = steps.index().hour
    if spec.role == "pv" and at_steps[(hour < 4) | (hour >= 22)].sum() > 0.3 * at_steps.sum():
        return [
            f"much of the output falls at night in {steps.zone}. "
            f"Check time.timezone and {spec.key('timezone')}."
        ]
    return []
