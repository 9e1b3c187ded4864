"""Which columns of a table give the time."""

import re
from collections.abc import Callable
from typing import NamedTuple

from market.errors import InputError
from scenarios.series.columns import column_named, names_a_series
from scenarios.series.spec import SeriesSpec
from scenarios.series.stamps import parse_clock, parse_stamp
from scenarios.series.zones import zone_mentioned
from scenarios.tabular.header import TIME_WORD
from scenarios.tabular.numbers import spell
from scenarios.tabular.table import Table, fold, header_key, listing, quote

_PARTS = {
    "year": r"year|yr|yyyy|jahr",
    "month": r"month|mo|monat",
    "day": r"day|dy|tag|day_of_month",
    "hour": r"(\w+_)?(hour|hr|he|stunde|hora|ora|heure|period|interval)"
    r"(_?(end(ing)?|begin(ning)?|start(ing)?|of_day|number|utc|local|[ecmp][sp]t))?|h|time|(uhr)?zeit",
    "minute": r"minute|min",
    "zone": r"time_?zone|tz|utc_offset",
}
_STAMP_NAMES = ("ts", "t", "epoch", "unix", "start", "utc")
_END = re.compile(r"(^|_)(end|ending|ende|bis|to|until|he)($|_)|end(time|date)|(time|date|hour)end")
_NOT_DELIVERY = re.compile(r"creat|updat|publi|issue|version|modif|export|download|trad(e|ing)")


class TimeColumns(NamedTuple):
    stamp: int | None  # a date, perhaps with its time; None if `parts` has month and day
    clock: int | None  # a time of day such as 13:15
    parts: dict[str, int]  # numbers in columns of their own, and "zone"
    every: set[int]  # all that are about time, used or not

    @property
    def main(self) -> int:
        return self.parts["day"] if self.stamp is None else self.stamp


def find_time_columns(table: Table, spec: SeriesSpec) -> TimeColumns:
    columns = range(len(table.headers))
    stamps = [column for column in columns if _holds_dates(table, column)]
    stamps = stamps or [column for column in columns if _holds_numbered_dates(table, column)]
    clocks = [c for c in columns if _mostly(table, c, is_clock_text) and c not in stamps]
    parts = {
        part: column
        for part, names in _PARTS.items()
        for column in sorted(columns, key=lambda c: not marks_end(table.headers[c]))
        if re.fullmatch(names, header_key(table.headers[column]))
        and column not in stamps + clocks
        and _mostly(table, column, lambda cell, part=part: part == "zone" or cell[0].isdigit())  # type: ignore[misc]
    }
    every = {*stamps, *clocks, *parts.values()}
    clock = _best(table, clocks, spec) if clocks else None
    if spec.time_column is not None:
        stamp = column_named(table, spec.time_column, spec.key("time_column"), stamps)
        return TimeColumns(stamp, clock, parts, every | {stamp})
    if stamps:
        return TimeColumns(_best(table, stamps, spec), clock, parts, every)
    if {"month", "day"} <= parts.keys():
        return TimeColumns(None, clock, parts, every)
    first_row = listing(quote(table.cell(0, column)) for column in columns)
    raise InputError(
        f"{table.place(0)}: no column holds dates; the row reads {first_row}. Give each row its "
        f"date and time, such as 2024-07-08 13:00, or name their column in "
        f"{spec.key('time_column')}."
    )


def marks_end(header: str) -> bool:
    return bool(_END.search(header_key(header)))


def clock_start(text: str) -> str:
    """The start of a range such as `00:00-01:00` or `00 - 01`, or else the text itself."""
    match = re.fullmatch(r"([\d:.]+) ?(-|\u2013|to|bis) ?[\d:.]+( uhr)?", fold(text))
    return match[1] if match else text


def is_clock_text(text: str) -> bool:
    start = clock_start(text)
    is_range = start != text and "." not in start
    return bool((is_range or re.search(r":|[ap]\.?m|uhr", text, re.I)) and parse_clock(start))


def _holds_dates(table: Table, column: int) -> bool:
    return _mostly(table, column, lambda cell: not spell(cell).by_mark and parse_stamp(cell))


def _holds_numbered_dates(table: Table, column: int) -> bool:
    """20240708, a spreadsheet's day count or Unix time; a `Real-time load` may look like one."""
    key = header_key(table.headers[column])
    is_named = (TIME_WORD.search(key) or key in _STAMP_NAMES) and not names_a_series(key)
    return _mostly(
        table,
        column,
        lambda cell: (is_named or column == 0) and parse_stamp(cell, numbers=bool(is_named)),
    )


def _mostly(table: Table, column: int, test: Callable[[str], object]) -> bool:
    cells = table.sample(column)
    return sum(bool(test(cell)) for cell in cells) * 2 > len(cells)


def _best(table: Table, columns: list[int], spec: SeriesSpec) -> int:
    """Prefer the start to the end, a time to a bare date, and UTC to a clock that changes."""

    def rank(column: int) -> tuple[bool, ...]:
        header, cells = table.headers[column], table.sample(column)
        stamps = (parse_stamp(cell, numbers=True) for cell in cells)
        clocks = [stamp.clock for stamp in stamps if stamp and stamp.clock]
        zone = zone_mentioned(header)
        is_fixed = zone is not None and zone.utcoffset(None) is not None
        return (
            len(set(cells)) > 1,
            not _NOT_DELIVERY.search(fold(header)),
            any(clock.seconds for clock in clocks),
            not marks_end(header),
            any(clock.offset is not None for clock in clocks),
            is_fixed,
            zone is not None,
            bool(re.search(r"start|begin|von|from|anfang", fold(header))),
        )

    if len(columns) == 1:
        return columns[0]
    ranks = {column: rank(column) for column in columns}
    best = [column for column in columns if ranks[column] == max(ranks.values())]
    differ = any(table.sample(column) != table.sample(best[0]) for column in best)
    if differ and not any(ranks[best[0]][4:7]):
        raise InputError(
            f"{table.name}: the columns {listing(quote(table.headers[c]) for c in best)} each hold "
            f"times. Set {spec.key('time_column')} to the one at which a row's interval starts."
        )
    return best[0]
