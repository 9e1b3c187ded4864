"""Units, as headers and cells name them."""

import re
from typing import NamedTuple

from scenarios.tabular.table import fold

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
_QUANTITY = re.compile(r"[kmg]?w(h|p)?(/m\^?2)?|k?w/kwp?|%|p\.?u\.?")


class PriceUnit(NamedTuple):
    to_per_mwh: float | None  # None if no energy unit is named
    currency: str
    in_cents: bool


def price_unit(text: str) -> PriceUnit:
    """What a text such as `Price [ct/kWh]` or `price_eur_per_mwh` says."""
    # Split `SpotPriceEUR` into words, but not `kWh`.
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
    words = re.split(r"[\s_()\[\],]+", header)
    return next((word for word in reversed(words) if is_quantity_unit(word)), "")
