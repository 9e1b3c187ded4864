"""The results of a feeder's phases, and its points' powers as those of its buses."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from market.arrays import Floats
from market.model.feeder import Feeder, NodalFeeder
from market.model.outcome import Prices, Violation
from market.network.nodal.limits import node_phases
from simulators.grid.flow import Flow
from simulators.grid.phases import phase_points
from simulators.stores.schema import ALL_PHASES


def price_columns(prices: Prices, points: Any) -> dict[str, Floats]:
    parts = {f"dlmp_{part}": values[:, points] for part, values in prices._asdict().items()}
    return parts | {"dlmp": parts["dlmp_dlmp"]}


def per_bus(feeder: Feeder, power: Floats) -> Floats:
    """Sum (step, point) powers."""
    return np.array([np.bincount(feeder.point_bus, row, len(feeder.bus_ids)) for row in power])


def drawn_kw(nominal_kw: Floats, flow: Flow) -> Floats:
    """What the feeder's own loads draw at the flow's voltages, per step and point."""
    return nominal_kw + flow.voltage_effect_kw if flow.voltage_effect_kw.size else nominal_kw


def phase_voltages(feeder: Feeder, scheduled: Flow, actual: Flow) -> dict[str, Floats]:
    buses = feeder.point_bus[phase_points(feeder)]
    return {
        "vm_pu": scheduled.phase_vm_pu,
        "actual_vm_pu": actual.phase_vm_pu,
        "unbalance_percent": scheduled.unbalance_percent[:, buses],
        "actual_unbalance_percent": actual.unbalance_percent[:, buses],
    }


def fullest_phases(feeder: Feeder, flow: Flow) -> pa.Array:
    """Per step and line: the phase of the conductor that is nearest to its rating."""
    if not (isinstance(feeder, NodalFeeder) and feeder.has_phases):
        return pa.repeat(ALL_PHASES, flow.loading_percent.size)
    names = [name or "neutral" for name in node_phases(feeder)[:-1]]
    return pa.array(np.array([*names, ALL_PHASES], object)[flow.fullest_node.ravel()], pa.string())


def worst_phases(feeder: Feeder, violations: Sequence[Violation], flow: Flow) -> list[str]:
    """The phase that is furthest beyond each broken limit of the grid. Empty for other limits."""
    points, phases = phase_points(feeder), [""] * len(violations)
    if len(points):
        edges = np.searchsorted(feeder.point_bus[points], np.arange(len(feeder.bus_ids) + 1))
        rows = dict(zip(feeder.bus_ids, map(slice, edges[:-1], edges[1:]), strict=True))
        names = feeder.point_phases[points]
        lines, fullest = list(feeder.lines.names), fullest_phases(feeder, flow)
        for index, (step, kind, bus, *_) in enumerate(violations):
            if kind == "line_rating":
                phases[index] = fullest[step * len(lines) + lines.index(bus)].as_py()
            if kind.startswith("voltage") and np.asarray(flow.converged)[step]:
                vm_pu = flow.phase_vm_pu[step, rows[bus]]
                phases[index] = names[rows[bus]][
                    np.argmax(-vm_pu if kind.endswith("low") else vm_pu)
                ]
    return phases
