"""The numbers and times in a device table, judged by the columns of each row's kind."""

import re
from functools import partial

import numpy as np

from market.arrays import Bools, Floats, Ints
from market.devices.columns import CONNECTION, Column
from market.devices.kinds import COLUMN_NAMES, KINDS
from scenarios.inputs.prosumers.sheet import BASIC, BASIC_KINDS, NUMBERS, UNITS, Sheet, is_unit
from scenarios.inputs.series.stamps import parse_clock
from scenarios.inputs.tabular.numbers import PLACEHOLDERS
from scenarios.inputs.tabular.table import listing

Uses = list[tuple[Column, Bools]]


def find_blanks(sheet: Sheet, kind: Ints) -> set[str]:
    """`NA` or `-` means empty only in a table that writes it where no value belongs."""
    blanks = {""}
    for name in sheet.columns.keys() & COLUMN_NAMES:
        cells, index = sheet.distinct(name)
        spare = (cells[i] for i in np.unique(index[~has_column(kind, name)]))
        blanks.update(cell for cell in spare if cell.lower() in PLACEHOLDERS)
    return blanks


def has_column(kind: Ints, name: str) -> Bools:
    return np.any([rows for _, rows in _uses(kind, name)], axis=0)


def _uses(kind: Ints, name: str) -> Uses:
    return [
        (column, kind == index)
        for index, one in enumerate(KINDS)
        for column in (*one.columns, *CONNECTION)
        if column.name == name
    ]


def read_values(sheet: Sheet, kind: Ints, blanks: set[str]) -> dict[str, Floats]:
    """NaN where a cell is empty, faulty or not meant for the device's kind."""
    columns, ignored = {}, []
    has_profile = sheet.filled("profile", blanks) & has_column(kind, "profile")
    is_basic = np.isin(kind, [i for i, one in enumerate(KINDS) if one.name in BASIC_KINDS])
    for name in COLUMN_NAMES:
        uses, filled, applies = (
            _uses(kind, name),
            sheet.filled(name, blanks),
            has_column(kind, name),
        )
        lacking = ~filled & ~(has_profile & (name == "kw"))
        for column, rows in uses:
            if column.default is None:
                sheet.refuse(rows & lacking, name, f"needs a value, in {column.unit}.")
        values = np.full(len(kind), np.nan)
        if filled.any() and UNITS[name] == "time":
            values = _read_times(sheet, name, applies & filled)
        elif filled.any() and name in NUMBERS:
            values = _read_numbers(sheet, name, [(c, rows & filled) for c, rows in uses])
        misfits = filled & ~applies & (kind >= 0) & (values != 0)
        tolerated = misfits & is_basic & (name in BASIC)
        sheet.refuse(misfits & ~tolerated, name, partial(_misfit, kind, name))
        if tolerated.any():
            ignored.append(name)
        columns[name] = np.where(applies, values, np.nan)
    if ignored:
        sheet.notes.append(
            f"{sheet.table.path.name}: values of {listing(ignored)} were ignored in the rows of "
            "kinds that have no such property."
        )
    return columns


def _misfit(kind: Ints, name: str, row: int) -> str:
    takers = (one.name for one in KINDS if any(column.name == name for column in one.columns))
    return (
        f"does not fit the kind {KINDS[kind[row]].name}: the column is for "
        f"{listing(dict.fromkeys(takers))}. Empty the cell, or correct the kind."
    )


def _read_numbers(sheet: Sheet, name: str, uses: Uses) -> Floats:
    index, unit = sheet.columns[name], UNITS[name]
    values, bad, units = sheet.table.numbers(index, allows_unit=partial(is_unit, unit))
    if not unit:
        values = np.where(
            (units == "%") | ("%" in sheet.table.headers[index]), values / 100, values
        )
    empty = "" if uses[0][0].default is None else ", or leave the cell empty"
    named = "" if unit in ("", "ratio") else f" ({unit})"
    fault = f"is not a number. Write a plain number{named}{empty}."
    sheet.refuse(np.any([rows for _, rows in uses], axis=0) & bad, name, fault)
    for least, most in dict.fromkeys((column.least, column.most) for column, _ in uses):
        rows = np.any([rows for c, rows in uses if (c.least, c.most) == (least, most)], axis=0)
        outside = rows & ((values < least) | (values > most))
        hint = ": write 95 % as 0.95" if most == 1 else ""
        hint = hint or (", and never negative" if least == 0 else "")
        lowest = "above 0 and up" if 0 < least < 1e-3 else f"from {least:,.10g}"
        fault = f"is out of range. It must be {lowest} to {most:,.0f}{hint}."
        sheet.refuse(outside, name, fault)
        values = np.where(outside, np.nan, values)
    return values


def _read_times(sheet: Sheet, name: str, wanted: Bools) -> Floats:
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
