"""What PV and generators share: any output up to what is available, at a cost per MWh."""

import numpy as np

from market._compiled.jit import over_rows
from market.arrays import Bools, Floats, clip
from market.devices.columns import COST, LARGEST, Fault, Values, inverter_faults
from market.devices.form import Form, bounded
from market.devices.group import Group
from market.devices.steps.source import SourceBounds, step_sources

OUTPUT_COST = COST._replace(meaning="Cost of each MWh made; below 0, a premium", least=-LARGEST)


class Sources(Group):
    power_bounds = ("available_kw",)
    bounds: SourceBounds

    @classmethod
    def faults(cls, given: Values) -> list[Fault]:
        return inverter_faults(given)

    def most_kw(self) -> Floats:
        """Per device: the cap on its output."""
        return self.table.kva

    def available_kw(self, share: Floats) -> Floats:
        """(device, step)."""
        output_kw = np.ascontiguousarray(self.table.kw[:, None] * share)
        return clip(output_kw, 0, self.most_kw()[:, None])

    def find_bounds(self) -> SourceBounds:
        available_kw = self.available_kw(self.series)
        if (most_kw := self.forecasts.most_output_kw) is not None:
            np.minimum(available_kw, most_kw[self.rows], out=available_kw)
        return SourceBounds(self.rows, self.table.cost_per_mwh, available_kw)

    def step(
        self, target_kw: Floats, inverse_penalty: Floats, power_kw: Floats, broken: Bools
    ) -> None:
        cells = self.bounds.available_kw.size // 8
        over_rows(
            step_sources,
            len(self.bounds.rows),
            cells,
            self.bounds,
            target_kw,
            inverse_penalty,
            power_kw,
        )

    def form(self, exact: bool = False) -> Form:
        import cvxpy as cp

        output_kw, share, positive = bounded(self.bounds.available_kw)
        cost = cp.sum(self.bounds.cost_per_mwh @ output_kw)
        return Form(-output_kw, cost, [*positive, share <= 1])

    def size_kw(self) -> Floats:
        rated_kw = np.minimum(self.table.kw, self.most_kw())
        return np.where(self.table.profile >= 0, self.bounds.available_kw.max(axis=1), rated_kw)

    def power_bounds_kw(self) -> tuple[Floats, Floats]:
        return np.zeros(len(self.rows)), np.maximum(self.size_kw(), self.bounds.available_kw.max(1))

    def cost(self, power_kw: Floats, unchanged_kw: Floats) -> Floats:
        return self._money(np.maximum(-power_kw, 0))

    def respond(self, step: int, scheduled_kw: Floats, state: Floats, share: Floats) -> Floats:
        return clip(scheduled_kw, -self.available_kw(share[:, None])[:, 0], 0)
