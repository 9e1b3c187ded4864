"""A generator that runs at any output up to `kw`, or up to its profile."""

from market.arrays import Floats
from market.devices.columns import INVERTER, KW, PROFILE
from market.devices.source import OUTPUT_COST, Sources


class Generators(Sources):
    name, plural = "generator", "generators"
    columns = (KW._replace(meaning="Most output"), OUTPUT_COST, PROFILE, *INVERTER)

    def unchanged_kw(self, share: Floats) -> Floats:
        """With no price to go by, it runs only if that costs it nothing."""
        return -self.available_kw(share) * (self.table.cost_per_mwh <= 0)[:, None]
