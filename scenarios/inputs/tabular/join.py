"""Several files with the same columns, as one table."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from market.errors import InputError
from scenarios.inputs.tabular.body import MAX_CELLS
from scenarios.inputs.tabular.table import Table, fold, listing, quote


def join(tables: list[Table]) -> Table:
    """One below the other. Columns are matched by name, and each row remembers its file."""
    first, *others = [table for table in tables if len(table)] or tables[:1]
    if not others:
        return first
    tables = [first, *others]
    if sum(map(len, tables)) * len(first.headers) > MAX_CELLS:
        raise InputError(
            f"{first.name} and the other files have more than the limit of {MAX_CELLS:,} cells. "
            "Name those that the study needs."
        )
    orders = [_order(first, table) for table in tables]
    columns = [
        pa.concat_arrays([t.columns[order[i]] for t, order in zip(tables, orders, strict=True)])
        for i in range(len(first.headers))
    ]
    return replace(
        first,
        columns=columns,
        row_numbers=np.concatenate([table.row_numbers for table in tables]),
        notes=list(dict.fromkeys(note for table in tables for note in table.notes))[:3],
        files=tuple(table.path for table in tables),
        file_of_row=np.repeat(np.arange(len(tables)), list(map(len, tables))),
    )


def _order(first: Table, table: Table) -> list[int]:
    """Where each of the first table's columns stands in this one."""
    wanted, found = ([fold(header) for header in t.headers] for t in (first, table))
    if wanted == found:
        return list(range(len(found)))
    if sorted(wanted) == sorted(found) and len(set(found)) == len(found):
        return [found.index(name) for name in wanted]
    odd = [h for h in first.headers + table.headers if (fold(h) in wanted) != (fold(h) in found)]
    raise InputError(
        f"{table.name} does not have the columns of {first.name}: they differ in "
        f"{listing(map(quote, odd)) or 'their order'}. Name only files of one kind."
    )
