"""From a file's clock times to instants: time zones, clock changes and typical years."""

import datetime as dt
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from market.arrays import Bools, Floats, Ints
from market.errors import InputError
from scenarios.inputs.series.clock import ClockTimes
from scenarios.inputs.series.layouts import Layout
from scenarios.inputs.series.spec import SeriesSpec
from scenarios.inputs.series.steps import Steps
from scenarios.inputs.series.typical import in_study_years, is_typical_year
from scenarios.inputs.series.zones import (
    DAY,
    HOUR,
    MINUTE,
    offsets_at,
    parse_zone,
    seconds_of_day,
    show,
    standard_time,
)


@dataclass(frozen=True, eq=False)
class Instants:
    start: Ints  # seconds since 1970, in any order
    row: Ints  # of the table; a typical year uses a row once a year
    stamped_after: int  # seconds from a start to its row's stamp
    description: str
    notes: list[str]


class _Placed(NamedTuple):
    start: Ints
    skipped: Bools  # the clock never shows this time
    repeated: Bools  # the clock shows this time twice
    lone: Bools  # ... and the file has it once


def usual_step(times: Ints) -> int:
    """The most frequent distance between times; an hour if there is only one."""
    distances, counts = np.unique(np.diff(np.unique(times)), return_counts=True)
    return int(distances[np.argmax(counts)]) if len(counts) else HOUR


def to_instants(
    times: ClockTimes, values: Floats, spec: SeriesSpec, layout: Layout, steps: Steps
) -> Instants:
    notes = []
    zone = parse_zone(spec.timezone) if spec.timezone else times.zone
    row = np.arange(len(times.day))
    if times.is_standard and not spec.timezone:
        zone = standard_time(zone or steps.zone, steps.dates[0].year)
    elif not times.has_year and zone is None:
        zone = standard_time(steps.zone, steps.dates[0].year)
        notes.append(
            f"the file names no time zone, so it was read as standard time in {steps.zone} "
            f"({zone}). {spec.key('timezone')} changes that."
        )
    zone = zone or steps.zone
    is_typical = is_typical_year(times, spec, layout)
    if is_typical:
        times, row = in_study_years(times, steps, notes)
    times = _tidied(times, layout)

    newest_first = np.sign(np.diff(times.clock)).sum() < 0
    if newest_first:
        times, row = times.take(np.arange(len(row))[::-1]), row[::-1]
    placed = _place_starts(times, zone)
    has_value = ~np.isnan(values[row])
    _check_clock_changes(times, placed, has_value, zone, spec, steps)
    _check_not_ends(times, placed.start, spec, steps)
    if newest_first and (placed.repeated & _within(placed.start, steps)).any():
        notes.append("the newest row comes first, so the repeated hour's upper rows are the later.")
    if times.are_ends:
        notes.append("each time was read as the end of its interval.")

    description = str(zone) if np.isnan(times.offset).any() else "times with their UTC offset"
    description += ", typical year" if is_typical else ""
    after, kept = usual_step(times.clock) * times.are_ends, ~placed.skipped
    return Instants(placed.start[kept], row[kept], after, description, notes)


def _tidied(times: ClockTimes, layout: Layout) -> ClockTimes:
    """Remove a logger's stray seconds, and move a stamp from inside its hour to the start."""
    seconds = times.seconds
    distances = np.diff(np.unique(times.clock))
    if len(distances) and np.median(distances) > 4 * MINUTE:
        rounded = (seconds + MINUTE // 2) // MINUTE * MINUTE
        # A row between the regular ones keeps its seconds, and so stays apart from them.
        clocks = pd.Series(times.clock).groupby(times.day * DAY + rounded)
        is_apart = (clocks.transform("max") > clocks.transform("min")).to_numpy()
        is_between = rounded % (5 * MINUTE) != np.bincount(rounded % (5 * MINUTE)).argmax()
        on_the_grid = 0 < is_between.mean() < 0.2
        seconds = np.where(is_apart | (is_between & on_the_grid), seconds, rounded)
    if layout.centred and usual_step(times.clock) == HOUR:
        seconds = seconds // HOUR * HOUR
    return replace(times, seconds=seconds)


def _place_starts(times: ClockTimes, zone: dt.tzinfo) -> _Placed:
    if times.counted:
        times = replace(times, offset=_counted_offsets(times, zone))
    if not times.are_ends:
        return _place(times, 0, zone)
    # At a clock change, an interval's end is written in the time of its start, or in the new time.
    step = usual_step(times.clock)
    as_start, as_end = _place(times, step, zone), _place(times, 0, zone)
    readings = [as_start, as_end._replace(start=as_end.start - step)]
    return min(readings, key=lambda placed: (placed.skipped | placed.lone).sum())


def _counted_offsets(times: ClockTimes, zone: dt.tzinfo) -> Floats:
    """Hours numbered 1 to 23 or 1 to 25 on the day of a clock change count from its midnight.

    So do those of a short day that lack one of the small hours: publishers differ on which.
    """
    offset = times.offset.copy()
    at_start = offsets_at(times.day * DAY, zone)[0]
    at_end = offsets_at((times.day + 1) * DAY, zone)[0]
    step = usual_step(times.clock)
    for day in np.unique(times.day[(at_start != at_end) & np.isnan(offset)]):
        rows = np.flatnonzero(times.day == day)
        length = DAY + at_start[rows[0]] - at_end[rows[0]]
        seconds, index = np.unique(times.seconds[rows], return_inverse=True)
        elapsed = np.arange(0, length, step)
        if len(seconds) != len(elapsed):
            continue
        ahead = seconds - elapsed
        skips = length < DAY and ahead[0] == 0 and (ahead[elapsed >= 3 * HOUR] == HOUR).all()
        if skips or not ahead.any():
            offset[rows] = at_start[rows] + ahead[index]
    return offset


def _place(times: ClockTimes, earlier: int, zone: dt.tzinfo) -> _Placed:
    """Of a file's two rows with the same time in the hour that repeats, the first is earlier."""
    clock = times.clock - earlier
    before, after = offsets_at(clock, zone)
    is_local = np.isnan(times.offset)
    repeated = is_local & (before > after)
    twins = pd.Series(clock[repeated]).groupby([clock[repeated], _file_of(times)[repeated]])
    is_second, lone = np.zeros((2, len(clock)), bool)
    is_second[repeated] = twins.cumcount() > 0
    lone[repeated] = twins.transform("size") == 1
    if times.flagged.any() and repeated[times.flagged].all():
        is_second, lone, repeated = times.flagged, lone & False, repeated & False
    offset = np.where(is_local, np.where(is_second, after, before), times.offset)
    return _Placed(clock - offset.astype(np.int64), is_local & (before < after), repeated, lone)


def _file_of(times: ClockTimes) -> Ints:
    files = times.table.file_of_row
    return np.zeros(len(times.day), np.int64) if files is None else files


def _check_clock_changes(
    times: ClockTimes,
    placed: _Placed,
    has_value: Bools,
    zone: dt.tzinfo,
    spec: SeriesSpec,
    steps: Steps,
) -> None:
    """A file that ignores a clock change is an hour off all summer, wherever the study lies."""
    if (step := usual_step(times.clock)) > HOUR:
        return
    within = _within(placed.start, steps)
    is_assumed = spec.timezone is None and (times.zone is None or zone.utcoffset(None) is None)
    inside = placed.start < placed.start.max() - HOUR
    impossible = placed.skipped & has_value & (within | is_assumed)
    # A file that skips the hour in spring is local. It has merely lost an hour in autumn.
    kept = ~placed.skipped
    skips = (np.diff(times.clock[kept]) == step + HOUR) & (np.diff(placed.start[kept]) == step)
    lone = placed.lone & inside & (is_assumed and not skips.any())
    for rows, fault in ((impossible, "skips"), (lone, "repeats")):
        if rows.any():
            row = int(np.argmax(rows))
            found = "has a value for it" if fault == "skips" else "has it only once"
            raise InputError(
                f"{times.table.place(row)}: the clock in {zone} {fault} the hour of "
                f"{show(times.clock[row], dt.UTC)[:16]}, but the file {found}. If its times ignore "
                f'daylight saving, set {spec.key("timezone")} to "UTC" or to standard time, '
                f'"{standard_time(zone, steps.dates[0].year)}". If they are local, set it to '
                f'"{zone}", and mend this hour if the study covers it.'
            )
    if (unclear := placed.repeated & ~placed.lone & within).any():
        near = np.abs(placed.start - placed.start[np.argmax(unclear)]) <= DAY / 2
        near &= _file_of(times) == _file_of(times)[np.argmax(unclear)]
        if (np.diff(placed.start[near]) < 0).any():
            raise InputError(
                f"{times.table.place(int(np.argmax(unclear)))}: this hour comes twice in {zone}, "
                "and the order of the rows does not show which is the earlier. Put the rows in "
                "the order in which they happened, or add the UTC offset to each time."
            )


def _check_not_ends(times: ClockTimes, start: Ints, spec: SeriesSpec, steps: Steps) -> None:
    """Whole days from 01:00 to 00:00 are most likely stamped at the ends of their intervals."""
    usual, clocks = usual_step(times.clock), np.unique(times.clock)
    if times.stamps or times.counted or usual >= DAY or len(clocks) < 2:
        return
    firsts = {usual, usual_step(clocks[:2]), usual_step(clocks[:13])}  # the step may change
    own = np.array([times.clock.min(), times.clock.max()])
    local = np.array(
        [seconds_of_day(instant, steps.zone) for instant in (start.min(), start.max())]
    )
    # Whole days in one zone may well run from 01:00 to 00:00 in the next.
    is_whole = any(first % DAY == 0 for first, _ in (own, local))
    suspects = [*((step, own) for step in firsts), *((s, local) for s in firsts if s < HOUR)]
    if not is_whole and any(a % DAY == step and b % DAY == 0 for step, (a, b) in suspects):
        raise InputError(
            f"{times.table.name}: the times run from {show(start.min(), steps.zone)} to "
            f"{show(start.max(), steps.zone)}, so each may mark the end of its interval. "
            f'Set {spec.key("stamps")} to "end" if so, or else to "start".'
        )


def _within(start: Ints, steps: Steps) -> Bools:
    return (start >= steps.edges[0]) & (start < steps.edges[-1])
