"""The statements that define and change elements."""

from scenarios.inputs.feeders.opendss import vocabulary as allowed
from scenarios.inputs.feeders.opendss.files import Files
from scenarios.inputs.feeders.opendss.passed import Script
from scenarios.inputs.feeders.opendss.properties import Properties
from scenarios.inputs.feeders.opendss.words import Names, ScriptError, Word, first_value, spelled


class Elements:
    def __init__(self, script: Script, files: Files) -> None:
        self.script = script
        self.defined: set[str] = set()
        self.keeps_twins = False
        self._properties = Properties(files, script.skip)
        self._kind = self._name = ""  # the element that a continuation line goes on with

    def clear(self) -> None:
        self.defined, self._name = set(), ""

    def select_class(self, kind: str) -> None:
        self._kind, self._name = kind, ""

    def select(self, element: str) -> None:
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
            return self.script.skip(self._kind)
        element = spelled(Word("", f"{self._kind}.{self._name}"))
        # The engine's own default, such as 400 A, could not be told from a rating that is stated.
        unrated = "normamps=0" * (
            command == "new" and self._kind in ("line", "linecode", "reactor")
        )
        properties = self._properties.spell(self._kind, self._name, words)
        self.script.emit(command, element, unrated, properties)

    def new(self, words: list[Word]) -> None:
        self.select(first_value(words))
        element = f"{self._kind}.{self._name}"
        if words[0].value.strip().lower().startswith("circuit."):
            if element in self.defined:
                raise ScriptError("this is a second circuit. Put Clear before it, or remove one.")
            self.script.emit("new circuit.feeder")
            self.defined = {element, "loadshape.default", "growthshape.default"}
            # Values by position go on from the source's bus.
            return self._write("edit", [Word("bus1", "sourcebus"), *words[1:]])
        if element in self.defined and not self.keeps_twins:
            self.script.remark("twice", element)
            return self._write("edit", words[1:])
        if element in self.defined:
            self._name += f"#{len(self.script.statements)}"
        self.defined.add(f"{self._kind}.{self._name}")
        self._write("new", words[1:])

    def edit(self, words: list[Word]) -> None:
        self.select(first_value(words))
        self.more(words[1:])

    def more(self, words: list[Word]) -> None:
        if not self._name:
            raise ScriptError("no element comes before these properties. Begin with New or Edit.")
        self._write("edit", words)
        element = f"{self._kind}.{self._name}"
        if element not in self.defined and self._kind not in allowed.IDLE_CLASSES:
            del self.script.statements[-1], self.script.places[-1]
            self.script.remark("unknown", element)

    def batch(self, words: list[Word]) -> None:
        kind, _, pattern = first_value(words).partition(".")
        self.select(f"{kind}.all")
        self._name = pattern
        self._write("batchedit", words[1:])
        self._name = ""

    def pass_on(self, command: str, words: list[Word]) -> None:
        keys = allowed.COMMANDS[command]
        if keys[:1] == ("object",):  # the engine takes these by position, whatever their names
            self.select(first_value(words))
            element = f"{self._kind}.{self._name}"
            if self._kind in allowed.IDLE_CLASSES:
                return None
            if self._name != "*" and element not in self.defined:
                return self.script.remark("unknown", element)
            numbers = [word._replace(name="") for word in words[1 : len(keys)]]
            return self.script.emit(command, *map(spelled, [Word("", element), *numbers]))
        named = [word._replace(name=key or "") for key, word in Names(keys).label(words)]
        if keys and any(word.name in ("", "editstring") for word in named):
            usable = ", ".join(key for key in keys if key != "editstring")
            raise ScriptError(f"{command} takes only {usable}. Make other changes with Edit.")
        self.script.emit(command, *(spelled(word) for word in named if word.name))
