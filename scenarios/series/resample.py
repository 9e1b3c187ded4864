"""Bring a file's rows to the study's steps: finer ones are averaged, coarser ones held."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from market.arrays import Floats, Ints
from market.errors import InputError
from scenarios.series.instants import Instants, usual_step
from scenarios.series.spec import SeriesSpec
from scenarios.series.steps import Steps
from scenarios.series.zones import DAY, HOUR, show
from scenarios.tabular.table import MOST_NAMED, Table, listing, quote


class Intervals(NamedTuple):
    """In order of time, and not overlapping."""

    start: Ints
    end: Ints
    row: Ints  # of the table


def to_intervals(instants: Instants, steps: Steps, *, daily: bool) -> Intervals:
    """A row lasts until the next, but no longer than the file's step: the rest is a gap."""
    start, first = np.unique(instants.start, return_index=True)
    usual = DAY if daily else min(usual_step(start), DAY)
    step = _local_steps(start, usual, steps)
    distance = np.append(np.diff(start), step[-1] + HOUR * daily)
    # A step of several hours is an hour longer when the clocks go back.
    reaches_next = distance <= step + HOUR * (step > 2 * HOUR)
    return Intervals(start, start + np.where(reaches_next, distance, step), instants.row[first])


def in_study(intervals: Intervals, steps: Steps) -> Intervals:
    used = (intervals.end > steps.edges[0]) & (intervals.start < steps.edges[-1])
    return Intervals(*(part[used] for part in intervals))


def require_cover(
    table: Table,
    column: int,
    values: Floats,
    instants: Instants,
    intervals: Intervals,
    spec: SeriesSpec,
    steps: Steps,
) -> None:
    """Name every time within the study that has no value, or more than one."""
    used = in_study(intervals, steps)
    problems = [
        *_range_problems(table, intervals, spec, steps),
        *_gap_problems(table, intervals, steps),
        *_duplicate_problems(table, instants, used, steps),
        *_value_problems(table, column, values, used, steps),
    ]
    if problems:
        raise InputError(*problems)


def average(intervals: Intervals, values: Floats, steps: Steps) -> Floats:
    """The mean over each step, of intervals that cover the study."""
    cuts = np.union1d(steps.edges, np.clip(intervals.start, steps.edges[0], steps.edges[-1]))
    held = values[np.searchsorted(intervals.start, cuts[:-1], side="right") - 1]
    share = np.diff(cuts) / (steps.edges[1] - steps.edges[0])
    return np.add.reduceat(held * share, np.searchsorted(cuts, steps.edges[:-1]))


def _local_steps(start: Ints, usual: int, steps: Steps) -> Ints:
    """The step at each row. Markets have moved from hours to quarter hours within one file."""
    step = np.full(len(start), usual)
    distance = np.diff(start)
    if (distance == usual).all():
        return step
    day_starts = np.searchsorted(start, np.arange(steps.edges[0], steps.edges[-1] + DAY, DAY))
    for first, last in pairwise(day_starts):
        if last - first > 12 and (on_day := usual_step(start[first:last])) <= HOUR:
            step[first:last] = on_day
    # Most of a day at one spacing is a step too, wherever it starts. A few rows are gaps.
    run = np.cumsum(np.diff(distance, prepend=0) != 0)
    is_step = (distance <= HOUR) & (np.bincount(run)[run] * distance >= 20 * HOUR)
    step[:-1][is_step] = distance[is_step]
    return step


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


def _gap_problems(table: Table, intervals: Intervals, steps: Steps) -> list[str]:
    start = np.maximum(intervals.end[:-1], steps.edges[0])
    end = np.minimum(intervals.start[1:], steps.edges[-1])
    gaps = np.flatnonzero(start < end)
    if not gaps.size:
        return []
    spans = _first_few([_span(start[gap], end[gap], steps) for gap in gaps[:MOST_NAMED]], len(gaps))
    return [
        f"{table.name}: there is a gap, with no rows for {spans}. "
        "Add the missing rows, or choose other days."
    ]


def _duplicate_problems(
    table: Table, instants: Instants, used: Intervals, steps: Steps
) -> list[str]:
    times, counts = np.unique(instants.start, return_counts=True)
    twice = np.intersect1d(times[counts > 1], used.start)
    if not twice.size:
        return []
    named = []
    for time in twice[:MOST_NAMED]:
        rows = np.sort(table.row_numbers[instants.row[instants.start == time]])
        named.append(f"{show(time, steps.zone)} (rows {listing(map(str, rows), 4)})")
    return [
        f"{table.name}: there are duplicate rows for {_first_few(named, len(twice))}. "
        "Keep one row for each time."
    ]


def _value_problems(
    table: Table, column: int, values: Floats, used: Intervals, steps: Steps
) -> list[str]:
    missing = np.flatnonzero(np.isnan(values[used.row]))
    if not missing.size:
        return []
    named = []
    for i in missing[:MOST_NAMED]:
        cell = table.cell(used.row[i], column)
        found = f"has {quote(cell)}" if cell else "is empty"
        named.append(
            f"{show(used.start[i], steps.zone)} (row {table.row_numbers[used.row[i]]} {found})"
        )
    return [
        f"{table.name}, column {quote(table.headers[column])}: a number is missing at "
        f"{_first_few(named, len(missing))}. Fill in the values, or choose other days."
    ]


def _span(start: int, end: int, steps: Steps) -> str:
    return f"{show(start, steps.zone)} to {show(end, steps.zone)}"


def _first_few(named: list[str], count: int) -> str:
    return ", ".join(named) + (f" and {count - len(named):,} more" if count > len(named) else "")
