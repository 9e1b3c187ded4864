"""Time zones by name, and local clock times as instants. Times are seconds since 1970."""

import datetime as dt
import re
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from market.arrays import Ints
from scenarios.inputs.tabular.table import fold

MINUTE, HOUR, DAY = 60, 3600, 86400
EPOCH = dt.datetime(1970, 1, 1)

# Beside a time, an abbreviation is a fixed offset.
_ABBREVIATION_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1,
    "mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7,
    "mdt": -6, "pst": -8, "pdt": -7, "aest": 10, "aedt": 11, "jst": 9, "kst": 9, "acst": 9.5,
    "acdt": 10.5, "awst": 8, "nzst": 12, "nzdt": 13, "hst": -10, "akst": -9, "akdt": -8, "sast": 2,
}  # fmt: skip
# In a header, these stand for a clock that changes in summer.
_CLOCKS = {
    "Europe/Berlin": "cet|cest|mez|mesz",
    "Europe/Helsinki": "eet|eest",
    "Europe/London": "wet|west|bst",
    "America/New_York": "ept|edt",
    "America/Chicago": "cpt|cdt",
    "America/Denver": "mpt|mdt",
    "America/Los_Angeles": "ppt|pdt",
    "Australia/Sydney": "aedt",
    "Pacific/Auckland": "nzdt",
}
_AMERICAN = r"(?<!australian )\b(?=eastern|central|mountain|pacific)(\w)\w+"
_SPELLED_OUT = {
    r"central european (\w+ )?time|mitteleuropäische\w* \w*zeit": "cet",
    r"eastern european (\w+ )?time": "eet",
    r"australian eastern standard time|nem time": "aest",
    r"(coordinated )?universal time|greenwich mean time": "utc",
    r"(?:time|hour|ending|beginning)\W{1,3}([ecmp])t\b": r"\1pt",
    rf"(?:time|hour|ending|beginning) ?[(\[]{_AMERICAN}[)\]]": r"\1pt",
    rf"{_AMERICAN} standard time": r"\1st",
    rf"{_AMERICAN} (prevailing |daylight )?time": r"\1pt",
}
_OFFSET = re.compile(r"(?:utc|gmt)? ?([-+])(\d\d?)(?::?([0-5]\d))?")


def offset_of(text: str) -> int | None:
    """Seconds east of UTC for `+02:00`, `UTC-7`, `Z` or `CEST`."""
    text = fold(text).strip(" ()[].").replace("\u2212", "-")
    if text in _ABBREVIATION_HOURS:
        return int(_ABBREVIATION_HOURS[text] * HOUR)
    match = _OFFSET.fullmatch(text)
    if match is None or int(match[2]) > 14:
        return None
    return int(match[1] + "1") * (int(match[2]) * HOUR + int(match[3] or 0) * MINUTE)


def fixed_zone(offset_seconds: float) -> dt.tzinfo:
    return dt.timezone(dt.timedelta(seconds=offset_seconds))


@cache
def zone_names() -> dict[str, str]:
    """The tz database's names, by their lower case."""
    return {name.lower(): name for name in available_timezones() - {"localtime", "Factory"}}


def named_zone(name: str) -> ZoneInfo | None:
    """The zone of the tz database, in any letter case."""
    if re.fullmatch(r"[A-Z][a-z]+/[A-Z][a-z]+(_[A-Z][a-z]+)?|UTC", name):
        try:
            return ZoneInfo(name)  # spares listing them all
        except (KeyError, OSError, ValueError):
            pass
    known = zone_names().get(name.lower().replace(" ", "_"))
    return ZoneInfo(known) if known else None


def parse_zone(text: str) -> dt.tzinfo | None:
    """A name such as `Europe/Berlin`, or a fixed offset such as `UTC+1`."""
    offset = offset_of(text)
    return named_zone(text) if offset is None else fixed_zone(offset)


def zone_mentioned(text: str) -> dt.tzinfo | None:
    """The zone in a header such as `MTU (CET/CEST)` or `datetime_beginning_utc`."""
    if (name := re.search(r"[A-Za-z]+(/[A-Za-z_]+)+((?<=GMT)[-+]\d+)?", text)) and (
        zone := named_zone(name[0])
    ):
        return zone
    # Windows names a zone by its winter offset and its cities.
    if cities := re.search(r"\((?:UTC|GMT)[-+]\d\d:\d\d\) (.+)", text):
        names = (f"/{city}" for city in re.findall(r"[a-z]{4,}", cities[1].lower()))
        known = (key for city in names for key in sorted(zone_names()) if key.endswith(city))
        if zone := named_zone(next(known, "")):
            return zone
        text = text if "time" not in cities[1].lower() else cities[1]
    words = fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text))
    words = words.replace("_", " ")
    for spelled, abbreviation in _SPELLED_OUT.items():
        words = re.sub(spelled, abbreviation, words)
    if fixed := re.search(r"(utc|gmt) ?([-+\u2212]) ?(\d+(:\d\d)?)", words):
        return parse_zone("".join(fixed.groups()[:3]))
    for clock, abbreviations in _CLOCKS.items():
        if re.search(rf"\b({abbreviations})\b", words):
            return ZoneInfo(clock)
    fixed = re.search(r"(utc|gmt|\b([ecmpjkh]|a[ecwk]|nz|sa)st)\b|\b(utc|gmt)", words)
    return parse_zone(fixed[0]) if fixed else None


def standard_time(zone: dt.tzinfo, year: int) -> dt.tzinfo:
    """The zone's winter time, all year."""
    starts = (seconds_of(dt.date(year, month, 1)) for month in (1, 7))
    return fixed_zone(min(_offset_at(start, zone, 0) for start in starts))


def seconds_of(date: dt.date) -> int:
    return (date - EPOCH.date()).days * DAY


def offsets_at(clock: Ints, zone: dt.tzinfo) -> tuple[Ints, Ints]:
    """The UTC offset before and after any clock change at each local time.

    It falls where the time comes twice, and rises where the time is skipped.
    """
    days, day_of = np.unique(clock // DAY * DAY, return_inverse=True)
    at_start = np.array([_offset_at(day, zone, 0) for day in days], np.int64)
    at_end = np.array([_offset_at(day + DAY, zone, 1) for day in days], np.int64)
    before, after = at_start[day_of], at_start[day_of]
    for row in np.flatnonzero((at_start != at_end)[day_of]):
        before[row], after[row] = (_offset_at(clock[row], zone, n) for n in (0, 1))
    return before, after


def show(instant: int, zone: dt.tzinfo) -> str:
    """An instant as local time, for messages."""
    return f"{_local(instant, zone):%Y-%m-%d %H:%M %Z}"


def seconds_of_day(instant: int, zone: dt.tzinfo) -> int:
    local = _local(instant, zone)
    return local.hour * HOUR + local.minute * MINUTE + local.second


def _local(instant: int, zone: dt.tzinfo) -> dt.datetime:
    return (EPOCH + dt.timedelta(seconds=int(instant))).replace(tzinfo=dt.UTC).astimezone(zone)


def _offset_at(clock: int, zone: dt.tzinfo, repeat: int) -> int:
    local = (EPOCH + dt.timedelta(seconds=int(clock))).replace(tzinfo=zone, fold=repeat)
    return int((local.utcoffset() or dt.timedelta()).total_seconds())
