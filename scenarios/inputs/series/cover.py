"""Name every time within the study that has no value, or more than one."""

import numpy as np

from market.arrays import Floats, Ints
from scenarios.inputs.series.resample import NO_ROW, Intervals
from scenarios.inputs.series.spec import SeriesSpec
from scenarios.inputs.series.steps import Steps
from scenarios.inputs.series.zones import DAY, HOUR, show
from scenarios.inputs.tabular.table import MOST_NAMED, Table, listing, quote


def cover_problems(table: Table, intervals: Intervals, spec: SeriesSpec, steps: Steps) -> list[str]:
    return _range_problems(table, intervals, spec, steps) + _gaps(table, intervals, spec, steps)


def duplicate_problems(
    table: Table, first: Ints, twin: Ints, used: Intervals, steps: Steps
) -> list[str]:
    twice = np.flatnonzero(np.isin(used.row, first))
    if not twice.size:
        return []
    named = []
    for i in twice[:MOST_NAMED]:
        rows = sorted([used.row[i], *twin[first == used.row[i]]])
        numbers = listing(map(table.number, rows), 4)
        named.append(f"{show(used.start[i], steps.zone)} (rows {numbers})")
    return [
        f"{table.name}: there are duplicate rows for {_first_few(named, len(twice))}, with "
        "different values. Keep one row for each time."
    ]


def value_problems(
    table: Table, column: int, values: Floats, used: Intervals, spec: SeriesSpec, steps: Steps
) -> list[str]:
    missing = np.flatnonzero(np.isnan(values))
    if not missing.size:
        return []
    named = []
    for i in missing[:MOST_NAMED]:
        found = "no row"
        if (row := used.row[i]) != NO_ROW:
            cell = table.cell(row, column)
            found = f"row {table.number(row)} " + (f"has {quote(cell)}" if cell else "is empty")
        named.append(f"{show(used.start[i], steps.zone)} ({found})")
    return [
        f"{table.name}, column {quote(table.headers[column])}: a number is missing at "
        f"{_first_few(named, len(missing))}. Fill in the values, {_ways_out(spec)}"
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
    elif lacking > 180 * DAY and spec.role != "price":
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
        f"Add the missing rows, {_ways_out(spec)}"
    ]


def _ways_out(spec: SeriesSpec) -> str:
    return f"choose other days, or set {spec.key('fill_hours')} to the longest gap to bridge."


def _span(start: int, end: int, steps: Steps) -> str:
    return f"{show(start, steps.zone)} to {show(end, steps.zone)}"


def _first_few(named: list[str], count: int) -> str:
    return ", ".join(named) + (f" and {count - len(named):,} more" if count > len(named) else "")
