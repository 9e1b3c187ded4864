"""The stretch of time that each row of a table stands for, and a column's values along it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from market.arrays import Bools, Floats, Ints
from market.errors import InputError
from scenarios.inputs.series.clock import ClockTimes
from scenarios.inputs.series.cover import cover_problems, duplicate_problems, value_problems
from scenarios.inputs.series.instants import Instants, to_instants
from scenarios.inputs.series.layouts import Layout
from scenarios.inputs.series.resample import NO_ROW, Intervals, to_intervals, with_gaps
from scenarios.inputs.series.spec import SeriesSpec
from scenarios.inputs.series.steps import Steps
from scenarios.inputs.series.zones import HOUR, MINUTE
from scenarios.inputs.tabular.table import Table


@dataclass(frozen=True, eq=False)
class Timeline:
    table: Table
    spec: SeriesSpec
    steps: Steps
    instants: Instants
    intervals: Intervals  # of the whole file
    notes: list[str]

    @cached_property
    def used(self) -> Bools:
        """The intervals within the study."""
        edges = self.steps.edges
        return (self.intervals.end > edges[0]) & (self.intervals.start < edges[-1])

    @cached_property
    def within(self) -> Intervals:
        return Intervals(*(part[self.used] for part in self.intervals))

    @cached_property
    def twins(self) -> tuple[Ints, Ints]:
        """Each further row for a time of the study, after the first row for that time."""
        _, first, time = np.unique(self.instants.start, return_index=True, return_inverse=True)
        row = self.instants.row
        is_twin = (first[time] != np.arange(len(row))) & np.isin(row[first[time]], self.within.row)
        pairs = np.unique([row[first[time]][is_twin], row[is_twin]], axis=1)
        return pairs[0], pairs[1]

    @cached_property
    def step_hours(self) -> float:
        return float(np.median(self.within.end - self.within.start)) / HOUR

    @property
    def description(self) -> str:
        return f"every {self.step_hours * HOUR / MINUTE:g} minutes, {self.instants.description}"

    def cover_problems(self) -> list[str]:
        return cover_problems(self.table, self.intervals, self.spec, self.steps)

    def along(self, by_row: Floats) -> tuple[Floats, int]:
        """A column's value in each interval, and how many within the study were filled in."""
        start, end, row = self.intervals
        values = np.where(row == NO_ROW, np.nan, by_row[row])
        known, holes = np.flatnonzero(~np.isnan(values)), np.flatnonzero(np.isnan(values))
        if not self.spec.fill_hours or not known.size:
            return values, 0
        holes = holes[(holes > known[0]) & (holes < known[-1])]
        after = np.searchsorted(known, holes)
        holes = holes[start[known[after]] - end[known[after - 1]] <= self.spec.fill_hours * HOUR]
        values[holes] = np.interp(start[holes], start[known], values[known])
        return values, int(self.used[holes].sum())

    def column_problems(self, column: int, by_row: Floats, values: Floats) -> list[str]:
        """The study's times that have no value, or two different ones."""
        first, twin = self.twins
        differ = ~np.isclose(by_row[first], by_row[twin], rtol=0, atol=0, equal_nan=True)
        table, used, spec, steps = self.table, self.within, self.spec, self.steps
        return [
            *duplicate_problems(table, first[differ], twin[differ], used, spec, steps),
            *value_problems(table, column, values, self.intervals, spec, steps),
        ]

    def require_one_step(self, column: int) -> None:
        """Energy per interval stands for power only while the intervals are equally long."""
        minutes = (self.within.end - self.within.start) // MINUTE
        if minutes.max() >= 2 * minutes.min() > 0:
            row = self.within.row[np.argmax(minutes != minutes[0])]
            raise InputError(
                f"{self.table.place(row, column)}: the values are energy per interval, and the "
                "interval's length changes here. Export the series at one resolution, or as power."
            )


def build_timeline(
    times: ClockTimes, by_row: Floats, spec: SeriesSpec, layout: Layout, steps: Steps
) -> Timeline:
    """`by_row` is a column of values: a time that does not exist matters only if it has one."""
    instants = to_instants(times, by_row, spec, layout, steps)
    if not instants.start.size:
        raise InputError(
            f"{times.table.name}: none of its times exists in {steps.zone}. Correct them."
        )
    intervals = to_intervals(instants, steps, daily=not times.seconds.any() and not times.counted)
    intervals = with_gaps(intervals, (spec.fill_hours or 0) * HOUR)
    timeline = Timeline(times.table, spec, steps, instants, intervals, times.notes + instants.notes)
    if repeats := len(timeline.twins[0]):
        note = (
            f"{counted(repeats, 'duplicate row')} dropped, with the same time and value as another."
        )
        return replace(timeline, notes=[*timeline.notes, note])
    return timeline


def filled_note(count: int, spec: SeriesSpec) -> list[str]:
    if not count:
        return []
    return [
        f"{counted(count, 'missing value')} filled in on a straight line between the neighbours, "
        f"as {spec.key('fill_hours')} allows."
    ]


def counted(count: int, thing: str) -> str:
    """`1 row was` or `2 rows were`."""
    return f"1 {thing} was" if count == 1 else f"{count:,} {thing}s were"
