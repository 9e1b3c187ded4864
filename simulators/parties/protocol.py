"""Every message between the parties, as JSON. docs/protocol.md explains them.

This one table checks what comes in, and gives the JSON Schema.
"""

import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

VERSION = 1
LMO, DSO = "lmo", "dso"
FATAL = 4000  # closes a connection that it is no use to open again
_INFINITE = 1e308  # JSON has no infinity
_MOST_INTEGER = 2**53
_MOST_STEPS = (25 + 48) * 4  # of a horizon

Message = dict[str, Any]
Record = TypeVar("Record")


class Field(NamedTuple):
    type: str  # as in JSON Schema, or "optional": a number, or null where there is none
    shape: tuple[str | int, ...] = ()  # axes of one name are equally long


class BadMessageError(Exception):
    pass


_NUMBER, _COUNT, _FLAG, _TEXT = map(Field, ("number", "integer", "boolean", "string"))
_STEPS, _ROWS = Field("number", ("steps",)), Field("number", ("rows", "steps"))
_FLOW_STEPS, _FLOW_ROWS = _STEPS._replace(type="optional"), _ROWS._replace(type="optional")
_ROW_FLAGS = Field("boolean", ("rows",))

ENVELOPE = {
    "version": _COUNT,
    "kind": _TEXT,
    "sender": _TEXT,
    "day": _TEXT,
    "clearing": _COUNT,
    "round": _COUNT,
}
_HORIZON = {"start": _TEXT, "step_minutes": _COUNT, "steps": _COUNT, "committed_steps": _COUNT}
_ORDER = {"order": _COUNT, "price_per_mwh": _ROWS, "penalty_per_mwh": _NUMBER}
_TUNING = dict.fromkeys(("pooled", "forgetting", "most_change", "least", "most"), _NUMBER)
_TUNING |= dict.fromkeys(("bias", "usual", "growth", "harmless"), _STEPS)
_SCHEDULE = {"power_kw": _ROWS, "multiplier_per_mwh": _STEPS}
PRICES = ("price_per_mwh", "price_per_mvarh", "billed_per_mwh", "billed_per_mvarh")


def _outcome(axis: str) -> dict[str, Field]:
    prices = dict.fromkeys(PRICES, Field("optional", (axis, "committed_steps")))
    return {"status": _TEXT, "settlement": _TEXT, **prices}


KINDS: dict[str, dict[str, Field]] = {
    # Between the LMO and any party
    "ready": {},
    "refused": {"reason": _TEXT},
    "end": {},
    # To a prosumer
    "enrol": _HORIZON,
    "open": _ORDER,
    "decide": _ORDER | {"afresh": _FLAG, "final": _FLAG},
    "invite": {"holds": _COUNT, "price_per_mwh": _ROWS, **_TUNING},
    "price": {"holds": _COUNT, "price_per_mwh": _ROWS},
    "quote": {"price_per_mwh": _ROWS, "with_costs": _FLAG},
    "saving": {},
    "result": _outcome("prosumers")
    | {"bid": _COUNT, "silent": _FLAG, "net_kw": Field("number", ("prosumers", "committed_steps"))},
    # From a prosumer
    "registration": {
        "prosumers": Field("string", ("prosumers",)),
        "size_kw": Field("number", ("rows",)),
        "blocks": Field("integer", ("rows",)),
        "is_reactive": _ROW_FLAGS,
        "kvar": Field("number", ("prosumers", "steps")),
    },
    "bid": {"bid": _COUNT, "keeps_binaries": _ROW_FLAGS}
    | dict.fromkeys(("net_kw", "free_kw", "bid_slope"), _ROWS),
    "progress": {"bid": _COUNT, "residuals": Field("number", ("rows", 4))},
    "gain": {"gain": Field("number", ("prosumers",))},
    # To the DSO
    "locate": _HORIZON | dict.fromkeys(("buses", "phases"), Field("string", ("places",))),
    "connect": {
        "buses": Field("integer", ("rows",)),
        "is_reactive": _ROW_FLAGS,
        "kvar_buses": Field("integer", ("loaded",)),
        "kvar": Field("number", ("loaded", "steps")),
    },
    "dispatch": {
        **dict.fromkeys(("power_kw", "target_kw", "bid_slope"), _FLOW_ROWS),
        **dict.fromkeys(("multiplier_per_mwh", "tolerance_per_mwh"), _FLOW_STEPS),
        **dict.fromkeys(("tolerance_kw", "limit_cap_per_mwh"), _NUMBER),
        "steps": Field("integer", ("open",)),
    },
    "verify": _SCHEDULE,
    "assess": _SCHEDULE | {"wholesale_per_mwh": _STEPS, "converged": _FLAG, "soft_limits": _FLAG},
    "store": {},
    # From the DSO
    "located": {"points": Field("integer", ("places",)), "is_known": Field("boolean", ("places",))},
    "reply": {
        **dict.fromkeys(("carried_kw", "network_price_per_mwh"), _FLOW_ROWS),
        **dict.fromkeys(("loss_kw", "passive_kw", "concavity", "scaled_residual"), _FLOW_STEPS),
        "solved": Field("boolean", ("steps",)),
    },
    "verdict": {
        **dict.fromkeys(("network_price_per_mwh", "limit_price_per_mwh"), _FLOW_ROWS),
        **dict.fromkeys(("agrees", "limits_hold"), _FLAG),
        "loss_kw": _FLOW_STEPS,
        "excess_value": Field("optional"),
    },
    "assessment": _outcome("places") | {"clear_again": _FLAG},
}
ANSWERS = {
    "enrol": "registration",
    "invite": "bid",
    "price": "progress",
    "quote": "gain",
    "saving": "gain",
    "locate": "located",
    "dispatch": "reply",
    "verify": "verdict",
    "assess": "assessment",
}
_TYPES: dict[str, tuple[set[type], type]] = {
    "number": ({int, float}, float),
    "optional": ({int, float, type(None)}, float),
    "integer": ({int}, np.int64),
    "boolean": ({bool}, bool),
    "string": ({str}, object),
}


class Stamp(NamedTuple):
    """What a message belongs to."""

    day: str = ""
    clearing: int = 0  # each attempt at a day has another number
    round: int = 0

    @classmethod
    def of(cls, message: Message) -> "Stamp":
        return cls(*(message[name] for name in cls._fields))


def most_bytes(rows: int, steps: int = _MOST_STEPS) -> int:
    """Room for any honest message of so many rows: five tables of numbers, with space to spare."""
    return 16_384 + rows * (1024 + 5 * 40 * steps)


def encode(kind: str, sender: str, stamp: Stamp, content: Mapping[str, Any] = {}) -> str:
    message = {"version": VERSION, "kind": kind, "sender": sender, **stamp._asdict()}
    message |= {name: plain(content[name]) for name in KINDS[kind]}
    return json.dumps(message, separators=(",", ":"), allow_nan=False)


def plain(value: Any) -> Any:
    array = np.asarray(value)
    if array.dtype.kind == "f" and not np.isfinite(array).all():
        cells = np.array(np.clip(array, -_INFINITE, _INFINITE), object)
        cells[np.isnan(array)] = None
        return cells.tolist()
    return array.tolist()


def parse(text: str | bytes) -> Message:
    """A message whose envelope is sound. Its other fields are still to be `checked`."""
    try:
        message = json.loads(text)
    except (ValueError, RecursionError):
        raise BadMessageError("it is not JSON") from None
    if not isinstance(message, dict):
        raise BadMessageError("it is not a JSON object")
    if (version := message.get("version")) != VERSION:
        theirs = (
            f"version {version}" if type(version) is int and 0 < version < 1e6 else "no version"
        )
        raise BadMessageError(
            f"it has {theirs} of the protocol, not {VERSION}. Install the same twoloop at both ends"
        )
    for name, field in ENVELOPE.items():
        _read(message, name, field, {})
    if message["kind"] not in KINDS:
        raise BadMessageError("its kind is unknown")
    return message


def checked(message: Message, **lengths: int) -> Message:
    """With its lists as arrays. `lengths` are those of the axes that the receiver knows."""
    envelope = {name: message[name] for name in ENVELOPE}
    own = KINDS[message["kind"]]
    return envelope | {name: _read(message, name, field, lengths) for name, field in own.items()}


def _read(message: Message, name: str, field: Field, lengths: dict[Any, int]) -> Any:
    if name not in message:
        raise BadMessageError(f"{name} is missing")
    cells, shape = [message[name]], []
    for axis in field.shape:
        if not set(map(type, cells)) <= {list}:
            raise BadMessageError(f"{name} must be a list{' of lists' * (len(field.shape) > 1)}")
        found = set(map(len, cells))
        length = axis if isinstance(axis, int) else lengths.setdefault(axis, max(found, default=0))
        if found - {length}:
            raise BadMessageError(f"{name} must have {length} entries along its axis {axis}")
        cells = [cell for inner in cells for cell in inner]
        shape.append(length)
    allowed, dtype = _TYPES[field.type]
    if not set(map(type, cells)) <= allowed:
        raise BadMessageError(
            f"{name} must be of the type {field.type.replace('optional', 'number')}"
        )
    try:
        values: Any = np.array(cells, dtype)
    except OverflowError:
        raise BadMessageError(f"{name} is too large") from None
    if field.type == "number" and not np.isfinite(values).all():
        raise BadMessageError(f"{name} is not finite")
    if field.type == "integer" and not ((values >= 0) & (values < _MOST_INTEGER)).all():
        raise BadMessageError(f"{name} is negative or too large")
    if dtype is float:
        is_infinite = np.abs(values) >= _INFINITE
        values[is_infinite] = np.copysign(np.inf, values[is_infinite])
    return values.reshape(shape) if shape else values.tolist()[0]


def content_of(record: Any) -> Message:
    """The fields of one of the agents' messages."""
    return dict(vars(record) if is_dataclass(record) else record._asdict())


def record_of(kind: type[Record], message: Message) -> Record:
    """The inverse of `content_of`."""
    own: Any = kind
    names = [field.name for field in fields(own)] if is_dataclass(kind) else own._fields
    return kind(**{name: message[name] for name in names})


def json_schema() -> dict[str, Any]:
    def of(field: Field) -> dict[str, Any]:
        if field.shape:
            axis, inner = field.shape[0], field._replace(shape=field.shape[1:])
            length = {"$comment": f"along {axis}"}
            fixed = dict.fromkeys(("minItems", "maxItems"), axis)
            return {"type": "array", **(fixed if axis == 4 else length), "items": of(inner)}
        if field.type == "integer":
            return {"type": "integer", "minimum": 0}
        return {"type": ["number", "null"] if field.type == "optional" else field.type}

    def having(own: dict[str, Field], **constants: object) -> dict[str, Any]:
        properties = {name: of(field) for name, field in own.items()}
        properties |= {name: {"const": value} for name, value in constants.items()}
        return {"required": list(properties), "properties": properties}

    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": f"A message between twoloop's parties, version {VERSION}",
        "type": "object",
        **having(ENVELOPE, version=VERSION),
        "oneOf": [having(own, kind=kind) for kind, own in KINDS.items()],
    }


if __name__ == "__main__":
    print(json.dumps(json_schema(), indent=1))
