"""Each row's time as its file writes it, before any time zone is applied."""

import datetime as dt
import re
from dataclasses import dataclass, replace

import numpy as np

from market.arrays import Bools, Floats, Ints
from market.errors import InputError
from scenarios.inputs.series.hours import read_clocks, read_hours, refuse_unread
from scenarios.inputs.series.layouts import Layout, is_listed
from scenarios.inputs.series.source import Source
from scenarios.inputs.series.spec import SeriesSpec
from scenarios.inputs.series.stamps import Clock, Stamp, day_number, parse_stamp
from scenarios.inputs.series.time_columns import TimeColumns, is_range, marks_end, marks_start
from scenarios.inputs.series.titles import (
    says_ends,
    says_standard_time,
    unread_zone,
    zone_beside_values,
)
from scenarios.inputs.series.zones import DAY, EPOCH, named_zone, offset_of, zone_mentioned
from scenarios.inputs.tabular.table import Table, fold, quote

LEAP_YEAR = 2000  # holds the rows of a file with no year


@dataclass(frozen=True, eq=False)
class ClockTimes:
    table: Table  # without the rows that have no time
    day: Ints  # since 1970
    seconds: Ints  # after midnight
    offset: Floats  # seconds east of UTC; NaN where the row does not say
    flagged: Bools  # perhaps as lying in the second of two equal hours
    zone: dt.tzinfo | None  # as the file names it
    is_standard: bool  # the file says that it ignores daylight saving
    has_year: bool
    counted: bool  # the time is the number of an hour or period, not a clock reading
    stamps: str | None  # "start" or "end", if anything says which
    notes: list[str]

    @property
    def clock(self) -> Ints:
        return self.day * DAY + self.seconds

    @property
    def are_ends(self) -> bool:
        return self.stamps == "end" and not self.counted

    def take(self, rows: Bools | Ints) -> "ClockTimes":
        return replace(
            self,
            table=self.table.take(rows),
            day=self.day[rows],
            seconds=self.seconds[rows],
            offset=self.offset[rows],
            flagged=self.flagged[rows],
        )


def read_clock_times(
    source: Source, columns: TimeColumns, value_column: int, spec: SeriesSpec
) -> ClockTimes:
    table, layout = source.table, source.layout
    if columns.stamp is None:
        day_first = month_first = _days_from_parts(table, columns.parts)
        seconds, offset = np.zeros(len(table)), np.full(len(table), np.nan)
    else:
        read = read_stamps(table, columns.stamp)
        day_first, month_first, seconds, offset = read[:, _dated_rows(table, columns)]
    dated = ~(np.isnan(day_first) & np.isnan(month_first))
    refuse_unread(table, ~dated & ~_is_aside(table, dated, value_column), columns.main, "date")
    table, seconds, offset = table.take(dated), seconds[dated], offset[dated]
    day, notes = settle_order(
        table, day_first[dated], month_first[dated], columns.main, spec, layout
    )

    time_column, by_number = columns.main, False
    if not seconds.any() and columns.clock is not None:
        time_column = columns.clock
    elif not seconds.any() and "hour" in columns.parts:
        time_column, by_number = columns.parts["hour"], True
    stamps = spec.stamps or _stated_stamps(table, time_column, value_column, layout)
    header = table.headers[time_column]
    counted = False
    if by_number:
        seconds, counted = read_hours(table, columns.parts, stamps)
    elif time_column != columns.main:
        seconds, offset = read_clocks(table, time_column)
    if not seconds.any() and not spec.stamps and not marks_end(header):
        stamps = None  # what is said about hours does not move a day's value to another date
    elif not spec.stamps and (seconds == DAY).any() and not (seconds == 0).any():
        stamps = "end"

    zone = zone_mentioned(header) or zone_mentioned(table.headers[columns.main])
    flagged = np.zeros(len(table), bool)
    if "repeat" in columns.parts:
        texts, index = table.distinct(columns.parts["repeat"])
        flagged = np.isin(list(map(fold, texts)), ("y", "yes", "true", "1"))[index]
    if "zone" in columns.parts:
        stated, zone = _read_zones(table, columns.parts["zone"], zone)
        offset = np.where(np.isnan(offset), stated, offset)
    zone = zone or source.zone or zone_beside_values(table.headers[value_column])
    is_standard = says_standard_time(table, header) or bool(layout.zone_cell)
    is_open = not (zone or is_standard or spec.timezone) and np.isnan(offset).any()
    if is_open and (said := unread_zone(table, header)):
        notes.append(
            f"its time zone, {quote(said)}, was not understood, so the study's was used. "
            f"Set {spec.key('timezone')}."
        )
    return ClockTimes(
        table=table,
        day=day,
        seconds=seconds.astype(np.int64),
        offset=offset,
        flagged=flagged,
        zone=zone,
        is_standard=is_standard,
        has_year=columns.stamp is not None or "year" in columns.parts,
        counted=counted,
        stamps=stamps,
        notes=notes,
    )


def _stated_stamps(table: Table, time: int, value: int, layout: Layout) -> str | None:
    """The time's own column comes first, then the publisher's habit, then any other words."""
    header, value_header = table.headers[time], table.headers[value]
    if all(map(is_range, table.sample(time))):
        return "start"
    if marks_end(header):
        return "end"
    if marks_start(header):
        return "start"
    if layout.ends is not None:
        return "end" if is_listed(value_header, layout.ends) else "start"
    return "end" if says_ends(table, value_header) else None


def read_stamps(table: Table, column: int) -> Floats:
    """Per row: the day if it comes first, and if the month does; seconds; UTC offset."""
    texts, index = table.distinct(column)
    # In `00:00-01:00` the end looks like an offset from UTC, but no zone has that many.
    ends = {text[-6:] for text in texts if text[-6:-5] == "-" and text[-3:-2] == ":"}
    if len(ends) > 3:
        texts = [re.sub(r"-\d\d:\d\d$", "", text) for text in texts]
    stamps = (parse_stamp(text, numbers=True) or Stamp(None, None, None) for text in texts)
    rows = [(s.day_first, s.month_first, *(s.clock or Clock(0, None))) for s in stamps]
    return np.array(rows, float)[index].T


def _dated_rows(table: Table, columns: TimeColumns) -> Ints:
    """Where each row's date stands. Beside a column of hours, it may be given once a day."""
    rows = np.arange(len(table))
    hours = columns.parts.get("hour") if columns.clock is None else columns.clock
    if hours is None:
        return rows
    follows = (table.text(columns.main) == "") & (table.text(hours) != "")
    follows[follows] = [cell[0].isdigit() for cell in table.text(hours)[follows]]
    return np.maximum.accumulate(np.where(follows, 0, rows))


def _days_from_parts(table: Table, parts: dict[str, int]) -> Floats:
    numbers = [
        table.numbers(parts[part]).values if part in parts else np.full(len(table), LEAP_YEAR)
        for part in ("year", "month", "day")
    ]
    dates, index = np.unique(np.nan_to_num(numbers), axis=1, return_inverse=True)
    days = [day_number(*map(int, date)) if not (date % 1).any() else None for date in dates.T]
    return np.array(days, float)[index.ravel()]


def _is_aside(table: Table, dated: Bools, value_column: int) -> Bools:
    """Rows that may lack a date: those with no value, and those above or below all dated rows."""
    outside = (np.cumsum(dated) == 0) | (np.cumsum(dated[::-1])[::-1] == 0)
    has_value = np.zeros(len(table), bool)
    has_value[~dated] = [
        bool(re.search(r"\d", cell)) for cell in table.take(~dated).text(value_column)
    ]
    return (outside | ~has_value) & dated.any()


def settle_order(
    table: Table,
    day_first: Floats,
    month_first: Floats,
    column: int,
    spec: SeriesSpec,
    layout: Layout,
) -> tuple[Ints, list[str]]:
    """Decide whether 07/08/2024 is in July or in August."""
    readings = {"day-first": day_first, "month-first": month_first}
    possible = [order for order, days in readings.items() if not np.isnan(days).any()]
    notes = []
    if spec.date_order or not possible:
        order = spec.date_order or min(readings, key=lambda order: np.isnan(readings[order]).sum())
        if order not in possible:
            row = int(np.argmax(np.isnan(readings[order])))
            raise InputError(
                f"{table.place(row, column)}: {quote(table.cell(row, column))} is no date when "
                f"read {order}. Write all dates in one order, or change {spec.key('date_order')}."
            )
    elif len(possible) == 1 or np.array_equal(day_first, month_first):
        order = possible[0]
    elif layout.date_order:
        order = layout.date_order
    else:
        unbroken = [o for o in possible if (np.diff(np.unique(readings[o])) == 1).all()]
        if len(unbroken) == 1:
            order = unbroken[0]
            notes.append(f"dates were read {order}, which makes them consecutive days.")
        else:
            row = int(np.argmax(day_first != month_first))
            one, other = (EPOCH + dt.timedelta(days=days[row]) for days in readings.values())
            raise InputError(
                f"{table.place(row, column)}: {quote(table.cell(row, column))} is ambiguous: day "
                f"first it is {one:%Y-%m-%d}, month first {other:%Y-%m-%d}. "
                f'Set {spec.key("date_order")} to "day-first" or "month-first".'
            )
    return readings[order].astype(np.int64), notes


def _read_zones(
    table: Table, column: int, zone: dt.tzinfo | None
) -> tuple[Floats, dt.tzinfo | None]:
    texts, index = table.distinct(column)
    offsets = np.array([offset_of(text) for text in texts], float)[index]
    if len(texts) == 1 and (named := zone_mentioned(texts[0]) or named_zone(texts[0])):
        return np.full(len(table), np.nan), named
    refuse_unread(table, np.isnan(offsets) & (table.text(column) != ""), column, "time zone")
    return offsets, zone
