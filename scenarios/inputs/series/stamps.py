"""Dates and times of day in their common spellings."""

import datetime as dt
import re
from functools import lru_cache
from typing import NamedTuple

from scenarios.inputs.series.zones import DAY, EPOCH, HOUR, MINUTE, offset_of
from scenarios.inputs.tabular.table import fold

FIRST_YEAR, LAST_YEAR = 1900, 2200

_MONTHS = (
    "january januar janvier enero|february februar février febrero|march märz mrz mars marzo|"
    "april avril abril|may mai mayo|june juni juin junio|july juli juillet julio|"
    "august août agosto|september septembre septiembre|october oktober octobre octubre|"
    "november novembre noviembre|december dezember décembre diciembre"
)
_MONTH_OF = {
    name[:length]: number
    for number, names in enumerate(_MONTHS.split("|"), 1)
    for name in names.split()
    for length in (3, 4, len(name))
    if name[:length] != "jui"
}
_WEEKDAY = r"(?:(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]*\.?,? )?"
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>\d{4}|\d\d(?![\d:]))"
_DATES = [
    re.compile(_WEEKDAY + pattern)
    for pattern in (
        r"(?P<year>\d{4}) ?[-/.年] ?(?P<month>\d\d?) ?[-/.月] ?(?P<day>\d\d?)(?!\d)[.日]?",
        r"(?P<year>(?:19|20|21)\d\d)(?P<month>[01]\d)(?P<day>[0-3]\d)",
        rf"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?{_YEAR}",
        rf"(?P<either>\d\d?)[-/](?P<other>\d\d?)[-/]{_YEAR}",
        rf"{_DAY}[-/. ]*{_NAME}[-/, ]*{_YEAR}",
        rf"{_NAME}[-/ ]{_DAY}[-/, ]+{_YEAR}",
        rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}",
    )
]
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?:[:.h]?(?P<minute>[0-5]\d)(?:[:.]?(?P<second>[0-5]\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\b\.?|uhr|h\b)? ?(?P<zone>[-+\u2212(a-z].*)?"
)
_RANGE_END = re.compile(r"( (-|to|bis) | ?\u2013 ?|/(?=\d{4}-)).*")
_NUMBER = re.compile(r"\d+([.,]\d+)?(e\+?\d+)?")
_EXCEL_EPOCH_DAYS = -25569


class Clock(NamedTuple):
    seconds: int  # after midnight, up to 24:00
    offset: int | None  # east of UTC, if it is given


class Stamp(NamedTuple):
    # Days since 1970 if the day comes first, and if the month does; None if there is no such date.
    day_first: int | None
    month_first: int | None
    clock: Clock | None


def parse_stamp(text: str, *, numbers: bool = False) -> Stamp | None:
    """A date with or without a time; of a range, its start.

    With `numbers`, a spreadsheet's day count and Unix time are read too.
    """
    text = _RANGE_END.sub("", fold(text))
    if numbers:
        text = re.sub(r"^(\d{8,14})[.,]0$", r"\1", text)
    for pattern in _DATES:
        if match := pattern.match(text):
            days = _days(match[0], pattern)
            rest = text[match.end() :].lstrip(" t,:_").removeprefix("at ")
            clock = parse_clock(rest) if rest else None
            if days != (None, None) and (clock or not rest):
                return Stamp(*days, clock)
    return (
        _from_number(float(text.replace(",", "."))) if numbers and _NUMBER.fullmatch(text) else None
    )


@lru_cache(maxsize=4096)
def parse_clock(text: str) -> Clock | None:
    """A time of day such as `17:30`, `5:30 PM`, `1730` or `17:30:00+02:00`."""
    text = fold(text)
    # A spreadsheet keeps a bare time on its day zero, and 24:00 on the day after.
    text = re.sub(r"^1900-01-01[ t]00:00(:00)?$", "24:00", text)
    text = re.sub(r"(?<=:\d\d) ?(dst|[abx*])$", "", text)  # marks the hour that comes twice
    match = _CLOCK.fullmatch(re.sub(r"^(1899-12-3[01]|1900-01-0[01])[ t]", "", text))
    if match is None:
        return None
    hour = int(match["hour"])
    if match["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (match["half"] == "p")
    second = round(float((match["second"] or "0").replace(",", ".")))
    seconds = hour * HOUR + int(match["minute"] or 0) * MINUTE + second
    offset = None
    if match["zone"]:
        offset = offset_of(re.sub(r"(?<=\d) ?(\[.*\]|\(.*\)|[a-z]{3,4})$", "", match["zone"]))
    if seconds > DAY or (match["zone"] and offset is None):
        return None
    return Clock(seconds, offset)


def day_number(year: int, month: int, day: int) -> int | None:
    """Days since 1970, or None if there is no such date."""
    try:
        date = dt.date(year, month, day)
    except (ValueError, OverflowError):
        return None
    return (date - EPOCH.date()).days if FIRST_YEAR <= year <= LAST_YEAR else None


@lru_cache(maxsize=4096)
def _days(text: str, pattern: re.Pattern[str]) -> tuple[int | None, int | None]:
    match = pattern.match(text)
    parts = match.groupdict() if match else {}
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 2000 if year < 70 else 1900
    if "either" in parts:
        either, other = int(parts["either"]), int(parts["other"])
        return day_number(year, other, either), day_number(year, either, other)
    month = _MONTH_OF.get(parts["name"], 0) if "name" in parts else int(parts["month"])
    day = day_number(year, month, int(parts["day"]))
    return day, day


def _from_number(number: float) -> Stamp | None:
    if 20_000 < number < 100_000:
        day, seconds = divmod(round(number * DAY), DAY)
        day += _EXCEL_EPOCH_DAYS
        return Stamp(day, day, Clock(seconds, None))
    for per_second in (1, 1e3, 1e6, 1e9):
        if 6e8 < number / per_second < 6e9:
            day, seconds = divmod(round(number / per_second), DAY)
            return Stamp(day, day, Clock(seconds, 0))
    return None
