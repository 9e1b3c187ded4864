"""A table of text cells that knows where each came from."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.arrays import Bools, Floats, Ints, Labels
from market.errors import InputError
from scenarios.inputs.tabular.numbers import marks_shown, read_plain, spell

MOST_NAMED = 8  # offenders or choices in one message


class Numbers(NamedTuple):
    values: Floats  # NaN where a cell is empty or bad
    bad: Bools  # the cell holds something other than a finite number
    units: Labels  # what is typed beside each number


class _Taken(Sequence[pa.Array]):
    """Some rows of columns, copied only when a column is used: a table may have a thousand."""

    def __init__(self, columns: Sequence[pa.Array], rows: Ints) -> None:
        if isinstance(columns, _Taken):
            rows = columns.rows[rows]
            columns = columns.whole
        self.whole: Sequence[pa.Array] = columns
        self.rows: Ints = rows

    def __len__(self) -> int:
        return len(self.whole)

    def __getitem__(self, column: Any) -> Any:
        if isinstance(column, slice):
            return _Taken(self.whole[column], self.rows)
        return self.whole[column].take(self.rows)


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    sheet: str | None
    separator: str | None  # None in a workbook
    headers: list[str]  # a row of units below the names is appended in brackets
    columns: Sequence[pa.Array]  # trimmed text
    row_numbers: Ints  # as an editor or a spreadsheet shows them
    preamble: list[list[str]]  # the rows above the header
    notes: list[str]  # what was guessed
    files: tuple[Path, ...] = ()  # if it was joined from several
    file_of_row: Ints | None = None

    def __len__(self) -> int:
        return len(self.row_numbers)

    @property
    def name(self) -> str:
        """The file, and the sheet if there is one, for messages."""
        more = f" and {len(self.files) - 1:,} more" if self.files else ""
        return f"{self.path}{more}" + (f", sheet {quote(self.sheet)}" if self.sheet else "")

    def place(self, row: int, column: int | None = None) -> str:
        name = self.name if self.file_of_row is None else self.files[self.file_of_row[row]]
        place = f"{name}, row {self.row_numbers[row]}"
        return place if column is None else f"{place}, column {quote(self.headers[column])}"

    def number(self, row: int) -> str:
        """A row's number for messages, with its file if there are several."""
        of = "" if self.file_of_row is None else f" of {self.files[self.file_of_row[row]].name}"
        return f"{self.row_numbers[row]}{of}"

    def find(self, *names: str) -> int | None:
        """The column with one of these names, compared as `header_key` spells them."""
        found = [i for i, key in enumerate(self._keys) if key in names]
        if len(found) > 1:
            twins = listing(quote(self.headers[i]) for i in found)
            raise InputError(f"{self.name}: the columns {twins} mean the same. Keep one of them.")
        return found[0] if found else None

    def take(self, rows: Bools | Ints) -> "Table":
        index = np.arange(len(self))[rows]
        if np.array_equal(index, np.arange(len(self))):
            return self
        return replace(
            self,
            columns=_Taken(self.columns, index),
            row_numbers=self.row_numbers[index],
            file_of_row=None if self.file_of_row is None else self.file_of_row[index],
        )

    def cell(self, row: int, column: int) -> str:
        if isinstance(self.columns, _Taken):
            return str(self.columns.whole[column][int(self.columns.rows[row])].as_py())
        return str(self.columns[column][int(row)].as_py())

    def distinct(self, column: int) -> tuple[list[str], Ints]:
        """A column's different texts in order of appearance, and each row's index into them."""
        encoded = self.columns[column].dictionary_encode()
        return encoded.dictionary.to_pylist(), encoded.indices.to_numpy().astype(np.int64)

    def text(self, column: int) -> Labels:
        texts, index = self.distinct(column)
        return np.array(texts, dtype=object)[index]

    def sample(self, column: int) -> list[str]:
        """Some of a column's filled cells, from top to bottom."""
        cells = self.columns[column]
        filled = np.flatnonzero(pc.binary_length(cells).to_numpy())
        rows = np.linspace(0, len(filled) - 1, min(len(filled), 60)).astype(np.int64)
        return list(cells.take(filled[rows]).to_pylist())

    def numbers(
        self,
        column: int,
        *,
        decimal: str | None = None,
        allows_unit: Callable[[str], object] = lambda unit: False,
        advice: str = "Write the numbers without thousands separators and with a fourth decimal.",
    ) -> Numbers:
        """Read a column. Unless `decimal` is given, other cells settle what 1.234 means."""
        encoded = self.columns[column].dictionary_encode()
        texts, index = encoded.dictionary, encoded.indices.to_numpy()
        values, either, shown = read_plain(texts, decimal)
        others = np.isnan(values)
        spellings = dict(
            zip(np.flatnonzero(others), map(spell, texts.filter(others).to_pylist()), strict=True)
        )
        shown |= marks_shown(spellings.values())
        doubtful = either["."] | either[","]
        doubtful[[i for i, s in spellings.items() if len(set(s.by_mark.values())) > 1]] = True
        mark = decimal or "."
        if doubtful.any() and not decimal:
            mark = self._decimal_mark(shown, int(np.argmax(doubtful[index])), column, advice)
        grouped = either["," if mark == "." else "."]
        values[grouped] = np.round(values[grouped] * 1000)

        units = np.full(len(texts), "", dtype=object)
        for i, (by_mark, unit) in spellings.items():
            if by_mark and (not unit or allows_unit(unit)):
                other = np.nan if decimal else next(iter(by_mark.values()))
                values[i], units[i] = by_mark.get(mark, other), unit
        values[~np.isfinite(values)] = np.nan
        bad = np.isnan(values) & (pc.binary_length(texts).to_numpy() > 0)
        # Most columns have no units, and copying objects is slow.
        beside = units[index] if spellings else np.broadcast_to(np.array("", object), len(index))
        return Numbers(values[index], bad[index], beside)

    @cached_property
    def _keys(self) -> list[str]:
        return list(map(header_key, self.headers))

    @cached_property
    def _marks_shown(self) -> frozenset[str]:
        cells = (cell for i in range(len(self.columns)) for cell in self.sample(i))
        return frozenset(marks_shown(map(spell, cells)))

    def _decimal_mark(self, shown: set[str], row: int, column: int, advice: str) -> str:
        cell = self.cell(row, column)
        shown = shown or set(self._marks_shown)
        if len(shown) == 1:
            return shown.pop()
        mark = "," if "," in cell else "."
        if not shown and mark == "." and self.separator in (",", None):
            return mark
        # Grouped thousands would hardly give every number exactly one mark.
        is_usual = (self.separator, mark) in ((";", ","), ("\t", "."))
        if not shown and is_usual and all(mark in other for other in self.sample(column)):
            self.notes.append(
                f"{self.path.name}, column {quote(self.headers[column])}: the mark in "
                f"{quote(cell)} was read as a decimal mark."
            )
            return mark
        raise InputError(
            f"{self.place(row, column)}: the mark in {quote(cell)} may be a decimal mark or a "
            f"thousands separator. {advice}"
        )


def fold(text: str) -> str:
    """Text as it is compared: without regard to letter case, width or spacing."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def header_key(header: str) -> str:
    """`Cost per MWh [EUR]` becomes `cost_per_mwh`."""
    name = re.sub(r"(?<=.)[(\[].*", "", fold(header))
    return re.sub(r"[\W_]+", "_", name).strip("_")


def quote(text: object) -> str:
    """A user's text for a message: short, and with no control characters."""
    text = str(text)
    return repr(text if len(text) <= 70 else text[:67] + "...")


def listing(items: Iterable[str], most: int = MOST_NAMED) -> str:
    names = list(items)
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
