"""Turn the rows below a header into columns, and drop those that hold no data."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from market.arrays import Bools, Ints
from market.errors import InputError
from scenarios.inputs.tabular.cells import Row, text_rows
from scenarios.inputs.tabular.header import TIME_NAMES, is_remark
from scenarios.inputs.tabular.table import Table, quote

MAX_CELLS = 100_000_000

_FOOT_ROWS = 50
_CHUNK_ROWS = 250  # more would keep the garbage collector busy
_BLOCK_CHARACTERS = 8_000_000


class Block(NamedTuple):
    row_numbers: Ints
    columns: list[pa.Array]  # an extra last one holds whatever lies beyond the header


def row_blocks(rows: Iterator[Row], width: int) -> Iterator[Block]:
    while chunk := list(islice(rows, _CHUNK_ROWS)):
        for _, cells in chunk:
            cells[width:] = [""] * (width - len(cells)) + ["".join(cells[width:])]
        columns = zip(*(cells for _, cells in chunk), strict=True)
        numbers = np.array([number for number, _ in chunk], np.int64)
        yield Block(numbers, [pa.array(column, pa.string()) for column in columns])


def text_blocks(text: str, number: int, separator: str, width: int, path: Path) -> Iterator[Block]:
    """The text from this line on. Regular stretches go to Arrow, which is ten times as fast."""
    start = 0
    for _ in range(number - 1):
        start = text.index("\n", start) + 1
    while start < len(text):
        end = text.find("\n", start + _BLOCK_CHARACTERS) + 1 or len(text)
        lines = text[start:end].removesuffix("\n")
        count = lines.count("\n") + 1
        if columns := _regular_columns(lines, count, separator, width):
            yield Block(np.arange(number, number + count), columns)
        else:
            if '"' in lines:  # a quoted cell may run on into the next stretch
                lines, end = text[start:], len(text)
            yield from row_blocks(text_rows(lines, separator, path, number), width)
        start, number = end, number + count


def fill(table: Table, blocks: Iterable[Block], names: list[str] | None) -> Table:
    """The table with these rows, less blank ones, comments, repeats of `names` and the footer."""
    width = len(table.headers)
    numbers, count = [np.empty(0, np.int64)], 0
    parts: list[list[pa.Array]] = [[] for _ in range(width + 1)]
    for block in blocks:
        numbers.append(block.row_numbers)
        if (count := count + len(block.row_numbers)) * width > MAX_CELLS:
            raise InputError(
                f"{table.name}: more than the limit of {MAX_CELLS:,} cells. Cut it down."
            )
        for part, column in zip(parts, block.columns, strict=True):
            part.append(column)
    columns = []
    while parts:  # one at a time, so that the table is never held twice
        whole = pa.chunked_array(parts.pop(0), pa.string()).combine_chunks()
        columns.append(pc.utf8_trim_whitespace(whole))
    return _trim(replace(table, columns=columns, row_numbers=np.concatenate(numbers)), names)


def _regular_columns(lines: str, count: int, separator: str, width: int) -> list[pa.Array]:
    """Nothing unless every line is one row, and all have as many cells."""
    # Arrow takes a quotation mark after a space for part of the cell.
    is_spaced = ' "' in lines and (lines[0] == " " or re.search(r'[\n,;\t|] +"', lines))
    if is_spaced or separator not in ",;\t|":
        return []
    lines += "\n\n"  # one more row, which a quotation mark that is left open would swallow
    try:
        table = csv.read_csv(
            pa.py_buffer(lines.encode()),
            csv.ReadOptions(
                use_threads=False, block_size=4 * len(lines) + 1, autogenerate_column_names=True
            ),
            csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            csv.ConvertOptions(column_types={f"f{i}": pa.string() for i in range(width + 1)}),
        )
    except pa.ArrowInvalid:
        return []
    if table.num_rows != count + 1 or table.num_columns > width + 1:
        return []
    columns = [column.combine_chunks()[:count] for column in table.columns]
    return columns + [pa.repeat("", count)] * (width + 1 - len(columns))


def _trim(table: Table, names: list[str] | None) -> Table:
    def equal(column: pa.Array, text: str) -> Bools:
        return np.array(pc.equal(column, text).to_numpy(zero_copy_only=False))

    filled = [~equal(column, "") for column in table.columns]
    keep = np.any(filled, axis=0)
    comment = pc.starts_with(table.columns[0], "#").to_numpy(zero_copy_only=False)
    keep &= ~comment | np.any(filled[1:], axis=0)
    if names:
        keep &= ~np.all(list(map(equal, table.columns, names)), axis=0)
    is_timed = table.headers[0].lower() in TIME_NAMES
    if is_timed and (heads := keep & equal(table.columns[0], table.headers[0])).any():
        keep[np.argmax(heads) :] = False
        table.notes.append(
            f"{table.path.name}: another table starts at row {table.row_numbers[heads][0]}, "
            "and was not read."
        )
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
