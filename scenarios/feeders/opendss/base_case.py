"""An OpenDSS feeder at full load, as OpenDSS alone solves it."""

import numpy as np

from market.feeder import NodalFeeder
from scenarios.feeders.ac_net import BaseCase
from simulators.grid.opendss.network import DssNetwork
from simulators.grid.phases import across, phase_points


def opendss_base_case(feeder: NodalFeeder, network: DssNetwork) -> BaseCase:
    """With the file's own controls and load models, and the study's scale and power factor."""
    solved = network.start()("as_written", network.load_scale, network.power_factor)
    size = len(feeder.bus_ids), len(feeder.lines.names), float(feeder.load_kw.sum())
    if not solved.converged:
        return BaseCase(*size, np.nan, np.nan, None, converged=False)
    volts = dict(zip(solved.node_names, solved.volts, strict=True))
    voltage_pu = (
        np.array([volts[name] for name in network.node_names]) / network.slots.base_kv / 1e3
    )
    vm_pu = np.abs(across(feeder, voltage_pu))
    lowest = feeder.bus_ids[feeder.point_bus[phase_points(feeder)[vm_pu.argmin()]]]
    return BaseCase(*size, float(solved.loss_kw), float(vm_pu.min()), lowest, converged=True)
