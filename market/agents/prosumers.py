"""Prosumers. Each knows its own devices and forecasts, and tells the LMO only its net power."""

import numpy as np

from market.arrays import KW_PER_MW, Floats, Ints
from market.binaries import fix_binaries, fix_every_direction, restrict
from market.day import Horizon
from market.devices import LOAD, PV, Devices
from market.fleet import build_fleet
from market.kernels.devices import solve_devices
from market.kernels.jit import kernel, over_rows
from market.messages import Decide, Gains, Offers, Quote, Registration, Signal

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
        self._first_row = np.searchsorted(
            devices.prosumer, np.arange(len(devices.prosumer_names) + 1)
        )
        self._size_kw = device_sizes(devices)
        self._broken = np.zeros(len(devices), bool)
        self._power_kw = self._fleet.unchanged_kw()
        self._power_kw[self._fleet.panels.rows] = -self._fleet.panels.available_kw
        # Each device is a block of the ADMM, with its own share of the prosumer's target.
        self._target_kw, self._anchor_kw = self._power_kw.copy(), self._power_kw.copy()
        self._wish_kw = np.empty_like(self._power_kw)

    def register(self) -> Registration:
        total = self._devices.sum_by_prosumer
        return Registration(total(self._size_kw), total(self._power_kw), self._fleet.reactive_kvar())

    def answer(self, signal: Signal) -> Offers:
        """Subproblem III: the best schedule at the price, near the target."""
        ease = 1 / signal.penalty_per_mwh
        count, cells = len(signal.target_kw), self._power_kw.size // 8
        own = (self._first_row, self._size_kw, self._power_kw, self._target_kw)
        told = (signal.target_kw, signal.price_per_mwh, ease, *signal.blend)
        over_rows(_split_target, count, cells, *own, self._anchor_kw, *told, self._wish_kw)
        solve_devices(self._fleet, self._wish_kw, self._size_kw, ease, self._power_kw, self._broken)
        offers = Offers(np.empty_like(signal.target_kw), np.empty(count), np.empty(count, bool))
        over_rows(_sum_up, count, cells, *own, ease, offers.net_kw, offers.residual)
        offers.keeps_binaries[:] = True
        offers.keeps_binaries[self._devices.prosumer[self._broken]] = False
        return offers

    def decide(self, request: Decide) -> None:
        """Fix the binaries: the directions of stores, and the steps in which loads may change."""
        fleet = self._relaxed if request.afresh else self._fleet
        ease = 1 / request.penalty_per_mwh
        price = request.price_per_mwh[self._devices.prosumer]
        softness = np.outer(self._size_kw, ease)
        wish_kw = self._power_kw - softness * price
        if self._solver == "gurobi":
            from market.reference.mixed_integer import choose_binaries

            self._fleet = restrict(fleet, *choose_binaries(fleet, price, self._power_kw, softness))
            return
        self._fleet = fix_binaries(fleet, wish_kw, self._size_kw, ease)
        if request.final:
            power_kw = np.empty_like(wish_kw)
            solve_devices(self._fleet, wish_kw, self._size_kw, ease, power_kw, self._broken)
            self._fleet = fix_every_direction(self._fleet, power_kw)

    def gain(self, quote: Quote) -> Gains:
        """What each would gain by its best answer. Binaries are relaxed, so it is an upper bound."""
        devices, fleet = self._devices, self._relaxed
        if not quote.with_costs:
            fleet = fleet.without_costs()
        price = quote.price_per_mwh[devices.prosumer]
        ease = np.full(price.shape[1], 1 / _NO_PENALTY_PER_MWH)
        np.multiply(price, -self._size_kw[:, None] * ease[0], out=self._wish_kw)
        self._wish_kw += self._power_kw
        best_kw = np.empty_like(price)
        solve_devices(fleet, self._wish_kw, self._size_kw, ease, best_kw, self._broken.copy())
        saved = np.einsum("dt,dt->d", price, self._power_kw - best_kw)
        saved *= fleet.step_hours / KW_PER_MW
        if quote.with_costs:
            unchanged_kw = fleet.unchanged_kw()
            saved += devices.operating_cost(self._power_kw, unchanged_kw, fleet.step_hours)
            saved -= devices.operating_cost(best_kw, unchanged_kw, fleet.step_hours)
        return Gains(np.maximum(devices.sum_by_prosumer(saved), 0))

    def schedule_kw(self) -> Floats:
        """(device, step), for the devices themselves and the results. No agent receives it."""
        return self._power_kw.copy()

    def adopt(self, device_kw: Floats) -> None:
        """Take over a schedule found by another method."""
        self._power_kw = np.array(device_kw, float, order="C")


def device_sizes(devices: Devices) -> Floats:
    """How far each device can move. Its penalty is inversely proportional to this."""
    size_kw = np.select(
        [devices.kind == LOAD, devices.kind == PV],
        [devices.kw * devices.flex_share, np.minimum(devices.kw, devices.inverter_kw)],
        np.maximum(devices.kw, devices.discharge_kw),
    )
    return np.maximum(size_kw, _LEAST_SIZE_KW)


@kernel
def _split_target(
    first: int,
    last: int,
    first_row: Ints,
    size: Floats,
    power: Floats,
    target: Floats,
    anchor: Floats,
    total_target: Floats,
    price: Floats,
    ease: Floats,
    of_anchor: float,
    of_proposal: float,
    restart: bool,
    wish: Floats,
) -> None:
    """Blend each device's target as the LMO blends their sum, and share what is left by size."""
    steps = len(ease)
    rest = np.empty(steps)
    of_target = 1 - of_anchor - 2 * of_proposal  # the proposal is the reflection 2 power - target
    for agent in range(first, last):
        total_size = 0.0
        for t in range(steps):
            rest[t] = total_target[agent, t]
        for d in range(first_row[agent], first_row[agent + 1]):
            total_size += size[d]
            for t in range(steps):
                own = of_target * target[d, t] + 2 * of_proposal * power[d, t]
                target[d, t] = own + of_anchor * anchor[d, t]
                rest[t] -= target[d, t]
        for d in range(first_row[agent], first_row[agent + 1]):
            share = size[d] / total_size
            for t in range(steps):
                target[d, t] += share * rest[t]
                wish[d, t] = target[d, t] - size[d] * ease[t] * price[agent, t]
            if restart:
                for t in range(steps):
                    anchor[d, t] = target[d, t]


@kernel
def _sum_up(
    first: int,
    last: int,
    first_row: Ints,
    size: Floats,
    power: Floats,
    target: Floats,
    ease: Floats,
    net: Floats,
    residual: Floats,
) -> None:
    """Each prosumer's net power, and the part of its devices' residual that cancels in the sum."""
    steps = len(ease)
    mean, spread = np.empty(steps), np.empty(steps)
    for agent in range(first, last):
        total_size = 0.0
        for t in range(steps):
            net[agent, t] = mean[t] = spread[t] = 0.0
        for d in range(first_row[agent], first_row[agent + 1]):
            total_size += size[d]
            for t in range(steps):
                net[agent, t] += power[d, t]
                mean[t] += power[d, t] - target[d, t]
        for d in range(first_row[agent], first_row[agent + 1]):
            share, weight = size[d] / total_size, 1 / size[d]
            for t in range(steps):
                spread[t] += weight * (power[d, t] - target[d, t] - share * mean[t]) ** 2
        residual[agent] = 0.0
        for t in range(steps):
            residual[agent] += spread[t] / ease[t]
