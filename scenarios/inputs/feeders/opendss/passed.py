"""What is passed on of a script, and what was left out."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from scenarios.inputs.feeders.network import listed
from scenarios.inputs.feeders.opendss.vocabulary import OVERRULED, PROGRAMS
from scenarios.inputs.feeders.opendss.words import ScriptError

_REMARKS = {
    "output": "Skipped, as they only show, save or tune something",
    "overruled": "Skipped, as the study solves the whole, sound circuit at its own times and loads",
    "twice": "Defined twice, so the second definition changes the first",
    "unknown": "Skipped, as there is no such element",
    "missing": "Skipped, as there is no such file or folder",
    "moved": "Not on this machine, so read from the feeder's folder",
    "outside": "Read from outside the feeder's folder",
}


@dataclass
class Script:
    statements: list[str] = field(default_factory=list)
    places: list[str] = field(default_factory=list)  # the file and line of each
    coordinates: dict[str, tuple[float, float]] = field(default_factory=dict)
    options: set[str] = field(default_factory=set)  # those that it sets
    modes: tuple[str, str] = ("yearly", "daily")  # whose shapes count, the script's own first
    files: list[Path] = field(default_factory=list)
    remarks: dict[str, dict[str, str]] = field(default_factory=dict)  # where each was first made
    place: str = ""  # of the line being read

    def emit(self, *parts: str) -> None:
        self.statements.append(" ".join(filter(None, parts)))
        self.places.append(self.place)

    def remark(self, reason: str, what: str) -> None:
        self.remarks.setdefault(_REMARKS[reason], {}).setdefault(what, os.path.basename(self.place))

    def skip(self, name: str, lead: str = "") -> None:
        """Leave out a command, an option or a class."""
        if name in PROGRAMS:
            raise ScriptError(
                f"{lead}{name} would start a program, and a feeder's file is never run. "
                "Remove the line."
            )
        self.remark("overruled" if name in OVERRULED else "output", lead + name)

    @property
    def notes(self) -> list[str]:
        return [
            f"{lead}: {listed((f'{what} ({place})' for what, place in found.items()), len(found))}."
            for lead, found in self.remarks.items()
        ]
