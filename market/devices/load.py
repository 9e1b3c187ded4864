"""A load that may move some of its demand to other steps, and shed a little."""

from typing import ClassVar, Self

import numpy as np

from market._compiled.jit import over_rows
from market.arrays import Bools, Floats, clip
from market.devices.columns import COST, KW, PROFILE, Column
from market.devices.form import Form, bounded
from market.devices.group import Group
from market.devices.steps.load import LoadBounds, fix_steps, step_loads

_HOURS_PER_DAY, _UNCHANGED_SHARE = 24, 1e-9


class Loads(Group):
    name, plural, follows = "load", "loads", "load"
    is_last_resort = True
    columns = (
        KW._replace(meaning="Demand at full scale"),
        COST._replace(meaning="Cost of each MWh changed, either way"),
        PROFILE,
        Column("power_factor", "", "Of its unchanged demand, lagging", 0.85, 0.01, 1),
        Column("flex_share", "", "How far a step's demand may change", 0.0, most=1),
        Column("flex_hours", "h", "How many hours of a day may change", np.inf),
        Column("min_energy_share", "", "Least share of the day's energy it draws", 1.0, most=1),
    )
    totals: ClassVar = {"load_change_kw": "The part of `load_kw` that the market moved or shed"}
    bounds: LoadBounds

    def find_bounds(self) -> LoadBounds:
        table, committed, base_kw = self.table, self.forecasts.horizon.committed, self.rest_kw()
        allowed_steps = np.floor(table.flex_hours / self.hours + 1e-9)
        max_steps = np.minimum(allowed_steps, committed).astype(np.int64)
        limit_kw = np.abs(base_kw) * (table.flex_share * (max_steps > 0))[:, None]
        limit_kw[:, committed:] = 0
        shed_kw = (1 - table.min_energy_share) * np.maximum(base_kw[:, :committed].sum(axis=1), 0)
        amounts = (base_kw, limit_kw, shed_kw, max_steps, np.zeros(len(table)))
        bounds = LoadBounds(self.rows, table.cost_per_mwh, *amounts)
        planned_kw = self.forecasts.planned_kw
        return bounds if planned_kw is None else self._within_window(bounds, planned_kw[self.rows])

    def _within_window(self, bounds: LoadBounds, planned_kw: Floats) -> LoadBounds:
        """It draws the energy that it planned to. With rationed hours, it keeps its choice."""
        change_kw = clip(planned_kw - bounds.base_kw, -bounds.limit_kw, bounds.limit_kw)
        is_chosen = np.abs(change_kw) > _UNCHANGED_SHARE * bounds.limit_kw
        is_open = is_chosen | (self.table.flex_hours >= _HOURS_PER_DAY)[:, None]
        return bounds._replace(
            limit_kw=bounds.limit_kw * is_open,
            shed_kw=0 * bounds.shed_kw,
            max_steps=np.full(self.shape[0], self.shape[1]),
            shift_kw=(change_kw * is_open).sum(axis=1),
        )

    def step(
        self, target_kw: Floats, inverse_penalty: Floats, power_kw: Floats, broken: Bools
    ) -> None:
        arrays = (self.bounds, target_kw, inverse_penalty, power_kw, broken)
        over_rows(step_loads, len(self.bounds.rows), self.bounds.base_kw.size, *arrays)

    def form(self, exact: bool = False) -> Form:
        import cvxpy as cp

        _, cost_per_mwh, base_kw, limit_kw, shed_kw, max_steps, shift_kw = self.bounds
        (up_kw, up, rises), (down_kw, down, falls) = bounded(limit_kw), bounded(limit_kw)
        most_kw = limit_kw.max(axis=1)
        per_kw = 1 / np.where(most_kw > 0, most_kw, np.inf)
        gained = cp.multiply(per_kw, cp.sum(up_kw - down_kw, axis=1) - shift_kw)
        sheds, rationed = shed_kw > 0, np.count_nonzero(limit_kw, axis=1) > max_steps
        constraints = [
            *(*rises, *falls, up + down <= 1),
            cp.multiply(~sheds, gained) == 0,
            cp.multiply(sheds, gained) <= 0,
            cp.multiply(sheds, gained) >= -shed_kw * per_kw,
            cp.multiply(rationed, cp.sum(up + down, axis=1)) <= max_steps,
        ]
        changes = None
        if exact and rationed.any():
            changes = bounded(1.0 * (limit_kw > 0) * rationed[:, None], boolean=True)[1]
            constraints += [up + down <= changes + ~rationed[:, None]]
            constraints += [cp.sum(changes, axis=1) <= max_steps]
        cost = cp.sum(cost_per_mwh @ (up_kw + down_kw))
        return Form(base_kw + up_kw - down_kw, cost, constraints, changes)

    def size_kw(self) -> Floats:
        peak = np.where(self.table.profile >= 0, np.abs(self.series).max(axis=1), 1)
        return self.table.kw * self.table.flex_share * peak

    def power_bounds_kw(self) -> tuple[Floats, Floats]:
        table, rest_kw = self.table, self.rest_kw()
        most_kw = np.maximum(rest_kw.max(axis=1), np.where(table.profile >= 0, 0, table.kw))
        stretch = 1 + table.flex_share
        return stretch * most_kw, stretch * np.maximum(-rest_kw.min(axis=1), 0)

    def rest_kw(self) -> Floats:
        return self.unchanged_kw(self.series)

    def cost(self, power_kw: Floats, unchanged_kw: Floats) -> Floats:
        return self._money(np.abs(power_kw - unchanged_kw))

    def total_kw(self, power_kw: Floats) -> dict[str, Floats]:
        return {"load_change_kw": (power_kw - self.rest_kw()).sum(axis=0)}

    def fix_binaries(self, target_kw: Floats, inverse_penalty: Floats) -> Self:
        fixed = self.with_bounds(limit_kw=self.bounds.limit_kw.copy())
        cells = 4 * self.bounds.limit_kw.size
        over_rows(fix_steps, len(self.rows), cells, fixed.bounds, target_kw, inverse_penalty)
        return fixed

    def choose(self, chosen: Bools, choice: Bools) -> Self:
        return self.with_bounds(limit_kw=self.bounds.limit_kw * (choice | ~chosen[:, None]))

    def unchanged_kw(self, share: Floats) -> Floats:
        return np.ascontiguousarray(self.table.kw[:, None] * share)

    def kvar_per_kw(self) -> Floats:
        return np.tan(np.arccos(self.table.power_factor))

    def respond(self, step: int, scheduled_kw: Floats, state: Floats, share: Floats) -> Floats:
        """It makes the scheduled change to what it really wants, within its flexibility."""
        wanted_kw, forecast_kw = self.table.kw * share, self.table.kw * self.series[:, step]
        room_kw = self.table.flex_share * np.abs(wanted_kw)
        planned_kw = scheduled_kw + (wanted_kw - forecast_kw)
        return clip(planned_kw, wanted_kw - room_kw, wanted_kw + room_kw)
