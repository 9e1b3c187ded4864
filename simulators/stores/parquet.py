"""Writes to a results folder so that a crash at any moment loses no finished day."""

import contextlib
import errno
import itertools
import json
import os
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from datetime import date
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq

from market.errors import RunError
from simulators.stores import checksums, layout
from simulators.stores.reading import ROWS_OF_DAYS, TABLES_OF_DAY, place_of
from simulators.stores.schema import TABLES

Day = Mapping[str, pa.Table]
Writer = Callable[[IO[bytes]], object]
_scratch_folders: set[Path] = set()


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    """A temporary folder. It need not outlast a power cut, so no write in it waits for the disk."""
    with tempfile.TemporaryDirectory(prefix="twoloop-") as name:
        _scratch_folders.add(folder := Path(name))
        try:
            yield folder
        finally:
            _scratch_folders.remove(folder)


def is_scratch(path: Path) -> bool:
    return any(map(path.is_relative_to, _scratch_folders))


def store_day(folder: Path, day: date, tables: Day) -> None:
    store_days(folder, {day: tables})


def store_days(folder: Path, days: Mapping[date, Day]) -> None:
    """Store days that follow each other in a month. Those with the same columns share their files.

    The table `days` comes last, and marks them as finished.
    """
    run = layout.identity(folder).run

    def columns_of(day: date) -> object:
        return len(days) > 1 and [(name, table.schema) for name, table in days[day].items()]

    for _, group in itertools.groupby(days, columns_of):
        alike = list(group)
        span, names, writers = layout.Span(alike[0], alike[-1]), list(days[alike[0]]), {}
        for name in sorted(names, key=lambda name: name == "days"):
            table, *others = parts = [days[day][name] for day in alike]
            notes = {checksums.KEY: checksums.BLANK, TABLES_OF_DAY: " ".join(names)}
            if others:
                table = pa.concat_tables(parts).combine_chunks()
                notes[ROWS_OF_DAYS] = " ".join(str(len(part)) for part in parts)
            content = (table.replace_schema_metadata(notes), place_of(run, name, span))
            writers[span.file(folder, name)] = partial(_write_table, *content)
        write_together(writers)


def store_description(folder: Path, manifest: dict[str, Any], feeder: dict[str, Any]) -> None:
    """The feeder's file goes first: with its copy of the manifest, it can stand in for that."""
    manifest = checksums.with_checksum(manifest, layout.MANIFEST)
    feeder = checksums.with_checksum(feeder | {layout.SPARE: manifest}, manifest["run"])
    write_together(
        {
            folder / layout.FEEDER: partial(_write_json, feeder),
            folder / layout.MANIFEST: partial(_write_json, manifest),
        }
    )


def write_together(writers: Mapping[Path, Writer]) -> None:
    """Write every file under a hidden name, then put them all in place, in the order given."""
    drafts = {file: layout.draft_of(file) for file in writers}
    waiting = _waiting_threads(os.getpid())
    lasting = [] if is_scratch(next(iter(writers), Path())) else list(writers)
    try:
        with contextlib.ExitStack() as open_streams:
            streams = {}
            for file, write in writers.items():
                streams[file] = open_streams.enter_context(_create(drafts[file]))
                write(streams[file])
                streams[file].flush()
            syncs = {file: waiting.submit(os.fsync, streams[file].fileno()) for file in lasting}
            wait(syncs.values())
            for file in lasting:
                syncs[file].result()
        with _interrupts_held():
            for file in writers:
                drafts[file].replace(file)
                del drafts[file]
    except OSError as error:
        raise write_failure(file, error) from error
    finally:
        for draft in drafts.values():
            with contextlib.suppress(OSError):
                draft.unlink()
    wait([waiting.submit(_sync, folder) for folder in {file.parent for file in lasting}])


def write_failure(file: Path, error: OSError) -> RunError:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return RunError(f"Cannot write {file}: the disk is full. Free some space.")
    return RunError(f"Cannot write {file}: {error.strerror or error}.")


@cache
def _waiting_threads(process_id: int) -> ThreadPoolExecutor:
    """So that the waits for the disk overlap. One pool per process: threads survive no fork."""
    return ThreadPoolExecutor(len(TABLES), thread_name_prefix="sync")


def _create(draft: Path) -> IO[bytes]:
    try:
        return draft.open("xb")
    except (FileNotFoundError, FileExistsError):
        draft.parent.mkdir(exist_ok=True)
        draft.unlink(missing_ok=True)
        return draft.open("xb")


def _write_json(content: dict[str, Any], stream: IO[bytes]) -> None:
    stream.write(json.dumps(content, indent=1, allow_nan=False).encode() + b"\n")


def _write_table(table: pa.Table, place: str, stream: IO[bytes]) -> None:
    labels = [field.name for field in table.schema if field.type != pa.float64()]
    # Statistics take a third of the time, and only those of the time or date let a reader skip.
    encoded = pa.BufferOutputStream()  # each write to a Python file would wait for the interpreter
    pq.write_table(table, encoded, use_dictionary=labels, write_statistics=table.column_names[:1])
    stream.writelines(checksums.filled_in(memoryview(encoded.getvalue()), place))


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
