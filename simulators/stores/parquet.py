"""Writes to a results folder so that a crash at any moment loses no finished day."""

import contextlib
import errno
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
from simulators.stores.reading import TABLES_OF_DAY, place_of
from simulators.stores.schema import TABLES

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


def store_day(folder: Path, day: date, tables: Mapping[str, pa.Table]) -> None:
    """Store every table of a day. `days` comes last, and marks the day as finished."""
    run = layout.identity(folder)[0]
    notes = {checksums.KEY: checksums.BLANK, TABLES_OF_DAY: " ".join(tables)}
    write_together(
        {
            layout.day_file(folder, name, day): partial(
                _write_table, tables[name].replace_schema_metadata(notes), place_of(run, name, day)
            )
            for name in sorted(tables, key=lambda name: name == "days")
        }
    )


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
    lasting = (
        list(writers) if _scratch_folders.isdisjoint(next(iter(writers), Path()).parents) else []
    )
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
