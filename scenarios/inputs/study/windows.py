"""A tariff's windows as the study gives them. A `ValueError` says what they must be."""

import numbers
from collections.abc import Mapping
from typing import Any

from scenarios.inputs.series.stamps import parse_clock

_FORM = '{ from = "17:00", to = "20:00", network_per_mwh = 70, months = [11, 12, 1, 2] }'
_KEYS = ("from", "to", "network_per_mwh", "months")


def checked_windows(value: Any) -> list[dict[str, Any]]:
    """Each with all its keys: without times it lasts all day, and without months all year."""
    windows = [value] if isinstance(value, Mapping) else value
    if not isinstance(windows, list | tuple) or not all(isinstance(w, Mapping) for w in windows):
        raise ValueError(f"must be a list such as [{_FORM}].")
    checked = []
    for number, window in enumerate(windows, 1):
        try:
            checked.append(_window(window))
        except ValueError as error:
            raise ValueError(f"{error} in entry {number}. Write {_FORM}.") from None
    return checked


def minute_of(clock: str) -> int:
    return int(clock[:2]) * 60 + int(clock[3:])


def _window(window: Mapping[str, Any]) -> dict[str, Any]:
    for name in window.keys() - _KEYS:
        raise ValueError(f"has the unknown key {name!r}")
    if "from" in window or "to" in window or "months" not in window:
        start, end = _clock(window, "from"), _clock(window, "to")
    else:
        start, end = "00:00", "24:00"
    if start == end and start != "00:00":
        raise ValueError('has equal times, where a whole day is "00:00" to "24:00",')
    charge: Any = window.get("network_per_mwh")
    if not (_is_number(charge) and 0 <= charge < 1e12):
        raise ValueError("needs a network_per_mwh of 0 or more")
    months = window.get("months", list(range(1, 13)))
    months = months if isinstance(months, list | tuple) else [months]
    if not (months and all(_is_number(month) and month in range(1, 13) for month in months)):
        raise ValueError("needs months from 1 to 12")
    values = (start, end, float(charge), sorted(set(map(int, months))))
    return dict(zip(_KEYS, values, strict=True))


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _clock(window: Mapping[str, Any], name: str) -> str:
    given = window.get(name, "")
    clock = None if isinstance(given, float) else parse_clock(str(given))
    if clock is None or clock.offset is not None or clock.seconds % 60:
        raise ValueError(f"needs a local time of day for `{name}`")
    return "{:02d}:{:02d}".format(*divmod(clock.seconds // 60, 60))
