"""What answers the voltage without any price: the grid code's curves, and tap changers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from market.arrays import Bools, Floats, Ints

Curve = str | Sequence[Sequence[float]] | None  # a name, or points (p.u., share of the rating)


class GridCode(NamedTuple):
    """The `[grid_code]` table of a study."""

    volt_var: Curve = None
    volt_watt: Curve = None
    export_share: float | None = None


NO_GRID_CODE = GridCode()


class TapChanger(NamedTuple):
    """Its taps are on the feeding winding, so a position above 0 lowers the voltage at `bus`."""

    line: int
    bus: int
    steps: int
    step_percent: float
    v_set_pu: float
    band_pu: float
    windings: tuple[tuple[Any, Any], ...] = ()  # for the AC engine: each element, and its side
    # For the nodal model: the tapped winding's nodes, and the transformer's own (node, node) matrix
    nodes: Ints = np.zeros(0, np.int64)
    admittance: Any = None

    def ratio(self, position: Any) -> Any:
        return 1 + position * self.step_percent / 100


class Action(NamedTuple):
    """Where the controls come to rest in each of some steps. Empty if there are none."""

    taps: Ints = np.zeros(0, np.int64)  # (step, changer)
    kvar: Floats = np.zeros(0)  # (device, step): drawn by the volt-var curve
    most_output_kw: Floats = np.zeros(0)  # (device, step): what the curves leave; inf for all
    is_settled: Bools = np.zeros(0, bool)

    def at(self, steps: Ints | slice) -> "Action":
        per_device = (self.kvar[:, steps], self.most_output_kw[:, steps])
        return Action(self.taps[steps], *per_device, self.is_settled[steps])

    def restored(self) -> "Action":
        """From JSON, which loses infinities and the shapes of empty arrays."""
        steps = len(self.is_settled)
        most_kw = np.where(np.isnan(self.most_output_kw), np.inf, self.most_output_kw)
        taps, kvar = self.taps.reshape(steps, -1).astype(np.int64), self.kvar.reshape(-1, steps)
        return Action(taps, kvar, most_kw.reshape(-1, steps), self.is_settled)


NO_ACTION = Action()
