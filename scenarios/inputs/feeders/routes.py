"""What a planner needs to know of each line beyond the market's model: its voltage and length."""

from typing import NamedTuple

import numpy as np

from market.arrays import Bools, Floats
from scenarios.inputs.feeders.source import FeederSource
from simulators.grid.mesh_engine import MeshNetwork
from simulators.grid.opendss.network import DssNetwork

# NAYY 4x150. Other aluminium cables lie near its resistance times (its amperes / theirs) ^ 1.7.
STANDARD_AMPERES, _STANDARD_OHM_PER_KM, _EXPONENT = 275.0, 0.206, 1.7
_NO_LENGTH_KM = 1.0  # what readers give a line whose file has only its ohms


class Routes(NamedTuple):
    """Per line of the feeder. A transformer has no length."""

    kv: Floats
    length_km: Floats
    is_estimated: Bools  # from its resistance, as of a cable with its rating


def routes_of(source: FeederSource) -> Routes:
    net, lines = source.net, source.feeder.lines
    kv, ohm, km = _in_circuit(net) if isinstance(net, DssNetwork) else _in_tables(source)
    amperes = np.where(
        np.isfinite(lines.rating_kva), lines.rating_kva / 3**0.5 / kv, STANDARD_AMPERES
    )
    guess_km = ohm / (_STANDARD_OHM_PER_KM * (STANDARD_AMPERES / amperes) ** _EXPONENT)
    is_estimated = np.isnan(km) & ~lines.is_transformer
    return Routes(kv, np.nan_to_num(np.where(is_estimated, guess_km, km)), is_estimated)


def _in_tables(source: FeederSource) -> tuple[Floats, Floats, Floats]:
    net = source.net.net if isinstance(source.net, MeshNetwork) else source.net
    buses, lines, table = np.array(source.net_buses), source.feeder.lines, net.line
    ohm = table.r_ohm_per_km * table.length_km / table.parallel
    km = table.length_km * (np.nan if (table.length_km == _NO_LENGTH_KM).all() else 1)
    pairs = map(frozenset, zip(table.from_bus, table.to_bus, strict=True))
    known = dict(zip(pairs, zip(ohm, km, strict=True), strict=True))
    ends = zip(buses[lines.from_bus], buses[lines.to_bus], strict=True)
    found = np.array([known.get(frozenset(pair), (0.0, 0.0)) for pair in ends], float)
    return net.bus.vn_kv[buses[lines.to_bus]].to_numpy(float), found[:, 0], found[:, 1]


def _in_circuit(network: DssNetwork) -> tuple[Floats, Floats, Floats]:
    slots, lengths_km = network.slots, network.start()("lengths_km")
    first = slots.entering.indices[slots.entering.indptr[:-1]]  # a slot of each line
    parts = [slots.described[place] for place in slots.parts_at(first)]
    ohm = np.zeros(len(parts))
    for line, part in enumerate(parts):
        if not part.windings:
            count = part.nodes.shape[1]
            matrix = np.linalg.pinv(-part.admittance[:count, count : 2 * count]).real
            ohm[line] = matrix[0, 0] - (matrix[0, 1] if count > 1 else 0)  # without the earth's
    km = np.array([lengths_km.get(part.name, np.nan) for part in parts])
    return slots.base_kv[slots.node[first]] * 3**0.5, ohm, km
