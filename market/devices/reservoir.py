"""What heat pumps and charge points share: a level that only drawing power can raise."""

import numpy as np

from market._compiled.jit import over_rows
from market.arrays import Bools, Floats
from market.devices.form import Form, before, bounded, times
from market.devices.group import Group
from market.devices.steps.reservoir import ReservoirBounds, step_reservoirs


class Reservoirs(Group):
    power_bounds = ("most_kw",)
    bounds: ReservoirBounds

    def power_bounds_kw(self) -> tuple[Floats, Floats]:
        return self.size_kw(), np.zeros(len(self.rows))

    def step(
        self, target_kw: Floats, inverse_penalty: Floats, power_kw: Floats, broken: Bools
    ) -> None:
        cells = 3 * self.bounds.most_kw.size
        over_rows(
            step_reservoirs,
            len(self.bounds.rows),
            cells,
            self.bounds,
            target_kw,
            inverse_penalty,
            power_kw,
        )

    def form(self, exact: bool = False) -> Form:
        import cvxpy as cp

        _, start, keep, gain, drift, most_kw, low, high = self.bounds
        power_kw, share, positive = bounded(most_kw)
        # Levels count from the start, in what one step at full power adds.
        stride = (gain * most_kw).max(axis=1)
        per_unit = 1 / np.where(stride > 0, stride, 1.0)[:, None]
        level = cp.Variable(most_kw.shape)
        added = cp.multiply(per_unit * gain, power_kw)
        added += per_unit * (drift + ((keep - 1) * start)[:, None])
        constraints = [
            *(*positive, share <= 1, level == times(keep, before(level)) + added),
            level >= per_unit * (low - start[:, None]),
            level <= per_unit * (high - start[:, None]),
        ]
        return Form(power_kw, cp.Constant(0), constraints)
