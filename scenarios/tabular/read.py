"""Read a table from CSV, TSV or xlsx, as publishers and spreadsheets write it."""

import re
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.errors import InputError
from scenarios.tabular.cells import Row, Workbook, find_separator, is_workbook, text_rows
from scenarios.tabular.header import Header, find_above_data, find_named, is_remark
from scenarios.tabular.table import Table, fold, listing, quote
from scenarios.tabular.text import decode, read_bytes

MAX_ROWS = 5_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 100_000_000

_HEAD_ROWS = 300  # the header is looked for among these
_FOOT_ROWS = 50
_CHUNK_ROWS = 250  # more would keep the garbage collector busy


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
    data = read_bytes(path)
    separator, notes = None, []
    if is_workbook(data, path):
        start = _choose_sheet(Workbook(data, path), path, names, sheet, sheet_advice)
    else:
        text, code_page = decode(data, path)
        if code_page:
            notes.append(
                f"{path.name} was read as {code_page}. If names look wrong, save it as UTF-8."
            )
        if text.count("\n") > MAX_ROWS + _HEAD_ROWS:
            raise InputError(f"{path}: more than the limit of {MAX_ROWS:,} rows. Cut it down.")
        separator = find_separator(text)
        rows = text_rows(unicodedata.normalize("NFC", text), separator, path)
        start = _start(None, rows, names, path)

    if start.header is None:
        raise InputError(f"{path}: {_why_no_table(start, names)}")
    header = start.header
    head = [cells for _, cells in start.head]
    preamble = head[: header.first_data_row if header.row is None else header.row]
    no_rows = np.empty(0, np.int64)
    table = Table(
        path, start.sheet, separator, _headers(head, header), [], no_rows, preamble, notes
    )
    body = chain(start.head[header.first_data_row :], start.rest)
    return _trim(_fill(table, body), None if header.row is None else head[header.row])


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
        return [f"column {i + 1}" for i in range(len(head[header.first_data_row]))]
    names = head[header.row]
    if header.first_data_row > header.row + 1:
        units = (
            re.sub(r"^[(\[](.*)[)\]]$", r"\1", unit).strip("-") for unit in head[header.row + 1]
        )
        names = [
            f"{name} [{unit}]" if unit and f"({unit})" not in name else name
            for name, unit in zip_longest(names, units, fillvalue="")
        ]
    return [" ".join(name.split()) for name in names]


def _fill(table: Table, rows: Iterator[Row]) -> Table:
    """Turn rows into columns. An extra last column holds whatever lies beyond the header."""
    width = len(table.headers)
    numbers: list[int] = []
    parts: list[list[pa.Array]] = [[] for _ in range(width + 1)]
    while chunk := list(islice(rows, _CHUNK_ROWS)):
        numbers.extend(number for number, _ in chunk)
        if len(numbers) * width > MAX_CELLS:
            raise InputError(
                f"{table.name}: more than the limit of {MAX_CELLS:,} cells. Cut it down."
            )
        for _, cells in chunk:
            cells[width:] = [""] * (width - len(cells)) + ["".join(cells[width:])]
        for part, column in zip(
            parts, zip(*(cells for _, cells in chunk), strict=True), strict=True
        ):
            part.append(pa.array(column, pa.string()))
    columns = [pa.chunked_array(part, pa.string()).combine_chunks() for part in parts]
    columns = [pc.utf8_trim_whitespace(column) for column in columns]
    return replace(table, columns=columns, row_numbers=np.array(numbers, np.int64))


def _trim(table: Table, names: list[str] | None) -> Table:
    """Drop blank rows, comments, repeats of the header and the footer."""

    def equal(column: pa.Array, text: str) -> np.ndarray:
        return np.array(pc.equal(column, text).to_numpy(zero_copy_only=False))

    filled = [~equal(column, "") for column in table.columns]
    keep = np.any(filled, axis=0)
    comment = pc.starts_with(table.columns[0], "#").to_numpy(zero_copy_only=False)
    keep &= ~comment | np.any(filled[1:], axis=0)
    if names:
        keep &= ~np.all(list(map(equal, table.columns, names)), axis=0)
    for row in np.flatnonzero(keep)[::-1][:_FOOT_ROWS]:
        if not is_remark([table.cell(row, column) for column in range(len(table.columns))]):
            break
        keep[row] = False
    # In a workbook, a cell beside the table is a remark. In text, it means that cells have shifted.
    shifted = filled[-1]
    if table.separator == "," and not table.headers[-1]:  # the header ends in a spare comma
        shifted = shifted | pc.utf8_is_digit(table.columns[-2]).to_numpy(zero_copy_only=False)
    if table.separator and (too_long := np.flatnonzero(keep & shifted)).size:
        raise InputError(
            f"{table.place(too_long[0])}: the row has more cells than the header has names. Put "
            f"quotation marks around cells that hold {quote(table.separator)}, such as numbers "
            "with a decimal comma, or name the column."
        )
    keep &= np.any(filled[:-1], axis=0)
    return replace(table, columns=table.columns[:-1]).take(keep)
