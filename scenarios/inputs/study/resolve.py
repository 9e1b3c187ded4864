"""From what the study file says to a value for every key."""

import copy
import importlib.util
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from market.errors import InputError
from scenarios.inputs.study.document import SECRET, parse_toml
from scenarios.inputs.study.keys.key import Key
from scenarios.inputs.study.schema import OPTIONAL_TABLES, SCHEMA, dotted_keys
from scenarios.inputs.study.values import convert, nearest
from scenarios.inputs.tabular.table import quote

_EXTRAS = {
    ("market", "solver", "gurobi"): "gurobipy",
    ("feeder", "ac_engine", "power-grid-model"): "power-grid-model",
}


@dataclass
class Resolution:
    """Faulty keys hold their defaults, so that the files can still be checked."""

    tables: dict[str, Any] = field(default_factory=dict)

    problems: dict[str, str] = field(default_factory=dict)  # by dotted key

    def is_sound(self, *prefixes: str) -> bool:
        return not any(key.startswith(prefixes) for key in self.problems)


def resolve(document: Mapping[str, Any], overrides: Mapping[str, Any]) -> Resolution:
    """Apply overrides by dotted key, check every value and fill in the defaults."""
    merged = copy.deepcopy(dict(document))
    for table in ("policies", "measures"):  # `assess` and `plan` read them, each as overrides
        merged.pop(table, None)
    for dotted, value in overrides.items():
        _override(merged, dotted, value)
    result = Resolution()
    result.tables = _resolve_table(SCHEMA, merged, "", result)
    _check_together(result)
    if result.tables["actuals"]["seed"] is None:
        result.tables["actuals"]["seed"] = result.tables["prosumers"]["seed"]
    return result


def parse_value(key: str, text: str) -> Any:
    """The typed, JSON-able value of a dotted key that was given as text on the command line."""
    spec = dotted_keys().get(key)
    if spec is None:
        is_table = any(name.startswith(f"{key}.") for name in dotted_keys())
        raise InputError(f"{key} is a table. Name one of its keys." if is_table else _unknown(key))
    value: Any = text.strip()
    if value.startswith(('"', "'") if spec.kind in ("text", "path") else ('"', "'", "[", "{")):
        with suppress(ValueError):
            value = parse_toml(f"value = {value}")["value"]
    try:
        return _checked(spec, value)
    except ValueError as error:
        raise InputError(_faulty(key, spec, value, error)) from None


def _override(table: dict[str, Any], dotted: str, value: Any) -> None:
    *parents, name = str(dotted).split(".")
    for parent in parents:
        inner = table.get(parent)
        if not isinstance(inner, dict):
            table[parent] = {"file": inner} if isinstance(inner, str | list) else {}
        table = table[parent]
    table[name] = copy.deepcopy(value)


def _resolve_table(
    schema: dict[str, Any], given: Mapping[str, Any], prefix: str, result: Resolution
) -> dict[str, Any]:
    for name in given:
        if name not in schema:
            result.problems[f"{prefix}{name}"] = _unknown(f"{prefix}{name}")
    table = {}
    for name, entry in schema.items():
        resolver = _resolve_key if isinstance(entry, Key) else _resolve_inner
        table[name] = resolver(entry, given.get(name), prefix + name, result)
    return table


def _resolve_key(key: Any, value: Any, dotted: str, result: Resolution) -> Any:
    if value is not None:
        try:
            return _checked(key, value)
        except ValueError as error:
            result.problems[dotted] = _faulty(dotted, key, value, error)
    return None if key.default is None else _checked(key, key.default)


def _checked(key: Key, value: Any) -> Any:
    return key.check(value) if key.check else convert(key, value)


def _resolve_inner(schema: Any, value: Any, dotted: str, result: Resolution) -> Any:
    is_series = "file" in schema
    if is_series and value is not None and not isinstance(value, Mapping):
        value = {"file": value}
    if value is not None and not isinstance(value, Mapping):
        result.problems[dotted] = f"{dotted} must be a table: a line [{dotted}], then its keys."
        value = None
    if value is None and (is_series or dotted in OPTIONAL_TABLES):
        return None
    if is_series and value.get("file") is None:
        is_made_up = dotted.startswith("series.") and "column" in schema
        result.problems[f"{dotted}.file"] = (
            f"{dotted}.file is missing. Name the file, or remove {dotted}"
            + (" for a synthetic series." if is_made_up else ".")
        )
    return _resolve_table(schema, value or {}, f"{dotted}.", result)


def _check_together(result: Resolution) -> None:
    feeder = result.tables["feeder"]
    floor, ceiling = feeder["v_min_pu"], feeder["v_max_pu"]
    if floor is not None and ceiling is not None and floor >= ceiling:
        result.problems["feeder.v_min_pu"] = (
            f"feeder.v_min_pu = {floor:g} must be below feeder.v_max_pu = {ceiling:g}."
        )
    for (table, name, choice), package in _EXTRAS.items():
        module = package.replace("-", "_")
        if result.tables[table][name] == choice and importlib.util.find_spec(module) is None:
            result.problems[f"{table}.{name}"] = (
                f'{table}.{name} = "{choice}" needs the package {package}. '
                f"Run `pip install {package}`, or remove the key."
            )


def _faulty(dotted: str, key: Key, value: Any, error: ValueError) -> str:
    may_hold_secret = key.kind == "url" or "://" in str(value)
    if may_hold_secret or key.check or key.kind in ("ratings", "lines", "headers"):
        return f"{dotted} {error}"
    shown = quote(value) if isinstance(value, str) else quote(value)[1:-1]
    return f"{dotted} = {shown} {error}"


def _unknown(dotted: str) -> str:
    *parents, name = dotted.split(".")
    if SECRET.search(name):
        return (
            f"{dotted}: a study must not hold a token or password, since it is stored with the "
            "results. Remove the key, and set INFLUXDB_V2_TOKEN in the environment."
        )
    table, known = SCHEMA, []
    for parent in parents:
        if not isinstance(table.get(parent), dict):
            name = parent
            break
        table = table[parent]
        known.append(parent)
    prefix = "".join(f"{parent}." for parent in known)
    elsewhere = [key for key in dotted_keys() if key.endswith(f".{name.lower()}")]
    close = nearest(name, table) or next((key for key in table if name.lower() in key), None)
    if elsewhere and name.lower() not in table:
        hint = f" Did you mean {' or '.join(elsewhere)}?"
    else:
        hint = f" Did you mean {prefix}{close}?" if close else ""
    where = f"keys of [{prefix[:-1]}]" if prefix else "tables"
    return f"{quote(dotted)[1:-1]} is not a key.{hint} The {where} are {', '.join(table)}."
