"""Prosumers. Each knows its own devices and forecasts, and tells the LMO only its net power."""

import numpy as np

from market.agents.blocks import Blocks, split_signal, start_blocks, sum_answers
from market.agents.messages import (
    Decide,
    Gains,
    Offers,
    Quote,
    ReactiveDemand,
    Registration,
    Signal,
)
from market.arrays import KW_PER_MW, Floats
from market.binaries import fix_binaries, fix_every_direction, restrict
from market.day import Horizon
from market.devices import LOAD, PV, Devices
from market.fleet import build_fleet
from market.jit import over_rows
from market.kernels.devices import solve_devices

_LEAST_SIZE_KW = 1e-6
# Under so small a penalty the proximal step is the best answer, to far less than a cent.
_NO_PENALTY_PER_MWH = 1e-6


class Prosumers:
    """Any number of prosumers, held as arrays. No prosumer's answer depends on another's rows."""

    def __init__(
        self,
        devices: Devices,
        horizon: Horizon,
        load: Floats,
        pv: Floats,
        stored_kwh: Floats,
        solver: str = "free",
    ) -> None:
        self._devices, self._solver = devices, solver
        self._relaxed = self._fleet = build_fleet(devices, horizon, load, pv, stored_kwh)
        self._size_kw = device_sizes(devices)
        self._broken = np.zeros(len(devices), bool)
        self._power_kw = self._fleet.unchanged_kw()
        self._power_kw[self._fleet.panels.rows] = -self._fleet.panels.available_kw
        self._blocks: Blocks | None = None
        self._relaxed_cost: Floats | None = None

    def register(self) -> Registration:
        total = self._devices.sum_by_prosumer
        return Registration(total(self._size_kw), total(self._power_kw))

    def reactive_demand(self) -> ReactiveDemand:
        return ReactiveDemand(self._devices.prosumer_bus, self._fleet.reactive_kvar())

    def answer(self, signal: Signal) -> Offers:
        """Subproblem III: the best schedule at the price, near the target."""
        if self._blocks is None:
            self._blocks = start_blocks(
                self._devices, self._size_kw, self._power_kw, signal.price_per_mwh
            )
        blocks, count, cells = self._blocks, len(signal.target_kw), self._power_kw.size // 4
        told = (signal.target_kw, signal.price_per_mwh, signal.softness, *signal.blend)
        over_rows(split_signal, count, cells, blocks, *told)
        solve_devices(self._fleet, blocks.wish, blocks.softness, self._power_kw, self._broken)
        net_kw, residual = np.empty_like(signal.target_kw), np.empty((count, 3))
        over_rows(sum_answers, count, cells, blocks, net_kw, residual)
        keeps_binaries = np.ones(count, bool)
        keeps_binaries[self._devices.prosumer[self._broken]] = False
        return Offers(net_kw, residual, keeps_binaries)

    def decide(self, request: Decide) -> None:
        """Fix the binaries: the directions of stores, and the steps in which loads may change."""
        if self._relaxed_cost is None:
            self._relaxed_cost = self._cost(self._power_kw)
        fleet = self._relaxed if request.afresh else self._fleet
        price = request.price_per_mwh[self._devices.prosumer]
        wish_kw, softness = self._pull(price, request.penalty_per_mwh)
        if self._solver == "gurobi":
            from market.methods.mixed_integer import choose_binaries

            self._fleet = restrict(fleet, *choose_binaries(fleet, price, self._power_kw, softness))
            return
        self._fleet = fix_binaries(fleet, wish_kw, softness)
        if request.final:
            power_kw = np.empty_like(wish_kw)
            solve_devices(self._fleet, wish_kw, softness, power_kw, self._broken)
            self._fleet = fix_every_direction(self._fleet, power_kw)

    def saving_since_relaxation(self) -> Gains:
        """By how much each one's device costs fell when the binaries were fixed."""
        assert self._relaxed_cost is not None
        return Gains(self._relaxed_cost - self._cost(self._power_kw))

    def gain(self, quote: Quote) -> Gains:
        """What each would gain by its best answer. With binaries relaxed, an upper bound."""
        fleet = self._relaxed if quote.with_costs else self._relaxed.without_costs()
        price = quote.price_per_mwh[self._devices.prosumer]
        best_kw = np.empty_like(price)
        solve_devices(fleet, *self._pull(price, _NO_PENALTY_PER_MWH), best_kw, self._broken.copy())
        saved = np.einsum("dt,dt->d", price, self._power_kw - best_kw)
        gain = self._devices.sum_by_prosumer(saved) * fleet.step_hours / KW_PER_MW
        if quote.with_costs:
            gain += self._cost(self._power_kw) - self._cost(best_kw)
        return Gains(np.maximum(gain, 0))

    def schedule_kw(self) -> Floats:
        """(device, step), for the devices themselves and the results. Ends the iteration."""
        self._blocks = None
        return self._power_kw

    def adopt(self, device_kw: Floats) -> None:
        """Take over a schedule found by another method."""
        self._power_kw = np.array(device_kw, float, order="C")

    def _pull(self, price_per_mwh: Floats, penalty_per_mwh: float) -> tuple[Floats, Floats]:
        """The wish and softness that answer a price from the present schedule."""
        softness = np.outer(self._size_kw / penalty_per_mwh, np.ones(price_per_mwh.shape[1]))
        return self._power_kw - softness * price_per_mwh, softness

    def _cost(self, power_kw: Floats) -> Floats:
        fleet = self._relaxed
        cost = self._devices.operating_cost(power_kw, fleet.unchanged_kw(), fleet.step_hours)
        return self._devices.sum_by_prosumer(cost)


def device_sizes(devices: Devices) -> Floats:
    """How far each device can move. Its penalty is inversely proportional to this."""
    size_kw = np.select(
        [devices.kind == LOAD, devices.kind == PV],
        [devices.kw * devices.flex_share, np.minimum(devices.kw, devices.inverter_kw)],
        np.maximum(devices.kw, devices.discharge_kw),
    )
    return np.maximum(size_kw, _LEAST_SIZE_KW)
