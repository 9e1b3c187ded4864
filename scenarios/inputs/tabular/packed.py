"""Files that are not plain text or workbooks: zip and gzip archives, and Parquet."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.errors import InputError
from scenarios.inputs.tabular.body import MAX_CELLS
from scenarios.inputs.tabular.table import Table

_TABLE_SUFFIXES = ((".csv", ".tsv", ".xlsx", ".parquet", ".epw"), (".txt", ".dat"))
_DAMAGE = (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError, ValueError)


def is_archive(data: bytes) -> bool:
    """A workbook is a zip file too, but is not one."""
    if not data.startswith(b"PK\x03\x04"):
        return data.startswith(b"\x1f\x8b")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return not any(name.endswith("workbook.xml") for name in archive.namelist())
    except _DAMAGE:
        return b"xl/" not in data[:100_000]


def unpack(data: bytes, path: Path, limit_mb: int) -> Iterator[tuple[Path, bytes]]:
    """The tables in an archive, with a path for messages. Nothing is written to disk."""
    left = limit_mb * 10**6
    try:
        for name, member in _members(data, path):
            contents = member.read(left + 1)
            if (left := left - len(contents)) < 0:
                raise InputError(
                    f"{path}: the archive unpacks to more than the limit of {limit_mb} MB. "
                    "Unpack it, and name the files that the study needs."
                )
            yield name, contents
    except InputError:
        raise
    except _DAMAGE:
        raise InputError(
            f"{path}: the archive is damaged or needs a password. Unpack it, or download it again."
        ) from None


def _members(data: bytes, path: Path) -> Iterator[tuple[Path, io.BufferedIOBase]]:
    if not data.startswith(b"PK"):
        yield path, gzip.GzipFile(fileobj=io.BytesIO(data))
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = sorted(n for n in archive.namelist() if not PurePosixPath(n).name.startswith("."))
        # Beside a table, a text file describes it. The DWD's tables and descriptions are all text.
        names = [n for n in names if not n.lower().startswith(("metadaten", "readme", "licen"))]
        found = ([n for n in names if n.lower().endswith(ends)] for ends in _TABLE_SUFFIXES)
        if not (tables := next(filter(None, found), None)):
            raise InputError(
                f"{path}: the archive holds no table. Unpack it, or save the table as .xlsx or CSV."
            )
        for name in tables:
            yield Path(f"{path}/{name}"), archive.open(name)  # type: ignore[misc]


def is_parquet(data: bytes) -> bool:
    return data.startswith(b"PAR1") and b"\0" in data


def parquet_table(data: bytes, path: Path) -> Table:
    """Its cells as text, so that one set of rules reads every kind of file."""
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.py_buffer(data))
        if file.metadata.num_rows * file.metadata.num_columns > MAX_CELLS:
            raise InputError(f"{path}: more than the limit of {MAX_CELLS:,} cells. Cut it down.")
        fields = [field.name for field in file.schema_arrow if not pa.types.is_nested(field.type)]
        columns = [_as_text(file.read([name], use_threads=False)[0]) for name in fields]
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(
            f"{path}: the Parquet file cannot be read ({type(error).__name__}). Save it again."
        ) from None
    headers = ["" if name.startswith("__index_level_") else name.strip() for name in fields]
    rows = np.arange(1, file.metadata.num_rows + 1)
    return Table(path, None, None, headers, columns, rows, [], [])


def _as_text(column: pa.ChunkedArray) -> pa.Array:
    cells = column.combine_chunks()
    if pa.types.is_timestamp(cells.type) and cells.type.tz:
        in_utc = cells.cast(pa.timestamp(cells.type.unit)).cast(pa.string())
        cells = pc.binary_join_element_wise(in_utc, "Z", "")
    return pc.utf8_trim_whitespace(cells.cast(pa.string())).fill_null("")
