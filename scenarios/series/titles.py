"""What a file states above its header: a time zone, a date, a size, or how times are meant."""

import datetime as dt
import re
from itertools import pairwise

from scenarios.series.stamps import parse_stamp
from scenarios.series.zones import HOUR, fixed_zone, zone_mentioned
from scenarios.tabular.numbers import spell
from scenarios.tabular.table import Table, fold, header_key

_ZONE_LABEL = re.compile(
    r"\b(?:time[ _-]?zone|tz|zeitzone|utc[ _]offset|times (?:are )?in)\b(.*)", re.I
)
_ABOUT_TIMES = re.compile(
    r"(?<!real[- ])\b(time(stamp)?s?|hours?|dates|\w*zeit(en|stempel|angaben)?)\b|\b(utc|gmt)\b"
    r"|\([a-z/]*[sedp]t\)",
    re.I,
)
_ABOUT_THE_FILE = re.compile(
    r"generated|creat|export(ed|iert)|updat|download|publish|erstell", re.I
)
_STANDARD = re.compile(
    r"\blst\b|local standard|^\W*standard time|in standard time|\(standard time|(normal|winter)zeit"
    r"|(no|without|not adjusted for) (dst|daylight)|ohne sommerzeit"
)
_ENDS = re.compile(
    r"(hours?|intervals?|periods?)[- ]?end(ing|e)?\b|(preceding|previous) (hour|interval)"
    r"|\bend[- ]of[- ](\w+[- ]){0,2}(interval|hour|period)|intervallende|ende des \w*intervalls"
)


def stated(table: Table, key: str) -> str:
    """The cell below a name, in a small table above the main one."""
    for names, values in pairwise(table.preamble):
        for name, value in zip(names, values, strict=False):
            if header_key(name) == key and sum(map(bool, names)) > 2:
                return value
    return ""


def stated_number(table: Table, label: str) -> float | None:
    """The positive number after a label."""
    for title in titles(table):
        if match := re.match(rf"{label}[: ]*(\S+)", fold(title)):
            number = _number(match[1])
            return number if number and number > 0 else None
    return None


def stated_zone(table: Table, cell: tuple[str, int] | None) -> dt.tzinfo | None:
    """`cell` is where a publisher puts the hours east of UTC: see `Layout.zone_cell`."""
    for row in table.preamble:
        if cell and re.fullmatch(cell[0], fold(row[0])) and cell[1] < len(row):
            return _offset(row[cell[1]], HOUR)
    for key, unit in (("utc_offset_seconds", 1), ("time_zone", HOUR), ("timezone", HOUR)):
        if zone := _offset(stated(table, key), unit) or zone_mentioned(stated(table, key)):
            return zone
    for title in titles(table):
        said = _ZONE_LABEL.search(title)
        if said and (zone := zone_mentioned(said[1]) or _offset(said[1].strip(" :="), HOUR)):
            return zone
    for title in _about_the_data(table):
        # West is a place far more often than a zone, and a zone after a time is that time's.
        title = re.sub(
            r"(?i)\bwes?t\b|\d:\d\d(?<![-+]\d\d:\d\d)(:\d\d)? ?([ap]m )?\(?[a-z]+", "", title
        )
        if _ABOUT_TIMES.search(title) and (zone := zone_mentioned(title)):
            return zone
    return None


def zone_beside_values(header: str) -> dt.tzinfo | None:
    """As in `Load (UTC)` or `Price [CET]`. Bare letters there may name a place."""
    said = re.search(r"(?i)(?<![a-z])(utc|gmt)(?![a-z]).*|[(\[, ](?!we)[a-z]{2,3}t[)\]]", header)
    return zone_mentioned(said[0]) if said else None


def unread_zone(table: Table, time_header: str) -> str:
    """What looks like a zone's name, in a file whose zone was not understood."""
    if abbreviation := re.search(r"[(\[]([A-Z]{2,3}T)[)\]]", time_header):
        return abbreviation[1]
    said = (match[1].strip(" :=") for match in map(_ZONE_LABEL.search, titles(table)) if match)
    return next((text for text in said if not re.search("lo[ck]al|orts", text, re.I)), "")


def says_standard_time(table: Table, header: str) -> bool:
    return any(_STANDARD.search(_words(text)) for text in (header, *_about_the_data(table)))


def says_ends(table: Table, header: str) -> bool:
    """`Period ending 31 July` is about the report, and `start, end` about neither."""
    texts = map(_words, (header, *_about_the_data(table)))
    return any(_ENDS.search(t) and not re.search(r"\d{4}|\d[/.]\d|start|begin", t) for t in texts)


def stated_dates(table: Table) -> list[str]:
    """The different dates in the titles."""
    pattern = r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}|\d\d?\W\w{3,9}\W\d{4}|\w{3,9} \d\d?,? \d{4}"
    found = (date for title in _about_the_data(table) for date in re.findall(pattern, title))
    return list(dict.fromkeys(filter(parse_stamp, found)))


def titles(table: Table) -> list[str]:
    return [" ".join(row).strip() for row in table.preamble]


def _about_the_data(table: Table) -> list[str]:
    sentences = (part for title in titles(table) for part in re.split(r"[.;] (?=[A-Z])", title))
    return [sentence for sentence in sentences if not _ABOUT_THE_FILE.search(sentence)]


def _words(text: str) -> str:
    return fold(text).replace("_", " ")


def _offset(text: str, unit_seconds: int) -> dt.tzinfo | None:
    if re.fullmatch(r"[-+]\d\d:\d\d", text):
        return zone_mentioned(f"UTC{text}")
    readings = (number * unit_seconds for number in spell(text).by_mark.values())
    possible = [s for s in readings if abs(s) <= 14 * HOUR and s % (HOUR / 4) == 0]
    return fixed_zone(possible[0]) if possible else None


def _number(text: str) -> float | None:
    return next(iter(spell(text).by_mark.values()), None)
