"""A battery. It charges or discharges, never both, and ends the horizon as it was first filled."""

from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from market._compiled.jit import over_rows
from market.arrays import KW_PER_MW, Bools, Floats, clip
from market.devices.columns import COST, INVERTER, KW, Column, Fault, Values, inverter_faults
from market.devices.form import Form, before, bounded, times
from market.devices.group import Group
from market.devices.steps.states import charge_after, charge_within, flat_out
from market.devices.steps.stores import StoreBounds, fix_directions, step_stores
from market.devices.table import Rows

_IDLE_SHARE = 1e-3  # of its power; less in a schedule is a solver's rounding


def _half_full(given: Values) -> Floats:
    return np.maximum(given["kwh"] / 2, given["min_kwh"])


class Batteries(Group):
    name, plural, state_column = "battery", "batteries", "stored_kwh"
    balances_home = True
    columns: ClassVar[tuple[Column, ...]] = (
        KW._replace(meaning="Most charging power"),
        COST._replace(meaning="Cost of each MWh discharged"),
        Column("kwh", "kWh", "Capacity"),
        Column("min_kwh", "kWh", "Least charge", 0.0),
        Column("initial_kwh", "kWh", "Charge at the start, and at each horizon's end", _half_full),
        Column("discharge_kw", "kW", "Most discharging power", lambda given: given["kw"]),
        Column("efficiency", "", "Of charging", 0.95, 0.01, 1),
        Column("discharge_efficiency", "", "Of discharging", lambda g: g["efficiency"], 0.01, 1),
        *INVERTER,
    )
    power_bounds = ("charge_kw", "discharge_kw")
    bounds: StoreBounds

    @classmethod
    def faults(cls, given: Values) -> list[Fault]:
        too_much = "is above the capacity, kwh. Lower it."
        too_little = given["initial_kwh"] < given["min_kwh"]
        return [
            *(Fault(given[n] > given["kwh"], n, too_much) for n in ("min_kwh", "initial_kwh")),
            Fault(too_little, "initial_kwh", "is below min_kwh. Raise it."),
            *inverter_faults(given),
        ]

    @classmethod
    def initial_state(cls, table: Rows) -> Floats:
        return table.initial_kwh

    @cached_property
    def presence(self) -> tuple[Bools, Floats]:
        """(device, step): whether it is plugged in throughout, and the kWh that a trip takes."""
        return np.ones(self.shape, bool), np.zeros(self.shape)

    @cached_property
    def _rated_kw(self) -> tuple[Floats, Floats]:
        table = self.table
        return np.minimum(table.kw, table.kva), np.minimum(table.discharge_kw, table.kva)

    @cached_property
    def _ratings(self) -> Floats:
        table = self.table
        efficiencies = (table.efficiency, table.discharge_efficiency)
        return np.array([*self._rated_kw, table.min_kwh, table.kwh, *efficiencies])

    @cached_property
    def _flat_out(self) -> tuple[Floats, Floats]:
        """Charging all it can: the charge at the end, and what each trip still lacks."""
        return flat_out(self._ratings, *self.presence, self.hours, self.state)

    def find_bounds(self) -> StoreBounds:
        table, (plugged, trip_kwh), (most_kwh, short_kwh) = (
            self.table,
            self.presence,
            self._flat_out,
        )
        end_kwh = self.forecasts.end_state_of(table, table.initial_kwh)
        return StoreBounds(
            rows=self.rows,
            cost_per_mwh=table.cost_per_mwh,
            charge_kw=plugged * self._rated_kw[0][:, None],
            discharge_kw=plugged * self._rated_kw[1][:, None],
            efficiency=table.efficiency,
            discharge_efficiency=table.discharge_efficiency,
            start_kwh=clip(self.state, table.min_kwh, table.kwh),
            min_kwh=table.min_kwh,
            max_kwh=table.kwh,
            end_kwh=clip(end_kwh, table.min_kwh, most_kwh),
            trip_kwh=trip_kwh - short_kwh,
            last_value=np.zeros(self.shape),
        )

    def step(
        self, target_kw: Floats, inverse_penalty: Floats, power_kw: Floats, broken: Bools
    ) -> None:
        arrays = (self.bounds, self.hours, target_kw, inverse_penalty, power_kw, broken)
        over_rows(step_stores, len(self.bounds.rows), self.bounds.charge_kw.size, *arrays)

    def form(self, exact: bool = False) -> Form:
        import cvxpy as cp

        bounds, hours = self.bounds, self.hours
        in_kw, charging, fills = bounded(bounds.charge_kw)
        out_kw, discharging, empties = bounded(bounds.discharge_kw)
        per_kwh = 1 / np.where(bounds.max_kwh > 0, bounds.max_kwh, 1.0)
        level = cp.Variable(bounds.trip_kwh.shape)  # as a share of the capacity
        outside_kwh, floor_kwh = -bounds.trip_kwh, np.outer(bounds.min_kwh, np.ones(self.shape[1]))
        outside_kwh[:, 0] += bounds.start_kwh
        floor_kwh[:, -1] = bounds.end_kwh
        gained = times(hours * bounds.efficiency * per_kwh, in_kw)
        gained -= times(hours / bounds.discharge_efficiency * per_kwh, out_kw)
        constraints = [
            *(*fills, *empties, charging + discharging <= 1),
            level == before(level) + gained + per_kwh[:, None] * outside_kwh,
            level >= per_kwh[:, None] * floor_kwh,
            level <= (per_kwh * bounds.max_kwh)[:, None],
        ]
        two_way, charges = (bounds.charge_kw > 0) & (bounds.discharge_kw > 0), None
        if exact and two_way.any():
            charges = bounded(two_way.astype(float), boolean=True)[1] + (
                ~two_way & (bounds.charge_kw > 0)
            )
            constraints += [charging <= charges, discharging <= 1 - charges]
        return Form(in_kw - out_kw, cp.sum(bounds.cost_per_mwh @ out_kw), constraints, charges)

    def size_kw(self) -> Floats:
        return np.maximum(*self._rated_kw)

    def power_bounds_kw(self) -> tuple[Floats, Floats]:
        return self._rated_kw

    def online(self) -> Floats:
        return self.presence[0].astype(float)

    def cost(self, power_kw: Floats, unchanged_kw: Floats) -> Floats:
        return self._money(np.maximum(-power_kw, 0))

    def relaxation_cost(self, power_kw: Floats) -> Floats:
        """What does not fit in is wasted by discharging while it charges, and that wears it."""
        bounds, hours = self.bounds, self.hours
        gain, drain = bounds.efficiency, 1 / bounds.discharge_efficiency
        rate = np.where(power_kw > 0, gain[:, None], drain[:, None])
        most_kwh = np.cumsum(power_kw * rate * hours - bounds.trip_kwh, axis=1).max(axis=1)
        wasted_kwh = np.maximum(bounds.start_kwh + most_kwh - bounds.max_kwh, 0)
        overlap_kwh = wasted_kwh / np.where(drain > gain, drain - gain, np.inf)
        return bounds.cost_per_mwh * overlap_kwh / KW_PER_MW

    def fix_binaries(self, target_kw: Floats, inverse_penalty: Floats) -> Self:
        """Only the steps in which it would overlap, so other prices may need another call."""
        bounds = self.bounds
        fixed = self.with_bounds(
            charge_kw=bounds.charge_kw.copy(), discharge_kw=bounds.discharge_kw.copy()
        )
        arrays = (fixed.bounds, self.hours, target_kw, inverse_penalty)
        over_rows(fix_directions, len(self.rows), 4 * bounds.charge_kw.size, *arrays)
        return fixed

    def hold_binaries(self, power_kw: Floats) -> Self:
        return self.choose(np.ones(len(power_kw), bool), power_kw >= 0)

    def choose(self, chosen: Bools, choice: Bools) -> Self:
        free = ~chosen[:, None]
        return self.with_bounds(
            charge_kw=self.bounds.charge_kw * (free | choice),
            discharge_kw=self.bounds.discharge_kw * (free | ~choice),
        )

    def respond(self, step: int, scheduled_kw: Floats, state: Floats, share: Floats) -> Floats:
        return charge_within(self._ratings, self.presence[0], self.hours, step, scheduled_kw, state)

    def left_alone_kw(self, step: int, asked_kw: Floats, state: Floats, share: Floats) -> Floats:
        """It stores what the home has to spare, and covers what the home draws."""
        return self.respond(step, asked_kw, state, share)

    def catch_up_kw(self, step: int, scheduled_kw: Floats, lag: Floats) -> Floats:
        """It waits while its schedule runs the other way."""
        extra_kw = self._power_for(lag)
        is_opposed = np.sign(extra_kw) * scheduled_kw < -_IDLE_SHARE * self.size_kw()
        return np.where(is_opposed, 0, extra_kw)

    def _power_for(self, more_kwh: Floats) -> Floats:
        """The power that adds this much charge in one step."""
        rate = np.where(more_kwh > 0, 1 / self.table.efficiency, self.table.discharge_efficiency)
        return more_kwh * rate / self.hours

    def advance(self, step: int, power_kw: Floats, state: Floats) -> tuple[Floats, Floats]:
        return charge_after(self._ratings, self.presence[1], self.hours, step, power_kw, state)

    def stored_kwh(self, state: Floats) -> Floats:
        return state / self.table.efficiency
