"""Read and check a user's device table."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from market.arrays import Bools, Floats, Ints, Labels
from market.devices.columns import CONNECTION, Column
from market.devices.kinds import COLUMN_NAMES, KINDS, LISTED, build_devices
from market.devices.table import Devices
from market.errors import InputError
from scenarios.series.stamps import parse_clock
from scenarios.series.units import price_unit
from scenarios.study.values import nearest
from scenarios.tabular.numbers import PLACEHOLDERS
from scenarios.tabular.read import read_table
from scenarios.tabular.table import Table, fold, header_key, listing, quote

MAX_DEVICES = 2_000_000
_UNITS = {column.name: column.unit for kind in KINDS for column in (*kind.columns, *CONNECTION)}
_NUMBERS = tuple(name for name in COLUMN_NAMES if _UNITS[name] != "name")
NAMES = ("prosumer", "bus", "device", "kind", *_NUMBERS)
_REQUIRED = ("prosumer", "bus", "kind", "kw")
_ROWS_NAMED = 5  # for each kind of fault


class _Sheet:
    """The table by column name, and the faults found in it so far."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.columns = {name: i for name in NAMES if (i := table.find(name)) is not None}
        self.problems: list[str] = []
        self.faulty = np.zeros(len(table), bool)
        self.notes = table.notes

    def distinct(self, name: str) -> tuple[list[str], Ints]:
        """An absent column is empty."""
        if name not in self.columns:
            return [""], np.zeros(len(self.table), np.int64)
        return self.table.distinct(self.columns[name])

    def text(self, name: str) -> Labels:
        texts, index = self.distinct(name)
        return np.array(texts, dtype=object)[index]

    def by_text(self, name: str, read: Callable[[str], float]) -> Floats:
        """Apply `read` once to each different cell of a column."""
        texts, index = self.distinct(name)
        return np.array([read(text) for text in texts], float)[index]

    def refuse(self, wrong: Bools, name: str, fault: str | Callable[[int], str]) -> None:
        rows = np.flatnonzero(wrong)
        self.faulty[rows] = True
        for row in rows[:_ROWS_NAMED]:
            cell = self.table.cell(row, self.columns[name]) if name in self.columns else ""
            self.problems.append(
                f"{self.table.place(row)}, column {name}: {quote(cell) if cell else 'the cell'} "
                f"{fault if isinstance(fault, str) else fault(int(row))}"
            )
        if (more := len(rows) - _ROWS_NAMED) > 0:
            last = self.table.row_numbers[rows[-1]]
            self.problems[-1] += f" Rows with the same fault: {more:,} more, down to row {last}."


def read_devices(path: Path, bus_ids: Labels | None) -> tuple[Devices, list[str]]:
    """The devices, and notes on what was ignored. With no `bus_ids`, buses go unchecked."""
    table = read_table(path, names=NAMES)
    if len(table) > MAX_DEVICES:
        raise InputError(
            f"{table.name}: {len(table):,} devices, and the limit is {MAX_DEVICES:,}. "
            "Merge devices that are alike."
        )
    sheet = _Sheet(table)
    _check_headers(sheet)
    if not len(table):
        sheet.notes.append(f"{path.name} lists no devices, so the study has no prosumers.")

    kind = _read_kinds(sheet)
    sheet.refuse(sheet.text("prosumer") == "", "prosumer", "is empty. Name the device's prosumer.")
    prosumer_names, prosumer = table.distinct(sheet.columns["prosumer"])
    prosumer_bus = _read_buses(sheet, prosumer, len(prosumer_names), bus_ids)
    name = _read_names(sheet, prosumer, kind)
    values = _read_values(sheet, kind)
    _check_together(sheet, kind, values)
    if sheet.problems:
        raise InputError(*sheet.problems)
    names = np.array(prosumer_names, dtype=object)
    return build_devices(names, prosumer_bus, prosumer, name, kind, values), sheet.notes


def _check_headers(sheet: _Sheet) -> None:
    """An unknown column is ignored, unless it looks like a slip for one that is absent."""
    table, ignored = sheet.table, []
    absent = [name for name in NAMES if name not in sheet.columns]
    for column, header in enumerate(table.headers):
        key = header_key(header)
        if key in _NUMBERS:
            _check_header_unit(sheet, header, _UNITS[key])
        if key in NAMES or not key or not table.sample(column):
            continue
        begun = (name for name in absent if len(key) > 3 and name.startswith(key))
        if meant := nearest(key, absent, cutoff=0.75) or next(begun, None):
            sheet.problems.append(
                f"{table.name}: the column {quote(header)} is unknown. Did you mean {meant}? "
                "Rename or remove it."
            )
        else:
            ignored.append(quote(header))
    if ignored:
        sheet.notes.append(f"{table.path.name}: unknown columns were ignored: {listing(ignored)}.")
    if missing := [name for name in _REQUIRED if name in absent]:
        raise InputError(
            *sheet.problems,
            f"{table.name}: the header lacks {listing(missing)}. Every device table needs "
            f"{listing(_REQUIRED)}; this one has {listing(map(quote, table.headers), 25)}.",
        )


def _check_header_unit(sheet: _Sheet, header: str, unit: str) -> None:
    stated = re.search(r"[(\[](.*?)[)\]]", header)
    is_scaled = stated and re.search(r"(^|/|per )([kmg]?wh?|min(utes)?)$", fold(stated[1]))
    if stated and is_scaled and not _is_unit(unit, stated[1]):
        sheet.problems.append(
            f"{sheet.table.name}: the column {quote(header)} is read in {unit or 'shares'}. "
            "Convert its values, and correct the header."
        )


def _is_unit(unit: str, typed: str) -> bool:
    if unit == "per MWh":
        said = price_unit(typed)
        is_money = bool(said.currency) and not said.in_cents
        return is_money if said.to_per_mwh is None else said.to_per_mwh == 1
    return fold(typed) in {"kW": ("kw", "kwp"), "": ("%",), "h": ("h", "hours")}.get(
        unit, (fold(unit),)
    )


def _read_kinds(sheet: _Sheet) -> Ints:
    kind = sheet.by_text("kind", lambda text: LISTED.get(fold(text), -1))
    sheet.refuse(kind < 0, "kind", f"is not a kind of device. Write one of {listing(LISTED)}.")
    return kind.astype(np.int64)


def _read_buses(sheet: _Sheet, prosumer: Ints, count: int, bus_ids: Labels | None) -> Ints:
    """Each prosumer's bus. One of its rows is enough to give it."""
    text = sheet.text("bus")
    ids = [str(bus) for bus in (pd.unique(text) if bus_ids is None else bus_ids)]
    index = {_loosely(bus): i for i, bus in enumerate(ids)} | {bus: i for i, bus in enumerate(ids)}
    bus = sheet.by_text("bus", lambda cell: index.get(cell, index.get(_loosely(cell), -1)))
    known, given = (bus >= 0) & (text != ""), text != ""
    examples = listing(ids, 5)
    sheet.refuse(given & ~known, "bus", f"is not a bus of the feeder. Its buses are {examples}.")

    first_row = np.full(count, -1)
    rows = np.flatnonzero(known)
    having, first = np.unique(prosumer[rows], return_index=True)
    first_row[having] = rows[first]
    has_any = np.bincount(prosumer[given], minlength=count) > 0
    sheet.refuse(~has_any[prosumer], "bus", "is empty. Give the prosumer's bus.")
    sheet.refuse(
        known & (bus != bus[first_row[prosumer]]) & (sheet.text("prosumer") != ""),
        "bus",
        lambda row: (
            f"differs from the bus of {quote(sheet.table.cell(row, sheet.columns['prosumer']))} in "
            f"row {sheet.table.row_numbers[first_row[prosumer[row]]]}. A prosumer has one bus: "
            "correct it, or name a second prosumer."
        ),
    )
    return bus[first_row].astype(np.int64)


def _loosely(bus: str) -> str:
    """Spreadsheets turn bus 6 into 6.0, and people into 06."""
    return re.sub(r"^0*(\d+)([.,]0+)?$", r"\1", fold(bus))


def _read_names(sheet: _Sheet, prosumer: Ints, kind: Ints) -> Labels:
    """Unnamed devices are called after their kind: `pv`, `pv 2` and so on."""
    name = sheet.text("device")
    rows = pd.DataFrame({"prosumer": prosumer, "name": name})
    sheet.refuse(
        rows.duplicated().to_numpy() & (name != ""),
        "device",
        lambda row: (
            f"is a duplicate: {quote(sheet.table.cell(row, sheet.columns['prosumer']))} has an "
            "earlier device of this name. Rename or delete one."
        ),
    )
    taken = set(zip(prosumer.tolist(), name, strict=True)) if (name == "").any() else set()
    counts: dict[tuple[int, str], int] = {}
    for row in np.flatnonzero(name == "").tolist():
        owner, word = int(prosumer[row]), KINDS[kind[row]].name
        while not name[row] or (owner, name[row]) in taken:
            counts[owner, word] = number = counts.get((owner, word), 0) + 1
            name[row] = word if number == 1 else f"{word} {number}"
    return name


def _read_values(sheet: _Sheet, kind: Ints) -> dict[str, Floats]:
    """NaN where a cell is empty, faulty or not meant for the device's kind."""
    uses: dict[str, list[tuple[Column, Bools]]] = {name: [] for name in _NUMBERS}
    for index in LISTED.values():
        for column in (*KINDS[index].columns, *CONNECTION):
            uses.get(column.name, []).append((column, kind == index))
    applies = {name: np.any([rows for _, rows in uses[name]], axis=0) for name in _NUMBERS}
    texts = {name: sheet.distinct(name) for name in _NUMBERS}
    # `NA` or `-` means empty only in a table that writes it where no value belongs.
    spare = (cells[i] for n, (cells, index) in texts.items() for i in np.unique(index[~applies[n]]))
    blanks = {"", *(cell for cell in spare if cell.lower() in PLACEHOLDERS)}
    given = {
        name: np.array([cell not in blanks for cell in cells], bool)[index]
        for name, (cells, index) in texts.items()
    }
    columns, ignored = {}, []
    for name, filled in given.items():
        for column, rows in uses[name]:
            if column.default is None:
                sheet.refuse(rows & ~filled, name, f"needs a value, in {column.unit}.")
        values = np.full(len(kind), np.nan)
        if filled.any() and _UNITS[name] == "time":
            values = _read_times(sheet, name, applies[name] & filled)
        elif filled.any():
            values = _read_numbers(sheet, name, [(c, rows & filled) for c, rows in uses[name]])
        if (filled & ~applies[name] & (kind >= 0) & (values != 0)).any():
            ignored.append(name)
        columns[name] = np.where(applies[name], values, np.nan)
    if ignored:
        sheet.notes.append(
            f"{sheet.table.path.name}: values of {listing(ignored)} were ignored in the rows of "
            "kinds that have no such property."
        )
    return columns


def _read_numbers(sheet: _Sheet, name: str, uses: list[tuple[Column, Bools]]) -> Floats:
    index, unit = sheet.columns[name], _UNITS[name]
    values, bad, units = sheet.table.numbers(index, allows_unit=partial(_is_unit, unit))
    if not unit:
        values = np.where(
            (units == "%") | ("%" in sheet.table.headers[index]), values / 100, values
        )
    empty = "" if uses[0][0].default is None else ", or leave the cell empty"
    fault = f"is not a number. Write a plain number{f' ({unit})' if unit else ''}{empty}."
    sheet.refuse(np.any([rows for _, rows in uses], axis=0) & bad, name, fault)
    for least, most in dict.fromkeys((column.least, column.most) for column, _ in uses):
        rows = np.any([rows for c, rows in uses if (c.least, c.most) == (least, most)], axis=0)
        outside = rows & ((values < least) | (values > most))
        hint = ": write 95 % as 0.95" if most == 1 else ""
        hint = hint or (", and never negative" if least == 0 else "")
        fault = f"is out of range. It must be from {least:,.10g} to {most:,.0f}{hint}."
        sheet.refuse(outside, name, fault)
        values = np.where(outside, np.nan, values)
    return values


def _read_times(sheet: _Sheet, name: str, wanted: Bools) -> Floats:
    """Minutes after midnight. A spreadsheet may save a time as a fraction of the day."""

    def clock_minutes(text: str) -> float:
        clock = parse_clock(re.sub(r"^(\d\d?)[.,]0$", r"\1", text))
        is_decimal = re.fullmatch(r"\d+\.(?!0+$)\d+", text)  # is 17.30 half past, or 17:18?
        return clock.seconds / 60 if clock and clock.offset is None and not is_decimal else np.nan

    minutes = sheet.by_text(name, clock_minutes)
    numbers = sheet.table.numbers(sheet.columns[name], advice="Write times like 17:30.").values
    if ((numbers > 0) & (numbers < 1)).any() and not (numbers > 1).any():
        minutes = np.where((numbers >= 0) & (numbers <= 1), numbers * 1440, minutes)
    sheet.refuse(wanted & np.isnan(minutes), name, "is not a time of day. Write it like 17:30.")
    return np.round(minutes) % 1440


def _check_together(sheet: _Sheet, kind: Ints, values: dict[str, Floats]) -> None:
    for index in LISTED.values():
        for rows, column, message in KINDS[index].faults(values):
            sheet.refuse(rows & (kind == index) & ~sheet.faulty, column, message)
