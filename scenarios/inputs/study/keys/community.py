"""The keys of `[community]`."""

from collections.abc import Mapping
from typing import Any

from market.model.community import MID_MARKET, SUPPLY_DEMAND
from scenarios.inputs.study.keys.key import Key
from scenarios.inputs.study.values import convert, suggestion

DYNAMIC, EQUAL, ALONE = "dynamic", "equal", "none"
_SHARE = Key("number", None, "", least=0, most=1)
_ROUNDING = 1e-9


def _keys(value: Any) -> str | dict[str, float]:
    if not isinstance(value, Mapping):
        return _rule(value, (DYNAMIC, EQUAL, ALONE), "shares such as { anna = 0.4, school = 0.6 }")
    shares = {}
    for name, share in value.items():
        try:
            shares[str(name)] = convert(_SHARE, share)
        except ValueError as error:
            raise ValueError(f"has a share for {name!r} that {error}") from None
    if (total := sum(shares.values())) > 1 + _ROUNDING:
        raise ValueError(f"add up to {total:.10g}, which is more than 1. Lower some of the shares.")
    return shares


def _price(value: Any) -> str | float:
    try:
        return float(convert(Key("number", None, ""), value))
    except ValueError:
        return _rule(value, (MID_MARKET, SUPPLY_DEMAND), "a number per MWh")


def _rule(value: Any, rules: tuple[str, ...], otherwise: str) -> str:
    if (name := str(value).strip().lower()) not in rules:
        named = ", ".join(f'"{rule}"' for rule in rules)
        raise ValueError(f"must be {named}, or {otherwise}.{suggestion(name, rules)}")
    return name


COMMUNITY = {
    "keys": Key("keys", DYNAMIC, 'Or "equal", "none", or { anna = 0.4, ben = 0.6 }', check=_keys),
    "price": Key("price", MID_MARKET, 'Or "supply-demand", or a number per MWh', check=_price),
    "network_discount": Key(
        "number", 0.0, "Share of the network charge that shared energy is spared", least=0, most=1
    ),
}
