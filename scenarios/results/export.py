"""A stored run as CSV files that are safe to open in a spreadsheet."""

import codecs
from collections.abc import Sequence
from datetime import date
from functools import partial
from pathlib import Path
from typing import IO

import pandas as pd

from market.errors import InputError
from scenarios.results.cells import as_text
from simulators.stores import layout
from simulators.stores.parquet import write_together
from simulators.stores.reading import read_day, tables_of
from simulators.stores.schema import FORMAT_1_WIDTHS, TABLES


def export(folder: Path, target: Path) -> list[Path]:
    """Write one CSV file per table. Only files of an earlier export are replaced."""
    dates = layout.checked_days(folder)
    if not dates:
        raise InputError(f"{folder} holds no finished day. Run the study again with --resume.")
    if target.resolve() in {(folder / table).resolve() for table in TABLES}:
        raise InputError(f"{target} holds a table of the run. Give --to another folder.")
    files = {target / f"{table}.csv": table for table in tables_of(folder, dates[0])}
    try:
        target.mkdir(parents=True, exist_ok=True)
        foreign = [file for file, table in files.items() if not _is_free(file, table)]
    except OSError as error:
        raise InputError(
            f"Cannot write to {target}: {error.strerror}. Give --to another folder."
        ) from error
    if foreign:
        advice = "exists and is not an earlier export. Move it, or give --to another folder."
        raise InputError(*(f"{file} {advice}" for file in foreign))
    write_together({file: partial(_write, folder, table, dates) for file, table in files.items()})
    return list(files)


def _is_free(file: Path, table: str) -> bool:
    if not file.exists():
        return not file.is_symlink()
    if not file.is_file():
        return False
    with file.open("rb") as stream:
        header = stream.readline(4096).removeprefix(codecs.BOM_UTF8).rstrip()
    names, known = header.split(b","), [column.name.encode() for column in TABLES[table]]
    is_in_order = names == [name for name in known if name in names]  # of this release or another
    return is_in_order and len(names) >= FORMAT_1_WIDTHS.get(table, len(known))


def _write(folder: Path, table: str, dates: Sequence[date], stream: IO[bytes]) -> None:
    if not _is_ascii(folder, table, dates):
        stream.write(codecs.BOM_UTF8)  # or Excel garbles the names
    for day in dates:
        rows = read_day(folder, table, day)
        for name in rows.select_dtypes(exclude=["number", "bool"]):
            codes, values = pd.factorize(rows[name])
            texts = pd.Categorical([as_text(str(value)) for value in values])
            rows[name] = texts.take(codes, allow_fill=True)
        rows.to_csv(stream, index=False, header=day == dates[0], lineterminator="\r\n")


def _is_ascii(folder: Path, table: str, dates: Sequence[date]) -> bool:
    names = [column.name for column in TABLES[table] if column.type in ("text", "bus")]
    days = (read_day(folder, table, day, names) for day in dates)
    return all(
        str(value).isascii() for rows in days for name in rows for value in rows[name].unique()
    )
