"""Name every time within the study that has no value, or more than one."""

import numpy as np
import pandas as pd

from market.arrays import Bools, Floats, Ints
from scenarios.inputs.series.resample import NO_ROW, Intervals
from scenarios.inputs.series.spec import MOST_FILL_HOURS, SeriesSpec
from scenarios.inputs.series.steps import Steps
from scenarios.inputs.series.zones import DAY, HOUR, show
from scenarios.inputs.tabular.table import MOST_NAMED, Table, listing, quote


def cover_problems(table: Table, intervals: Intervals, spec: SeriesSpec, steps: Steps) -> list[str]:
    return _range_problems(table, intervals, spec, steps) + _gaps(table, intervals, spec, steps)


def duplicate_problems(
    table: Table, first: Ints, twin: Ints, used: Intervals, spec: SeriesSpec, steps: Steps
) -> list[str]:
    twice = np.flatnonzero(np.isin(used.row, first))
    if not twice.size:
        return []
    named = []
    for i in twice[:MOST_NAMED]:
        rows = sorted([used.row[i], *twin[first == used.row[i]]])
        numbers = listing(map(table.number, rows), 4)
        named.append(f"{show(used.start[i], steps.zone)} (rows {numbers})")
    is_daily = (used.end - used.start >= DAY - HOUR).all()
    hours = f" If hours have a column, list it after the date's in {spec.key('time_column')}."
    return [
        f"{table.name}: there are duplicate rows for {_first_few(named, len(twice))}, with "
        f"different values. Keep one row for each time.{hours if is_daily else ''}"
    ]


def value_problems(
    table: Table, column: int, values: Floats, whole: Intervals, spec: SeriesSpec, steps: Steps
) -> list[str]:
    is_used = (whole.end > steps.edges[0]) & (whole.start < steps.edges[-1])
    missing = np.flatnonzero(np.isnan(values) & is_used)
    if not missing.size:
        return []
    named = []
    for i in missing[:MOST_NAMED]:
        found = "no row"
        if (row := whole.row[i]) != NO_ROW:
            cell = table.cell(row, column)
            found = f"row {table.number(row)} " + (f"has {quote(cell)}" if cell else "is empty")
        named.append(f"{show(whole.start[i], steps.zone)} ({found})")
    ways = _ways_out(whole, ~np.isnan(values), spec, steps)
    return [
        f"{table.name}, column {quote(table.headers[column])}: a number is missing at "
        f"{_first_few(named, len(missing))}. Fill in the values, {ways}"
    ]


def _range_problems(
    table: Table, intervals: Intervals, spec: SeriesSpec, steps: Steps
) -> list[str]:
    first, last = intervals.start[0], intervals.end[-1]
    lacking = max(first - steps.edges[0], steps.edges[-1] - last)
    if lacking <= 0:
        return []
    fix = "Change time.start or time.days, or add the missing rows."
    if lacking <= 14 * HOUR:
        fix += f" If the hours are shifted, check time.timezone and {spec.key('timezone')}."
    elif (
        spec.role != "price" and not spec.typical_year and _serves_another_year(first, last, steps)
    ):
        fix += f" To use the file for another year, set {spec.key('typical_year')} = true."
    return [
        f"{table.name}: the file covers {_span(first, last, steps)}, but the study needs "
        f"{_span(steps.edges[0], steps.edges[-1], steps)}. {fix}"
    ]


def _gaps(table: Table, intervals: Intervals, spec: SeriesSpec, steps: Steps) -> list[str]:
    start = np.maximum(intervals.end[:-1], steps.edges[0])
    end = np.minimum(intervals.start[1:], steps.edges[-1])
    gaps = np.flatnonzero(start < end)
    if not gaps.size:
        return []
    spans = _first_few([_span(start[gap], end[gap], steps) for gap in gaps[:MOST_NAMED]], len(gaps))
    return [
        f"{table.name}: there is a gap, with no rows for {spans}. "
        f"Add the missing rows, {_ways_out(intervals, intervals.row != NO_ROW, spec, steps)}"
    ]


def _ways_out(intervals: Intervals, known: Bools, spec: SeriesSpec, steps: Steps) -> str:
    start, end = np.append(-np.inf, intervals.end[known]), np.append(intervals.start[known], np.inf)
    hours = (end - start)[(start < steps.edges[-1]) & (end > steps.edges[0])].max() / HOUR
    if hours > MOST_FILL_HOURS:
        return f"or choose other days. {spec.key('fill_hours')} cannot bridge this."
    return f"choose other days, or set {spec.key('fill_hours')} = {np.ceil(hours):g} to bridge it."


def _serves_another_year(first: int, last: int, steps: Steps) -> bool:
    own, wanted = (pd.to_datetime(ends, unit="s") for ends in ([first, last], steps.edges[[0, -1]]))
    moved = (own + pd.DateOffset(years=wanted[0].year - own[0].year - n) for n in (-1, 0, 1))
    return last - first >= 365 * DAY or any(a <= wanted[0] and b >= wanted[1] for a, b in moved)


def _span(start: int, end: int, steps: Steps) -> str:
    return f"{show(start, steps.zone)} to {show(end, steps.zone)}"


def _first_few(named: list[str], count: int) -> str:
    return ", ".join(named) + (f" and {count - len(named):,} more" if count > len(named) else "")
