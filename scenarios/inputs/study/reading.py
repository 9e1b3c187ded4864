"""The files, notes and problems that are found while a study is read."""

import glob
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from market.errors import InputError

IN_MEMORY = " (in memory)"  # ends the name of a data frame or a net that stands for a file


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

    def matching(self, name: str) -> list[Path]:
        """The files of a name that may hold `*` and `?`, each recorded under its own name."""
        if not re.search(r"[*?]", name) or os.path.exists(self.locate(name)):
            return [self.file(name)]
        pattern = name.replace("\\", "/")
        spelled = re.escape(pattern).replace(r"\*", "[^/]*").replace(r"\?", "[^/]")
        copied = (copy for copy in self.copies if not copy.endswith(IN_MEMORY))
        if not (names := [copy for copy in copied if re.fullmatch(spelled, copy)]):
            # The folder stays as it was written, `~` included, so that a copy finds its files.
            folder = re.sub(r"[^/]*[*?].*", "", pattern)
            rest, root = pattern.removeprefix(folder).replace("[", "[[]"), self.locate(folder)
            found = (n for n in glob.glob(rest, root_dir=root) if os.path.isfile(root / n))
            names = [
                folder + Path(n).as_posix() for n in found if not Path(n).name.startswith("~$")
            ]
        if not names:
            raise InputError(
                f"{self.base / pattern}: no file fits this pattern. Check the name and the folder."
            )
        return [self.file(name) for name in sorted(names)]

    def told(self, text: str) -> str:
        """A message that names what came from memory by its key, and not by its scratch file."""
        for name, copy in self.copies.items():
            if name.endswith(IN_MEMORY):
                text = text.replace(str(copy), name).replace(copy.name, name)
        return text

    @contextmanager
    def gathering(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.problems += error.problems
