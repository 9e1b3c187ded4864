"""A heat pump, and the building that stores its heat."""

from functools import cached_property

import numpy as np

from market.arrays import Floats, clip
from market.devices.columns import KW, Column, Fault, Values
from market.devices.reservoir import Reservoirs
from market.devices.steps.reservoir import ReservoirBounds
from market.devices.table import Rows
from market.model.outcome import Violation

_MIN_C, _MAX_C, _INITIAL_C = 20.0, 23.0, 21.0


def air_source_cop(outdoors_c: Floats) -> Floats:
    """With radiators, after When2Heat (Ruhnau, Hirth and Praktiknjo, Scientific Data 6, 2019)."""
    lift_k = np.maximum(40 - 2 * outdoors_c, 15)
    return 0.85 * (6.08 - 0.0941 * lift_k + 0.000464 * lift_k**2)


def _within_the_band(given: Values) -> Floats:
    return clip(_INITIAL_C, given["min_c"], given["max_c"])


class HeatPumps(Reservoirs):
    """After a step of h hours, the indoor temperature T is

    a T + (1 - a) (outdoors + (cop * power + gains) / loss),  with a = exp(-h * loss / heat)
    """

    name, plural, state_column = "heat_pump", "heat pumps", "temperature_c"
    columns = (
        KW._replace(meaning="Most electrical power"),
        Column("loss_kw_per_k", "kW/K", "The building's heat loss", least=1e-9),
        Column("heat_kwh_per_k", "kWh/K", "The building's heat capacity", least=1e-9),
        Column("gains_kw", "kW", "Free heat from people and appliances", 0.0),
        Column("min_c", "°C", "Least indoor temperature", _MIN_C, -30, 100),
        Column("max_c", "°C", "Most indoor temperature", _MAX_C, -30, 100),
        Column(
            "initial_c", "°C", "At the start and each horizon's end", _within_the_band, -30, 100
        ),
        Column("cop", "ratio", "Heat per electricity; empty, air source", np.nan, 0.1, 20),
    )

    @classmethod
    def faults(cls, given: Values) -> list[Fault]:
        low = np.where(np.isnan(given["min_c"]), _MIN_C, given["min_c"])
        high = np.where(np.isnan(given["max_c"]), _MAX_C, given["max_c"])
        is_empty = np.isnan(given["min_c"])
        return [
            Fault((low > high) & ~is_empty, "min_c", "is above max_c. Lower it, or raise max_c."),
            Fault((low > high) & is_empty, "max_c", "is below min_c. Raise it, or set min_c."),
        ]

    @classmethod
    def initial_state(cls, table: Rows) -> Floats:
        return table.initial_c

    @cached_property
    def _held_c(self) -> Floats:
        """What the thermostat holds. A house may start outside its band."""
        return clip(self.table.initial_c, self.table.min_c, self.table.max_c)

    @cached_property
    def _building(self) -> tuple[Floats, Floats, Floats]:
        """a per device, and per (device, step) the K that one kW adds and that come for free."""
        table, outdoors_c = self.table, self.forecasts.temperature_c
        lost = -np.expm1(-self.hours * table.loss_kw_per_k / table.heat_kwh_per_k)
        cop = np.where(np.isnan(table.cop)[:, None], air_source_cop(outdoors_c), table.cop[:, None])
        unheated_c = outdoors_c + (table.gains_kw / table.loss_kw_per_k)[:, None]
        return 1 - lost, (lost / table.loss_kw_per_k)[:, None] * cop, lost[:, None] * unheated_c

    def find_bounds(self) -> ReservoirBounds:
        """The band gives way to the warmest and the coolest schedule that the pump can take."""
        table, (keep, gain, drift) = self.table, self._building
        low, high = np.empty(self.shape), np.empty(self.shape)
        coolest = warmest = self.state
        for step in range(self.shape[1]):
            coolest = keep * coolest + drift[:, step]
            warmest = keep * warmest + drift[:, step] + gain[:, step] * table.kw
            coolest = low[:, step] = clip(table.min_c, coolest, warmest)
            warmest = high[:, step] = clip(table.max_c, coolest, warmest)
        low[:, -1] = clip(self.forecasts.end_state_of(table, self._held_c), coolest, warmest)
        most_kw = np.outer(table.kw, np.ones(self.shape[1]))
        return ReservoirBounds(self.rows, self.state, keep, gain, drift, most_kw, low, high)

    def shortfalls(self) -> list[Violation]:
        return self.went_without(np.zeros(self.shape), self.bounds.high)

    def respond(self, step: int, scheduled_kw: Floats, state: Floats, share: Floats) -> Floats:
        """The thermostat overrides a schedule that would leave the band."""
        least_kw, most_kw = (
            self.power_for(step, state, goal_c) for goal_c in (self.table.min_c, self.table.max_c)
        )
        return clip(scheduled_kw, least_kw, most_kw)

    def left_alone_kw(self, step: int, asked_kw: Floats, state: Floats, share: Floats) -> Floats:
        return self.power_for(step, state, self._held_c)

    def catch_up_kw(self, step: int, scheduled_kw: Floats, lag: Floats) -> Floats:
        keep, gain, _ = self._building
        return keep * lag / gain[:, step]

    def power_for(self, step: int, state: Floats, goal_c: Floats) -> Floats:
        """The power that ends a step nearest to a temperature."""
        keep, gain, drift = self._building
        return clip((goal_c - keep * state - drift[:, step]) / gain[:, step], 0, self.table.kw)

    def advance(self, step: int, power_kw: Floats, state: Floats) -> tuple[Floats, Floats]:
        """It goes without the electricity that would have covered the loss at `min_c`."""
        keep, gain, drift = self._building
        indoors_c = keep * state + drift[:, step] + gain[:, step] * power_kw
        missing_k = np.maximum(self.table.min_c - indoors_c, 0)
        return indoors_c, missing_k * (1 - keep) / gain[:, step] * self.hours

    def went_without(self, short_kwh: Floats, state: Floats) -> list[Violation]:
        least_c = np.broadcast_to(self.table.min_c[:, None], state.shape)
        return self._violations("comfort", least_c, least_c - state, "°C")

    def stored_kwh(self, state: Floats) -> Floats:
        return state * self.hours / self._building[1].mean(axis=1)

    def unmanaged_kw(self, unchanged_kw: Floats, scheduled_kw: Floats) -> Floats:
        power_kw, state = np.empty(self.shape), self.table.initial_c
        for step in range(self.shape[1]):
            power_kw[:, step] = self.power_for(step, state, self._held_c)
            state = self.advance(step, power_kw[:, step], state)[0]
        return power_kw
