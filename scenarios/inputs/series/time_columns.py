"""Which columns of a table give the time."""

import json
import re
from collections.abc import Callable
from typing import NamedTuple

from market.errors import InputError
from scenarios.inputs.series.columns import column_named, names_a_series
from scenarios.inputs.series.layouts import Layout, is_listed
from scenarios.inputs.series.spec import SeriesSpec, as_list
from scenarios.inputs.series.stamps import FIRST_YEAR, LAST_YEAR, parse_clock, parse_stamp
from scenarios.inputs.series.units import quantity_unit
from scenarios.inputs.series.zones import zone_mentioned
from scenarios.inputs.tabular.header import TIME_WORD
from scenarios.inputs.tabular.numbers import spell
from scenarios.inputs.tabular.table import Table, fold, header_key, listing, quote

_PARTS = {
    "year": r"year|yr|yyyy|jahr",
    "month": r"month|mo|monat",
    "day": r"day|dy|tag|day_of_month",
    "hour": r"(\w+_|delivery|settlement|trad(e|ing))?"
    r"(hour|hr|he|stunde|hora|ora|heure|period|interval)"
    r"(_?(end(ing)?|begin(ning)?|start(ing)?|of_day|number|utc|local|[ecmp][sp]t))?|h|time|(uhr)?zeit",
    "minute": r"minute|min",
    "quarter": r"(\w+_|delivery)?(interval|quarter)(_?(number|id))?",  # counted within the hour
    "zone": r"time_?zone|tz|utc_offset",
    "repeat": r"dst_?flag|repeated_?hour(_?flag)?",  # set in the second of two equal hours
}
_YEARS = range(FIRST_YEAR, LAST_YEAR + 1)
_STAMP_NAMES = ("ts", "t", "epoch", "unix", "start", "utc")
_END = re.compile(
    r"(^|_)(end|ending|ende|bis|to|until|he)($|_)|end(time|date|zeit)"
    r"|(time|date|hour|period|intervall?)end"
)
_START = re.compile(r"start|begin|von|from|anfang")
_NOT_DELIVERY = re.compile(r"creat|updat|publi|issue|version|modif|export|download|trad(e|ing)")


class TimeColumns(NamedTuple):
    stamp: int | None  # a date, perhaps with its time; None if `parts` has month and day
    clock: int | None  # a time of day such as 13:15
    parts: dict[str, int]  # numbers in columns of their own, and "zone"
    every: set[int]  # all that are about time, used or not

    @property
    def main(self) -> int:
        return self.parts["day"] if self.stamp is None else self.stamp


def find_time_columns(table: Table, spec: SeriesSpec, layout: Layout) -> TimeColumns:
    columns = range(len(table.headers))
    stamps = [column for column in columns if holds_dates(table, column)]
    stamps = stamps or [column for column in columns if _holds_numbered_dates(table, column)]
    clocks = [c for c in columns if holds_clocks(table, c) and c not in stamps]

    def preference(column: int) -> tuple[bool, bool]:
        header = table.headers[column]
        return not re.fullmatch(_PARTS["quarter"], header_key(header)), not marks_end(header)

    others = sorted((c for c in columns if c not in stamps + clocks), key=preference)
    parts = {part: c for part in _PARTS for c in others if is_part(table, c, part)}
    # Under any header, UTC names a zone. Other abbreviations may name a price area.
    for column in others if "zone" not in parts else ():
        if _mostly(table, column, re.compile(r"(UTC|GMT)([-+][\d:]+)?").fullmatch):
            parts["zone"] = column
    if parts.get("quarter") == parts.get("hour"):  # alone, it is counted within the day
        parts.pop("quarter", None)
    every = {*stamps, *clocks, *parts.values()}
    clock = _best(table, clocks, spec) if clocks else None
    if spec.time_column is not None:
        return _as_named(table, spec, stamps, TimeColumns(None, clock, parts, every))
    stamps = [c for c in stamps if is_listed(table.headers[c], layout.time_column)] or stamps
    if stamps:
        return TimeColumns(_best(table, stamps, spec), clock, parts, every)
    if {"month", "day"} <= parts.keys():
        return TimeColumns(None, clock, parts, every)
    first_row = listing(quote(table.cell(0, column)) for column in columns)
    raise InputError(
        f"{table.place(0)}: no column holds dates; the row reads {first_row}. "
        + _ways_out(table, spec)
    )


def _as_named(table: Table, spec: SeriesSpec, stamps: list[int], found: TimeColumns) -> TimeColumns:
    """The study names the columns from the largest part of the time to the smallest."""
    key, names = spec.key("time_column"), as_list(spec.time_column)
    named = [column_named(table, name, key, stamps or None) for name in names]
    first, stamp, clock, parts = named[0], None, found.clock, dict(found.parts)
    if _mostly(table, first, lambda cell: parse_stamp(cell, numbers=True)):
        stamp, wanted = first, ["hour", "minute"]
    else:
        wanted = ["year", "month", "day", "hour", "minute"][_holds(table, first, range(1, 13)) :]
    for column in named[stamp is not None :]:
        if "day" not in wanted and holds_clocks(table, column):
            clock, wanted = column, []
        elif _holds_zones(table, column):
            parts["zone"] = column
        elif wanted and _mostly(table, column, lambda cell: cell[0].isdigit()):
            parts[wanted[0]], clock = column, None if wanted[0] == "hour" else clock
            del wanted[0]
        else:
            wanted = ["day"]
            break
    if "day" in wanted or len(set(named)) < len(named):
        cells = listing(quote(table.cell(0, column)) for column in named)
        raise InputError(
            f"{table.place(0)}: {key} gives {cells}, which is no date. {_ways_out(table, spec)}"
        )
    return TimeColumns(stamp, clock, parts, found.every | set(named))


def likely_parts(table: Table) -> list[int]:
    """Whatever their names: years with a month and a day beside them, and then the time."""
    width = len(table.headers)
    for year in (column for column in range(width) if _holds(table, column, _YEARS)):
        for month, day in ((1, 2), (-1, -2), (-2, -1)):
            found = [year, year + month, year + day]
            if all(
                0 <= column < width and _holds(table, column, numbers)
                for column, numbers in zip(found[1:], (range(1, 13), range(1, 32)), strict=True)
            ) and (month != -1 or _variety(table, year - 2) >= _variety(table, year - 1)):
                rest = iter(range(max(found) + 1, width))
                tests = (
                    lambda c: holds_clocks(table, c) or _holds(table, c, range(25)),
                    lambda c: _holds(table, c, range(0, 60, 5)) and _variety(table, c) > 1,
                )
                found += [c for test, c in zip(tests, rest, strict=False) if test(c)]
                return found + [c for c in range(width) if _holds_zones(table, c)][:1]
    return []


def _ways_out(table: Table, spec: SeriesSpec) -> str:
    key = spec.key("time_column")
    if columns := likely_parts(table):
        names = json.dumps([table.headers[column] for column in columns], ensure_ascii=False)
        return f"If these hold the year, month, day and time in turn, set {key} = {names}."
    return (
        "Give each row its date and time, such as 2024-07-08 13:00. If columns hold the year, "
        f"month, day and time, list their headers in that order in {key}."
    )


def _holds(table: Table, column: int, numbers: range) -> bool:
    return _mostly(
        table,
        column,
        lambda cell: (n := re.fullmatch(r"(\d{1,4})(\.0)?", cell)) and int(n[1]) in numbers,
        0.95,
    )


def _holds_zones(table: Table, column: int) -> bool:
    return _mostly(table, column, lambda cell: not cell[0].isdigit() and zone_mentioned(cell))


def _variety(table: Table, column: int) -> int:
    return len(set(table.sample(column)))


def marks_end(header: str) -> bool:
    remark = fold(header).partition("(")[2] or fold(header).partition("[")[2]
    is_end = _END.search(header_key(header)) or re.search(
        r"(\b|_)end(e|ing)?(\b|_)|^he\b|intervallende", remark
    )
    return bool(is_end) and not marks_start(header)


def marks_start(header: str) -> bool:
    return bool(_START.search(fold(header)))


def is_part(table: Table, column: int, part: str) -> bool:
    """Whether a column gives a part of the time, such as the hour."""
    header = table.headers[column]
    if not re.fullmatch(_PARTS[part], header_key(header)):
        return False
    is_measure = names_a_series(header_key(header)) or quantity_unit(header)  # as `kWh per hour`
    if is_measure and not all(re.fullmatch(r"\d\d?", cell) for cell in table.sample(column)):
        return False
    return _mostly(table, column, lambda cell: part in ("zone", "repeat") or cell[0].isdigit())


def clock_start(text: str) -> str:
    """The start of a range such as `00:00-01:00` or `00 - 01`, or else the text itself."""
    match = re.fullmatch(r"([\d:.]+) ?(-|\u2013|to|bis) ?[\d:.]+( uhr)?", fold(text))
    return match[1] if match else text


def is_range(text: str) -> bool:
    """Such as `00 - 01` or `08.07.2024 00:00 - 08.07.2024 01:00`."""
    return bool(re.fullmatch(r"[\d:.]+-[\d:.]+|.*\d( (-|to|bis) | ?\u2013 ?)\d.*", fold(text)))


def is_clock_text(text: str) -> bool:
    start = clock_start(text)
    is_range = start != text and "." not in start
    return bool((is_range or re.search(r":|[ap]\.?m|uhr", text, re.I)) and parse_clock(start))


def holds_clocks(table: Table, column: int) -> bool:
    return _mostly(table, column, is_clock_text)


def holds_dates(table: Table, column: int, *, numbered: bool = False) -> bool:
    if numbered and _holds_numbered_dates(table, column):
        return True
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


def _mostly(table: Table, column: int, test: Callable[[str], object], share: float = 0.5) -> bool:
    cells = table.sample(column)
    if not any(map(test, cells[::5])):  # spares a table of a thousand meters most of the work
        return False
    return sum(bool(test(cell)) for cell in cells) > share * len(cells)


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
            marks_start(header),
        )

    if len(columns) == 1:
        return columns[0]
    ranks = {column: rank(column) for column in columns}
    best = [column for column in columns if ranks[column] == max(ranks.values())]
    differ = any(table.sample(column) != table.sample(best[0]) for column in best)
    if differ and not any(ranks[best[0]][4:7]):
        raise InputError(
            f"{table.name}: the columns {listing(quote(table.headers[c]) for c in best)} each hold "
            f"times. Set {spec.key('time_column')} to the one at which a row's interval starts, "
            f"such as {quote(table.headers[best[0]])}."
        )
    return best[0]
