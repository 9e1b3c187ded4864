"""What the columns of a plain feeder table hold, under the names and units that people use."""

import re
from functools import cache
from typing import NamedTuple

from scenarios.inputs.tabular.table import fold, header_key


class Field(NamedTuple):
    quantity: str  # fields of one quantity stand in for each other
    names: str  # "_" stands for a header that is only the unit
    units: dict[str, float] | None = None  # the factor to the field's own unit; None for text


_KW = {"kw": 1.0, "mw": 1e3, "w": 1e-3}
_KVAR = {"kvar": 1.0, "mvar": 1e3, "var": 1e-3}
_KVA = {"kva": 1.0, "mva": 1e3}
_OHM = {"ohm": 1.0, "ohms": 1.0, "mohm": 1e-3}
_OHM_PER_KM = {
    f"{ohm}_{length}": factor
    for ohm in ("ohm", "ohms")
    for length, factor in (("per_km", 1), ("km", 1), ("per_m", 1e3), ("per_mile", 1 / 1.609344))
}
_PU, _BARE = {"pu": 1.0, "per_unit": 1.0}, {"": 1.0}
_R, _X = "r r1 rij resistance line_resistance br_r", "x x1 xij reactance line_reactance br_x"
_B = "b susceptance br_b"
_P = (
    "load p pd pl p_load load_p demand p_demand active_power real_power active_load real_load "
    "active_demand active_power_load real_power_load active_power_demand peak_load"
)
_Q = (
    "q qd ql q_load load_q q_demand reactive_power reactive_load reactive_demand "
    "reactive_power_load reactive_power_demand"
)
_PG, _QG = "generation gen pg p_gen", "qg q_gen generation_q"
_RATING = "rating rate rate_a limit max capacity"
_END = "{0}_bus {0} {0}_node bus_{0} node_{0} {1}_bus {1} {1}_end {1}_node {1}_end_bus {1}_end_node"

LOAD_FIELDS = {
    "load_kw": Field("load", f"_ {_P}", _KW),
    "load_pu": Field("load", _P, _PU),
    "load_kva": Field("load", "load s s_load demand apparent_power", _KVA),
    "load_kvar": Field("reactive load", f"_ {_Q} load demand", _KVAR),
    "load_q_pu": Field("reactive load", _Q, _PU),
    "power_factor": Field("reactive load", "power_factor pf cos_phi cos_φ cos_fi", _BARE),
    "generation_kw": Field("generation", _PG, _KW),
    "generation_pu": Field("generation", _PG, _PU),
    "generation_kvar": Field("reactive generation", f"{_QG} generation gen", _KVAR),
    "generation_q_pu": Field("reactive generation", _QG, _PU),
    "capacitor_kvar": Field("capacitor", "capacitor qc bs", _KVAR),
    "capacitor_pu": Field("capacitor", "capacitor qc bs", _PU),
    "base_kv": Field(
        "base voltage",
        "_ base vn un v v_base v_nom voltage base_voltage nominal_voltage",
        {"kv": 1.0, "v": 1e-3},
    ),
    "v_set_pu": Field("set voltage", "v_set set_voltage", _PU | _BARE),
    "vm_pu": Field("voltage", "vm v_mag voltage_magnitude v voltage", _PU),
    "v_min_pu": Field("floor", "v_min min_vm min_voltage", _PU | _BARE),
    "v_max_pu": Field("ceiling", "v_max max_vm max_voltage", _PU | _BARE),
}
BUS_FIELDS = LOAD_FIELDS | {
    "bus": Field("bus", "bus buses bus_i node nodes id"),
    "substation": Field(
        "substation", "substation slack is_slack is_substation source type bus_type bus_code tb"
    ),
    "x": Field("x position", "x longitude lon", _BARE),
    "y": Field("y position", "y latitude lat", _BARE),
}
LINE_FIELDS = {
    "from_bus": Field("from_bus", f"{_END.format('from', 'sending')} f_bus bus_1 node_1 start_bus"),
    "to_bus": Field("to_bus", f"{_END.format('to', 'receiving')} t_bus bus_2 node_2 end_bus"),
    "r_ohm": Field("resistance", _R, _OHM),
    "r_ohm_per_km": Field("resistance", _R, _OHM_PER_KM),
    "r_pu": Field("resistance", _R, _PU),
    "x_ohm": Field("reactance", _X, _OHM),
    "x_ohm_per_km": Field("reactance", _X, _OHM_PER_KM),
    "x_pu": Field("reactance", _X, _PU),
    "c_nf": Field("charging", "c capacitance", {"nf": 1.0, "uf": 1e3, "microf": 1e3}),
    "c_nf_per_km": Field(
        "charging", "c capacitance", {"nf_per_km": 1.0, "uf_per_km": 1e3, "microf_per_km": 1e3}
    ),
    "b_siemens": Field("charging", _B, {"siemens": 1.0, "micros": 1e-6}),
    "b_pu": Field("charging", _B, _PU),
    "length_km": Field(
        "length", "length", {"km": 1.0, "m": 1e-3, "ft": 3.048e-4, "miles": 1.609344}
    ),
    "rating_kva": Field("rating", f"_ {_RATING} s_max", _KVA),
    "rating_a": Field(
        "rating", f"{_RATING} i_max max_i ampacity", {"a": 1.0, "amps": 1.0, "ka": 1e3}
    ),
    "tap": Field("tap", "tap ratio tap_ratio turns_ratio", _BARE),
    "in_service": Field("status", "in_service status br_status closed"),
}
FIELDS = LINE_FIELDS | BUS_FIELDS

# What a header that no list holds may speak of. It is only ever offered as a guess.
_HINTS = {
    "generation": r"^(?!.*var).*\b(gen\w*|pv|dg|solar)\b.*[km]w\b",
    "reactive generation": r"\b(gen\w*|pv|dg|solar)\b.*[km]var\b",
    "capacitor": r"\b(capacitor|shunt|comp)\w*.*[km]var\b",
    "reactive load": r"[km]var\b|^(?!.*(gen|max|min))(q(?![a-z]{3})|.*(\bq\b|reactiv|blindleist))",
    "load": r"^(?!.*(max|min|loss|limit|rat|capac)).*([km](w|va)\b|load|demand|wirkleist)",
    "reactance": r"^x|reactanc|reaktanz",
    "resistance": r"^r\d?\b|resist|widerst",
    "from_bus": r"from|send|start|source|parent|^von|orig",
    "to_bus": r"^to\b|rece|^end|target|child|^nach|dest",
}


def squeezed(header: str) -> str:
    text = fold(header).replace("ω", "ohm").replace("μ", "micro").replace("/", "per")
    return re.sub(r"[\W_]+", "", text)


@cache
def _spellings(names: tuple[str, ...]) -> dict[str, tuple[str, float]]:
    spellings: dict[str, tuple[str, float]] = {}
    for field in names:
        _, words, units = FIELDS[field]
        endings = units or dict.fromkeys(("", "no", "number", "id"), 1.0)
        for word in words.split():
            for ending, factor in endings.items():
                for joint in ("", "per", "in") if units and ending and word != "_" else ("",):
                    spellings.setdefault(squeezed(word + joint + ending), (field, factor))
    return spellings


def field_of(header: str, fields: dict[str, Field]) -> tuple[str, float] | None:
    """The field that a header names with its unit, and the factor to the field's own unit."""
    return _spellings(tuple(fields)).get(squeezed(header))


def key_of(name: str, factor: float) -> str:
    """The key of `columns` for a field in another unit, such as load_mw."""
    units = FIELDS[name].units or {}
    own, other = (next((u for u in units if units[u] == f), "") for f in (1, factor))
    return name.removesuffix(own) + other


def quantity_named(header: str, fields: dict[str, Field]) -> str | None:
    """The quantity that a header names with a missing or strange unit."""
    name = squeezed(header_key(header))
    for quantity, names, units in fields.values():
        if name and units and name in map(squeezed, names.split()):
            return quantity
    return None


def quantity_hinted(header: str, fields: dict[str, Field]) -> str | None:
    known, words = {field.quantity for field in fields.values()}, fold(header).replace("_", " ")
    return next((q for q, hint in _HINTS.items() if q in known and re.search(hint, words)), None)


def header_names(fields: dict[str, Field]) -> list[str]:
    """Spellings by which the table reader finds the header row."""
    names = [name for field in fields.values() for name in field.names.split() if name != "_"]
    names += [name.replace("_", "") for name in names]
    for _, words, units in fields.values():
        names += [f"{word}_{unit}".strip("_") for word in words.split() for unit in units or ()]
    return list(dict.fromkeys([*fields, *names]))
