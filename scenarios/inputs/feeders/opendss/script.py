"""Reads an OpenDSS script, and gives the statements that describe its circuit."""

import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path

from market.errors import InputError
from scenarios.inputs.feeders.opendss import vocabulary as allowed
from scenarios.inputs.feeders.opendss.elements import Elements
from scenarios.inputs.feeders.opendss.files import Files
from scenarios.inputs.feeders.opendss.passed import Script
from scenarios.inputs.feeders.opendss.words import (
    Names,
    ScriptError,
    Word,
    expand,
    first_value,
    lines_of,
    spelled,
    split,
)
from scenarios.inputs.tabular.text import read_bytes

_MOST_NESTED = 50
_MOST_LINES = 3_000_000  # files that each include the next twice would never end


def read_script(path: Path) -> Script:
    read_bytes(path)  # a fault here has no line to be blamed on
    reader = _Reader(path)
    reader.include(reader.files.folder / path.name)
    if "vsource.source" not in reader.elements.defined:
        raise InputError(
            f"{path}: there is no 'New Circuit' in it. Name the feeder's master file, which "
            "redirects to the others."
        )
    reader.script.files = list(reader.files.read)
    return reader.script


class _Reader:
    def __init__(self, main: Path) -> None:
        self.script = Script()
        self.files = Files(main, self.script.remark)
        self.elements = Elements(self.script, self.files)
        self._variables: dict[str, str] = {}
        self._open: list[Path] = []
        self._lines = 0
        self._is_snapshot = True
        self._handlers: dict[str, Callable[[list[Word]], None]] = {
            "new": self.elements.new,
            "edit": self.elements.edit,
            **dict.fromkeys(("more", "m", "~"), self.elements.more),
            "select": lambda words: self.elements.select(first_value(words)),
            "batchedit": self.elements.batch,
            "set": self._set,
            "solve": self._solve,
            "var": self._var,
            "redirect": lambda words: self._redirect(words, comes_back=True),
            "compile": lambda words: self._redirect(words, comes_back=False),
            "cd": lambda words: self._change_folder(first_value(words)),
            **dict.fromkeys(("clear", "clearall"), self._clear),
            "buscoords": lambda words: self._coordinates(words, 1),
            "latlongcoords": lambda words: self._coordinates(words, -1),
            "setbusxy": self._bus_xy,
            "estimate": lambda words: self.elements.pass_on("allocateloads", []),
        }

    def include(self, path: Path) -> None:
        self._open.append(path.resolve())
        self.files.folder = path.parent
        for number, line in lines_of(self.files.text(path)):
            self.script.place, self._lines = f"{path}, line {number}", self._lines + 1
            try:
                if self._lines > _MOST_LINES:
                    raise ScriptError(
                        f"with its redirects, the script passes {_MOST_LINES:,} lines."
                    )
                if words := split(line):
                    self._statement(words)
            except ScriptError as error:
                raise InputError(f"{path}, line {number}: {error}") from None
        self._open.pop()

    def _statement(self, words: list[Word]) -> None:
        first = words[0]
        command = "" if first.name else allowed.vocabulary().commands.full(first.value)
        if first.name:  # Load.a.kW=5
            element, _, key = first.name.rpartition(".")
            words = self._expanded([Word("", element), first._replace(name=key), *words[1:]])
            self.elements.edit(words) if element else self.elements.more(words[1:])
        elif command is None:
            # Anything but a word may be the contents of a file that is no script.
            what = repr(first.value) if re.fullmatch("[A-Za-z]{1,20}", first.value) else "this"
            raise ScriptError(f"{what} is no OpenDSS command. Begin a comment with '!'.")
        elif command in self._handlers:
            self._handlers[command](words[1:] if command == "var" else self._expanded(words[1:]))
        elif command in allowed.COMMANDS:
            self.elements.pass_on(command, self._expanded(words[1:]))
        else:
            self.script.skip(command)

    def _expanded(self, words: Sequence[Word]) -> list[Word]:
        return [expand(word, self._variables) for word in words]

    def _set(self, words: list[Word]) -> None:
        for key, word in allowed.vocabulary().options.label(words):
            value = word.value.strip().lower()
            if key in allowed.OPTIONS:
                self.script.options.add(key)
                self.script.emit("set", spelled(word._replace(name=key)))
            elif key in ("class", "type"):
                self.elements.select_class(value)
            elif key in ("object", "element"):
                self.elements.select(value)
            elif key == "datapath":
                self._change_folder(word.value)
            elif key == "allowduplicates":
                self.elements.keeps_twins = value.startswith(("y", "t"))
            elif key == "cktmodel" and value.startswith("p"):
                raise ScriptError("this is a positive-sequence model. Give the three-phase one.")
            elif key == "mode" and "snapshot".startswith(value):
                self._is_snapshot = True
            elif key not in ("maxiterations", "maxcontroliter"):  # the engine gets plenty
                self._is_snapshot &= key != "mode"
                if key == "mode" and value.startswith(("da", "y")):
                    self.script.modes = ("daily", "yearly") if value[0] == "d" else Script.modes
                self.script.skip(key or word.name[:40].lower(), "set ")

    def _solve(self, words: list[Word]) -> None:
        self._set(words)
        if self._is_snapshot:  # it moves taps, which later statements may freeze
            self.script.emit("solve")

    def _var(self, words: list[Word]) -> None:
        for word in words:
            if word.name.startswith("@"):
                self._variables[word.name.lower()] = expand(word, self._variables).value[:100_000]

    def _clear(self, words: list[Word]) -> None:
        self._is_snapshot = True
        self.elements.clear()
        self.script.coordinates.clear()
        self.script.emit("clear")

    def _redirect(self, words: list[Word], *, comes_back: bool) -> None:
        path, folder = self.files.find(first_value(words), ".dss"), self.files.folder
        if path.resolve() in self._open or len(self._open) > _MOST_NESTED:
            chain = " > ".join(file.name for file in (*self._open, path))
            raise ScriptError(f"these redirects form a loop: {chain}. Remove one of them.")
        self.include(path)
        self.files.folder = folder if comes_back else path.parent

    def _change_folder(self, name: str) -> None:
        if (folder := self.files.locate(name)) and os.path.isdir(folder):
            self.files.folder = folder
        else:
            self.script.remark("missing", name)

    def _coordinates(self, words: list[Word], order: int) -> None:
        if (path := self.files.locate(first_value(words))) is None:
            return self.script.remark("missing", first_value(words))
        for bus, x, y in self.files.coordinates(path):
            self.script.coordinates[bus] = (x, y) if order > 0 else (y, x)

    def _bus_xy(self, words: list[Word]) -> None:
        given = {key: word.value for key, word in Names(("bus", "x", "y")).label(words)}
        try:
            self.script.coordinates[given["bus"].lower()] = float(given["x"]), float(given["y"])
        except (KeyError, ValueError):
            raise ScriptError("SetBusXY needs a bus and two numbers.") from None
