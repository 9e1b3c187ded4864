"""An OpenDSS feeder at full load, as OpenDSS alone solves it."""

from typing import NamedTuple

import numpy as np

from market.model.feeder import NodalFeeder
from simulators.grid.opendss.network import DssNetwork
from simulators.grid.phases import across, phase_points


class BaseCase(NamedTuple):
    loss_kw: float  # NaN unless converged, as is min_vm_pu
    min_vm_pu: float
    min_vm_bus: str | None
    converged: bool


def opendss_base_case(feeder: NodalFeeder, network: DssNetwork) -> BaseCase:
    """With the file's own controls and load models, and the study's scale and power factor."""
    solved = network.start()("as_written", network.load_scale, network.power_factor)
    if not solved.converged:
        return BaseCase(np.nan, np.nan, None, converged=False)
    volts = dict(zip(solved.node_names, solved.volts, strict=True))
    voltage_pu = (
        np.array([volts[name] for name in network.node_names]) / network.slots.base_kv / 1e3
    )
    vm_pu = np.abs(across(feeder, voltage_pu))
    lowest = feeder.bus_ids[feeder.point_bus[phase_points(feeder)[vm_pu.argmin()]]]
    return BaseCase(float(solved.loss_kw), float(vm_pu.min()), lowest, converged=True)
