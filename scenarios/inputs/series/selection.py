"""Which rows of a table hold a series."""

import re

import numpy as np

from market.arrays import Bools, Ints
from market.errors import InputError
from scenarios.inputs.series.layouts import Layout
from scenarios.inputs.series.spec import SeriesSpec
from scenarios.inputs.tabular.table import Table, fold, listing, quote


def current_rows(table: Table, layout: Layout) -> Table:
    column = table.find(layout.current_column) if layout.current_column else None
    if column is not None and not len(table := table.take(~_rows_with(table, column, "false"))):
        raise InputError(f"{table.name}: every row has been superseded. Export it again.")
    return table


def select_rows(table: Table, spec: SeriesSpec, layout: Layout, labels: list[int]) -> Table:
    """Keep the rows that have every name in `select`, less a publisher's side rows."""
    for name in spec.filters:
        table = _rows_of(table, name, spec, labels)
    for column in labels if layout.aside else ():
        texts, index = table.distinct(column)
        aside = np.array([bool(re.fullmatch("|".join(layout.aside), fold(t))) for t in texts])
        if aside.any() and not aside.all():
            table = table.take(~aside[index])
    return table


def require_one_node(table: Table, spec: SeriesSpec, labels: list[int], times: Ints) -> None:
    """Refuse a table in which times repeat because it holds several nodes."""
    distinct, time_index = np.unique(times, return_inverse=True)
    repeats = len(times) - len(distinct)
    if repeats <= len(times) / 4:
        return
    telling = []
    for column in labels:
        texts, index = table.distinct(column)
        repeats_left = len(times) - len(np.unique(time_index * len(texts) + index))
        if repeats_left <= repeats / 2 and len(texts) < len(times):
            telling.append(column)
    if telling:
        fix = f"Set {spec.key('select')} to one from"
        if spec.filters:
            names = ", ".join(f'"{name}"' for name in (*spec.filters, "..."))
            fix = f"Set {spec.key('select')} = [{names}], and add one from"
        raise InputError(
            f"{table.name}: the file has rows for several nodes or zones at the same time. "
            f"{fix} {_choices(table, telling)}."
        )


def _rows_of(table: Table, name: str, spec: SeriesSpec, labels: list[int]) -> Table:
    """Where a node and its zone share the name, the node is meant."""
    matches = [rows for c in labels if (rows := _rows_with(table, c, name)).any()]
    if matches:
        return table.take(min(matches, key=np.count_nonzero))
    if any(_is_named(header, fold(name)) for header in table.headers if "|" in header):
        return table  # ENTSO-E names the file's one zone in its header
    fix = f"The file names no nodes in its rows: remove the key, and use {spec.key('column')}."
    if labels:
        varied = [column for column in labels if len(table.distinct(column)[0]) > 1]
        fix = f"Choose from {_choices(table, varied or labels)}."
    raise InputError(f"{table.name}: no row has {spec.key('select')} = {quote(name)}. {fix}")


def _rows_with(table: Table, column: int, name: str) -> Bools:
    texts, index = table.distinct(column)
    return np.array([_is_named(text, fold(name)) for text in texts], bool)[index]


def _is_named(text: str, name: str) -> bool:
    text = fold(text)
    return name in (text, text.rpartition("|")[2], text.removesuffix(".0"))


def _choices(table: Table, columns: list[int]) -> str:
    def rank(column: int) -> tuple[bool, int]:
        """Names before numbers, and nodes before the regions that they lie in."""
        return table.cell(0, column).isdigit(), -len(table.distinct(column)[0])

    return "; or from ".join(
        f"the column {quote(table.headers[column])}: "
        + listing((quote(text) for text in table.distinct(column)[0] if text), 25)
        for column in sorted(columns, key=rank)[:2]
    )
