"""InfluxDB's line protocol, written a column at a time so that Python's lock stays free."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

# InfluxDB allows 65,535 bytes for all of a point's tags together, and for one text field.
_LONGEST_TAG = 1_000
_LONGEST_TEXT = 15_000
_TAG_ESCAPES = str.maketrans({",": r"\,", "=": r"\=", " ": r"\ "})


class Dialect(NamedTuple):
    """How a server reads tags. InfluxDB 1 and 2 take a backslash or a tab as it comes."""

    escapes_backslash: bool = False
    takes_tab: bool = True


PLAIN = Dialect()
VICTORIA_METRICS = Dialect(escapes_backslash=True)
INFLUXDB_3 = Dialect(escapes_backslash=True, takes_tab=False)


def tag_value(name: str, dialect: Dialect = PLAIN) -> str:
    """The tag that stands for a name: the name itself, wherever the protocol can carry it.

    It cannot carry an empty name, a line feed or a final backslash. Those get a hash appended,
    which keeps them apart from every other name.
    """
    carried = name[:_LONGEST_TAG].replace("\n", " ")
    if not dialect.takes_tab:
        carried = carried.replace("\t", " ")
    if name and carried == name and not name.endswith("\\"):
        return name
    return carried + "~" + hashlib.sha256(name.encode()).hexdigest()[:8]


def format_lines(
    measurement: str,
    time_ms: pa.Array,
    tags: Mapping[str, pa.Array],
    fields: Mapping[str, pa.Array],
    dialect: Dialect,
) -> list[bytes]:
    """A line per row. Null tags and null or infinite fields are left out, as are empty rows."""

    def escape(name: str) -> str:
        value = tag_value(name, dialect)
        if dialect.escapes_backslash:
            value = value.replace("\\", "\\\\")
        return value.translate(_TAG_ESCAPES)

    tag_set = _pairs({key: _map_text(tags[key], escape) for key in sorted(tags)})
    field_set = _pairs({key: _field_text(values) for key, values in fields.items()})
    time_ns = pc.multiply_checked(time_ms, 1_000_000).cast(pa.string())
    without_comma = pc.utf8_slice_codeunits(field_set, 1, 2**31 - 1)
    lines = _join([measurement, tag_set, " ", without_comma, " ", time_ns])
    result: list[bytes] = lines.filter(pc.not_equal(field_set, "")).cast(pa.binary()).to_pylist()
    return result


def _field_text(values: pa.Array) -> pa.Array:
    if pa.types.is_floating(values.type):
        return pc.if_else(pc.is_finite(values), values, None).cast(pa.string())
    if pa.types.is_integer(values.type):
        return _join([values.cast(pa.string()), "i"])
    if pa.types.is_boolean(values.type):
        return values.cast(pa.string())
    return _map_text(values, _quote)


def _quote(text: str) -> str:
    # InfluxDB reads a line feed between quotes, but other servers end the point there.
    one_line = text[:_LONGEST_TEXT].replace("\n", " | ")
    return '"' + one_line.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _map_text(values: pa.Array, function: Callable[[str], str]) -> pa.Array:
    """Calls the function once for each distinct value."""
    coded = values.dictionary_encode()
    mapped = pa.array([function(text) for text in coded.dictionary.to_pylist()], pa.string())
    return mapped.take(coded.indices)


def _pairs(columns: Mapping[str, pa.Array]) -> pa.Array:
    return _join([_join([f",{key}=", values]).fill_null("") for key, values in columns.items()])


def _join(parts: Sequence[pa.Array | str]) -> pa.Array:
    return pc.binary_join_element_wise(*parts, "")
