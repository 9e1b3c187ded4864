"""Reads a stored day: checks its file, and gives it today's columns whenever it was written."""

import contextlib
import functools
import itertools
import os
from collections.abc import Iterator, Sequence
from datetime import date
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from simulators.stores import checksums, layout
from simulators.stores.layout import Span
from simulators.stores.schema import FORMAT_1_WIDTHS, OPTIONAL_TABLES, TABLES, Column

TABLES_OF_DAY = b"twoloop.tables"  # in the metadata of `days`, so that a lost table is missed
ROWS_OF_DAYS = b"twoloop.rows"  # in that of a file with several days
_SMALL_BYTES = 1 << 22
_TYPES = {
    "date": pa.date32(),
    "text": pa.string(),
    "int": pa.int64(),
    "float": pa.float64(),
    "bool": pa.bool_(),
}


class Piece(NamedTuple):
    """Days in a row, from one file."""

    rows: pa.Table
    counts: list[int]  # of each day's rows


def read_day(
    folder: Path, table: str, day: date, columns: Sequence[str] | None = None
) -> pd.DataFrame:
    return read_table(folder, table, day, columns).to_pandas(use_threads=False)


def read_table(
    folder: Path, table: str, day: date, columns: Sequence[str] | None = None
) -> pa.Table:
    """A column that the day lacks holds its `Column.absent`. A table that it lacks has no rows."""
    return next(read_pieces(folder, table, [day], columns)).rows


def read_pieces(
    folder: Path, table: str, days: Sequence[date], columns: Sequence[str] | None = None
) -> Iterator[Piece]:
    """As `read_table`, for days that follow each other in the run."""
    span_of, identity = layout.span_finder(folder), layout.identity(folder)
    names = tuple(columns) if columns else None
    for span, group in itertools.groupby(days, span_of):
        if span.first == span.last:
            yield _read(folder, table, span, names, identity)
            continue
        places = [(day - span.first).days for day in group]
        stamp = _stamp(span.file(folder, table))
        rows, counts = _read_shared(folder, table, span, names, identity, stamp)
        own = counts[places[0] : places[-1] + 1]
        yield Piece(rows.slice(sum(counts[: places[0]]), sum(own)), own)


def _read(
    folder: Path, table: str, span: Span, columns: Sequence[str] | None, identity: layout.Identity
) -> Piece:
    with _opened(folder, table, span, identity) as file:
        stored = file.read(columns, use_threads=False) if file else pa.table({})
        counts = [len(stored)] * len(span.days)
        if file and len(counts) > 1:
            counts = [int(count) for count in file.metadata.metadata[ROWS_OF_DAYS].split()]
    return Piece(_completed(stored, folder, table, span.first, columns), counts)


@functools.lru_cache(maxsize=6)
def _read_shared(*arguments: Any) -> Piece:
    """For readers that go day by day. The last argument changes with the file."""
    return _read(*arguments[:-1])


def _stamp(file: Path) -> object:
    with contextlib.suppress(OSError):
        found = file.stat()
        return found.st_ino, found.st_size, found.st_mtime_ns
    return object()


def read_parts(
    folder: Path, table: str, day: date, columns: Sequence[str] | None, rows: int
) -> Iterator[pa.Table]:
    """As `read_table`, a few rows at a time."""
    if layout.span_finder(folder)(day) != (day, day):  # such a file is small
        yield read_table(folder, table, day, columns)
        return
    with opened(folder, table, day) as file:
        for batch in file.iter_batches(rows, columns=columns, use_threads=False) if file else ():
            yield _completed(pa.table(batch), folder, table, day, columns)


def tables_of(folder: Path, day: date) -> list[str]:
    """Today's tables, without the optional ones that the day does not have."""
    stored = _stored_tables(folder, day)
    return [table for table in TABLES if table in stored or table not in OPTIONAL_TABLES]


def check_day(folder: Path, day: date) -> None:
    """Raises `Damaged` unless every file of the day is as it was written."""
    span, identity = layout.span_finder(folder)(day), layout.identity(folder)
    for table in (table for table in _stored_tables(folder, day) if table in TABLES):
        with _checked(folder, table, span, identity) as (_, is_proven):
            if is_proven:
                continue
        with opened(folder, table, day) as file:  # all that can be asked is that it decodes
            for _batch in file.iter_batches(use_threads=False) if file else ():
                pass


def spans_of(folder: Path, days: Sequence[date]) -> list[Span]:
    return list(dict.fromkeys(map(layout.span_finder(folder), days)))


def check_days(folder: Path, days: Sequence[date]) -> None:
    for span in spans_of(folder, days):
        check_day(folder, span.first)


def is_whole(folder: Path, *days: date) -> bool:
    try:
        check_days(folder, days)
    except layout.Damaged:
        return False
    return True


def has_checksum(file: pq.ParquetFile) -> bool:
    return checksums.KEY.encode() in (file.metadata.metadata or {})


def place_of(run: str, table: str, span: Span) -> str:
    return f"{run}/{table}/{span.name}"


def opened(
    folder: Path, table: str, day: date
) -> contextlib.AbstractContextManager[pq.ParquetFile | None]:
    """The checked file that holds the day, or None if that was stored without this table."""
    return _opened(folder, table, layout.span_finder(folder)(day), layout.identity(folder))


@contextlib.contextmanager
def _opened(
    folder: Path, table: str, span: Span, identity: layout.Identity
) -> Iterator[pq.ParquetFile | None]:
    if table not in FORMAT_1_WIDTHS and table not in _stored_tables(folder, span.first):
        yield None
        return
    with _checked(folder, table, span, identity) as (stream, is_proven):
        file = pq.ParquetFile(stream, pre_buffer=False)
        if not is_proven and not _belongs(file, table, span.first):
            raise ValueError("it is of another table or day")
        yield file


@contextlib.contextmanager
def _checked(
    folder: Path, table: str, span: Span, identity: layout.Identity
) -> Iterator[tuple[IO[bytes], bool]]:
    """The file, and whether a checksum proves it sound. A failure to read it is damage too."""
    path = span.file(folder, table)
    try:
        with open(path, "rb", buffering=0) as file:
            # Arrow reads from its own buffer without calling back into Python.
            is_small = os.fstat(file.fileno()).st_size <= _SMALL_BYTES
            stream: Any = pa.BufferReader(file.readall()) if is_small else file
            matches = checksums.file_matches(stream, place_of(identity.run, table, span))
            if matches is False or (matches is None and identity.has_checksums):
                raise ValueError("its checksum is wrong or missing")
            yield stream, bool(matches)
    except layout.Damaged:
        raise
    except PermissionError as error:
        raise layout.unreadable(path, error) from error
    except MemoryError:  # Arrow's is an ArrowException too
        raise
    except (OSError, ValueError, pa.ArrowException) as error:
        raise layout.damaged(folder, path, span.first) from error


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
