"""Which column and which rows of a table hold a series."""

import re

import numpy as np

from market.arrays import Bools, Ints
from market.errors import InputError
from scenarios.series.layouts import Layout
from scenarios.series.spec import SeriesSpec
from scenarios.tabular.numbers import PLACEHOLDERS, spell
from scenarios.tabular.table import Table, fold, header_key, listing, quote

_ROLE_WORDS = {
    "price": r"price|preis|prix|precio|prezzo|lb?mp|(^|_)rrp",
    "load": r"load|demand|consumption|last($|_)|verbrauch",
    "pv": r"(^|_)(pv|ghi|sun)($|_)|solar|photovolta|irradiance",
}
_IDENTIFIER = re.compile(r"(^|_)(id|ptid|p?node|bus|zone|area|index|nbr|unnamed)($|_)")


def column_named(table: Table, start: str, key: str, among: list[int] | None = None) -> int:
    """The column whose header starts like this. A whole name wins over a longer one."""
    columns = list(range(len(table.headers)))
    found = _matching(table, start, columns)
    if len(found) > 1 and among is not None:
        found = [column for column in found if column in among] or found
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(
            f"{table.name}: {key} = {quote(start)} fits several columns: {_names(table, found)}. "
            "Give more of the header, or rename columns that have the same one."
        )
    raise InputError(
        f"{table.name}: no header starts with {quote(start)}. "
        f"Set {key} to one of {_names(table, among or columns)}."
    )


def value_column(table: Table, spec: SeriesSpec, layout: Layout, time_columns: set[int]) -> int:
    others = [column for column in range(len(table.headers)) if column not in time_columns]
    numeric = [column for column in others if not _is_label(table, column)]
    hours = {re.sub(r"^(he?|hour)?_?0*(\d+)(_00)?$", r"\2", header_key(h)) for h in table.headers}
    if hours >= set(map(str, range(1, 24))) and len(numeric) <= 27 and not _has_clock(table):
        raise InputError(
            f"{table.name}: the table seems to have a row per day and a column per hour. "
            "Rearrange it to a row per hour, with the date, the hour and the value."
        )
    if spec.column is not None:
        column = column_named(table, spec.column, spec.key("column"), numeric)
        if column not in time_columns:
            return column
        raise InputError(
            f"{table.name}: the column {quote(table.headers[column])} holds the time. "
            f"Set {spec.key('column')} to one of {_names(table, numeric)}."
        )
    for name in layout.columns.get(spec.role, ()):
        if len(found := _whole_matches(table, name, numeric)) == 1:
            return found[0]

    def named_like(role: str, columns: list[int]) -> list[int]:
        return [c for c in columns if re.search(_ROLE_WORDS[role], header_key(table.headers[c]))]

    # A column of this name with no numbers is at fault, and no other may stand in for it.
    fitting = named_like(spec.role, numeric) or named_like(spec.role, others)
    if len(fitting) == 1:
        return fitting[0]
    if len(numeric) == 1 and not any(named_like(role, numeric) for role in _ROLE_WORDS):
        return numeric[0]
    if not numeric:
        raise InputError(
            f"{table.name}: no column beside the time holds numbers. The columns are "
            f"{_names(table, list(range(len(table.headers))))}."
        )
    raise InputError(
        f"{table.name}: it is not clear which column holds the {spec.role} series. "
        f"Set {spec.key('column')} to one of {_names(table, numeric)}."
    )


def names_a_series(key: str) -> bool:
    return any(re.search(words, key) for words in _ROLE_WORDS.values())


def label_columns(table: Table, taken: set[int]) -> list[int]:
    """The columns that may name a node or zone."""
    columns = (column for column in range(len(table.headers)) if column not in taken)
    return [column for column in columns if _is_label(table, column) and table.sample(column)]


def current_rows(table: Table, layout: Layout) -> Table:
    column = table.find(layout.current_column) if layout.current_column else None
    if column is None:
        return table
    return table.take(~_rows_with(table, column, "false"))


def select_rows(table: Table, spec: SeriesSpec, labels: list[int]) -> Table:
    """Keep the rows of `select`. Where a node and its zone share the name, the node is meant."""
    if spec.select is None:
        return table
    matches = [rows for c in labels if (rows := _rows_with(table, c, spec.select)).any()]
    if matches:
        return table.take(min(matches, key=np.count_nonzero))
    if any(_is_named(header, fold(spec.select)) for header in table.headers if "|" in header):
        return table  # ENTSO-E names the file's one zone in its header
    fix = f"The file names no nodes in its rows: remove the key, and use {spec.key('column')}."
    if labels:
        varied = [column for column in labels if len(table.distinct(column)[0]) > 1]
        fix = f"Choose from {_choices(table, varied or labels)}."
    raise InputError(f"{table.name}: no row has {spec.key('select')} = {quote(spec.select)}. {fix}")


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
        raise InputError(
            f"{table.name}: the file has rows for several nodes or zones at the same time. "
            f"Set {spec.key('select')} to one from {_choices(table, telling)}."
        )


def _matching(table: Table, start: str, columns: list[int]) -> list[int]:
    exact = [c for c in columns if fold(table.headers[c]) == fold(start)]
    starting = [c for c in columns if _plain(table.headers[c]).startswith(_plain(start))]
    return exact or _whole_matches(table, start, columns) or starting


def _whole_matches(table: Table, name: str, columns: list[int]) -> list[int]:
    """The columns with this name, and perhaps a unit in brackets after it."""
    pattern = re.compile(re.escape(_plain(name)) + r"( ?[(\[].*)?")
    return [column for column in columns if pattern.fullmatch(_plain(table.headers[column]))]


def _has_clock(table: Table) -> bool:
    cells = (cell for column in range(len(table.headers)) for cell in table.sample(column))
    return any(re.search(r"(?<![\d:+-])(?!00)\d\d?:\d\d", cell) for cell in cells)


def _plain(header: str) -> str:
    return fold(header).replace("_", " ")


def _is_label(table: Table, column: int) -> bool:
    cells = [cell for cell in table.sample(column) if fold(cell) not in PLACEHOLDERS]
    numbers = sum(bool(spell(cell).by_mark) for cell in cells)
    key = header_key(table.headers[column])
    is_identifier = (not key or _IDENTIFIER.search(key)) and all(
        re.fullmatch(r"\d+(\.0)?", cell) for cell in cells
    )
    return numbers * 2 <= len(cells) or (bool(is_identifier) and not names_a_series(key))


def _rows_with(table: Table, column: int, name: str) -> Bools:
    texts, index = table.distinct(column)
    return np.array([_is_named(text, fold(name)) for text in texts], bool)[index]


def _is_named(text: str, name: str) -> bool:
    text = fold(text)
    return name in (text, text.rpartition("|")[2], text.removesuffix(".0"))


def _names(table: Table, columns: list[int]) -> str:
    return listing((quote(table.headers[column]) for column in columns), 25)


def _choices(table: Table, columns: list[int]) -> str:
    def rank(column: int) -> tuple[bool, int]:
        """Names before numbers, and nodes before the regions that they lie in."""
        return table.cell(0, column).isdigit(), -len(table.distinct(column)[0])

    return "; or from ".join(
        f"the column {quote(table.headers[column])}: "
        + listing((quote(text) for text in table.distinct(column)[0] if text), 25)
        for column in sorted(columns, key=rank)[:2]
    )
