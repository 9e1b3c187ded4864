"""A series' files as one table with a row per time."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from market.errors import InputError
from scenarios.inputs.series.layouts import Layout, recognise
from scenarios.inputs.series.spec import SeriesSpec
from scenarios.inputs.series.time_columns import (
    holds_clocks,
    holds_dates,
    is_clock_text,
    is_part,
    likely_parts,
)
from scenarios.inputs.series.titles import stated_dates, stated_values, stated_zone
from scenarios.inputs.series.zones import parse_zone
from scenarios.inputs.tabular.join import join
from scenarios.inputs.tabular.read import read_tables
from scenarios.inputs.tabular.table import Table, fold, listing, quote
from scenarios.inputs.tabular.text import MAX_FILE_MB

MAX_PROFILES_MB = 1000

_PERIOD = re.compile(
    r"(?P<word>(?:he?|hr|hour|hh|period|p|q|interval|stunde|std)[ _.]?(?:ending[ _]?)?)?"
    r"(?P<number>\d{1,3})(?P<again>[abx*])?(?:[_:]00|\.0|h)?(?P<unit> ?[(\[].*)?"
)
_PERIODS_A_DAY = (24, 48, 96, 288)


class Source(NamedTuple):
    table: Table
    layout: Layout
    zone: dt.tzinfo | None  # that the publisher keeps, or the titles state


def open_source(paths: Sequence[Path], spec: SeriesSpec) -> Source:
    advice = f"Set {spec.key('sheet')} to one of them."
    limit_mb = MAX_PROFILES_MB if spec.role == "profiles" else MAX_FILE_MB
    sources = [
        _prepared(table, spec)
        for path in paths
        for table in read_tables(path, sheet=spec.sheet, sheet_advice=advice, limit_mb=limit_mb)
    ]
    first, table = sources[0], join([source.table for source in sources])
    for other in sources:
        if other.zone != first.zone and spec.timezone is None:
            raise InputError(
                f"{first.table.name} and {other.table.name} state different time zones, "
                f"{first.zone or 'none'} and {other.zone or 'none'}. Export them in one zone."
            )
    if not len(table):
        raise InputError(f"{table.name}: the table has no rows of data. Export it again.")
    return first._replace(table=table)


def _prepared(table: Table, spec: SeriesSpec) -> Source:
    layout = recognise(table)
    if len(offsets := stated_values(table, "utc_offset_seconds")) > 1 and spec.timezone is None:
        raise InputError(
            f"{table.name}: its places have different offsets from UTC, {listing(offsets)} "
            f'seconds. Set {spec.key("timezone")} to that of yours, such as "UTC+1".'
        )
    zone = parse_zone(layout.zone) if layout.zone else stated_zone(table, layout.zone_cell)
    if spec.role == "sessions":
        return Source(table, layout, zone)
    if spec.role == "profiles" or not (periods := _period_columns(table)):
        return Source(_dated(table, spec), layout, zone)
    if spec.column is not None:
        raise InputError(
            f"{table.name}: the table has a row per day and a column per hour, and all of them are "
            f"read. Remove {spec.key('column')}, and choose rows with {spec.key('select')}."
        )
    layout = replace(layout, columns={spec.role: "values"})
    return Source(_dated(_row_per_period(table, periods), spec), layout, zone)


def _period_columns(table: Table) -> dict[int, str]:
    """In a table with a column per hour or shorter period: each one's time of day, or number."""
    clocks = {c: header for c, header in enumerate(table.headers) if is_clock_text(header)}
    if len(clocks) >= 23:
        last = max(clocks)
        if re.fullmatch(r"0?0:00(:00)?|12:00(:00)? ?am", fold(clocks[last])):
            clocks[last] = "24:00"
        return clocks
    matches = {c: m for c, h in enumerate(table.headers) if (m := _PERIOD.fullmatch(fold(h)))}
    numbers = sorted({int(match["number"]) for match in matches.values()})
    fills_a_day = any(abs(len(numbers) - n) <= n // 24 for n in _PERIODS_A_DAY)
    if not fills_a_day or numbers[0] > 1 or numbers[-1] > len(numbers) + 1:
        return {}
    # Numbered nodes look the same, but have a time of day beside them.
    for column in set(range(len(table.headers))) - set(matches):
        cells = " ".join(table.sample(column))
        if is_part(table, column, "hour") or re.search(r"(?<![\d:+-])(?!00)\d\d?:\d\d", cells):
            return {}
    return {column: match["number"] for column, match in matches.items()}


def _dated(table: Table, spec: SeriesSpec) -> Table:
    """A file of one day may have its date in the title alone."""
    columns = range(len(table.headers))
    if any(holds_dates(table, c, numbered=True) or is_part(table, c, "day") for c in columns):
        return table
    dates = stated_dates(table)
    has_hours = any(is_part(table, c, "hour") or holds_clocks(table, c) for c in columns)
    if not dates or not has_hours or spec.time_column or likely_parts(table):
        return table
    if len(dates) > 1:
        raise InputError(
            f"{table.name}: no column holds the date, and the titles have "
            f"{listing(map(quote, dates))}. Add a column with each row's date."
        )
    date = pa.repeat(dates[0], len(table))
    return replace(table, headers=[*table.headers, "date"], columns=[*table.columns, date])


def _row_per_period(table: Table, periods: dict[int, str]) -> Table:
    first = _PERIOD.fullmatch(fold(table.headers[min(periods)]))
    time_header, unit = "time", ""
    if first:
        time_header = "hour ending" if re.match("he|.*ending", first["word"] or "") else "hour"
        unit = table.headers[min(periods)][first.start("unit") :] if first["unit"] else ""
    row, period = np.divmod(np.arange(len(table) * len(periods)), len(periods))
    cells = pa.concat_arrays([table.columns[c] for c in periods]).take(period * len(table) + row)
    long = table.take(row)
    others = [column for column in range(len(table.headers)) if column not in periods]
    long = replace(
        long,
        headers=[*(table.headers[c] for c in others), time_header, f"values{unit}"],
        columns=[
            *(long.columns[c] for c in others),
            pa.array(list(periods.values())).take(period),
            cells,
        ],
    )
    # A day has no use for the columns of the hour that the clock skips or repeats on others.
    return long.take(~np.isin(long.text(len(others) + 1), ("", "-")))
