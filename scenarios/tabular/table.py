"""A table of text cells that knows where each came from."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.arrays import Bools, Floats, Ints, Labels
from market.errors import InputError
from scenarios.tabular.numbers import EITHER_MARK, PLAIN, Spelling, marks_shown, spell

MOST_NAMED = 8  # offenders or choices in one message


class Numbers(NamedTuple):
    values: Floats  # NaN where a cell is empty or bad
    bad: Bools  # the cell holds something other than a finite number
    units: Labels  # what is typed beside each number


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    sheet: str | None
    separator: str | None  # None in a workbook
    headers: list[str]  # a row of units below the names is appended in brackets
    columns: list[pa.Array]  # trimmed text
    row_numbers: Ints  # as an editor or a spreadsheet shows them
    preamble: list[list[str]]  # the rows above the header
    notes: list[str]  # what was guessed

    def __len__(self) -> int:
        return len(self.row_numbers)

    @property
    def name(self) -> str:
        """The file, and the sheet if there is one, for messages."""
        return f"{self.path}, sheet {quote(self.sheet)}" if self.sheet else str(self.path)

    def place(self, row: int, column: int | None = None) -> str:
        place = f"{self.name}, row {self.row_numbers[row]}"
        return place if column is None else f"{place}, column {quote(self.headers[column])}"

    def find(self, *names: str) -> int | None:
        """The column with one of these names, compared as `header_key` spells them."""
        found = [i for i, header in enumerate(self.headers) if header_key(header) in names]
        if len(found) > 1:
            twins = listing(quote(self.headers[i]) for i in found)
            raise InputError(f"{self.name}: the columns {twins} mean the same. Keep one of them.")
        return found[0] if found else None

    def take(self, rows: Bools | Ints) -> "Table":
        index = np.arange(len(self))[rows]
        columns = [column.take(index) for column in self.columns]
        return replace(self, columns=columns, row_numbers=self.row_numbers[index])

    def cell(self, row: int, column: int) -> str:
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
        filled = self.columns[column].filter(pc.not_equal(self.columns[column], ""))
        rows = np.linspace(0, len(filled) - 1, min(len(filled), 60)).astype(np.int64)
        return list(filled.take(rows).to_pylist())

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
        values, shown = _read_plain(texts, decimal)
        plain = ~np.isnan(values)
        spellings = dict(
            zip(np.flatnonzero(~plain), map(spell, texts.filter(~plain).to_pylist()), strict=True)
        )
        shown |= marks_shown(spellings.values())
        doubtful = [i for i, s in spellings.items() if len(set(s.by_mark.values())) > 1]
        mark = decimal or "."
        if doubtful and not decimal:
            row = int(np.argmax(index == doubtful[0]))
            mark = self._decimal_mark(shown, row, column, advice)

        units = np.full(len(texts), "", dtype=object)
        for i, (by_mark, unit) in spellings.items():
            if by_mark and (not unit or allows_unit(unit)):
                other = np.nan if decimal else next(iter(by_mark.values()))
                values[i], units[i] = by_mark.get(mark, other), unit
        values[~np.isfinite(values)] = np.nan
        bad = np.isnan(values) & _matches(texts, r"(?s).")
        return Numbers(values[index], bad[index], units[index])

    def _decimal_mark(self, shown: set[str], row: int, column: int, advice: str) -> str:
        cell = self.cell(row, column)
        if not shown:
            cells = (cell for i in range(len(self.columns)) for cell in self.sample(i))
            spellings: Iterable[Spelling] = map(spell, cells)
            shown = marks_shown(spellings)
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


def _matches(texts: pa.Array, pattern: str) -> Bools:
    return np.array(pc.match_substring_regex(texts, pattern).to_numpy(zero_copy_only=False))


def _read_plain(texts: pa.Array, decimal: str | None) -> tuple[Floats, set[str]]:
    """Most cells are bare numbers, and are converted at once. Also gives the marks among them."""
    pointed = pc.replace_substring(texts, ",", ".")
    plain = _matches(pointed, PLAIN) & ~_matches(pointed, EITHER_MARK)
    shown = set()
    for mark in ".,":
        has_mark = plain & _matches(texts, f"[{mark}]")
        if decimal not in (None, mark):
            plain &= ~has_mark
        elif has_mark.any():
            shown.add(mark)
    values = np.full(len(texts), np.nan)
    values[plain] = pc.cast(pointed.filter(plain), pa.float64()).to_numpy()
    return values, shown
