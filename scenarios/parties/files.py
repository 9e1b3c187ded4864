"""A party's TOML and CSV files. They are read without pandas, to save a prosumer 70 MB."""

import csv
import io
import json
import math
import os
import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path
from typing import Any, cast

import numpy as np

from market.arrays import Floats
from market.errors import InputError
from scenarios.results.cells import as_text

PARTY, SERIES, KEY = "party.toml", "series.csv", "key.txt"
_MOST_BYTES = 256 << 20
_LARGEST = 1e8


class Keys:
    """A folder's party.toml."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.path = folder, folder / PARTY
        if not self.path.is_file():
            raise InputError(
                f"{folder} is no party's folder: it has no {PARTY}. `twoloop split` "
                "makes the folder lmo to serve, and dso and prosumers/NAME to join."
            )
        try:
            self.tables = tomllib.loads(read_text(self.path))
        except (ValueError, RecursionError) as error:
            raise InputError(f"{self.path}: not valid TOML: {error}.") from None
        self._asked: list[str] = []
        self.role: str = self.get("party.role", str, "lmo", "dso", "prosumer")

    def get(self, dotted: str, default: Any, *choices: Any) -> Any:
        """A value of the default's type, and no negative one. A type as the default: required."""
        self._asked.append(dotted)
        table, name = dotted.split(".")
        given = self.tables.get(table)
        value: Any = given.get(name, default) if isinstance(given, dict) else default
        kind = default if isinstance(default, type) else type(default)
        value = float(value) if kind is float and type(value) is int else value
        if choices and value not in choices:
            raise self.error(dotted, f"must be one of {', '.join(map(json.dumps, choices))}")
        if type(value) is not kind or (
            kind in (int, float) and not 0 <= cast(float, value) <= _LARGEST
        ):
            wanted = {int: "a whole number from 0", float: "a number from 0", str: "text in quotes"}
            raise self.error(dotted, f"must be {wanted.get(kind, f'a {kind.__name__}')}")
        return value

    def refuse_others(self) -> None:
        for table, given in self.tables.items():
            for dotted in [f"{table}.{n}" for n in given] if isinstance(given, dict) else [table]:
                if dotted not in self._asked:
                    raise self.error(dotted, f"is not a key. Use {', '.join(self._asked)}")

    def error(self, dotted: str, fault: str) -> InputError:
        return InputError(f"{self.path}: {dotted} {fault}.")


class Table:
    """A CSV file, with commas, or as some spreadsheets save it, with semicolons."""

    def __init__(
        self, path: Path, required: Sequence[str], optional: Sequence[str] | None = ()
    ) -> None:
        """With None as `optional`, any further column is taken."""
        self.path, text = path, read_text(path)
        self._has_commas = ";" not in (first := text.partition("\n")[0]) or "," in first
        try:
            reader = csv.reader(io.StringIO(text), delimiter="," if self._has_commas else ";")
            header = [name.strip() for name in next(reader, [])]
            rows = [(reader.line_num, row) for row in reader if any(row)]
        except csv.Error as error:
            raise InputError(f"{path}: not a CSV file: {error}.") from None
        for name in header:
            if optional is not None and name not in (known := [*required, *optional]):
                meant = "".join(f" Did you mean {n}?" for n in get_close_matches(name, known, 1))
                raise InputError(
                    f"{path}: the column {name!r} is unknown.{meant} Rename or remove it."
                )
            if header.count(name) > 1:
                raise InputError(f"{path}: two columns are called {name!r}. Remove one.")
        for name in required:
            if name not in header:
                raise InputError(f"{path}: the column {name} is missing. Add it.")
        for line, row in rows:
            if any(row[len(header) :]):
                raise InputError(f"{path}, row {line}: more cells than columns. Remove the rest.")
        self._lines = [line for line, _ in rows]
        self.columns = {
            name: [row[at].strip() if at < len(row) else "" for _, row in rows]
            for at, name in enumerate(header)
        }

    def __len__(self) -> int:
        return len(self._lines)

    def text(self, name: str) -> list[str]:
        return self.columns.get(name, [""] * len(self))

    def numbers(self, name: str, least: float = -_LARGEST, may_be_empty: bool = False) -> Floats:
        """NaN for an empty cell."""
        values = np.full(len(self), np.nan)
        for row, cell in enumerate(self.text(name)):
            with suppress(ValueError):
                values[row] = float(cell if self._has_commas else cell.replace(",", "."))
            if math.isnan(values[row]) and (cell or not may_be_empty):
                raise self.error(row, name, "is not a number. Write a plain number")
        if not may_be_empty:
            fault = f"is out of range. It must be from {least:,g} to {_LARGEST:,g}"
            self.refuse((values < least) | (values > _LARGEST), name, fault)
        return values

    def refuse(self, wrong: Any, name: str, fault: str) -> None:
        for row in np.flatnonzero(wrong)[:1]:
            raise self.error(int(row), name, fault)

    def error(self, row: int, name: str, fault: str) -> InputError:
        cell = repr(self.text(name)[row][:60]) if self.text(name)[row] else "the cell"
        where = f"{self.path}, row {self._lines[row]}, column {name}"
        return InputError(f"{where}: {cell} {fault.rstrip('.')}.")


def read_text(path: Path) -> str:
    try:
        if path.stat().st_size > _MOST_BYTES:
            raise InputError(f"{path} is larger than {_MOST_BYTES >> 20} MB. Use fewer days.")
        return path.read_text("utf-8-sig")
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as that.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Restore it.") from None


def keep_private(path: Path) -> None:
    """A copy or an archive may have opened a credential to others."""
    with suppress(FileNotFoundError):
        if os.name == "posix" and path.stat().st_mode & 0o077:
            path.chmod(0o600)


def read_key(folder: Path) -> str:
    keep_private(path := folder / KEY)
    if not re.fullmatch("[!-~]{32,200}", key := read_text(path).strip()):
        raise InputError(f"{path} holds no key. Restore the one that `twoloop split` wrote.")
    return key


def as_csv(columns: Mapping[str, Iterable[Any]]) -> str:
    """Numbers keep every digit, and NaN is an empty cell."""

    def cell(value: Any) -> Any:
        if isinstance(value, float):
            return "" if math.isnan(value) else repr(value + 0.0).removesuffix(".0")
        return as_text(value) if isinstance(value, str) else value

    text = io.StringIO()
    lists = (c.ravel().tolist() if isinstance(c, np.ndarray) else c for c in columns.values())
    rows = (map(cell, row) for row in zip(*lists, strict=True))
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(rows)
    return text.getvalue()
