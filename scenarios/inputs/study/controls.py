"""What a study's `[grid_code]` cannot reach, in words."""

from collections.abc import Iterator

from market.control.grid_code import Curves, panel_rows
from market.devices.table import Devices
from market.methods.base import ClearingMethod
from market.model.controls import NO_GRID_CODE, GridCode
from scenarios.inputs.feeders.source import FeederSource


def idle_controls(
    code: GridCode, devices: Devices, source: FeederSource, method: ClearingMethod
) -> Iterator[str]:
    if code == NO_GRID_CODE:
        return
    panels, following = len(panel_rows(devices)), Curves(devices, code, method.sets_local_prices)
    if not panels:
        yield "[grid_code] has no effect, since no prosumer has PV."
    elif (code.volt_var or code.volt_watt) and (trading := panels - len(following.rows)):
        yield (
            f"Under the method {method.name}, {trading:,} of {panels:,} PV inverters trade their "
            "reactive power, and so follow no curve."
        )
    if source.feeder.generation_kw.any():
        yield (
            "[grid_code] does not hold for the feeder's own generators. Set "
            "prosumers.from_feeder = true to make prosumers of them."
        )
