"""A device table by column name: its headers, their units, and the faults found in its rows."""

import re
from collections.abc import Callable
from difflib import get_close_matches

import numpy as np

from market.arrays import Bools, Floats, Ints, Labels
from market.devices.columns import CONNECTION
from market.devices.kinds import COLUMN_NAMES, KINDS
from market.errors import InputError
from scenarios.inputs.series.units import price_unit, temperature_unit
from scenarios.inputs.tabular.table import Table, fold, header_key, listing, quote

UNITS = {column.name: column.unit for kind in KINDS for column in (*kind.columns, *CONNECTION)}
NUMBERS = tuple(name for name in COLUMN_NAMES if UNITS[name] != "name")
NAMES = ("prosumer", "bus", "phase", "device", "kind", *COLUMN_NAMES)
_REQUIRED = ("prosumer", "bus", "kind", "kw")
# Tables in use fill these columns for any of these kinds, so there a misfit is only noted.
BASIC_KINDS = ("load", "pv", "battery", "ev")
BASIC = (
    *_REQUIRED, "device", "cost_per_mwh", "power_factor", "flex_share", "flex_hours",
    "min_energy_share", "inverter_kw", "kwh", "min_kwh", "initial_kwh", "discharge_kw",
    "efficiency", "discharge_efficiency", "arrive", "depart", "trip_kwh",
)  # fmt: skip
_ROWS_NAMED = 5  # for each kind of fault

_SPELLINGS = {"kW": ("kw", "kwp"), "": ("%",), "h": ("h", "hours"), "ratio": ()}
# What a header's brackets must hold to count as a unit, and not as a remark.
_BASIC_UNIT = re.compile(r"(^|/|per )([kmg]?wh?|min(utes)?)$")
_ANY_UNIT = re.compile(r"(^|/|per )([kmg]?(wh?|j|va|varh?)(/k)?|a|%|btu.*)$")


class Sheet:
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

    def filled(self, name: str, blanks: set[str]) -> Bools:
        cells, index = self.distinct(name)
        return np.array([cell not in blanks for cell in cells], bool)[index]

    def agreed(self, name: str, prosumer: Ints, values: Floats, rule: str) -> Floats:
        """Per prosumer, a value that any of its rows may give. NaN stands for none."""
        rows = np.flatnonzero(~np.isnan(values))
        having, first = np.unique(prosumer[rows], return_index=True)
        first_row = np.full(prosumer.max(initial=-1) + 1, -1)
        first_row[having] = rows[first]
        agreed = np.where(first_row >= 0, values[first_row], np.nan)
        owner = self.text("prosumer")
        self.refuse(
            ~np.isnan(values) & (values != agreed[prosumer]) & (owner != ""),
            name,
            lambda row: (
                f"differs from the {name} of {quote(owner[row])} in row "
                f"{self.table.row_numbers[first_row[prosumer[row]]]}. {rule}"
            ),
        )
        return agreed


def check_headers(sheet: Sheet, needs_bus: bool = True) -> None:
    """An unknown column is ignored, unless it looks like a slip for one that is absent."""
    table, ignored = sheet.table, []
    absent = [name for name in NAMES if name not in sheet.columns]
    for column, header in enumerate(table.headers):
        key = header_key(header)
        if key in NUMBERS:
            _check_header_unit(sheet, header, UNITS[key])
        if key in NAMES or not key or not table.sample(column):
            continue
        begun = (name for name in absent if len(key) > 3 and name.startswith(key))
        basic = [name for name in absent if name in BASIC]
        close = get_close_matches(key, basic, 1, 0.75) + get_close_matches(key, absent, 1, 0.85)
        if meant := next(iter([*close, *begun]), None):
            sheet.problems.append(
                f"{table.name}: the column {quote(header)} is unknown. Did you mean {meant}? "
                "Rename or remove it."
            )
        else:
            ignored.append(quote(header))
    if ignored:
        sheet.notes.append(f"{table.path.name}: unknown columns were ignored: {listing(ignored)}.")
    needed = [name for name in _REQUIRED if name != "kw" or "profile" in absent]
    needed = [name for name in needed if name != "bus" or needs_bus]
    if missing := [name for name in needed if name in absent]:
        raise InputError(
            *sheet.problems,
            f"{table.name}: the header lacks {listing(missing)}. Every device table needs "
            f"{listing(_REQUIRED)}; this one has {listing(map(quote, table.headers), 25)}.",
        )


def _check_header_unit(sheet: Sheet, header: str, unit: str) -> None:
    if not (stated := re.search(r"[(\[](.*?)[)\]]", header)):
        return
    if header_key(header) in BASIC:
        is_a_unit = bool(_BASIC_UNIT.search(fold(stated[1])))
    else:
        is_a_unit = bool(_ANY_UNIT.search(_compact(stated[1])) or temperature_unit(stated[1]))
    if is_a_unit and not is_unit(unit, stated[1]):
        read_as = "as a plain number" if unit == "ratio" else f"in {unit or 'shares'}"
        sheet.problems.append(
            f"{sheet.table.name}: the column {quote(header)} is read {read_as}. "
            "Convert its values, and correct the header."
        )


def is_unit(unit: str, typed: str) -> bool:
    """Whether what is typed in a header or beside a number is a column's unit."""
    if unit.startswith("per "):
        if unit == "per Mvarh" and "wh" in fold(typed):
            return False
        said = price_unit(re.sub("(?i)varh", "Wh", typed) if unit == "per Mvarh" else typed)
        is_money = bool(said.currency) and not said.in_cents
        return is_money if said.to_per_mwh is None else said.to_per_mwh == 1
    if unit == "°C":
        return temperature_unit(typed) == unit or fold(typed) == "°"
    return _compact(typed) in _SPELLINGS.get(unit, (fold(unit),))


def _compact(unit: str) -> str:
    """`kW per °C` becomes `kw/k`."""
    return re.sub(r" ?(/|per) ?([°º]?[ck]|kelvin)$", "/k", fold(unit))
