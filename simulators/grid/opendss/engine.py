"""OpenDSS's own power flow on the user's circuit."""

import numpy as np

from market.arrays import Ints
from market.model.circuit import Complexes
from market.model.feeder import NodalFeeder
from simulators.grid.flow import Flow, diverged
from simulators.grid.nodal import nodal_flow
from simulators.grid.opendss.network import DssNetwork, Running
from simulators.grid.opendss.records import Setting

_PER_KILO = 1e3


class OpenDssEngine:
    def __init__(self, feeder: NodalFeeder, network: DssNetwork) -> None:
        self.setting: Setting | None = None  # of taps and capacitors; None: as at the file's loads
        self._feeder, self._network = feeder, network
        self._running: Running | None = None

    def restart(self) -> None:
        """Build the circuit anew, so that a resumed run repeats even the rounding."""
        self._running = None

    def solve(self, demand_kva: Complexes, taps: Ints | None = None) -> list[Flow]:
        """`taps` are the (case, changer) positions of the study's own tap changers."""
        stands = [[]] * len(demand_kva) if taps is None else taps.tolist()
        return [self._solve_one(*case) for case in zip(demand_kva, stands, strict=True)]

    def _tapped(self, running: Running, stands: list[int]) -> Setting:
        setting = running.own_setting if self.setting is None else self.setting
        for changer, stand in zip(self._feeder.tap_changers, stands, strict=False):
            for name, winding in changer.windings:
                taps = list((own := running.as_written(name)).values)
                taps[winding] *= changer.ratio(stand)
                others = (other for other in setting if other.name != name)
                setting = (*others, own._replace(values=tuple(taps)))
        return setting

    def _solve_one(self, demand_kva: Complexes, stands: list[int]) -> Flow:
        feeder, slots = self._feeder, self._network.slots
        running = self._running = self._running or Running(self._network, feeder)
        is_known = np.isfinite(demand_kva).all()
        state = running.solve(demand_kva, self._tapped(running, stands)) if is_known else None
        if state is None:
            return diverged(feeder)
        base_kv = np.append(slots.base_kv, 0)[slots.node]
        slot_kva = state.volts[slots.node] * state.amperes.conj() / _PER_KILO
        drawn_kw = np.bincount(running.load_point, state.load_kw, feeder.point_count)
        legs = feeder.circuit.legs
        depends = np.bincount(legs.point, legs.kw_exponent != 0) > 0
        return nodal_flow(
            feeder,
            voltage_pu=state.volts[:-1] / _PER_KILO / slots.base_kv,
            current_pu=slots.carried @ (state.amperes * base_kv / _PER_KILO),
            entering_kva=slots.entering @ slot_kva,
            import_kw=state.import_kw,
            loss_kw=state.loss_kw,
            voltage_effect_kw=np.where(depends, drawn_kw - demand_kva.real, 0.0),
        )
