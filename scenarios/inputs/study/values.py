"""Check one value against its key. A `ValueError` says what the value must be."""

import datetime as dt
import difflib
import math
import numbers
import os
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from market.control.grid_code import VOLT_VAR, VOLT_WATT
from scenarios.inputs.series.units import is_energy_unit, price_unit, temperature_unit, to_kw
from scenarios.inputs.series.zones import named_zone, parse_zone, zone_names
from scenarios.inputs.study.keys.controls import TAP_CHANGER, UPGRADE
from scenarios.inputs.study.keys.key import Key
from scenarios.inputs.study.windows import checked_windows

FIRST_YEAR, LAST_YEAR = 1980, 2150
_LARGEST = 1e12


def convert(key: Key, value: Any) -> Any:
    """The value in the form that the resolved study holds."""
    if isinstance(value, np.generic):
        value = value.item()
    if key.kind == "text" and key.choices and isinstance(value, str):
        value = value.lower()
    value = KINDS[key.kind](value)
    if key.choices and value not in key.choices:
        hint = suggestion(value, key.choices) if isinstance(value, str) else ""
        raise ValueError(f"must be {allowed(key)}.{hint}")
    too_low = (key.least is not None and value < key.least) or (
        key.above is not None and value <= key.above
    )
    if too_low or (key.most is not None and value > key.most):
        hint = " Write 30 % as 0.3." if key.most == 1 and 2 <= value <= 100 else ""
        raise ValueError(f"must be {allowed(key)}.{hint}")
    return value


def allowed(key: Key) -> str:
    """A key's choices or range in words; empty if it has neither."""
    if key.choices:
        *others, last = (f'"{c}"' if isinstance(c, str) else str(c) for c in key.choices)
        return f"{', '.join(others)} or {last}"
    if key.least is not None and key.most is not None:
        return f"{key.least:g} to {key.most:g}"
    if key.above is not None:
        return f"above {key.above:g}"
    return "" if key.least is None else f"{key.least:g} or more"


def nearest(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    by_lower = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower()[:100], by_lower, n=1, cutoff=cutoff)
    return by_lower[close[0]] if close else None


def suggestion(word: str, choices: Iterable[str]) -> str:
    close = nearest(word, choices)
    return f' Did you mean "{close}"?' if close else ""


def _number(value: Any) -> float:
    try:
        if isinstance(value, bool) or not isinstance(value, numbers.Real | str):
            raise ValueError
        number = float(value)
    except (ValueError, OverflowError):
        raise ValueError("must be a number, such as 0.5.") from None
    if not math.isfinite(number) or abs(number) > _LARGEST:
        raise ValueError(f"must be a finite number, no larger than {_LARGEST:g}.")
    return number


def _integer(value: Any) -> int:
    try:
        if (number := _number(value)).is_integer():
            return int(number)
    except ValueError:
        pass
    raise ValueError(f"must be a whole number, no larger than {_LARGEST:g}.")


def _boolean(value: Any) -> bool:
    if isinstance(value, bool | str) and str(value).lower() in ("true", "false"):
        return str(value).lower() == "true"
    raise ValueError("must be true or false.")


def _text(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError("must be text in quotation marks.")
    if not str(value).strip():
        raise ValueError("is empty. Fill it in, or remove the key.")
    return str(value).strip()


def _path(value: Any) -> str:
    text = _text(os.fspath(value) if isinstance(value, os.PathLike) else value)
    if re.search(r"[\x00-\x1f]", text):
        raise ValueError("holds a control character. Write a path with / instead of \\.")
    if re.match(r"[a-z]+://", text, re.I):
        raise ValueError("is an address. Download the file, and give its path.")
    return text


def _date(value: Any) -> str:
    try:
        moment = dt.datetime.fromisoformat(str(value).strip())
    except ValueError:
        raise ValueError("must be a date, written year first, such as 2024-07-08.") from None
    if moment.time() != dt.time():
        raise ValueError("must be a date with no time: a study starts at local midnight.")
    if not FIRST_YEAR <= moment.year <= LAST_YEAR:
        raise ValueError(f"must be in the years {FIRST_YEAR} to {LAST_YEAR}.")
    return moment.date().isoformat()


def _zone(value: Any) -> str:
    if zone := named_zone(_text(value)):
        return zone.key
    names = list(zone_names().values())
    city = _text(value).lower().replace(" ", "_")
    hint = suggestion(next((n for n in names if n.lower().endswith("/" + city)), city), names)
    raise ValueError(f'must be a time zone, such as "America/New_York" or "UTC".{hint}')


def _any_zone(value: Any) -> str:
    return _text(value) if parse_zone(_text(value)) else _zone(value)


def _unit(is_known: Callable[[str], object], what: str) -> Callable[[Any], str]:
    def checked(value: Any) -> str:
        if not is_known(_text(value)):
            raise ValueError(f"must be {what}.")
        return _text(value)

    return checked


def _one_or_more(one: Callable[[Any], str]) -> Callable[[Any], str | list[str]]:
    def checked(value: Any) -> str | list[str]:
        if not isinstance(value, list | tuple):
            return one(value)
        if not value:
            raise ValueError("is empty. Fill it in, or remove the key.")
        return list(map(one, value))

    return checked


def _url(value: Any) -> str:
    text = _text(value)
    if re.search("[@?#]", text):
        raise ValueError(
            "must not hold a user, password, token or query, since it is stored with the results. "
            "Put secrets in the environment: InfluxDB's in INFLUXDB_V2_TOKEN."
        )
    try:
        parts = urlsplit(text)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return text
    except ValueError:
        pass
    raise ValueError('must be an address such as "http://localhost:8086".')


def _lines(value: Any, keys: Mapping[str, Key] = {}) -> list[dict[str, Any]]:
    """Lines by their ends, each with these further keys."""
    shown = {name: key.example or key.default for name, key in keys.items()}
    example = {"from_bus": 9, "to_bus": 53} | {name: cell for name, cell in shown.items() if cell}
    form = f"{{ {', '.join(f'{name} = {cell}' for name, cell in example.items())} }}"
    if isinstance(value, Mapping):
        value = [value]
    if not isinstance(value, list | tuple) or not all(isinstance(v, Mapping) for v in value):
        raise ValueError(f"must be a list such as [{form}].")
    lines, keys = [], dict.fromkeys(("from_bus", "to_bus"), Key("bus", None, "")) | dict(keys)
    for number, entry in enumerate(value, 1):
        for name in entry.keys() - keys:
            hint = suggestion(str(name), keys)
            raise ValueError(f"has the unknown key {name!r} in entry {number}.{hint} Write {form}.")
        line = {}
        for name, key in keys.items():
            if entry.get(name) is None and key.kind == "bus":
                raise ValueError(f"lacks {name} in entry {number}. Write {form}.")
            try:
                line[name] = key.default if entry.get(name) is None else convert(key, entry[name])
            except ValueError as error:
                raise ValueError(f"has a {name} in entry {number} that {error}") from None
        lines.append(line)
    return lines


def _sized(value: Any, keys: Mapping[str, Key]) -> list[dict[str, Any]]:
    """Each line has exactly one of the keys."""
    lines = _lines(value, keys)
    for number, line in enumerate(lines, 1):
        if (given := sum(line[name] is not None for name in keys)) != 1:
            fault = f"has both {' and '.join(keys)}" if given else f"lacks {' or '.join(keys)}"
            form = "{ from_bus = 9, to_bus = 53, kva = 400 }"
            raise ValueError(f"{fault} in entry {number}. Write {form}.")
    return lines


def _tap_changers(value: Any) -> list[dict[str, Any]]:
    changers = _lines(value, TAP_CHANGER)
    for number, changer in enumerate(changers, 1):
        if changer["steps"] * changer["step_percent"] > 50:
            raise ValueError(f"reaches over 50 % in entry {number}. Lower steps or step_percent.")
    return changers


def _curve(named: Mapping[str, Any], least: float) -> Callable[[Any], Any]:
    def checked(value: Any) -> Any:
        if isinstance(value, str) and not value.lstrip().startswith("["):
            return convert(Key("text", None, "", choices=tuple(named)), value)
        try:
            points = [[_number(vm_pu), _number(share)] for vm_pu, share in value]
        except (TypeError, ValueError):
            points = []
        vm_pu, share = np.reshape(points, (-1, 2)).T
        is_sound = (np.diff(vm_pu) > 0).all() and ((vm_pu > 0) & (vm_pu < 2)).all()
        if not (points and is_sound and ((share >= least) & (share <= 1)).all()):
            example = [list(point) for point in named["ieee-1547"]]
            raise ValueError(
                f"must be {' or '.join(map(repr, named))}, or points such as {example}: voltages "
                f"in p.u. that rise, each with a share of the rating from {least:g} to 1."
            )
        return points

    return checked


def _headers(value: Any) -> dict[str, str]:
    """Those of one table, as in `loads.bus`, get its name in front."""
    flat: dict[str, Any] = {}
    for name, entry in value.items() if isinstance(value, Mapping) else [("", None)]:
        inner = entry if isinstance(entry, Mapping) else None
        flat |= (
            {str(name): entry} if inner is None else {f"{name}.{k}": v for k, v in inner.items()}
        )
    if not all(isinstance(header, str | int) for header in flat.values()):
        raise ValueError('must give a header for each name, such as { r_ohm = "R", x_ohm = "X" }.')
    return {name: str(header).strip() for name, header in flat.items()}


def _bus(value: Any) -> int | str:
    return _text(value) if isinstance(value, str) else _integer(value)


KINDS: dict[str, Callable[[Any], Any]] = {
    "number": _number,
    "integer": _integer,
    "boolean": _boolean,
    "text": _text,
    "path": _path,
    "date": _date,
    "zone": _zone,
    "any zone": _any_zone,
    "texts": _one_or_more(_text),
    "paths": _one_or_more(_path),
    "unit": _unit(
        lambda text: price_unit(text).to_per_mwh,
        'a price per energy, such as "EUR/MWh", "ct/kWh" or "per kWh"',
    ),
    "temperature unit": _unit(temperature_unit, '"C", "F" or "K"'),
    "power unit": _unit(lambda text: to_kw(text, 1), 'a power or energy, such as "W" or "kWh"'),
    "energy unit": _unit(is_energy_unit, '"Wh", "kWh" or "MWh"'),
    "url": _url,
    "bus": _bus,
    "lines": _lines,
    "ratings": lambda value: _sized(value, {"kva": UPGRADE["kva"]}),
    "upgrades": lambda value: _sized(value, UPGRADE),
    "tap changers": _tap_changers,
    "volt-var curve": _curve(VOLT_VAR, -1),
    "volt-watt curve": _curve(VOLT_WATT, 0),
    "headers": _headers,
    "windows": checked_windows,
}
