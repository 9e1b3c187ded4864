"""Numbers, times and lists as people read them."""

import datetime as dt
import math
from collections.abc import Sequence

MISSING = "n/a"


def number(value: float | None, decimals: int = 0) -> str:
    if value is None or not math.isfinite(value):
        return MISSING
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"  # adding zero drops the sign of -0.0


def decimals_to_show(value: float, least: int) -> int:
    """Enough that a small excess never reads as zero."""
    return max(least, -math.floor(math.log10(value))) if 0 < value < math.inf else least


def amount(value: float) -> str:
    """At least three significant digits, or two decimals."""
    return number(value, 0 if abs(value) >= 1000 else 1 if abs(value) >= 100 else 2)


def money(value: float, currency: str) -> str:
    return f"{number(value, 2)} {currency}".strip()


def money_unit(currency: str) -> str:
    """For an axis, which must say what it counts even if the study names no currency."""
    return currency or "in the prices' currency"


def price_unit(currency: str) -> str:
    return f"{currency}/MWh" if currency else "per MWh"


def count(how_many: float, noun: str, plural: str = "") -> str:
    figure = number(how_many, 2).rstrip("0").rstrip(".")
    return f"{figure} {noun if how_many == 1 else plural or noun + 's'}"


def capital(text: str) -> str:
    """Unlike `str.capitalize`, it leaves names and abbreviations as they are."""
    return text[:1].upper() + text[1:]


def some_days(some: int, total: int) -> str:
    if some == total:
        return {1: "the day", 2: "both days"}.get(total, f"all {total:,} days")
    return f"{some:,} of {total:,} days"


def day(date: dt.date) -> str:
    return f"{date.day} {date:%b %Y}"


def moment(time: dt.datetime) -> str:
    return f"{day(time)}, {time:%H:%M}"


def period(first: dt.date, last: dt.date) -> str:
    return day(first) if first == last else f"{day(first)} to {day(last)}"


def listed(items: Sequence[str], most: int = 4) -> str:
    """As in "a, b and c", or "a, b, c, d and 3 more"."""
    shown = [*items[:most], f"{len(items) - most:,} more"] if len(items) > most else list(items)
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
