"""Read a table from CSV, TSV, xlsx or Parquet, as publishers and spreadsheets write it."""

import re
import unicodedata
from collections.abc import Collection, Iterator
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np

from market.errors import InputError
from scenarios.inputs.tabular.body import fill, row_blocks, text_blocks
from scenarios.inputs.tabular.cells import (
    Row,
    Workbook,
    find_separator,
    is_workbook,
    text_rows,
    with_commas,
)
from scenarios.inputs.tabular.header import Header, find_above_data, find_named, is_type
from scenarios.inputs.tabular.packed import is_archive, is_parquet, parquet_table, unpack
from scenarios.inputs.tabular.table import Table, fold, listing, quote
from scenarios.inputs.tabular.text import MAX_FILE_MB, decode, read_bytes, refuse_other_formats

MAX_ROWS = 5_000_000
MAX_COLUMNS = 2_000

_HEAD_ROWS = 300  # the header is looked for among these


class _Start(NamedTuple):
    sheet: str | None
    head: list[Row]
    rest: Iterator[Row]
    header: Header | None


def sheet_names(path: Path) -> list[str]:
    """The sheets of a workbook; none for a text file."""
    data = read_bytes(path)
    return Workbook(data, path).sheet_names if is_workbook(data, path) else []


def read_table(
    path: Path,
    *,
    names: Collection[str] = (),
    sheet: str | None = None,
    sheet_advice: str = "Keep one of them.",
) -> Table:
    """Read the table in a file, without its titles, blank rows and footer. It may have no rows.

    The header is the row with most of `names`, spelled as `header_key` does. Without `names` it
    is the row above the data. Without `sheet`, a workbook's one fitting sheet is read.
    """
    return _read([read_bytes(path)], path, names, sheet, sheet_advice)


def read_tables(
    path: Path, *, sheet: str | None, sheet_advice: str, limit_mb: int = MAX_FILE_MB
) -> list[Table]:
    """As `read_table`, but the file may be an archive of several."""
    held = [read_bytes(path, limit_mb)]
    if not is_archive(held[0]):
        return [_read(held, path, (), sheet, sheet_advice)]
    members = unpack(held[0], path, limit_mb)
    return [_read([data], name, (), sheet, sheet_advice) for name, data in members]


def _read(
    held: list[bytes], path: Path, names: Collection[str], sheet: str | None, advice: str
) -> Table:
    """The contents come in a list, so that those of a large file can be let go once decoded."""
    text, separator, notes = "", None, []
    if is_parquet(held[0]):
        return parquet_table(held[0], path)
    if is_workbook(held[0], path):
        start = _choose_sheet(Workbook(held[0], path), path, names, sheet, advice)
    else:
        refuse_other_formats(held[0], path)
        text, code_page = decode(held.pop(), path)
        refuse_other_formats(text, path)
        if code_page:
            notes.append(
                f"{path.name} was read as {code_page}. If names look wrong, save it as UTF-8."
            )
        if text.count("\n") > MAX_ROWS + _HEAD_ROWS:
            raise InputError(f"{path}: more than the limit of {MAX_ROWS:,} rows. Cut it down.")
        text = with_commas(unicodedata.normalize("NFC", text))
        separator = find_separator(text)
        start = _start(None, text_rows(text, separator, path), names, path)

    if start.header is None:
        raise InputError(f"{path}: {_why_no_table(start, names)}")
    header = start.header
    head = [cells for _, cells in start.head]
    preamble = head[: header.first_data_row if header.row is None else header.row]
    no_rows = np.empty(0, np.int64)
    table = Table(
        path, start.sheet, separator, _headers(head, header), [], no_rows, preamble, notes
    )
    rows, width = start.head[header.first_data_row :], len(table.headers)
    if separator and rows:
        blocks = text_blocks(text, rows[0][0], separator, width, path)
    else:
        blocks = row_blocks(chain(rows, start.rest), width)
    del text, start
    return fill(table, blocks, None if header.row is None else head[header.row])


def _start(sheet: str | None, rows: Iterator[Row], names: Collection[str], path: Path) -> _Start:
    trimmed = ((number, [cell.strip() for cell in cells]) for number, cells in rows)
    head = list(islice((row for row in trimmed if any(row[1])), _HEAD_ROWS))
    cells = [cells for _, cells in head]
    if any(len(row) > MAX_COLUMNS for row in cells):
        raise InputError(f"{path}: more than the limit of {MAX_COLUMNS:,} columns. Cut it down.")
    return _Start(sheet, head, rows, find_named(cells, names) if names else find_above_data(cells))


def _choose_sheet(
    book: Workbook, path: Path, names: Collection[str], sheet: str | None, advice: str
) -> _Start:
    if sheet is None:
        sheets = [name for name in book.sheet_names if book.is_visible(name)]
    else:
        sheets = [name for name in book.sheet_names if fold(name) == fold(sheet)]
    if not sheets:
        choices = listing(map(quote, book.sheet_names))
        raise InputError(f"{path}: there is no sheet {quote(sheet)}. The sheets are {choices}.")
    starts = [_start(name, book.rows(name), names, path) for name in sheets]

    def fit(start: _Start) -> int:
        if start.header is None:
            return -1
        # A cover sheet has a few dates and numbers too.
        return start.header.score or int(len(start.head) - start.header.first_data_row > 20)

    best = [start for start in starts if fit(start) == max(map(fit, starts))]
    if len(best) > 1 and best[0].header is not None:
        choices = listing(quote(start.sheet) for start in best)
        raise InputError(f"{path}: the sheets {choices} each hold a table. {advice}")
    return best[0]


def _why_no_table(start: _Start, names: Collection[str]) -> str:
    if not start.head:
        return "the file is empty. Export or save it again."
    first = quote(", ".join(start.head[0][1]))
    if names:
        return (
            f"no row names the columns; the first is {first}. Add a header with {listing(names)}."
        )
    return (
        f"no rows of data were found; the first row is {first}. Give a time and a value in each "
        "row, separated by a comma, semicolon or tab."
    )


def _headers(head: list[list[str]], header: Header) -> list[str]:
    if header.row is None:
        width = len(head[header.first_data_row])
        return [
            *header.names[:width],
            *(f"column {i + 1}" for i in range(len(header.names), width)),
        ]
    names = head[header.row]
    if header.first_data_row > header.row + 1:
        units = (
            "" if is_type(unit) else re.sub(r"^[(\[](.*)[)\]]$", r"\1", unit).strip("-")
            for unit in head[header.row + 1]
        )
        names = [
            f"{name} [{unit}]"
            if unit and not re.search(rf"[(\[]{re.escape(unit)}[)\]]", name)
            else name
            for name, unit in zip_longest(names, units, fillvalue="")
        ]
    return [" ".join(name.split()) for name in names]
