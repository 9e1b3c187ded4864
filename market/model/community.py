"""An energy community. Every prosumer of the study is a member."""

from typing import NamedTuple

from market.arrays import Floats

MID_MARKET, SUPPLY_DEMAND = "mid-market", "supply-demand"


class Community(NamedTuple):
    retail_per_mwh: float  # what the retailer charges
    feed_in_per_mwh: float  # and pays; never more
    keys: Floats | None = None  # per member: its fixed share. None: dynamic keys
    price: float | str = MID_MARKET  # per MWh, or its rule
    network_discount: float = 0.0

    @property
    def shares_energy(self) -> bool:
        return self.keys is None or bool(self.keys.any())
