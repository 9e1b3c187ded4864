"""Find a feeder's tables among the sheets of a workbook or the files of a folder."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from market.errors import InputError
from scenarios.inputs.feeders.options import FeederOptions
from scenarios.inputs.feeders.plain.fields import (
    BUS_FIELDS,
    LINE_FIELDS,
    LOAD_FIELDS,
    Field,
    header_names,
)
from scenarios.inputs.feeders.plain.guess import numbers
from scenarios.inputs.feeders.plain.keys import columns_for
from scenarios.inputs.feeders.plain.match import quantities_shown
from scenarios.inputs.tabular.numbers import spell
from scenarios.inputs.tabular.read import read_table, sheet_names
from scenarios.inputs.tabular.table import Table, fold, header_key, listing, quote

_WORDS = {
    "lines": "lines|line|branches|branch|edges",
    "buses": "buses|busses|bus|nodes|node",
    "loads": "loads|load",
    "others": "generators|generator|gens|gen|sgen|transformers|transformer|trafos|trafo|"
    "capacitors|shunts|storage|switches|linecodes",
}
_ANY_WORD = re.compile(rf"(?<![a-z])({'|'.join(_WORDS.values())})(?=data|[^a-z]|$)")
_LEGEND = re.compile(
    r"=|\d ?[-:/] ?[^\W\d]{2}|^\d ?/ ?\d$|^[(\[].*[^\W\d]|^\d \(?[a-z]+\)?[,;] ?\d"
)


class Tables(NamedTuple):
    by_role: dict[str, Table]  # "lines", and "buses" or "loads" unless the lines carry the loads
    notes: list[str]
    unread: list[str]  # a sentence on the tables that are left

    @property
    def lines(self) -> Table:
        return self.by_role["lines"]

    @property
    def buses(self) -> list[Table]:
        return list(self.by_role.values())[1:]


class _Place(NamedTuple):
    path: Path
    sheet: str | None = None


def find_tables(path: Path, options: FeederOptions) -> Tables:
    sheets = sheet_names(path)
    named = _sheets_by_role(path, sheets) if len(sheets) > 1 else _files_by_role(path)
    line_place = named.get("lines", [_Place(path)])[0]
    lines = _read(line_place, LINE_FIELDS, options)
    used = [_Place(lines.path, lines.sheet if len(sheets) > 1 else None)]

    carries_loads = "load" in quantities_shown(
        lines, LOAD_FIELDS, columns_for("lines", options.columns)
    )
    is_asked_for = line_place.path != path or (len(sheets) > 1 and "buses" in named)
    is_asked_for |= any(re.match(r"bus$|buses\.|loads\.", key) for key in options.columns)
    if options.buses is not None:
        places = {"buses": _named_place(path, sheets, options.buses)}
    elif carries_loads and not (is_asked_for and named.keys() & {"buses", "loads"}):
        places = {}
    else:
        places = {role: named[role][0] for role in ("buses", "loads") if role in named}
        others = [_Place(path, sheet) for sheet in sheets if _Place(path, sheet) not in used]
        if not places and len(others) == 1:
            places = {"buses": others[0]}
    tables = {"lines": lines}
    for role, place in places.items():
        tables[role] = _read(place, BUS_FIELDS, options)
        used.append(place)
        # A bare number fits any table, so it does not show that the loads are in this one.
        told = {k: h for k, h in options.columns.items() if "." in k or not h.isdigit()}
        if "load" in quantities_shown(tables[role], LOAD_FIELDS, columns_for(role, told)):
            break

    known = [
        *(p for found in named.values() for p in found),
        *(_Place(path, sheet) for sheet in sheets if len(sheets) > 1),
    ]
    left = list(dict.fromkeys(p.sheet or p.path.name for p in known if p not in used))
    unread = f"{path}: these tables are not read: {listing(map(quote, left))}."
    if any(re.search("tra(ns)?f", fold(name)) for name in left):
        unread += " Give a transformer as a line between buses of two base voltages."
    notes = [note for table in tables.values() for note in table.notes]
    return Tables(tables, notes, [unread] * bool(left))


def lines_in(folder: Path) -> Path | None:
    """The one file of a folder whose name speaks of lines."""
    files = [file for file in folder.iterdir() if "lines" in _roles(file.name)]
    return files[0] if len(files) == 1 else None


def _read(place: _Place, fields: dict[str, Field], options: FeederOptions) -> Table:
    table = _with_header(place, fields, options)
    while len(table) > 1 and _is_legend(table):
        table.notes.append(f"{table.place(0)} is skipped, as it only explains the columns.")
        table = table.take(np.arange(1, len(table)))
    return table


def _is_legend(table: Table) -> bool:
    """A first row with words such as `1=on` above columns of numbers, and no number but zero."""
    cells = [table.cell(0, column) for column in range(len(table.headers))]
    marked = [bool(_LEGEND.search(cell)) for cell in cells]
    read = [
        {} if is_marked else spell(c).by_mark for c, is_marked in zip(cells, marked, strict=True)
    ]
    if any(any(by_mark.values()) for by_mark in read):
        return False
    below = table.take(np.arange(1, len(table)))
    words = [c for c, cell in enumerate(cells) if cell and not read[c]]
    words = [column for column in words if numbers(below, column) is not None]
    is_bare = not cells[0] and not any(read)
    return len(words) > (0 if is_bare else 2) or any(marked[column] for column in words)


def _with_header(place: _Place, fields: dict[str, Field], options: FeederOptions) -> Table:
    """The header is the row with most known names, or else the one above the data."""
    names = [*header_names(fields), *(header_key(h) for h in options.columns.values() if h)]
    names = [name for name in names if not name.isdigit()]
    advice = "Name the sheets lines and buses."
    with suppress(InputError):  # the second reading meets any real fault again
        table = read_table(place.path, names=names, sheet=place.sheet, sheet_advice=advice)
        if sum(map(bool, table.headers)) > 1 and len(table):
            return table
    try:
        return read_table(place.path, sheet=place.sheet, sheet_advice=advice)
    except InputError:
        return read_table(place.path, names=names, sheet=place.sheet, sheet_advice=advice)


def _named_place(path: Path, sheets: list[str], buses: Path | str) -> _Place:
    if isinstance(buses, Path):
        return _Place(buses)
    for sheet in sheets:
        if fold(sheet) == fold(buses):
            return _Place(path, sheet)
    choices = f" The sheets are {listing(map(quote, sheets))}." if sheets else ""
    raise InputError(f"feeder.buses: {quote(buses)} is neither a file nor a sheet.{choices}")


def _role(word: str) -> str:
    return next(role for role, words in _WORDS.items() if word in words.split("|"))


def _roles(name: str) -> set[str]:
    return set(map(_role, _ANY_WORD.findall(fold(name))))


def _sheets_by_role(path: Path, sheets: list[str]) -> dict[str, list[_Place]]:
    named: dict[str, list[_Place]] = {}
    for sheet in sorted(sheets, key=len):
        # "33 bus lines" are lines, and "bus loads" are loads.
        roles = _roles(sheet)
        for role in [r for r in ("lines", "others", "loads", "buses") if r in roles][:1]:
            named.setdefault(role, []).append(_Place(path, sheet))
    return named


def _files_by_role(path: Path) -> dict[str, list[_Place]]:
    """Files whose names differ in one word, such as north_lines.csv and north_buses.csv."""
    beside = {file.name.lower(): file for file in sorted(path.parent.iterdir(), reverse=True)}
    for named in _families(path, beside):
        if "lines" in named and len(named) > 1:
            return named
    return {}


def _families(path: Path, beside: dict[str, Path]) -> Iterator[dict[str, list[_Place]]]:
    name = path.name.lower()
    for word in _ANY_WORD.finditer(name):
        named = {_role(word[0]): [_Place(path)]}
        for other in "|".join(_WORDS.values()).split("|"):
            if file := beside.get(name[: word.start()] + other + name[word.end() :]):
                named.setdefault(_role(other), [_Place(file)])
        yield named
