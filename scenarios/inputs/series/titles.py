"""What a file states above its header: a time zone, a date, a size, or how times are meant."""

import datetime as dt
import re
from collections.abc import Iterator
from itertools import takewhile

from scenarios.inputs.series.stamps import parse_stamp
from scenarios.inputs.series.zones import HOUR, MINUTE, fixed_zone, zone_mentioned
from scenarios.inputs.tabular.numbers import spell
from scenarios.inputs.tabular.table import Table, fold, header_key

_ZONE_LABEL = re.compile(
    r"\b(?:time[ _-]?zone|tz|zeitzone|(?:utc|gmt)[ _]offset\w*|time(?:stamp)?s (?:are )?in)\b(.*)",
    re.I,
)
_ABOUT_TIMES = re.compile(
    r"(?i:(?<!real[- ])\b(time(stamp)?s?|hours?|dates|\w*zeit(en|stempel|angaben)?|utc|gmt)\b)"
    r"|(\(|\bin )[A-Z/]+T\b"
)
_SENTENCE_END = re.compile(r"\. (?=[A-Z])|; |, (?=all|time)| (?=(?i:for|für) \S*\d)")
# Cells are set apart by NUL, which no text holds. A label takes its value, and any zone of that.
_ABOUT_THE_FILE = re.compile(
    r"(?i)(?<![^\0])(?=[^\0]*(generated|creat|export(ed|iert)|updat|download|publish|erstell))"
    r"([^\0\d]*\0[^\0]*|[^\0]*)(\0([\d: ]+[a-z]{0,4}|[a-z]{3,4})(?![^\0]))*"
)
_TIME_WITH_ZONE = re.compile(r"(?i)\d:\d\d(?<![-+]\d\d:\d\d)(:\d\d)? ?([ap]m )?\(?[a-z]+")
_STANDARD = re.compile(
    r"\blst\b|local standard|^\W*standard time|in standard time|\(standard time|(normal|winter)zeit"
    r"|(no|without|not adjusted for) (dst|daylight)|ohne sommerzeit"
)
_ENDS = re.compile(
    r"(hours?|intervals?|periods?)[- ]?end(ing|e)?\b|(preceding|previous) (hour|interval)"
    r"|\bend[- ]of[- ](\w+[- ]){0,2}(interval|hour|period)|intervallende|ende des \w*intervalls"
    r"|(of|over) the (hour|interval) before|(stamps?|label\w*)\W+(at |mark )?(the )?end\b"
)
_STARTS = re.compile(r"\W*(\w+[- ])?(start|begin)\w*( of \w+)?\W*")
_WHEN = re.compile(  # a date or a year
    r"\W*((on|at|in|date|time)\W+)*((mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+)?"
    r"(\d+[-/.]\d+[-/.]\d|\d+/\d|(19|20)\d\d(\d{4})?\b(?!\.\d)"
    r"|(\d\d?\w{0,2}\W+)?(jan|feb|mar|apr|may|ju[nl]|aug|sep|oct|nov|dec)[a-z]*\W+\d)"
)


def stated_values(table: Table, key: str) -> list[str]:
    """The different cells below a name, in a small table above the main one."""
    for i, names in enumerate(table.preamble):
        if key in (keys := list(map(header_key, names))) and sum(map(bool, names)) > 2:
            rows = takewhile(lambda row: len(row) > keys.index(key), table.preamble[i + 1 :])
            cells = (row[keys.index(key)] for row in rows)
            return [cell for cell in dict.fromkeys(cells) if cell.strip("-")]
    return []


def stated(table: Table, key: str) -> str:
    return "".join(stated_values(table, key)[:1])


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
    for said in filter(None, map(_ZONE_LABEL.search, titles(table))):
        number = re.sub(r"^\W*(\(\w+\))?[:= ]+", "", said[1])
        unit = 1 if "second" in said[0].lower() else MINUTE if "min" in said[0].lower() else HOUR
        if zone := zone_mentioned(said[1]) or _offset(number, unit):
            return zone
    for title in _about_the_data(table):
        # A zone after one time is that time's; after a range, it is the data's.
        if len(re.findall(r"(?<![\d:+-])\d\d?:\d\d", title)) < 2:
            title = _TIME_WITH_ZONE.sub("", title)
        title = re.sub(r"\b((?i:wes?t)|[Ee]st|[Cc]et)\b", "", title)  # words more often than zones
        if _ABOUT_TIMES.search(title) and (zone := zone_mentioned(title)):
            return zone
    return None


def zone_beside_values(header: str) -> dt.tzinfo | None:
    """As in `Load (UTC)` or `Price [CET]`. But `load_est` is an estimate."""
    pattern = r"(?i:(?<![a-z])(utc|gmt)(?![a-z]).*)|([(\[]|[a-z,)\]] )(?!WE)[A-Z]{2,3}T([)\]]|$)"
    said = re.search(pattern, header)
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
    """`Period ending 31 July` is about the report, and `start, end` about neither.

    A phrase is judged by the cells that it stands in and beside, and not by the rest of its row.
    """
    for cells in ([header], *_statements(table)):
        words = ["", *map(_words, cells), ""]
        for before, cell, after in zip(words, words[1:], words[2:], strict=False):
            said = _ENDS.search(text := f"{cell} {after}")
            if said and said.start() < len(cell) and not _WHEN.match(text, said.end()):
                own = text if said.end() > len(cell) else cell
                is_pair = any(_STARTS.fullmatch(other) for other in (before, after))
                if not is_pair and not re.search(r"(?<!not )(?<!not the )(start|begin)", own):
                    return True
    return False


def stated_dates(table: Table) -> list[str]:
    """The different dates in the titles."""
    pattern = r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}|\d\d?\W\w{3,9}\W\d{4}|\w{3,9} \d\d?,? \d{4}"
    found = (date for title in _about_the_data(table) for date in re.findall(pattern, title))
    return list(dict.fromkeys(filter(parse_stamp, found)))


def titles(table: Table) -> list[str]:
    return [" ".join(row).strip() for row in table.preamble]


def _about_the_data(table: Table) -> list[str]:
    return [" ".join(cells) for cells in _statements(table)]


def _statements(table: Table) -> Iterator[list[str]]:
    """The cells of each sentence above the header, less what is said of the file's making."""
    for row in table.preamble:
        for sentence in _SENTENCE_END.split("\0".join(filter(None, row))):
            yield list(filter(None, _ABOUT_THE_FILE.sub("", sentence).split("\0")))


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
