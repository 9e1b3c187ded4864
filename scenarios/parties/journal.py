"""A party's finished days. Each is one file, written whole or not at all, so a kill loses none.

The CSV files beside them repeat their tables, and are written anew at each start.
"""

import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from filelock import FileLock, Timeout

from market.errors import InputError
from scenarios.parties.files import as_csv
from simulators.parties.protocol import plain

Tables = Mapping[str, Mapping[str, Iterable[Any]]]
_VERSION = 1


@contextmanager
def open_journal(folder: Path, dates: Sequence[str]) -> Iterator["Journal"]:
    results = folder / "results"
    results.mkdir(0o700, exist_ok=True)
    (results / "journal").mkdir(exist_ok=True)
    lock = FileLock(results / "journal" / "lock")
    try:
        lock.acquire(timeout=1)  # one that was just killed may still hold it
    except Timeout:
        raise InputError(f"Another process is running {folder}. Stop it first.") from None
    try:
        yield Journal(results, dates)
    finally:
        lock.release()


class Journal:
    def __init__(self, results: Path, dates: Sequence[str]) -> None:
        self.results, self._dates, self._days = results, dates, results / "journal"
        self.stored = sorted(path.stem for path in self._days.glob("????-??-??.json"))
        if self.stored[: len(dates)] != list(dates[: len(self.stored)]):
            raise InputError(
                f"{self._days} does not hold the days from time.start = {dates[0]} on. Restore "
                "that key or the missing file, or move every party's results away to begin again."
            )
        self._tables: set[str] = set()
        with ExitStack() as stack:
            files: dict[str, IO[str]] = {}
            for date in self.stored:
                for name, text in self.read(date)["tables"].items():
                    if name not in files:
                        files[name] = stack.enter_context(_replacing(results / f"{name}.csv"))
                    files[name].write(self._to_add(name, text))

    @property
    def last_stored(self) -> str:
        return self.stored[-1] if self.stored else ""

    @property
    def next_day(self) -> str | None:
        return self._dates[len(self.stored)] if len(self.stored) < len(self._dates) else None

    def read(self, name: str) -> dict[str, Any]:
        """What was kept under this name. `floats` reads its arrays."""
        path = self._days / f"{name}.json"
        try:
            kept = json.loads(path.read_text("utf-8"))
            if kept["version"] == _VERSION and all(map(str.isidentifier, kept["tables"])):
                return kept
        except (OSError, ValueError, KeyError, TypeError):
            pass
        raise InputError(f"{path} is missing or damaged. Restore it from a backup.")

    def has(self, name: str) -> bool:
        return (self._days / f"{name}.json").exists()

    def keep(self, name: str, tables: Tables, **values: Any) -> None:
        """Write down what is no finished day."""
        texts = {table: as_csv(columns) for table, columns in tables.items()}
        kept = {key: plain(v) if isinstance(v, np.ndarray) else v for key, v in values.items()}
        with _replacing(self._days / f"{name}.json") as file:
            json.dump({"version": _VERSION, "tables": texts, **kept}, file, allow_nan=False)

    def finish(self, name: str) -> dict[str, Any]:
        """Make what was kept under this name the next day."""
        assert self.next_day is not None
        kept = self.read(name)
        os.replace(self._days / f"{name}.json", self._days / f"{self.next_day}.json")
        self.stored.append(self.next_day)
        for table, text in kept["tables"].items():
            mode = "a" if table in self._tables else "w"
            with (self.results / f"{table}.csv").open(mode, encoding="utf-8", newline="") as file:
                file.write(self._to_add(table, text))
        return kept

    def add(self, tables: Tables, **values: Any) -> None:
        self.keep("next", tables, **values)
        self.finish("next")

    def _to_add(self, table: str, text: str) -> str:
        """Only the first day brings the header."""
        is_begun = table in self._tables
        self._tables.add(table)
        return text.partition("\n")[2] if is_begun else text


def floats(kept: Any) -> np.ndarray:
    return np.array(kept, float)


def by_step(times: np.ndarray, **labels: Iterable[Any]) -> dict[str, np.ndarray]:
    """The first columns of a table that has a row for each step and label."""
    tiled = {name: np.tile(np.array(list(of), object), len(times)) for name, of in labels.items()}
    return {"time": np.repeat(times, len(next(iter(tiled.values()))) // len(times)), **tiled}


@contextmanager
def _replacing(path: Path) -> Iterator[IO[str]]:
    draft = path.with_name(f".{path.name}.part")
    with draft.open("w", encoding="utf-8", newline="") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())
    os.replace(draft, path)
