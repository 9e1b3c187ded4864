"""Tell a table's header from the titles above it and the remarks below it."""

import re
from collections.abc import Collection
from typing import NamedTuple

from scenarios.inputs.tabular.numbers import spell
from scenarios.inputs.tabular.table import fold, header_key

TIME_WORD = re.compile(
    r"time|date|datum|zeit|stamp|^(mtu|year|jahr|month|monat|day|tag|hour|stunde|period)(?![a-z-])"
)

_UNIT = re.compile(
    r"[(\[].*[)\]]|[-%°]|units?|text|id|[kmg]?(wh?|var?|v|a)|kwp|ohms?|ω|p\.?u\.?|k?m|h|hours"
    r"|\S{1,8} ?/ ?\S{1,6}|[hmsdy:./ -]{5,}|eur|usd|[$€£]|utc"
)
_CLOCK = re.compile(  # as the name of a column
    r"(he ?)?\d\d?:\d\d(:00)?( ?[ap]m)?( ?- ?\d\d?:\d\d)?|\d\d? ?- ?\d\d?|he ?\d\d?", re.I
)
TIME_NAMES = ("time", "timestamp", "datetime", "date_time", "zeit", "zeitstempel", "zeitpunkt")
_DATE = re.compile(r"\d+[-./]\d+[-./]\d+")
_DATE_AND_TIME = re.compile(_DATE.pattern + r"[ T]\d+:\d|^\d{10}")
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|average|mean|mittelwert|min|max)\b.{0,12}")
_VALUE = re.compile(  # a number, or a date that starts with its weekday or month
    r"[-+(\u2212$€£]{0,2}[.,]?\d"
    r"|(mo|tu|we|th|fr|sa|su|di|mi|do|so|ja|fe|ma|ap|ju|au|se|oc|no|de)[a-z]{0,8}\.?,?[- ]"
    r"([a-z]{3,9}\.? )?\d\d?\d?\d?[-/., ].*\d",
    re.I,
)
_EPW = (  # EnergyPlus weather files
    "Year", "Month", "Day", "Hour ending", "Minute", "Data source", "Dry bulb (°C)",
    "Dew point (°C)", "Relative humidity (%)", "Pressure (Pa)", "ETR (W/m²)", "ETRN (W/m²)",
    "Infrared (W/m²)", "GHI (W/m²)", "DNI (W/m²)", "DHI (W/m²)",
)  # fmt: skip


class Header(NamedTuple):
    row: int | None  # None if the data starts without one
    first_data_row: int
    score: int  # how many of the expected names it has
    names: tuple[str, ...] = ()  # of the first columns, if the format fixes them


def find_named(rows: list[list[str]], names: Collection[str]) -> Header | None:
    """The first of the rows that hold most of these names."""
    scores = [len({header_key(cell) for cell in row}.intersection(names)) for row in rows]
    if not any(scores):
        return None
    row = scores.index(max(scores))
    has_units = row + 1 < len(rows) and _is_units(rows[row + 1])
    return Header(row, row + 1 + has_units, scores[row])


def find_above_data(rows: list[list[str]]) -> Header | None:
    """The names above the longest run of rows with numbers or dates."""
    firsts = [fold(row[0]) for row in rows[:20]]
    if {"location", "data periods"} <= set(firsts):
        below = range(firsts.index("data periods") + 1, len(rows))
        first = next((i for i in below if len(rows[i]) >= len(_EPW)), None)
        return None if first is None else Header(None, first, 0, _EPW)
    runs: dict[int, int] = {}
    start = None
    seen: set[tuple[str, ...]] = set()
    for i, row in enumerate(rows):
        if _is_data(row):
            start = i if start is None else start
            runs[start] = runs.get(start, 0) + 1
        elif len(row) > 1 and tuple(row) not in seen and (start is None or _names_time(row)):
            seen.add(tuple(row))  # a header that comes again does not start another table
            start = None
    if not runs:
        return None
    first = max(runs, key=lambda i: (runs[i], i))
    first = _after_last_text(rows, first, runs[first])
    above = [i for i in range(max(first - 2, 0), first) if len(rows[i]) > 1]
    if len(above) == 2:
        upper, lower = (rows[i] for i in above)
        is_wide = _filled(upper) >= max(_filled(lower), 2) and not _is_data(upper)
        describes = not _names_time(lower) and (_is_units(lower) or not lower[0])
        # Some reports mark each row's kind with a letter, and have two rows of the header's kind.
        is_marked = len(lower[0]) == 1 and upper[0] == lower[0] != rows[first][0]
        if is_wide and (describes or is_marked or sum(map(is_type, lower)) * 2 > len(lower)):
            return Header(above[0], first, 0)
    is_headed = above and len(rows[above[-1]]) >= len(rows[first])
    if not is_headed and _heads_by_number(rows[first : first + 4]):
        return Header(first, first + 1, 0)
    return Header(above[-1] if above else None, first, 0)


def is_type(cell: str) -> bool:
    """Whether a cell below the header only says what its column holds."""
    return bool(re.fullmatch(r"string|number|numeric|integer|float|date(time)?|he?", fold(cell)))


def is_remark(row: list[str]) -> bool:
    """Whether a row below the data is a total, a source or the like."""
    first, *others = filter(None, row)
    if _TOTAL.fullmatch(fold(first)):
        return not any(cell[0].isalpha() or _DATE_AND_TIME.search(cell) for cell in others)
    if first.startswith(("#", "```")) and not any(spell(cell).by_mark for cell in others):
        return True
    is_label = first.endswith(":") or (" " in first and not _VALUE.match(first))
    if not others:
        return not _VALUE.match(first)
    return is_label and len(others) <= 2 and (":" in first or not any(map(_VALUE.match, others)))


def _after_last_text(rows: list[list[str]], first: int, length: int) -> int:
    """Skip lines such as `Exported, 2024-07-08` above a header that names no time."""
    for i in range(first + min(length // 2, 20), first, -1):
        if i + 1 < len(rows) and not _is_data(rows[i]) and _filled(rows[i]) > 1:
            is_new = rows[i] not in rows[:first] and _filled(rows[i]) >= _filled(rows[i + 1])
            if is_new and not any(map(_VALUE.match, rows[i])):
                return i + 1
    return first


def _heads_by_number(rows: list[list[str]]) -> bool:
    """Whether the first row has meters' numbers, and no date where the next three have one."""
    first, *others = rows
    are_dated = [len(row) == len(first) and bool(_DATE.match(row[0])) for row in others]
    return len(others) == 3 and all(are_dated) and not _VALUE.match(first[0])


def _is_data(row: list[str]) -> bool:
    return len(row) > 1 and any(map(_VALUE.match, row)) and not _names_time(row)


def _names_time(row: list[str]) -> bool:
    """A cell such as `Real-time` among dates and numbers is data all the same."""
    if header_key(row[0]) in TIME_NAMES and len(row) > 2:  # meters may be named like 1-1:1.8.0
        return True
    if len({cell for cell in row[:60] if _CLOCK.fullmatch(cell)}) >= 23:  # a column per hour
        return True
    if any(_VALUE.match(cell) and re.search(r"\d[-./:,]\d", cell) for cell in row):
        return False
    # Nodes, meters and hours may head columns by number.
    numbers = sum(map(str.isdigit, row))
    is_numbered = 1 < numbers < 23 or (numbers == 1 and len(row) < 8)
    candidates = row[:1] if is_numbered else row
    return any(TIME_WORD.search(fold(cell)) for cell in candidates)


def _is_units(row: list[str]) -> bool:
    cells = [fold(cell) for cell in row if cell]
    known = sum(bool(_UNIT.fullmatch(cell)) for cell in cells)
    return known * 2 >= len(cells) and not any(spell(cell).by_mark for cell in cells)


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))
