"""The policies of a study with a community: going alone, the sharing rules, and the market."""

from collections.abc import Mapping
from typing import Any

from market.model.community import MID_MARKET, SUPPLY_DEMAND
from scenarios.inputs.study.keys import community as keys

ALONE = "alone"


def sharing_policies(table: Mapping[str, Any]) -> dict[str, tuple[str, dict[str, Any]]]:
    """Each one's summary and keys. The study's own price holds, but for the one that is tried."""

    def rule(chosen: Any, method: str = "unmanaged") -> dict[str, Any]:
        return {"market.method": method, "community.keys": chosen}

    has_shares = isinstance(table["keys"], Mapping)
    fixed = "the study's share" if has_shares else "an equal share"
    other_price = MID_MARKET if table["price"] == SUPPLY_DEMAND else SUPPLY_DEMAND
    return {
        ALONE: ("Nothing is shared, and no device heeds any price", rule(keys.ALONE)),
        "fixed-keys": (
            f"Each member may use {fixed} of the surplus",
            rule(table["keys"] if has_shares else keys.EQUAL),
        ),
        "dynamic-keys": ("The surplus is shared in proportion to demand", rule(keys.DYNAMIC)),
        other_price: (
            f"Dynamic keys at the {other_price} price",
            rule(keys.DYNAMIC) | {"community.price": other_price},
        ),
        "market": (
            "Dynamic keys, and the local market schedules all devices as one pool",
            rule(keys.DYNAMIC, "admm"),
        ),
    }
