"""The files, notes and problems that are found while a study is read."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from market.errors import InputError


@dataclass
class Reading:
    """What has been found so far. One faulty input does not stop the others from being read."""

    base: Path
    copies: Mapping[str, Path] = field(default_factory=dict)
    files: dict[str, Path] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)

    def locate(self, name: str) -> Path:
        if name in self.copies:
            return self.copies[name]
        path = self.base / os.path.expanduser(name)
        return path if os.path.exists(path) else Path(str(path).replace("\\", "/"))

    def file(self, name: str) -> Path:
        return self.files.setdefault(name, self.locate(name))

    @contextmanager
    def gathering(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.problems += error.problems
