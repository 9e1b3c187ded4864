"""Inverters that trade reactive power: p^2 + q^2 <= kva^2 beside their device's own bounds."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from market._compiled.jit import lean_kernel
from market.arrays import KW_PER_MW, Floats, Ints
from market.devices.form import Form, bounded, times
from market.devices.group import Group
from market.devices.table import Devices

_MOST_TRIALS = 50


class Inverters(NamedTuple):
    rows: Ints  # of their devices
    kva: Floats
    most_kvar: Floats  # (inverter, step)
    cost_per_mvarh: Floats

    @classmethod
    def of(cls, devices: Devices, groups: Sequence[Group], steps: int) -> "Inverters":
        rows = np.flatnonzero(np.isfinite(devices.kva))
        if not len(rows):
            return cls(rows, np.zeros(0), np.zeros((0, steps)), np.zeros(0))
        most_kvar = np.outer(np.minimum(devices.max_kvar, devices.kva)[rows], np.ones(steps))
        for group in groups:
            if (own := np.isfinite(group.table.kva)).any():
                most_kvar[np.searchsorted(rows, group.rows[own])] *= group.online()[own]
        return cls(rows, devices.kva[rows], most_kvar, devices.cost_per_mvarh[rows])

    def within(self, power_kw: Floats, kvar: Floats, steps: slice = slice(None)) -> Floats:
        """Reactive power cut to what the active power leaves. Arrays are (inverter, step)."""
        room_kvar = np.sqrt(np.maximum(self.kva[:, None] ** 2 - power_kw**2, 0))
        room_kvar = np.minimum(room_kvar, self.most_kvar[:, steps])
        return np.clip(kvar, -room_kvar, room_kvar)

    def cost(self, kvar: Floats, step_hours: float) -> Floats:
        return np.abs(kvar) * self.cost_per_mvarh[:, None] * step_hours / KW_PER_MW

    def form(self) -> tuple[Form, Any]:
        """The form of their copies of the active power, and their reactive power."""
        import cvxpy as cp

        active = cp.Variable(self.most_kvar.shape)
        drawn_kvar, drawn, draws = bounded(self.most_kvar)
        given_kvar, given, gives = bounded(self.most_kvar)
        kvar = drawn_kvar - given_kvar
        sides = cp.vstack([cp.vec(side, order="C") for side in (active, times(1 / self.kva, kvar))])
        constraints = [*draws, *gives, drawn + given <= 1, cp.SOC(np.ones(active.size), sides)]
        cost = cp.sum(self.cost_per_mvarh @ (drawn_kvar + given_kvar))
        return Form(times(self.kva, active), cost, constraints), kvar


@lean_kernel
def step_inverters(
    inverters: Inverters,
    target_kw: Floats,
    soft_kw: Floats,
    target_kvar: Floats,
    soft_kvar: Floats,
    power_kw: Floats,
    kvar: Floats,
) -> None:
    """The exact step: a projection on the disc, each axis weighted by its inverse penalty."""
    for i in range(len(inverters.rows)):
        kva = inverters.kva[i]
        for t in range(target_kw.shape[1]):
            sp, sq, most = soft_kw[i, t], soft_kvar[i, t], inverters.most_kvar[i, t]
            p0 = target_kw[i, t]
            q0 = max(abs(target_kvar[i, t]) - sq * inverters.cost_per_mvarh[i], 0.0)
            p, q, rent = p0, min(q0, most), 0.0
            if p * p + q * q > kva * kva:
                # Newton's method on 1 / length, which is concave in the disc's multiplier.
                for _ in range(_MOST_TRIALS):
                    on_p, on_q = 1 / (1 + rent * sp), 1 / (1 + rent * sq)
                    p, q = p0 * on_p, q0 * on_q
                    length = np.sqrt(p * p + q * q)
                    if length <= kva * (1 + 1e-12):
                        break
                    fall = p * p * sp * on_p + q * q * sq * on_q
                    rent += (length / kva - 1) * length * length / fall
                if q > most:
                    p, q = np.copysign(np.sqrt(max(kva * kva - most * most, 0.0)), p0), most
            power_kw[i, t], kvar[i, t] = p, np.copysign(q, target_kvar[i, t])
