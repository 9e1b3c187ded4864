"""The steady state in which the grid code's curves and the tap changers leave each step.

Inverters are quick, so they settle first. Each tap changer then takes one step, and so on.
"""

from typing import NamedTuple

import numpy as np

from market.arrays import Bools, Floats, Ints
from market.control.grid_code import Curves, export_limits_kw, within_export
from market.day import Day
from market.model.controls import Action
from market.network.choice import network_of
from market.network.interface import Network

_SETTLED = 1e-6  # of an inverter's rating
_MOST_FLOWS = 400
_LEAST_STRIDE, _CAUTION = 1e-3, 0.8


class _AtRest(NamedTuple):
    """Per step, at one position of the taps."""

    kvar: Floats  # (step, inverter)
    most_kw: Floats
    vm_pu: Floats  # (step, point)
    is_settled: Bools


class Controls:
    """`day` is as the study has it, with no action planned and its tap changers at 0."""

    def __init__(self, day: Day, trades_reactive: bool) -> None:
        self.day, self._devices = day, day.devices
        self.curves = Curves(day.devices, day.grid_code, trades_reactive)
        self._limit_kw = export_limits_kw(day.devices, day.grid_code)
        self._point = day.devices.bus[self.curves.rows]
        self._networks: dict[tuple[int, ...], Network] = {}

    def network(self, taps: Ints) -> Network:
        """With the tap changers at these positions all day."""
        if (key := tuple(taps.tolist())) not in self._networks:
            day = self.day
            fixed = (
                day.feeder.with_taps(np.tile(taps, (len(day.horizon), 1))) if key else day.feeder
            )
            self._networks[key] = network_of(fixed)
        return self._networks[key]

    def limited_kw(self, wanted_kw: Floats, action: Action) -> Floats:
        """(device, step): what is left of these powers."""
        capped_kw = within_export(self._devices, self._limit_kw, wanted_kw)
        return np.maximum(capped_kw, -action.most_output_kw)

    def act(self, steps: Ints, wanted_kw: Floats, kw: Floats, kvar: Floats, taps: Ints) -> Action:
        """Go through these steps in turn, from the positions `taps`.

        `wanted_kw` is (device, step). `kw` and `kvar` are (step, point): all else that is drawn.
        """
        devices, rows = self._devices, self.curves.rows
        power_kw = within_export(devices, self._limit_kw, wanted_kw)
        kw, known = kw.copy(), dict[tuple[int, ...], _AtRest]()
        np.add.at(kw.T, devices.bus, power_kw)
        stands, is_settled = np.empty((len(steps), len(taps)), np.int64), np.empty(len(steps), bool)
        drawn_kvar, most_kw = np.zeros(power_kw.shape), np.full(power_kw.shape, np.inf)
        for at in range(len(steps)):
            tried = set()
            while True:
                if (key := tuple(taps.tolist())) not in known:  # all steps at once is quicker
                    known[key] = self._settle(self.network(taps), steps, power_kw[rows].T, kw, kvar)
                rest, moved = known[key], self._moved(taps, known[key].vm_pu[at])
                tried.add(key)
                if tuple(moved.tolist()) in tried:
                    break
                taps = moved
            stands[at], is_settled[at] = taps, rest.is_settled[at] and (moved == taps).all()
            drawn_kvar[rows, at], most_kw[rows, at] = rest.kvar[at], rest.most_kw[at]
        return Action(stands, drawn_kvar, most_kw, is_settled)

    def _moved(self, taps: Ints, vm_pu: Floats) -> Ints:
        moved = taps.copy()
        for at, changer in enumerate(self.day.feeder.tap_changers):
            if abs(off_pu := vm_pu[changer.bus] - changer.v_set_pu) > changer.band_pu:
                moved[at] = np.clip(taps[at] + np.sign(off_pu), -changer.steps, changer.steps)
        return moved

    def _settle(
        self, network: Network, steps: Ints, wanted_kw: Floats, kw: Floats, kvar: Floats
    ) -> _AtRest:
        """Find the voltages that the inverters' answers to them cause.

        Steep curves swing under a plain fixed point, so each stride follows Aitken's rule.
        """
        curves, count = self.curves, len(steps)
        seen_pu, last_pu = np.ones(wanted_kw.shape), np.zeros(wanted_kw.shape)
        stride, longest = np.ones((2, count))
        for flows in range(_MOST_FLOWS):
            drawn_kvar, most_kw = curves.at(seen_pu)
            cut_kw = np.maximum(-wanted_kw - most_kw, 0)
            all_kw, all_kvar = kw.copy(), kvar.copy()
            np.add.at(all_kw.T, self._point, cut_kw.T)
            np.add.at(all_kvar.T, self._point, drawn_kvar.T)
            vm_pu = network.voltages_pu(network.flow(all_kw, all_kvar, steps))
            # Without a flow there is nothing to answer.
            real_pu = np.where(np.isnan(vm_pu[:, self._point]), seen_pu, vm_pu[:, self._point])
            real_kvar, real_kw = curves.at(real_pu)
            off = np.abs(real_kvar - drawn_kvar) + np.abs(real_kw - most_kw)
            is_settled = (off / curves.kva.clip(1e-9)).max(axis=1, initial=0) <= _SETTLED
            if is_settled.all():
                break
            way_pu = real_pu - seen_pu
            if flows:
                shrunk_pu = last_pu - way_pu
                longest[(way_pu**2).sum(axis=1) > (last_pu**2).sum(axis=1)] *= _CAUTION
                best = stride * (last_pu * shrunk_pu).sum(axis=1)
                best /= (shrunk_pu**2).sum(axis=1) + 1e-300
                stride = np.maximum(np.minimum(np.abs(best), longest), _LEAST_STRIDE)
            seen_pu, last_pu = seen_pu + (stride * ~is_settled)[:, None] * way_pu, way_pu
        return _AtRest(drawn_kvar, most_kw, vm_pu, is_settled)
