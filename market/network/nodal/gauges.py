"""The circuit's limits: their excess, and its first and second derivatives by the unknowns."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from market.arrays import KW_PER_MW, Floats, Ints
from market.circuit import EARTH, Circuit, Complexes
from market.feeder import NodalFeeder
from market.network.interface import CEILING, FLOOR, LEAST_PATH_IMPEDANCE_PU, RATING, Limits
from market.network.nodal.equations import picking


class Gauges:
    """Each limit reads one complex value: a conductor's current, or the voltage across a leg.

    Ratings come first. A neutral has next to no voltage, so its current counts as if at 1 p.u.
    """

    def __init__(self, feeder: NodalFeeder, size: int) -> None:
        circuit, buses = feeder.circuit, feeder.buses
        legs, conductors = circuit.legs, circuit.conductors
        rated = np.flatnonzero(np.isfinite(conductors.rating_kva) & (conductors.rating_kva > 0))
        leg_bus = feeder.point_bus[legs.point]
        floors = np.flatnonzero(legs.is_monitored & (buses.v_min_pu[leg_bus] > 0))
        ceilings = np.flatnonzero(legs.is_monitored & np.isfinite(buses.v_max_pu[leg_bus]))
        seen = np.concatenate([floors, ceilings])
        bound_pu = np.concatenate(
            [buses.v_min_pu[leg_bus[floors]], buses.v_max_pu[leg_bus[ceilings]]]
        )
        path_pu = np.append(_path_impedance_pu(circuit), 0)  # earth is the last
        path_pu = np.maximum(path_pu[legs.node[seen]], path_pu[legs.return_node[seen]])
        path_pu = np.maximum(path_pu, LEAST_PATH_IMPEDANCE_PU)
        kind = np.repeat([RATING, FLOOR, CEILING], [len(rated), len(floors), len(ceilings)])
        phases = [
            _node_phases(feeder)[conductors.node[rated]],
            feeder.point_phases[legs.point[seen]],
        ]
        self.limits = Limits(
            exists=np.ones(len(kind), bool),
            kind=kind,
            element=np.concatenate([conductors.line[rated], leg_bus[seen]]),
            phases=np.concatenate(phases),
            bound=np.concatenate([conductors.rating_kva[rated], bound_pu]),
            mw_per_unit=np.concatenate([np.full(len(rated), 1 / KW_PER_MW), 1 / path_pu]),
        )
        self.ratings = len(rated)
        self._circuit, self._size, self._rated = circuit, size, rated
        self._rating_mva = conductors.rating_kva[rated] / KW_PER_MW
        self._is_current = conductors.rating_is_current[rated]
        is_neutral = self._is_current & (phases[0] == "") & feeder.has_phases
        self._node = np.where(is_neutral, EARTH, conductors.node[rated])
        self._bound_pu = bound_pu
        self._scale = np.where(kind[len(rated) :] == FLOOR, -1, 1) / (2 * bound_pu * path_pu)
        across = picking(legs.node[seen], size) - picking(legs.return_node[seen], size)
        self._voltages = sparse.diags_array(1 / legs.rated_pu[seen]) @ across
        self._probes: dict[int, Any] = {}

    def readings(self, position: Ints, x: Complexes) -> Floats:
        """(case, limit), in kVA and p.u."""
        found, level = self._sizes(position, x)
        found[:, : self.ratings] *= level * KW_PER_MW
        return found

    def excess_mw(self, position: Ints, x: Complexes) -> Floats:
        found, level = self._sizes(position, x)
        ratings, voltages = found[:, : self.ratings], found[:, self.ratings :]
        ratings[:] = ratings * level - self._rating_mva * np.where(self._is_current, level, 1)
        voltages[:] = (voltages**2 - self._bound_pu**2) * self._scale
        return found

    def gradient(
        self, position: Ints, x: Complexes, weights: Floats, turn: complex = 1
    ) -> Complexes:
        """(unknown, case): of the sum of excesses times (case, limit) weights.

        With a `turn` of 1j, it is that of the readings' move at right angles instead.
        """
        found = np.zeros_like(x)
        for probes, cases in self._by_position(position):
            chosen = np.flatnonzero(weights[cases].any(axis=0))
            if not len(chosen):
                continue
            rows, at, weight = (
                probes[chosen],
                x.take(cases, axis=1),
                weights[np.ix_(cases, chosen)].T,
            )
            read, rated = rows @ at, chosen[chosen < self.ratings]
            current, node = read[: len(rated)], self._node[rated]
            voltage = np.where(node[:, None] == EARTH, 1, at[node])
            level, amperes = np.abs(voltage) + 1e-100, np.abs(current) + 1e-100
            scale = 2 * self._scale[chosen[len(rated) :] - self.ratings, None]
            slope = np.concatenate([level / amperes * current, scale * read[len(rated) :]])
            part = rows.conj().T @ (turn * weight * slope)
            if turn == 1:
                amperes -= (self._rating_mva * self._is_current)[rated, None]
                by_voltage = weight[: len(rated)] * amperes * voltage / level
                np.add.at(part, node[node != EARTH], by_voltage[node != EARTH])
            found[:, cases] = part
        return found

    def rating_bend(self, readings_kva: Floats, limits: Ints) -> Floats:
        """The curvature of these ratings' excess, at right angles to their reading."""
        return 1 / np.maximum(readings_kva / KW_PER_MW, self._rating_mva[limits])

    def curvature(self, position: int, x: Complexes, price: Floats, moves: Complexes) -> Floats:
        """(move, move): about the second derivative of price @ excess, along (unknown, move)."""
        chosen = np.flatnonzero(price)
        rows, rated = self._probe(position)[chosen], chosen[chosen < self.ratings]
        moved, current = rows @ moves, (rows @ x)[: len(rated)]
        sideways = (moved[: len(rated)] * np.exp(-1j * np.angle(current))[:, None]).imag
        bend = price[rated] * self.rating_bend(np.abs(current) * KW_PER_MW, rated)
        others, moved = chosen[len(rated) :], moved[len(rated) :]
        scale = 2 * price[others] * self._scale[others - self.ratings]
        return (sideways.T * bend) @ sideways + ((moved.conj().T * scale) @ moved).real

    def _sizes(self, position: Ints, x: Complexes) -> tuple[Floats, Floats]:
        """Of the (case, limit) values read, and of the voltage at each rated conductor."""
        found = np.empty((len(position), len(self.limits.kind)))
        for probes, cases in self._by_position(position):
            found[cases] = np.abs(probes @ x.take(cases, axis=1)).T
        return found, np.where(self._node == EARTH, 1, np.abs(x).T[:, self._node])

    def _by_position(self, position: Ints) -> Iterator[tuple[Any, Ints]]:
        for each in np.unique(position).tolist():
            yield self._probe(each), np.flatnonzero(position == each)

    def _probe(self, position: int) -> Any:
        if position not in self._probes:
            currents = sparse.csr_array(self._circuit.positions[position].conductor_admittance)
            currents = currents[self._rated]
            currents.resize((self.ratings, self._size))
            self._probes[position] = sparse.vstack([currents, self._voltages], "csr", complex)
        return self._probes[position]


def _path_impedance_pu(circuit: Circuit) -> Floats:
    """Per node: the least sum of impedances on a way to a source, that source's included."""
    lengths, sources = abs(sparse.csr_array(circuit.positions[0].admittance)), circuit.sources
    lengths.eliminate_zeros()
    lengths.data = 1 / lengths.data
    path_pu = dijkstra(lengths, indices=sources.node, min_only=True)
    return np.where(np.isfinite(path_pu), path_pu, 0) + np.abs(sources.impedance_pu).max()


def _node_phases(feeder: NodalFeeder) -> Any:
    """Each node's phase, as the points that connect to it name it. Empty for a neutral."""
    legs = feeder.circuit.legs
    names = np.full(feeder.circuit.positions[0].admittance.shape[0] + 1, "", object)
    for leg in np.flatnonzero(legs.is_monitored):
        phases = str(feeder.point_phases[legs.point[leg]]).split(".")
        for node, phase in zip((legs.node[leg], legs.return_node[leg]), phases, strict=False):
            names[node] = phase
    return names
