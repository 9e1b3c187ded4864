"""The files that a script names: where they are, and the numbers in them."""

import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from market.errors import InputError
from scenarios.inputs.feeders.opendss.words import ScriptError, split
from scenarios.inputs.tabular.text import decode, read_bytes

_BINARY = {"sngfile": "<f4", "dblfile": "<f8"}
_SEPARATORS = re.compile(r"\s*,\s*|\s+")
_ONE_COLUMN = re.compile(r"(?:\s*+-?[0-9]++(?:\.[0-9]++)?(?:e-[0-9]++)? *+(?:\n|$))++\s*+")
_DECIMAL_COMMA = re.compile(r"^ *0,[0-9]+ *$", re.MULTILINE)
_FOLDERS_UP = 3


class Files:
    """Finds names as Windows would, and remembers every file that was read."""

    def __init__(self, main: Path, remark: Callable[[str, str], None]) -> None:
        self.folder = main.parent.resolve()  # what names are relative to
        self.read: dict[Path, None] = {}
        self._home, self._remark = self.folder, remark
        self._listings: dict[Path, dict[str, str]] = {}

    def locate(self, name: str) -> Path | None:
        name = name.strip().replace("\\", "/")
        parts = [part for part in name.split("/") if part]
        if not re.match("/|[A-Za-z]:", name):
            return self._descend(self.folder, parts)
        # Trying what lies near first lets a copy of the folder stand on its own.
        for start in range(len(parts)):
            near = self.folder.parents[:_FOLDERS_UP] if start < len(parts) - 1 else ()
            for folder in (self.folder, *near):
                if start == len(parts) - 1 and os.path.exists(name):
                    return Path(os.path.abspath(name))
                if found := self._descend(folder, parts[start:]):
                    if not os.path.exists(name):
                        self._remark("moved", name)
                    return found
        return None

    def find(self, name: str, suffix: str = "") -> Path:
        for spelling in (name, name + suffix):
            if (path := self.locate(spelling)) and not os.path.isdir(path):
                return path
        raise ScriptError(f"the file {name!r} is not in {self.folder}. Copy it there.")

    def data(self, path: Path) -> bytes:
        try:
            data = read_bytes(path)
        except InputError as error:
            raise ScriptError(str(error)) from None
        self.read[path] = None
        if not path.is_relative_to(self._home):
            self._remark("outside", os.path.relpath(path, self._home))
        return data

    def text(self, path: Path) -> str:
        return decode(self.data(path), path)[0]

    def columns(self, name: str, form: str, count: int) -> list[list[str]]:
        """The first columns of a table of numbers, in text or in packed floats."""
        path = self.find(name)
        if form not in _BINARY:
            return [self._numbers(path, column, header=False) for column in range(count)]
        data, size = self.data(path), np.dtype(_BINARY[form]).itemsize
        values = np.frombuffer(data, _BINARY[form], len(data) // size // count * count)
        if not values.size or not np.isfinite(values).all():
            raise ScriptError(f"{path} does not hold packed numbers. Check its format.")
        return [list(map(repr, values[column::count].tolist())) for column in range(count)]

    def array(self, reference: str, *, of_names: bool) -> list[str]:
        """The values behind `file=name col=2 header=yes`, `sngfile=name` or `dblfile=name`."""
        first, *rest = split(reference)
        key = first.name.lower()
        form = next((form for form in ("file", *_BINARY) if key and form.startswith(key)), None)
        if form is None:
            raise ScriptError(f"{reference[:40]!r} is neither a list of values nor file=NAME.")
        if form in _BINARY:
            return self.columns(first.value, form, 1)[0]
        path = self.find(first.value)
        if of_names:
            return [words[0].value for words in map(split, self.text(path).split("\n")) if words]
        given = {word.name[:1].lower(): word.value.lower() for word in rest}
        column = given.get("c", "1")
        if not re.fullmatch("[1-9][0-9]{0,5}", column):
            raise ScriptError(f"col={column} must be a column's number, from 1.")
        return self._numbers(path, int(column) - 1, header=given.get("h", "n")[:1] in ("y", "t"))

    def coordinates(self, path: Path) -> Iterator[tuple[str, float, float]]:
        """Rows of bus, x and y. Others, such as a header, are passed over."""
        for line in self.text(path).split("\n"):
            try:
                bus, x, y = (word.value for word in split(_with_commas(line))[:3])
                yield bus.lower(), float(x), float(y)
            except ValueError:
                continue

    def _numbers(self, path: Path, column: int, *, header: bool) -> list[str]:
        text = self.text(path)
        if column == 0 and not header and _ONE_COLUMN.fullmatch(text):  # quick, for a year's values
            return text.split()
        if column == 0 and len(_DECIMAL_COMMA.findall(text)) > 1:
            raise ScriptError(f"{path} seems to have decimal commas. Use decimal points.")
        numbers = []
        for number, line in enumerate(text.split("\n")[header:], 1 + header):
            if not line.strip(", \t") or line.lstrip().startswith(("!", "//")):
                continue
            try:
                cell = _SEPARATORS.split(_with_commas(line).strip(), column + 1)[column].strip(
                    "\"'"
                )
                if not np.isfinite(value := float(cell)):
                    raise ValueError
            except (IndexError, ValueError):
                raise ScriptError(
                    f"{path}, line {number}, has no number in column {column + 1}. Use commas "
                    "between columns and a decimal point, and header=yes if there is a header."
                ) from None
            numbers.append(repr(value))
        if not numbers:
            raise ScriptError(f"{path} has no numbers.")
        return numbers

    def _descend(self, path: Path, parts: list[str]) -> Path | None:
        for part in parts:
            if not os.path.lexists(path / part):
                part = self._listing(path).get(part.casefold(), "")
            if not part:
                return None
            path = Path(os.path.normpath(path / part))
        return path

    def _listing(self, folder: Path) -> dict[str, str]:
        if folder not in self._listings:
            try:
                names = sorted(os.listdir(folder))
            except OSError:
                names = []
            self._listings[folder] = {name.casefold(): name for name in names}
        return self._listings[folder]


def _with_commas(line: str) -> str:
    """Where semicolons part the columns, a comma is a decimal point."""
    return line.replace(",", ".").replace(";", ",") if ";" in line else line
