"""What a run remembers of what it got from Python, so that it goes on only with the same."""

import dis
import hashlib
import numbers
from collections.abc import Iterator, Mapping, Sequence
from types import CodeType, FunctionType
from typing import Any

import numpy as np
import pandas as pd

from market.devices.own import Device
from scenarios.inputs.tabular.table import listing, quote
from simulators.own_method import Method

Fingerprints = dict[str, dict[str, str]]
_DEEPEST = 8  # of objects within objects, which may also refer to each other
_CONSTANTS = (numbers.Number, str, tuple, np.ndarray, pd.Series, pd.DataFrame)


def fingerprints(devices: Sequence[Device]) -> Fingerprints:
    """For each device, a digest of each attribute and method."""
    return {f"{d.prosumer}/{d.name}": _digests(d, Device, bus=str(d.bus)) for d in devices}


def method_fingerprint(method: Method | None) -> Fingerprints:
    return {method.name: _digests(method, Method)} if method else {}


def changed_method(old: Fingerprints, method: Method | None) -> list[str]:
    again = "Resume from Python, and pass it as method=... as at the start"
    return _changes(old, method_fingerprint(method), "method", again)


def changed_devices(old: Fingerprints, devices: Sequence[Device]) -> list[str]:
    again = "Resume from Python, and pass it in devices=[...] as at the start"
    return _changes(old, fingerprints(devices), "device", again)


def _changes(old: Fingerprints, new: Fingerprints, what: str, again: str) -> list[str]:
    changes = [f"its {what} {quote(name)} is missing. {again}" for name in old if name not in new]
    changes += [f"the {what} {quote(name)} is new" for name in new if name not in old]
    for name in filter(old.__contains__, new):
        parts = (old[name] | new[name]).keys()
        if other := [part for part in parts if old[name].get(part) != new[name].get(part)]:
            changes.append(f"the {what} {quote(name)} differs from the start in {listing(other)}")
    if not changes and list(old) != list(new):
        changes.append(f"its {what}s were given in the order {listing(map(quote, old))}")
    return changes


def _digests(given: object, base: type, **instead: Any) -> dict[str, str]:
    parts: dict[str, Any] = {}
    for kind in reversed(type(given).__mro__):
        if kind not in base.__mro__:
            parts |= {n: v for n, v in vars(kind).items() if not n.startswith(("__", "_abc"))}
    return {
        name: hashlib.sha256("\0".join(_words(part, 0)).encode()).hexdigest()[:16]
        for name, part in (parts | vars(given) | instead).items()
    }


def _words(value: Any, depth: int) -> Iterator[str]:
    """The same in every process: no addresses, no line numbers, and no order of a set."""
    if isinstance(value, numbers.Real):
        yield repr(float(value))
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield hashlib.sha256(value.tobytes()).hexdigest()
    elif isinstance(value, set | frozenset):
        yield from sorted("\0".join(_words(item, depth + 1)) for item in value)
    elif (parts := _parts(value)) is None:
        yield text if " at 0x" not in (text := repr(value)) else type(value).__name__
    elif depth < _DEEPEST:
        for part in parts:
            yield from _words(part, depth + 1)


def _parts(value: Any) -> Sequence[Any] | None:
    if isinstance(value, FunctionType):
        names = (op.argval for op in dis.get_instructions(value) if op.opname == "LOAD_GLOBAL")
        used = [value.__globals__.get(name) for name in names]
        used += [cell.cell_contents for cell in value.__closure__ or ()]
        data = [item for item in used if _is_part_of(value, item)]
        return [value.__code__, value.__defaults__, *data]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, pd.Series | pd.DataFrame):
        return [pd.util.hash_pandas_object(value).to_numpy()]
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple | np.ndarray):
        return list(value)
    if isinstance(value, property):
        return [value.fget]
    is_plain = hasattr(value, "__dict__") and type(value).__repr__ is object.__repr__
    return list(vars(value).items()) if is_plain else None


def _is_part_of(function: FunctionType, used: Any) -> bool:
    """Not a library's function, nor a list that a script may fill as it goes."""
    if isinstance(used, FunctionType):
        return used.__module__ == function.__module__
    return isinstance(used, _CONSTANTS)
