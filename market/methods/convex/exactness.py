"""A penalty convex-concave iteration, which takes the SOCP to a point that is exact in AC.

The squared current that a flow causes, (p^2 + q^2) / v, is convex, so its tangent at the last
schedule lies below it. The SOCP's own current less that tangent is thus never negative, and is zero
only for an exact flow at the tangent's point. It is charged for, more steeply while burning power
still pays. Once the schedule stands still the charge has no slope along the AC equations, and the
duals are the prices of the AC problem.
"""

import numpy as np

from market.arrays import Bools, Floats
from market.network.radial.branch_flow import BranchFlow
from market.network.radial.flow import Flow

_GROWTH, _MARGIN = 8.0, 1.2


class BurnPenalty:
    def __init__(self, loss_price_per_mwh: Floats, price_scale: float) -> None:
        # Where losses earn money or cost nothing, it is known beforehand that the SOCP burns.
        earning = np.maximum(-loss_price_per_mwh, 0)
        self._least_per_mvah = 0.02 * price_scale
        self._per_mwh = _MARGIN * earning
        expected = loss_price_per_mwh < self._least_per_mvah
        self.per_mvah = np.where(expected, 0.05 * earning + self._least_per_mvah, 0.0)

    def cost(self, model: BranchFlow, flow: Flow) -> Floats:
        """(step, column): the charge per hour, with the tangent at this flow."""
        grid = model.grid
        weight = np.outer(self._per_mwh, grid.r) + np.outer(self.per_mvah, model.impedance)
        behind = flow.v[:, grid.parent] * grid.turns
        p, q = np.nan_to_num(flow.p / behind), np.nan_to_num(flow.q / behind)
        tangent = (2 * weight * p) @ model.p + (2 * weight * q) @ model.q
        return weight @ model.current - tangent + (weight * (p**2 + q**2)) @ model.behind

    def steepen(self, steps: Bools, model: BranchFlow, current_price: Floats) -> None:
        """`current_price` (step, node) is the AC cost of squared current. Below 0, burning pays."""
        gain = -np.nan_to_num(current_price) - np.outer(self._per_mwh, model.grid.r)
        needed = (gain / np.where(model.impedance > 0, model.impedance, np.inf)).max(axis=1)
        grown = _GROWTH * np.maximum(self.per_mvah, 2 * self._least_per_mvah)
        self.per_mvah[steps] = np.maximum(grown, _MARGIN * needed)[steps]

    def cap(self, per_mvah: float) -> None:
        self.per_mvah = np.minimum(self.per_mvah, per_mvah)
