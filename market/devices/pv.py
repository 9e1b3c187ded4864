"""PV, which may be curtailed."""

from typing import ClassVar

import numpy as np

from market.arrays import Floats
from market.devices.columns import INVERTER, KW, PROFILE, Column
from market.devices.source import OUTPUT_COST, Sources

# A schedule this near the forecast is a solver's rounding, not an order to curtail.
_LEAST_CURTAILMENT = 1e-3


class Panels(Sources):
    name, plural, follows = "pv", "PV", "pv"
    columns = (
        KW._replace(meaning="Installed power of the panels"),
        OUTPUT_COST,
        PROFILE,
        Column("inverter_kw", "kW", "Cap on its output", lambda given: given["kw"]),
        *INVERTER,
    )
    totals: ClassVar = {"pv_curtailed_kw": "Forecast PV output that is not scheduled"}

    def most_kw(self) -> Floats:
        return np.minimum(self.table.inverter_kw, self.table.kva)

    def total_kw(self, power_kw: Floats) -> dict[str, Floats]:
        unused_kw = (self.bounds.available_kw + power_kw).sum(axis=0)
        return {"pv_curtailed_kw": np.maximum(unused_kw, 0)}

    def unchanged_kw(self, share: Floats) -> Floats:
        return -self.available_kw(share)

    def respond(self, step: int, scheduled_kw: Floats, state: Floats, share: Floats) -> Floats:
        """It gives what the sun allows, and no more than scheduled where it is curtailed."""
        forecast_kw = self.bounds.available_kw[:, step]
        sun_kw, ordered_kw = self.available_kw(share[:, None])[:, 0], np.maximum(-scheduled_kw, 0)
        is_curtailed = ordered_kw < forecast_kw * (1 - _LEAST_CURTAILMENT)
        windfall_kw = np.where(is_curtailed, 0, np.maximum(sun_kw - forecast_kw, 0))
        return 0.0 - np.minimum(ordered_kw + windfall_kw, sun_kw)
