"""The instants at which the stays of a charging log begin and end."""

import datetime as dt
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from market.arrays import Bools, Floats
from market.errors import InputError
from scenarios.inputs.series.clock import read_stamps, settle_order
from scenarios.inputs.series.layouts import Layout
from scenarios.inputs.series.session_columns import Moment
from scenarios.inputs.series.source import Source
from scenarios.inputs.series.spec import SeriesSpec
from scenarios.inputs.series.time_columns import is_part
from scenarios.inputs.series.zones import DAY, offset_of, offsets_at, parse_zone, zone_mentioned
from scenarios.inputs.tabular.numbers import PLACEHOLDERS
from scenarios.inputs.tabular.table import Table, fold, quote


class Times(NamedTuple):
    """Per row, of one end of the stays."""

    earlier: Floats  # seconds since 1970; NaN if the cell is empty or no time
    later: Floats  # the same, but in the hour that comes twice
    is_empty: Bools
    is_skipped: Bools  # by the clock in spring
    zone: dt.tzinfo


def read_session_times(
    source: Source, moments: tuple[Moment, Moment], spec: SeriesSpec, study_zone: dt.tzinfo
) -> tuple[Times, Times, list[str]]:
    """Arrivals, departures and notes. All dates together settle whether the day comes first."""
    table, count = source.table, len(source.table)
    texts = [text for moment in moments for text in _texts(table, moment)]
    names = " or ".join(table.headers[moment.stamp] for moment in moments)
    both = table.take(np.tile(np.arange(count), 2))
    both = replace(both, headers=[names], columns=[pa.array(texts, pa.string())])
    day_first, month_first, seconds, offset = read_stamps(both, 0)
    dated = ~(np.isnan(day_first) & np.isnan(month_first))
    if dated.sum() > 1 and not seconds[dated].any() and ":" not in "".join(texts):
        raise InputError(
            f"{table.name}: the columns {quote(names)} hold dates with no time of day. Add the "
            f"times, or name other columns in {spec.key('arrive')} and {spec.key('depart')}."
        )
    day, notes = np.zeros(len(texts), np.int64), list[str]()
    if dated.any():
        day[dated], notes = settle_order(
            both.take(dated), day_first[dated], month_first[dated], 0, spec, Layout()
        )
    clock = day * DAY + seconds.astype(np.int64)

    ends = []
    for moment, rows in zip(moments, (slice(count), slice(count, None)), strict=True):
        header = table.headers[moment.stamp]
        zone = parse_zone(spec.timezone) if spec.timezone else zone_mentioned(header)
        zone = zone or source.zone or study_zone
        stated = np.where(np.isnan(offset[rows]), _zone_column(table, header), offset[rows])
        before, after = (
            np.where(np.isnan(stated), o, stated) for o in offsets_at(clock[rows], zone)
        )
        local = np.where(dated[rows], clock[rows], np.nan)
        is_empty = np.array([not text for text in texts[rows]])
        ends.append(Times(local - before, local - after, is_empty, before < after, zone))
    return ends[0], ends[1], notes


def _texts(table: Table, moment: Moment) -> list[str]:
    """A date without the time that belongs beside it counts as empty."""
    cells = [
        ["" if fold(t) in {*PLACEHOLDERS, "nat"} else t for t in table.text(c)]
        for c in moment
        if c is not None
    ]
    if len(cells) == 1:
        return cells[0]
    dates = (date.removesuffix(" 00:00:00") for date in cells[0])  # as a workbook gives them
    pairs = zip(dates, cells[1], strict=True)
    return [
        date if ":" in date else f"{date} {time}" if date and time else "" for date, time in pairs
    ]


def _zone_column(table: Table, header: str) -> Floats:
    """The UTC offsets in a column such as `Start Time Zone`, beside `Start Date`."""
    for column, name in enumerate(table.headers):
        is_own = fold(name).endswith("time zone") and fold(name)[:3] == fold(header)[:3]
        if is_own or is_part(table, column, "zone"):
            texts, index = table.distinct(column)
            # One abbreviation throughout, such as CET, may stand for the summer too.
            if len(texts) > 1 or offset_of(texts[0]) == 0 or any(map(str.isdigit, texts[0])):
                return np.array([offset_of(text) for text in texts], float)[index]
    return np.full(len(table), np.nan)
