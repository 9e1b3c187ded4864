"""Reads a stored day: checks its file, and gives it today's columns whenever it was written."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from datetime import date
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from simulators.stores import checksums, layout
from simulators.stores.schema import FORMAT_1_WIDTHS, OPTIONAL_TABLES, TABLES, Column

TABLES_OF_DAY = b"twoloop.tables"  # in the metadata of `days`, so that a lost table is missed
_SMALL_BYTES = 1 << 22
_TYPES = {
    "date": pa.date32(),
    "text": pa.string(),
    "int": pa.int64(),
    "float": pa.float64(),
    "bool": pa.bool_(),
}


def read_day(
    folder: Path, table: str, day: date, columns: Sequence[str] | None = None
) -> pd.DataFrame:
    return read_table(folder, table, day, columns).to_pandas(use_threads=False)


def read_table(
    folder: Path, table: str, day: date, columns: Sequence[str] | None = None
) -> pa.Table:
    """A column that the day lacks holds its `Column.absent`. A table that it lacks has no rows."""
    with opened(folder, table, day) as file:
        stored = file.read(columns, use_threads=False) if file else pa.table({})
    return _completed(stored, folder, table, day, columns)


def read_parts(
    folder: Path, table: str, day: date, columns: Sequence[str] | None, rows: int
) -> Iterator[pa.Table]:
    """As `read_table`, a few rows at a time."""
    with opened(folder, table, day) as file:
        for batch in file.iter_batches(rows, columns=columns, use_threads=False) if file else ():
            yield _completed(pa.table(batch), folder, table, day, columns)


def tables_of(folder: Path, day: date) -> list[str]:
    """Today's tables, without the optional ones that the day does not have."""
    stored = _stored_tables(folder, day)
    return [table for table in TABLES if table in stored or table not in OPTIONAL_TABLES]


def check_day(folder: Path, day: date) -> None:
    """Raises `Damaged` unless every file of the day is as it was written."""
    for table in (table for table in _stored_tables(folder, day) if table in TABLES):
        with _checked(folder, table, day) as (_, is_proven):
            if is_proven:
                continue
        with opened(folder, table, day) as file:  # all that can be asked is that it decodes
            for _batch in file.iter_batches(use_threads=False) if file else ():
                pass


def is_whole(folder: Path, day: date) -> bool:
    try:
        check_day(folder, day)
    except layout.Damaged:
        return False
    return True


def has_checksum(file: pq.ParquetFile) -> bool:
    return checksums.KEY.encode() in (file.metadata.metadata or {})


def place_of(run: str, table: str, day: date) -> str:
    return f"{run}/{table}/{day}"


@contextlib.contextmanager
def opened(folder: Path, table: str, day: date) -> Iterator[pq.ParquetFile | None]:
    """The checked file, or None if the day was stored without this table."""
    if table not in FORMAT_1_WIDTHS and table not in _stored_tables(folder, day):
        yield None
        return
    with _checked(folder, table, day) as (stream, is_proven):
        file = pq.ParquetFile(stream, pre_buffer=False)
        if not is_proven and not _belongs(file, table, day):
            raise ValueError("it is of another table or day")
        yield file


@contextlib.contextmanager
def _checked(folder: Path, table: str, day: date) -> Iterator[tuple[IO[bytes], bool]]:
    """The file, and whether a checksum proves it sound. A failure to read it is damage too."""
    path = layout.day_file(folder, table, day)
    run, needs_checksum = layout.identity(folder)
    try:
        with open(path, "rb", buffering=0) as file:
            # Arrow reads from its own buffer without calling back into Python.
            is_small = os.fstat(file.fileno()).st_size <= _SMALL_BYTES
            stream: Any = pa.BufferReader(file.readall()) if is_small else file
            matches = checksums.file_matches(stream, place_of(run, table, day))
            if matches is False or (matches is None and needs_checksum):
                raise ValueError("its checksum is wrong or missing")
            yield stream, bool(matches)
    except layout.Damaged:
        raise
    except PermissionError as error:
        raise layout.unreadable(path, error) from error
    except MemoryError:  # Arrow's is an ArrowException too
        raise
    except (OSError, ValueError, pa.ArrowException) as error:
        raise layout.damaged(folder, path, day) from error


def _belongs(file: pq.ParquetFile, table: str, day: date) -> bool:
    """What a file of format 1, which has no checksum, can tell about its place."""
    stamp, *others = (column.name for column in TABLES[table])
    names = set(file.schema_arrow.names)
    if stamp not in names or 1 + len(names & set(others)) < FORMAT_1_WIDTHS.get(table, 0):
        return False
    for batch in file.iter_batches(1, columns=[stamp], use_threads=False):
        return bool(pd.Timestamp(batch[stamp][0].as_py()).date() == day)
    return True


def _stored_tables(folder: Path, day: date) -> list[str]:
    with opened(folder, "days", day) as file:
        assert file is not None
        listed = (file.metadata.metadata or {}).get(TABLES_OF_DAY)
    return listed.decode().split() if listed else list(FORMAT_1_WIDTHS)


def _completed(
    stored: pa.Table, folder: Path, table: str, day: date, names: Sequence[str] | None
) -> pa.Table:
    columns = {column.name: column for column in TABLES[table]}
    if (present := stored.schema.names) == list(names or columns):
        return stored.replace_schema_metadata()
    return pa.table(
        {
            name: stored[name]
            if name in present
            else _absent(columns[name], len(stored), folder, day)
            for name in names or columns
        }
    )


def _absent(column: Column, rows: int, folder: Path, day: date) -> pa.Array:
    if column.type in _TYPES:
        kind = _TYPES[column.type]
    else:  # the types of times and of bus ids are the run's own
        with opened(folder, "buses", day) as buses:
            assert buses is not None
            kind = buses.schema_arrow.field(column.type).type
    value = np.nan if column.absent is None and column.type == "float" else column.absent
    return pa.repeat(pa.scalar(value, kind), rows)
