"""The circuit's limits, and where each is read."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from market.arrays import KW_PER_MW, Bools, Floats, Ints
from market.model.circuit import EARTH, Circuit
from market.model.feeder import NodalFeeder
from market.network.interface import CEILING, FLOOR, LEAST_PATH_IMPEDANCE_PU, RATING, Limits
from market.network.nodal.equations import picking


class Places(NamedTuple):
    """The ratings come first among the limits, each on a conductor. The rest are on voltages."""

    conductor: Ints  # per rating
    node: Ints  # whose voltage makes its current a power. Earth for a neutral, counted at 1 p.u.
    is_current: Bools
    voltages: Any  # sparse (monitored leg, node): gives the voltage across it, in p.u.
    voltage: Ints  # per voltage limit: its row there


def list_limits(feeder: NodalFeeder) -> tuple[Limits, Places]:
    circuit, buses = feeder.circuit, feeder.buses
    conductors, nodes = circuit.conductors, circuit.positions[0].admittance.shape[0]
    rated = np.flatnonzero(np.isfinite(conductors.rating_kva) & (conductors.rating_kva > 0))
    node, is_current = conductors.node[rated], conductors.rating_is_current[rated]
    phase = node_phases(feeder)[node]
    is_neutral = is_current & (phase == "") & feeder.has_phases

    legs = circuit.legs.where(circuit.legs.is_monitored)
    bus = feeder.point_bus[legs.point]
    floors = np.flatnonzero(buses.v_min_pu[bus] > 0)
    ceilings = np.flatnonzero(np.isfinite(buses.v_max_pu[bus]))
    voltage = np.concatenate([floors, ceilings])
    bounds = [
        conductors.rating_kva[rated],
        buses.v_min_pu[bus[floors]],
        buses.v_max_pu[bus[ceilings]],
    ]
    path_pu = np.append(_path_impedance_pu(circuit), 0)  # earth is the last
    path_pu = np.maximum(path_pu[legs.node], path_pu[legs.return_node]).clip(
        LEAST_PATH_IMPEDANCE_PU
    )
    across = picking(legs.node, nodes) - picking(legs.return_node, nodes)

    limits = Limits(
        exists=np.ones(len(rated) + len(voltage), bool),
        kind=np.repeat([RATING, FLOOR, CEILING], [len(bound) for bound in bounds]),
        element=np.concatenate([conductors.line[rated], bus[voltage]]),
        phases=np.concatenate([phase, feeder.point_phases[legs.point[voltage]]]),
        bound=np.concatenate(bounds),
        mw_per_unit=np.concatenate([np.full(len(rated), 1 / KW_PER_MW), 1 / path_pu[voltage]]),
    )
    voltages = sparse.diags_array(1 / legs.rated_pu) @ across
    return limits, Places(rated, np.where(is_neutral, EARTH, node), is_current, voltages, voltage)


def _path_impedance_pu(circuit: Circuit) -> Floats:
    """Per node: the least sum of impedances on a way to a source, that source's included."""
    lengths, sources = abs(sparse.csr_array(circuit.positions[0].admittance)), circuit.sources
    lengths.eliminate_zeros()
    lengths.data = 1 / lengths.data
    path_pu = dijkstra(lengths, indices=sources.node, min_only=True)
    return np.where(np.isfinite(path_pu), path_pu, 0) + np.abs(sources.impedance_pu).max()


def node_phases(feeder: NodalFeeder) -> Any:
    """Each node's phase, as the points that connect to it name it. Empty for a neutral."""
    legs = feeder.circuit.legs
    names = np.full(feeder.circuit.positions[0].admittance.shape[0] + 1, "", object)
    for leg in np.flatnonzero(legs.is_monitored):
        phases = str(feeder.point_phases[legs.point[leg]]).split(".")
        for node, phase in zip((legs.node[leg], legs.return_node[leg]), phases, strict=False):
            names[node] = phase
    return names
