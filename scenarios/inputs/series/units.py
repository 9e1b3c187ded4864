"""Units, as headers and cells name them."""

import re
from typing import NamedTuple

from scenarios.inputs.tabular.table import fold

_CODES = (
    "eur usd gbp chf nok sek dkk pln czk huf ron bgn aud nzd cad "
    "jpy cny inr brl mxn zar krw sgd uah"
)
_CURRENCIES = {code: code.upper() for code in _CODES.split()} | {
    "€": "EUR", "euro": "EUR", "euros": "EUR", "£": "GBP", "$": "$", "¥": "¥", "zł": "PLN",
    "p": "GBP", "pence": "GBP", "rp": "CHF", "öre": "SEK",
}  # fmt: skip
_WORD = re.compile(r"[^\W\d_]+|[€£$¥¢]")
_HUNDREDTHS = re.compile(
    r"(euro?|us)?(cts?|cents?|c)|centimes?|c[eé]ntimos|[¢p]|pence|rp|rappen|[oöø]re"
)
_PER_MWH = {"": 1e6, "k": 1e3, "m": 1.0, "g": 1e-3}
_ENERGY = re.compile(r"(?<![a-z])(?:per|pro|je)?([kmg]?)wh(?:rs?)?(?![a-z])")
_POWER = re.compile(r"(?P<prefix>[kmg]?)w(?:p|h/h|(?P<energy>h(?:/(?:hh|\d+ ?min|interval))?))?")
_QUANTITY = re.compile(rf"{_POWER.pattern}|[kmg]?wh?/m\^?2|k?w/kwp?|%|p\.?u\.?")
_TEMPERATURE = re.compile(
    r"(?:[°º˚]|deg(?:rees?|\.)?|grad) ?(?P<degrees>[cfk])(?![a-z])"
    r"|(?P<name>celsius|fahrenheit|kelvin)"
    r"|(?:^|[(\[]|\bin |temp(?:eratur.?)? ?|tmp|(?<=\w) (?=.$))(?P<letter>[cfk])(?:$|[)\]])"
)
_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")


class PriceUnit(NamedTuple):
    to_per_mwh: float | None  # None if no energy unit is named
    currency: str
    in_cents: bool


def price_unit(text: str) -> PriceUnit:
    """What a text such as `Price [ct/kWh]` or `price_eur_per_mwh` says."""
    # Split `SpotPriceEUR` into words, but not `kWh`.
    text = _tidied(text)
    text = fold(re.sub(r"(?<=[a-z]{2})(?=[A-Z]|kWh)|(?<=[A-Z]{3})(?=per|Per|MWh|kWh)", " ", text))
    energy = _ENERGY.search(text)
    # A single letter is money only right before the energy unit, as in `p/kWh`.
    letter = re.search(r"(?<![a-z])([cp])(€|eur)?[ _]?(/|per|_)[ _]?kwh", text)
    words = [word for word in _WORD.findall(text) if word not in ("c", "p")]
    words += [letter[1]] if letter else []
    named = [_CURRENCIES[word] for word in words if word in _CURRENCIES]
    currency = next((name for name in named if name.isalpha()), "".join(named[:1]))
    in_cents = any(map(_HUNDREDTHS.fullmatch, words))
    factor = _PER_MWH[energy[1]] / (100 if in_cents else 1) if energy else None
    return PriceUnit(factor, currency, in_cents)


def is_price_unit(text: str) -> bool:
    """Whether this may stand beside a price: a currency, with or without an energy unit."""
    return any(price_unit(text))


def is_quantity_unit(text: str) -> bool:
    return bool(_QUANTITY.fullmatch(fold(text)))


def quantity_unit(header: str) -> str:
    """The unit of power, energy or irradiance in a header, or nothing."""
    words = re.split(r"[\s_()\[\],]+|\.(?=[kKM]?[wW])", _tidied(header))
    return next((word for word in reversed(words) if is_quantity_unit(word)), "")


def without_unit(header: str) -> str:
    """`Meter 7 [kWh]` and `Meter 7 in kWh` become `Meter 7`."""
    header = _tidied(header)
    unit = re.escape(quantity_unit(header))
    ending = rf"[\s_,]*[(\[][^(\[]*{unit}[^(\[]*[)\]]$|( in)?[\s_,]+{unit}$"
    return re.sub(ending, "", header) if unit else header


def unit_in_title(title: str) -> str:
    """As in `Unit: kWh`, `Values in kW` or `Consumption (Wh)`, but not `System size (kW): 4`."""
    said = re.search(r"(?i)(?:\b(?:units?|einheit|uom|in)[: =]+|[(\[])([^\s()\[\],;]+)(.*)", title)
    is_figure = said and re.match(r"[)\]]?[: =]+[\d.,]+$", said[2])
    unit = said[1].rstrip(".") if said and not is_figure else ""
    return unit if to_kw(unit, 1) else ""


def is_energy_unit(unit: str) -> bool:
    match = _POWER.fullmatch(fold(unit))
    return bool(match and match["energy"])


def to_kw(unit: str, step_hours: float) -> float | None:
    """The factor from a power, or an energy per step. None for any other unit."""
    if not (match := _POWER.fullmatch(fold(unit))):
        return None
    return 1e3 / _PER_MWH[match["prefix"]] / (step_hours if match["energy"] else 1)


def temperature_unit(text: str) -> str:
    """°C, °F or K, as in `temp_f`, `Dry-bulb (C)` or `Kelvin`; or nothing."""
    words = fold(text.replace("º", "°").replace("_", " "))
    if not (match := _TEMPERATURE.search(words)):
        return ""
    return {"c": "°C", "f": "°F", "k": "K"}[match[match.lastgroup or 0][0]]


def _tidied(text: str) -> str:
    """With plain brackets, and `K Wh` as one word."""
    return re.sub(r"\b([kKMG]) (?=Wh)", r"\1", text.translate(_BRACKETS))
