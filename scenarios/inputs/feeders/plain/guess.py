"""Guesses at what a plain table leaves out. Users see each one before it is used."""

import re
from collections.abc import Collection
from itertools import zip_longest

import numpy as np

from market.arrays import Floats
from market.errors import InputError
from scenarios.inputs.feeders.plain.fields import FIELDS, squeezed
from scenarios.inputs.tabular.table import Table, fold, quote

_MATPOWER_HEADERS = {"fbus", "tbus", "ratea", "brr", "busi", "gs", "bs"}
# Per quantity: the key in the usual unit, in MATPOWER's, and for values per unit.
_KEYS = {
    "resistance": ("r_ohm", "r_pu", "r_pu"),
    "reactance": ("x_ohm", "x_pu", "x_pu"),
    "load": ("load_kw", "load_mw", "load_pu"),
    "reactive load": ("load_kvar", "load_mvar", "load_q_pu"),
    "generation": ("generation_kw", "generation_mw", "generation_pu"),
    "reactive generation": ("generation_kvar", "generation_mvar", "generation_q_pu"),
    "capacitor": ("capacitor_kvar", "capacitor_mvar", "capacitor_pu"),
    "rating": ("rating_kva", "rating_mva", "rating_mva"),
    "length": ("length_km", "length_m", "length_km"),
    "base voltage": ("base_kv", "base_v", "base_kv"),
}
_BASES = {
    "kV": r"^(?!.*(drop|min|max)).*kv(?!a)|^[uv](base|n|nom)$|^basev",
    "MVA": r"base.*mva|mva.*base|^sbase$",
}
_POWERS = ("load", "reactive load", "generation", "reactive generation", "capacitor")


def numbers(table: Table, column: int) -> Floats | None:
    """A column's filled cells, if they are all numbers."""
    try:
        values, bad, _ = table.numbers(column)
    except InputError:
        return None
    return None if bad.any() else values[~np.isnan(values)]


def largest(table: Table, column: int) -> float:
    values = numbers(table, column)
    return np.nan if values is None else float(np.abs(values).max(initial=0))


def guess_key(table: Table, column: int, quantity: str, in_mega: bool) -> tuple[str, str]:
    """The key of `columns` for a header with no known unit, and the other keys it could be."""
    if quantity not in _KEYS:
        return quantity, "by its header or its place"
    usual, other, per_unit = keys = _KEYS[quantity]
    header, size = fold(table.headers[column]), largest(table, column)
    is_matpower = not _MATPOWER_HEADERS.isdisjoint(map(squeezed, table.headers))
    takes_other = {
        "length": size > 20,
        "base voltage": size > 150,
        "rating": size < 50,
        **dict.fromkeys(_POWERS, in_mega),
    }.get(quantity, is_matpower)
    key = other if takes_other else usual
    if re.search(r"(?<![a-z])p\.?u\b", header):
        key = per_unit
    elif quantity == "load" and (apparent := re.search(r"[km]va\b", header)):
        key = f"load_{apparent[0]}"
    elif stated := re.search(r"([km])(w|var|va)\b", header):
        key = other if stated[1] == "m" else usual
    elif quantity in ("resistance", "reactance") and "km" in header:
        key = f"{usual}_per_km"
    elif quantity == "rating" and re.match(r"i|amp|max.?i", header):
        key = "rating_ka" if size < 5 else "rating_a"
    others = [name for name in dict.fromkeys(keys) if name != key]
    return key, f"or {' or '.join(others)}"


def guess_ends(table: Table, free: list[int]) -> tuple[int, int] | None:
    """The neighbouring columns that share most names, and never within a row."""

    def shared(first: int) -> int:
        if any(_has_fractions(table, column) for column in (first, first + 1)):
            return -1
        a, b = table.text(first), table.text(first + 1)
        return -1 if (a == b).any() else len(set(a) & set(b))

    best = max((column for column in free if column + 1 in free), key=shared, default=None)
    return None if best is None or shared(best) < 0 else (best, best + 1)


def guess_bus(table: Table, free: list[int], ends: Collection[str]) -> int | None:
    """The column with most of the lines' buses. A running number is the last resort."""

    def fit(column: int) -> tuple[bool, int]:
        cells = set(table.text(column))
        is_sure = cells.issubset(ends) and 2 * len(cells) > len(table)
        return is_sure and not counts_rows(table, column), len(cells.intersection(ends))

    return max((column for column in free if fit(column)[1]), key=fit, default=None)


def counts_rows(table: Table, column: int) -> bool:
    """It runs 0, 1, 2 or 1, 2, 3."""
    counts = ([str(row + first) for row in range(len(table))] for first in (0, 1))
    return list(table.text(column)) in counts


def guess_next(table: Table, free: list[int], after: int) -> int | None:
    """The next column of measured numbers, which a column of codes 0 to 4 is not."""
    for column in free:
        size = largest(table, column)
        if column > after and size > 0 and (size > 4 or _has_fractions(table, column)):
            return column
    return None


def is_reactive_twin(table: Table, column: int, active: int) -> bool:
    """As `loadQ` is of `loadP`, or `Load_R` of `Load_A`."""
    own, other = (squeezed(table.headers[c]) for c in (column, active))
    differ = [pair for pair in zip_longest(other, own) if pair[0] != pair[1]]
    return differ in ([("p", "q")], [("a", "r")]) and largest(table, column) > 0


def guess_base(tables: Collection[Table], unit: str) -> tuple[float | None, str]:
    """A base, and where it stands: in a column of any table, or a title such as "Vbase = 11 kV"."""
    for table in tables:
        for column, header in enumerate(table.headers):
            if len(values := base_values(table, column, unit)):
                more = f", which also has {values.min():g}: give each bus its own" * (
                    len(values) > 1
                )
                return float(values.max()), f"from column {quote(header)}{more}"
    titles = " ".join(cell for table in tables for row in table.preamble for cell in row)
    number = r"(\d+(?:[.,]\d+)?)"
    found = re.search(rf"{number} ?{unit}\b|{unit}\W{{0,4}}{number}", titles, re.I)
    base = float((found[1] or found[2]).replace(",", ".")) if found else 0
    return (base, "from the title") if base else (None, "")


def base_values(table: Table, column: int, unit: str) -> Floats:
    """The different values of a column whose header speaks of such a base."""
    values = (
        numbers(table, column) if re.search(_BASES[unit], squeezed(table.headers[column])) else None
    )
    if values is None:
        return np.empty(0)
    in_volts = (
        unit == "kV" and "kv" not in fold(table.headers[column]) and values.max(initial=0) > 150
    )
    return np.unique(values[values > 0]) / (1000 if in_volts else 1)


def keys_of(quantity: str) -> list[str]:
    return [name for name, field in FIELDS.items() if field.quantity == quantity]


def _has_fractions(table: Table, column: int) -> bool:
    values = numbers(table, column)
    return values is not None and bool((values % 1).any())
