"""A heat pump, and the building that stores its heat."""

from functools import cached_property

import numpy as np

from market.arrays import Floats, clip
from market.devices.columns import KW, Column, Fault, Values
from market.devices.reservoir import Reservoirs
from market.devices.steps.reservoir import ReservoirBounds
from market.devices.steps.states import cut_to_reach, level_after, power_within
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
        most_kw, low, high = (
            np.repeat(column[:, None], self.shape[1], axis=1)
            for column in (table.kw, table.min_c, table.max_c)
        )
        bounds = ReservoirBounds(self.rows, self.state, keep, gain, drift, most_kw, low, high)
        cut_to_reach(bounds)
        low[:, -1] = clip(self.forecasts.end_state_of(table, self._held_c), low[:, -1], high[:, -1])
        return bounds

    def shortfalls(self) -> list[Violation]:
        return self.went_without(np.zeros(self.shape), self.bounds.high)

    def respond(self, step: int, scheduled_kw: Floats, state: Floats, share: Floats) -> Floats:
        """The thermostat overrides a schedule that would leave the band."""
        return self._within(step, scheduled_kw, state, self.table.min_c, self.table.max_c)

    def left_alone_kw(self, step: int, asked_kw: Floats, state: Floats, share: Floats) -> Floats:
        return self._within(step, asked_kw, state, self._held_c, self._held_c)

    def catch_up_kw(self, step: int, scheduled_kw: Floats, lag: Floats) -> Floats:
        keep, gain, _ = self._building
        return keep * lag / gain[:, step]

    def _within(
        self, step: int, kw: Floats, state: Floats, low_c: Floats, high_c: Floats
    ) -> Floats:
        return power_within(*self._building, self.table.kw, step, kw, state, low_c, high_c)

    def advance(self, step: int, power_kw: Floats, state: Floats) -> tuple[Floats, Floats]:
        """It goes without the electricity that would have covered the loss at `min_c`."""
        return level_after(*self._building, self.table.min_c, self.hours, step, power_kw, state)

    def went_without(self, short_kwh: Floats, state: Floats) -> list[Violation]:
        least_c = np.broadcast_to(self.table.min_c[:, None], state.shape)
        return self._violations("comfort", least_c, least_c - state, "°C")

    def stored_kwh(self, state: Floats) -> Floats:
        return state * self.hours / self._building[1].mean(axis=1)

    def unmanaged_kw(self, unchanged_kw: Floats, scheduled_kw: Floats) -> Floats:
        power_kw, state = np.empty(self.shape), self.table.initial_c
        for step in range(self.shape[1]):
            power_kw[:, step] = held_kw = self.left_alone_kw(step, self.table.kw, state, state)
            state = self.advance(step, held_kw, state)[0]
        return power_kw
