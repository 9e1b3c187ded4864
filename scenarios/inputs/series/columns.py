"""Which column of a table holds a series."""

import re

from market.errors import InputError
from scenarios.inputs.series.layouts import Layout
from scenarios.inputs.series.spec import SeriesSpec
from scenarios.inputs.tabular.numbers import PLACEHOLDERS, spell
from scenarios.inputs.tabular.table import Table, fold, header_key, listing, quote

_ROLE_WORDS = {
    "price": r"price|preis|prix|precio|prezzo|lb?mp|(^|_)rrp",
    "load": r"load|demand|consumption|last($|_)|verbrauch",
    "pv": r"(^|_)(pv|ghi|sun)($|_)|solar|photovolta|irradiance",
    "temperature": r"(^|_)(temp(?=$|_|[éecf])|t_?2m|t_?(amb|air|out)|tmp[cf]|dry_?bulb)|temperatur",
}
_NOT_OUTDOORS = re.compile(
    r"dew|wet|cell|module|panel|soil|ground|water|apparent|feel|indoor|inside|room|innen|raum|boden"
)
_CODE = re.compile(r"(type|code|flag|status|(^|_)(typ|class|quality|source|version|id))$")
_GROUP = re.compile(r"(^|_)(zone|area|region|group|category|name|no|nr|num|number|key)$")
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
    if spec.column is not None:
        column = column_named(table, spec.column, spec.key("column"), numeric)
        if column not in time_columns:
            return column
        raise InputError(
            f"{table.name}: the column {quote(table.headers[column])} holds the time. "
            f"Set {spec.key('column')} to one of {_names(table, numeric)}."
        )
    for name in filter(None, layout.columns.get(spec.role, "").split("|")):
        if len(found := _whole_matches(table, name, numeric)) == 1:
            return found[0]

    # A code such as LOAD_TYPE may be named like a series, and a dew point like the temperature.
    others = [column for column in others if not _is_code(table, column)]
    if spec.role == "temperature":
        others = [c for c in others if not _NOT_OUTDOORS.search(fold(table.headers[c]))]

    def named_like(role: str, columns: list[int]) -> list[int]:
        return [c for c in columns if re.search(_ROLE_WORDS[role], header_key(table.headers[c]))]

    # A column of this name with no numbers is at fault, and no other may stand in for it.
    likely = [column for column in numeric if column in others]
    fitting = named_like(spec.role, likely) or named_like(spec.role, others)
    unnamed = [c for c in likely if not names_a_series(header_key(table.headers[c]))]
    if len(fitting) == 1 and not _may_be_a_code(table, fitting[0], unnamed):
        return fitting[0]
    if len(numeric) == len(likely) == 1 and not any(
        named_like(role, numeric) for role in _ROLE_WORDS
    ):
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


def _matching(table: Table, start: str, columns: list[int]) -> list[int]:
    exact = [c for c in columns if fold(table.headers[c]) == fold(start)]
    starting = [c for c in columns if _plain(table.headers[c]).startswith(_plain(start))]
    return exact or _whole_matches(table, start, columns) or starting


def _whole_matches(table: Table, name: str, columns: list[int]) -> list[int]:
    """The columns with this name, and perhaps a unit in brackets after it."""
    pattern = re.compile(re.escape(_plain(name)) + r"( ?[(\[].*)?")
    return [column for column in columns if pattern.fullmatch(_plain(table.headers[column]))]


def _plain(header: str) -> str:
    return fold(header).replace("_", " ")


def _is_label(table: Table, column: int) -> bool:
    cells = [cell for cell in table.sample(column) if fold(cell) not in PLACEHOLDERS]
    numbers = sum(bool(spell(cell).by_mark) for cell in cells)
    key = header_key(table.headers[column])
    is_identifier = (not key or _IDENTIFIER.search(key)) and all(
        re.fullmatch(r"\d+(\.0)?", cell) for cell in cells
    )
    if numbers * 2 <= len(cells) or (is_identifier and not names_a_series(key)):
        return True
    return _is_code(table, column)


def _is_code(table: Table, column: int) -> bool:
    """Named like a code, and holding words or a few whole numbers."""
    key = header_key(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", table.headers[column]))
    if not _CODE.search(key) and not _GROUP.search(key):
        return False
    cells = set(table.sample(column))
    numbers = [cell for cell in cells if spell(cell).by_mark]
    is_whole = all(re.fullmatch(r"\d+([.,]0)?", number) for number in numbers)
    return bool(cells) and is_whole and len(numbers) <= (20 if _CODE.search(key) else 5)


def _may_be_a_code(table: Table, column: int, rivals: list[int]) -> bool:
    """One digit throughout under a name such as `load_profile`, beside numbers that vary."""
    header, cells = table.headers[column], set(table.sample(column))
    is_flat = len(cells) == 1 and bool(re.fullmatch(r"[1-9]", cells.pop()))
    is_compound = "_" in header_key(header) and not re.search(r"(?i)[(\[]|wh?$", header)
    return is_flat and is_compound and any(len(set(table.sample(c))) > 2 for c in rivals)


def _names(table: Table, columns: list[int]) -> str:
    return listing((quote(table.headers[column]) for column in columns), 25)
