"""The columns of a plain feeder table, under the names and units that people give them."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from market.errors import InputError
from scenarios.tabular.table import Table, fold, header_key, listing, quote


class Field(NamedTuple):
    names: str  # "_" stands for a header that is only the unit
    units: dict[str, float] | None = None  # the factor to the field's own unit; None for text


_KW = {"kw": 1.0, "mw": 1e3, "w": 1e-3}
_KVAR = {"kvar": 1.0, "mvar": 1e3, "var": 1e-3}
_OHM = {"ohm": 1.0, "ohms": 1.0}
_OHM_PER_KM = {"ohm_per_km": 1.0, "ohms_per_km": 1.0, "ohm_km": 1.0}
_PU = {"pu": 1.0, "": 1.0}
_RATING = "_ rating rate limit max capacity"

BUS_FIELDS = {
    "load_kw": Field("_ load p pd pl p_load load_p demand active_power", _KW),
    "load_kvar": Field("_ load q qd ql q_load load_q demand reactive_power", _KVAR),
    "generation_kw": Field("generation gen pg p_gen", _KW),
    "generation_kvar": Field("generation gen qg q_gen", _KVAR),
    "capacitor_kvar": Field("capacitor qc", _KVAR),
    "base_kv": Field("_ base vn un voltage base_voltage nominal_voltage", {"kv": 1.0, "v": 1e-3}),
    "v_set_pu": Field("v_set set_voltage", _PU),
    "v_min_pu": Field("v_min min_vm min_voltage", _PU),
    "v_max_pu": Field("v_max max_vm max_voltage", _PU),
}
BUS_TABLE_FIELDS = BUS_FIELDS | {
    "bus": Field("bus bus_id bus_no bus_number bus_i node node_id id"),
    "substation": Field("substation slack is_slack is_substation source type bus_type"),
    "x": Field("x longitude lon", {"": 1.0}),
    "y": Field("y latitude lat", {"": 1.0}),
}
LINE_FIELDS = {
    "from_bus": Field("from_bus from from_node bus_from f_bus sending_bus sending_end bus_1"),
    "to_bus": Field("to_bus to to_node bus_to t_bus receiving_bus receiving_end bus_2"),
    "r_ohm": Field("r resistance", _OHM),
    "x_ohm": Field("x reactance", _OHM),
    "r_ohm_per_km": Field("r resistance", _OHM_PER_KM),
    "x_ohm_per_km": Field("x reactance", _OHM_PER_KM),
    "c_nf": Field("c capacitance", {"nf": 1.0}),
    "c_nf_per_km": Field("c capacitance", {"nf_per_km": 1.0}),
    "length_km": Field("length", {"km": 1.0, "m": 1e-3}),
    "rating_kva": Field(f"{_RATING} s_max", {"kva": 1.0, "mva": 1e3}),
    "rating_a": Field(f"{_RATING[2:]} i_max max_i ampacity", {"a": 1.0, "amps": 1.0, "ka": 1e3}),
    "in_service": Field("in_service status closed"),
}
_LABELS = {"name", "line", "branch", "id", "no", "number", "comment", "note", "notes", "remark", ""}
_YES = {"1", "1.0", "true", "yes", "y", "x", "on", "ja", "wahr"}
_NO = {"0", "0.0", "false", "no", "n", "off", "nein", "falsch"}
_FLAGS = {
    "in_service": (_YES | {"closed", ""}, _NO | {"open"}),
    "substation": (
        _YES | {"slack", "substation", "source", "ref", "swing"},
        _NO | {"", "pq", "load", "bus"},
    ),
}
_MATPOWER_TYPES = ({"3"}, {"1"})


def header_names(fields: dict[str, Field], *chosen: str) -> list[str]:
    """Spellings by which the table reader finds the header row."""
    names = [name for field in chosen for name in fields[field].names.split()]
    return list(dict.fromkeys([*chosen, *names, *(name.replace("_", "") for name in names)]))


def read_fields(table: Table, fields: dict[str, Field], notes: list[str]) -> pd.DataFrame:
    """The table's known columns in the fields' units, and each row's `place`."""
    spellings = {
        _squeezed(name + unit): (field, factor)
        for field, (names, units) in fields.items()
        for name in names.split()
        for unit, factor in (units or {"": 1.0}).items()
    }
    values: dict[str, Any] = {}
    headers: dict[str, str] = {}
    problems, unused = [], []
    for column, header in enumerate(table.headers):
        field, factor = spellings.get(_squeezed(header), (None, 1.0))
        if field is None:
            if fitting := _fields_named(fields, header):
                problems.append(
                    f"{table.name}: column {quote(header)} has no unit that is known. "
                    f"Convert it if need be, and name it {' or '.join(fitting)}."
                )
            elif header_key(header) not in _LABELS:
                unused.append(quote(header))
        elif field in headers:
            problems.append(
                f"{table.name}: the columns {quote(headers[field])} and {quote(header)} both "
                f"give {field}. Keep one of them."
            )
        else:
            headers[field] = header
            values[field], wrong, wanted = _read_column(table, column, field, fields[field], factor)
            if wrong.any():
                first, more = int(wrong.argmax()), int(wrong.sum()) - 1
                problems.append(
                    f"{table.place(first, column)}: {quote(table.cell(first, column))} is not "
                    f"{wanted}{f' (nor are {more:,} cells below)' if more else ''}. Correct it."
                )
    if problems:
        raise InputError(*problems)
    notes += table.notes
    if unused:
        notes.append(f"{table.name}: these columns are not used: {listing(unused)}.")
    return pd.DataFrame(values | {"place": [f"row {row}" for row in table.row_numbers]})


def _squeezed(header: str) -> str:
    return re.sub(r"[\W_]+", "", fold(header).replace("ω", "ohm").replace("/", "per"))


def _fields_named(fields: dict[str, Field], header: str) -> list[str]:
    """The fields that a header with a missing or strange unit could mean."""
    name = _squeezed(header_key(header).removesuffix("_pu"))
    return [
        field
        for field, (names, units) in fields.items()
        if name and units and name in map(_squeezed, names.split())
    ]


def _read_column(
    table: Table, column: int, name: str, field: Field, factor: float
) -> tuple[Any, Any, str]:
    """The values, which of them are wrong, and what was wanted."""
    if (units := field.units) is not None:
        numbers = table.numbers(column, allows_unit=lambda u: units.get(_squeezed(u)) == factor)
        return numbers.values * factor, numbers.bad, "a number"
    texts = pd.Series(table.text(column), dtype=object)
    if name not in _FLAGS:
        return texts.to_numpy(), np.zeros(len(texts), dtype=bool), ""
    words = texts.map(fold)
    yes, no = _MATPOWER_TYPES if name == "substation" and "3" in set(words) else _FLAGS[name]
    return words.isin(yes).to_numpy(), ~words.isin(yes | no).to_numpy(), "yes or no"
