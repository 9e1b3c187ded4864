"""Writes to a results folder so that a crash at any moment loses no finished day."""

import contextlib
import errno
import json
import os
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from datetime import date
from functools import partial
from pathlib import Path
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq

from market.errors import RunError
from simulators.stores.layout import DAY_FILES, day_file, finished_days
from simulators.stores.schema import TABLES

DRAFTS = ".*.draft"  # pandas skips names that start with a dot
Writer = Callable[[IO[bytes]], object]


def store_day(folder: Path, day: date, tables: Mapping[str, pa.Table]) -> None:
    """Store every table of a day. `days` comes last, and marks the day as finished."""
    names = sorted(tables, key=lambda name: name == "days")
    write_together(
        {day_file(folder, name, day): partial(_write_table, tables[name]) for name in names}
    )


def store_json(file: Path, content: Any) -> None:
    text = json.dumps(content, indent=1, allow_nan=False) + "\n"
    write_together({file: lambda stream: stream.write(text.encode())})


def write_together(writers: Mapping[Path, Writer]) -> None:
    """Write every file under a hidden name, then put them all in place, in the order given."""
    drafts = {file: file.with_name(f".{file.stem}.draft") for file in writers}
    try:
        for file, write in writers.items():
            file.parent.mkdir(exist_ok=True)
            drafts[file].unlink(missing_ok=True)
            with drafts[file].open("xb") as stream:
                write(stream)
                stream.flush()
                os.fsync(stream.fileno())
        with _interrupts_held():
            for file, draft in drafts.items():
                draft.replace(file)
    except OSError as error:
        raise write_failure(file, error) from error
    finally:
        for draft in drafts.values():
            with contextlib.suppress(OSError):
                draft.unlink()
    for folder in {file.parent for file in writers}:
        _sync(folder)


def write_failure(file: Path, error: OSError) -> RunError:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return RunError(f"Cannot write {file}: the disk is full. Free some space.")
    return RunError(f"Cannot write {file}: {error.strerror or error}.")


def is_whole(folder: Path, day: date) -> bool:
    """Whether every table of a day is there and can be opened."""
    try:
        for table in TABLES:
            pq.read_metadata(day_file(folder, table, day))
    except (OSError, pa.ArrowException):
        return False
    return True


def remove_leftovers(folder: Path) -> None:
    """Remove what a run that was killed had written of its last day."""
    finished = {day.isoformat() for day in finished_days(folder)}
    for table in TABLES:
        unfinished = (
            file for file in (folder / table).glob(DAY_FILES) if file.stem not in finished
        )
        for file in (*unfinished, *(folder / table).glob(DRAFTS)):
            file.unlink()


def _write_table(table: pa.Table, stream: IO[bytes]) -> None:
    labels = [field.name for field in table.schema if field.type != pa.float64()]
    pq.write_table(table, stream, use_dictionary=labels)


def _sync(folder: Path) -> None:
    """Make renames outlast a power cut, on systems that can open a folder."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextlib.contextmanager
def _interrupts_held() -> Iterator[None]:
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    held = []
    signal.signal(signal.SIGINT, lambda *interrupt: held.append(interrupt))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if held:
            handler(*held[0])
