"""pandapower on a balanced feeder with loops, held voltages or loads that follow the voltage."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from market.arrays import KW_PER_MW, Ints
from market.model.circuit import Complexes
from market.model.feeder import NodalFeeder
from simulators.grid.flow import Flow, diverged
from simulators.grid.nodal import nodal_flow

_MOST_ROUNDS = 60
_SETTLED_PU = 1e-10


class Wiring(NamedTuple):
    """Which ends of pandapower's elements make up the feeder's conductors and lines."""

    slots: Sequence[tuple[str, int, str, int]]  # table, element, side, and which of three windings
    carried: Any  # (conductor, slot): sums currents
    entering: Any  # (line, slot): sums powers to what enters the line
    node: Ints  # per slot
    currents: Any  # (slot, node): from the voltages


class MeshNetwork(NamedTuple):
    net: Any
    wiring: Wiring


class MeshEngine:
    def __init__(self, feeder: NodalFeeder, network: MeshNetwork, buses: Sequence[int]) -> None:
        from simulators.grid.newton import Newton  # imports pandapower

        self._feeder, self._wiring = feeder, network.wiring
        newton = self._newton = Newton(network.net, buses, with_angles=True)
        self._slot_row, self._slot_current = newton.terminals(network.wiring.slots)
        legs = feeder.circuit.legs
        self._leg_bus = feeder.point_bus[legs.point]
        self._depends = bool(legs.kw_exponent.any())
        places = self._leg_bus, np.arange(len(legs.point))
        self._to_buses = sparse.csr_array((np.ones(len(legs.point)), places))

    def solve(self, demand_kva: Complexes) -> list[Flow]:
        return [self._solve_one(demand) for demand in demand_kva]

    def _solve_one(self, demand_kva: Complexes) -> Flow:
        """pandapower has one voltage dependence a bus, so each load's own is iterated here."""
        legs, rows = self._feeder.circuit.legs, self._newton.rows
        nominal, level_pu = demand_kva[legs.point], np.ones(len(legs.point))
        for _ in range(_MOST_ROUNDS):
            leg_kw = nominal.real * legs.kw_share * level_pu**legs.kw_exponent
            leg_kvar = nominal.imag * legs.kvar_share * level_pu**legs.kvar_exponent
            bus_kva = self._to_buses @ (leg_kw + 1j * leg_kvar)
            voltage = self._newton.solve(bus_kva[None])[0]
            if np.isnan(voltage).any():
                break
            before_pu, level_pu = level_pu, np.abs(voltage[rows])[self._leg_bus]
            if not self._depends or np.abs(level_pu - before_pu).max() < _SETTLED_PU:
                effect_kw = np.bincount(legs.point, leg_kw) - demand_kva.real
                return self._flow(bus_kva, voltage, effect_kw)
        return diverged(self._feeder)

    def _flow(self, bus_kva: Complexes, voltage: Complexes, effect_kw: Any) -> Flow:
        feeder, newton = self._feeder, self._newton
        voltage_pu = np.zeros(feeder.circuit.positions[0].admittance.shape[0], complex)
        voltage_pu[feeder.bus_node] = voltage[newton.rows]
        current_pu = self._slot_current @ voltage * newton.base_kva / KW_PER_MW
        slot_kva = voltage[self._slot_row] * current_pu.conj() * KW_PER_MW
        (import_kw,) = newton.import_kw(bus_kva[None], voltage[None])
        return nodal_flow(
            feeder,
            voltage_pu=voltage_pu,
            current_pu=self._wiring.carried @ current_pu,
            entering_kva=self._wiring.entering @ slot_kva,
            import_kw=import_kw,
            loss_kw=import_kw - bus_kva.real.sum(),
            voltage_effect_kw=effect_kw,
        )
