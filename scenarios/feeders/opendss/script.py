"""Reads an OpenDSS script, and gives the statements that describe its circuit."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from market.errors import InputError
from scenarios.feeders.network import listed
from scenarios.feeders.opendss import vocabulary as allowed
from scenarios.feeders.opendss.files import Files
from scenarios.feeders.opendss.properties import Properties
from scenarios.feeders.opendss.words import (
    Names,
    ScriptError,
    Word,
    expand,
    lines_of,
    spelled,
    split,
)
from scenarios.tabular.text import read_bytes

_MOST_NESTED = 50
_MOST_LINES = 3_000_000  # files that each include the next twice would never end
_REMARKS = {
    "output": "Skipped, as they only show, save or tune something",
    "overruled": "Skipped, as the study solves the whole, sound circuit at its own times and loads",
    "twice": "Defined twice, so the second definition changes the first",
    "unknown": "Skipped, as there is no such element",
    "missing": "Skipped, as there is no such file or folder",
}


@dataclass
class Script:
    statements: list[str] = field(default_factory=list)
    places: list[str] = field(default_factory=list)  # the file and line of each
    coordinates: dict[str, tuple[float, float]] = field(default_factory=dict)
    options: set[str] = field(default_factory=set)  # those that it sets
    files: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def read_script(path: Path) -> Script:
    read_bytes(path)  # a fault here has no line to be blamed on
    reader = _Reader(path)
    reader.include(reader.files.folder / path.name)
    if "vsource.source" not in reader.defined:
        raise InputError(
            f"{path}: there is no 'New Circuit' in it. Name the feeder's master file, which "
            "redirects to the others."
        )
    return reader.finish(path)


class _Reader:
    def __init__(self, main: Path) -> None:
        self.script, self.files = Script(), Files(main)
        self.defined: set[str] = set()
        self._home = self.files.folder
        self._properties = Properties(self.files, lambda what: self._remark("output", what))
        self._variables: dict[str, str] = {}
        self._remarks: dict[str, dict[str, str]] = {reason: {} for reason in _REMARKS}
        self._open: list[Path] = []
        self._place, self._lines = "", 0
        self._kind = self._name = ""  # the element that a continuation line goes on with
        self._is_snapshot, self._keeps_twins = True, False
        self._handlers: dict[str, Callable[[list[Word]], None]] = {
            "new": self._new,
            "edit": self._edit,
            **dict.fromkeys(("more", "m", "~"), self._more),
            "select": lambda words: self._select(_first(words)),
            "batchedit": self._batch,
            "set": self._set,
            "solve": self._solve,
            "var": self._var,
            "redirect": lambda words: self._redirect(words, comes_back=True),
            "compile": lambda words: self._redirect(words, comes_back=False),
            "cd": lambda words: self._change_folder(_first(words)),
            **dict.fromkeys(("clear", "clearall"), self._clear),
            "buscoords": lambda words: self._coordinates(words, 1),
            "latlongcoords": lambda words: self._coordinates(words, -1),
            "setbusxy": self._bus_xy,
            "estimate": lambda words: self._pass_on("allocateloads", []),
        }

    def include(self, path: Path) -> None:
        self._open.append(path.resolve())
        self.files.folder = path.parent
        for number, line in lines_of(self.files.text(path)):
            self._place, self._lines = f"{path}, line {number}", self._lines + 1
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

    def finish(self, path: Path) -> Script:
        script = self.script
        script.files = list(self.files.read)
        far = [file for file in script.files if not file.is_relative_to(self._home)]
        found = {
            _REMARKS[reason]: [f"{what} ({place})" for what, place in remarks.items()]
            for reason, remarks in self._remarks.items()
        }
        found["Not on this machine, so read from the feeder's folder"] = self.files.moved
        found[f"Read from outside the folder of {path.name}"] = [
            os.path.relpath(file, self._home) for file in far
        ]
        script.notes = [f"{lead}: {listed(of, len(of))}." for lead, of in found.items() if of]
        return script

    def _statement(self, words: list[Word]) -> None:
        first = words[0]
        command = "" if first.name else allowed.vocabulary().commands.full(first.value)
        if first.name:  # Load.a.kW=5
            element, _, key = first.name.rpartition(".")
            words = self._expanded([Word("", element), first._replace(name=key), *words[1:]])
            self._edit(words) if element else self._more(words[1:])
        elif command is None:
            # Anything but a word may be the contents of a file that is no script.
            what = repr(first.value) if re.fullmatch("[A-Za-z]{1,20}", first.value) else "this"
            raise ScriptError(f"{what} is no OpenDSS command. Begin a comment with '!'.")
        elif command in self._handlers:
            self._handlers[command](words[1:] if command == "var" else self._expanded(words[1:]))
        elif command in allowed.COMMANDS:
            self._pass_on(command, self._expanded(words[1:]))
        else:
            self._skip(command)

    def _expanded(self, words: Sequence[Word]) -> list[Word]:
        return [expand(word, self._variables) for word in words]

    def _emit(self, *parts: str) -> None:
        self.script.statements.append(" ".join(filter(None, parts)))
        self.script.places.append(self._place)

    def _remark(self, reason: str, what: str) -> None:
        self._remarks[reason].setdefault(what, os.path.basename(self._place))

    def _skip(self, name: str, lead: str = "") -> None:
        if name in allowed.PROGRAMS:
            raise ScriptError(
                f"{lead}{name} would start a program, and a feeder's file is never run. "
                "Remove the line."
            )
        self._remark("overruled" if name in allowed.OVERRULED else "output", lead + name)

    def _select(self, element: str) -> None:
        kind, dot, name = element.strip().lower().partition(".")
        kind, name = (kind, name) if dot else (self._kind, kind)
        if kind == "circuit":
            kind, name = "vsource", "source"
        if not name or not kind:
            raise ScriptError("name an element here, such as Line.L1.")
        if kind not in allowed.CLASSES | allowed.IDLE_CLASSES:
            if kind not in allowed.vocabulary().kinds:
                raise ScriptError(f"{kind[:40]!r} is no class of OpenDSS elements that is known.")
            raise ScriptError(
                f"the market has no model of a {kind}. Replace it with a load or generator of "
                "the power that it exchanges."
            )
        self._kind, self._name = kind, name

    def _write(self, command: str, words: list[Word]) -> None:
        """Naming the element every time leaves the engine no other reading of a property."""
        if self._kind in allowed.IDLE_CLASSES:
            return self._skip(self._kind)
        element = spelled(Word("", f"{self._kind}.{self._name}"))
        self._emit(command, element, self._properties.spell(self._kind, self._name, words))

    def _new(self, words: list[Word]) -> None:
        self._select(_first(words))
        element = f"{self._kind}.{self._name}"
        if words[0].value.strip().lower().startswith("circuit."):
            if element in self.defined:
                raise ScriptError("this is a second circuit. Put Clear before it, or remove one.")
            self._emit("new circuit.feeder")
            self.defined = {element, "loadshape.default", "growthshape.default"}
            return self._write("edit", words[1:])
        if element in self.defined and not self._keeps_twins:
            self._remark("twice", element)
            return self._write("edit", words[1:])
        if element in self.defined:
            self._name += f"#{self._lines}"
        self.defined.add(f"{self._kind}.{self._name}")
        self._write("new", words[1:])

    def _edit(self, words: list[Word]) -> None:
        self._select(_first(words))
        self._more(words[1:])

    def _more(self, words: list[Word]) -> None:
        if not self._name:
            raise ScriptError("no element comes before these properties. Begin with New or Edit.")
        self._write("edit", words)
        element = f"{self._kind}.{self._name}"
        if element not in self.defined and self._kind not in allowed.IDLE_CLASSES:
            del self.script.statements[-1], self.script.places[-1]
            self._remark("unknown", element)

    def _batch(self, words: list[Word]) -> None:
        kind, _, pattern = _first(words).partition(".")
        self._select(f"{kind}.all")
        self._name = pattern
        self._write("batchedit", words[1:])
        self._name = ""

    def _pass_on(self, command: str, words: list[Word]) -> None:
        keys = allowed.COMMANDS[command]
        if keys[:1] == ("object",):  # the engine takes these by position, whatever their names
            self._select(_first(words))
            element = f"{self._kind}.{self._name}"
            if self._kind in allowed.IDLE_CLASSES:
                return None
            if self._name != "*" and element not in self.defined:
                return self._remark("unknown", element)
            numbers = [word._replace(name="") for word in words[1 : len(keys)]]
            return self._emit(command, *map(spelled, [Word("", element), *numbers]))
        named = [word._replace(name=key or "") for key, word in Names(keys).label(words)]
        if keys and any(word.name in ("", "editstring") for word in named):
            usable = ", ".join(key for key in keys if key != "editstring")
            raise ScriptError(f"{command} takes only {usable}. Make other changes with Edit.")
        self._emit(command, *(spelled(word) for word in named if word.name))

    def _set(self, words: list[Word]) -> None:
        for key, word in allowed.vocabulary().options.label(words):
            value = word.value.strip().lower()
            if key in allowed.OPTIONS:
                self.script.options.add(key)
                self._emit("set", spelled(word._replace(name=key)))
            elif key in ("class", "type"):
                self._kind, self._name = value, ""
            elif key in ("object", "element"):
                self._select(value)
            elif key == "datapath":
                self._change_folder(word.value)
            elif key == "allowduplicates":
                self._keeps_twins = value.startswith(("y", "t"))
            elif key == "cktmodel" and value.startswith("p"):
                raise ScriptError("this is a positive-sequence model. Give the three-phase one.")
            elif key == "mode" and "snapshot".startswith(value):
                self._is_snapshot = True
            elif key not in ("maxiterations", "maxcontroliter"):  # the engine gets plenty
                self._is_snapshot &= key != "mode"
                self._skip(key or word.name[:40].lower(), "set ")

    def _solve(self, words: list[Word]) -> None:
        self._set(words)
        if self._is_snapshot:  # it moves taps, which later statements may freeze
            self._emit("solve")

    def _var(self, words: list[Word]) -> None:
        for word in words:
            if word.name.startswith("@"):
                self._variables[word.name.lower()] = expand(word, self._variables).value[:100_000]

    def _clear(self, words: list[Word]) -> None:
        self.defined, self._name, self._is_snapshot = set(), "", True
        self.script.coordinates.clear()
        self._emit("clear")

    def _redirect(self, words: list[Word], *, comes_back: bool) -> None:
        path, folder = self.files.find(_first(words), ".dss"), self.files.folder
        if path.resolve() in self._open or len(self._open) > _MOST_NESTED:
            chain = " > ".join(file.name for file in (*self._open, path))
            raise ScriptError(f"these redirects form a loop: {chain}. Remove one of them.")
        self.include(path)
        self.files.folder = folder if comes_back else path.parent

    def _change_folder(self, name: str) -> None:
        if (folder := self.files.locate(name)) and os.path.isdir(folder):
            self.files.folder = folder
        else:
            self._remark("missing", name)

    def _coordinates(self, words: list[Word], order: int) -> None:
        if (path := self.files.locate(_first(words))) is None:
            return self._remark("missing", _first(words))
        for bus, x, y in self.files.coordinates(path):
            self.script.coordinates[bus] = (x, y) if order > 0 else (y, x)

    def _bus_xy(self, words: list[Word]) -> None:
        given = {key: word.value for key, word in Names(("bus", "x", "y")).label(words)}
        try:
            self.script.coordinates[given["bus"].lower()] = float(given["x"]), float(given["y"])
        except (KeyError, ValueError):
            raise ScriptError("SetBusXY needs a bus and two numbers.") from None


def _first(words: list[Word]) -> str:
    if not words or not words[0].value:
        raise ScriptError("the command lacks the name of its element or file.")
    return words[0].value
