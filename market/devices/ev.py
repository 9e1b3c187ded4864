"""A car: a battery that is away at times, and uses energy on its trips."""

from functools import cached_property

import numpy as np

from market.arrays import Bools, Floats
from market.devices.battery import Batteries
from market.devices.columns import Column, Fault, Values
from market.model.horizon import MINUTES_PER_DAY
from market.model.outcome import Violation


class Cars(Batteries):
    """Its trips are the same one every day, from its columns, or the forecasts' events."""

    name, plural = "ev", "EVs"
    balances_home = False
    columns = (
        *Batteries.columns,
        Column("arrive", "time", "When it is plugged in each day", 0.0, most=MINUTES_PER_DAY),
        Column("depart", "time", "When it leaves each day", 0.0, most=MINUTES_PER_DAY),
        Column("trip_kwh", "kWh", "Energy that each day's trip takes from its battery", 0.0),
    )

    @classmethod
    def faults(cls, given: Values) -> list[Fault]:
        arrives, departs = ~np.isnan(given["arrive"]), ~np.isnan(given["depart"])
        one_alone = "is empty. Give both arrive and depart, or neither for a car that never leaves."
        stays = ~(arrives | departs) | (given["arrive"] == given["depart"])
        no_trip = "is a trip of a car that never leaves. Give different times in arrive and depart."
        return [
            Fault(departs & ~arrives, "arrive", one_alone),
            Fault(arrives & ~departs, "depart", one_alone),
            Fault(stays & (given["trip_kwh"] > 0), "trip_kwh", no_trip),
            *super().faults(given),
        ]

    @cached_property
    def presence(self) -> tuple[Bools, Floats]:
        """A trip's energy leaves in the first step away."""
        table, clock_minute, steps = self.table, self.forecasts.horizon.clock_minute, self.shape[1]
        step_minutes = self.hours * 60
        stay = (table.depart - table.arrive) % MINUTES_PER_DAY
        since_arrival = (clock_minute - table.arrive[:, None]) % MINUTES_PER_DAY
        plugged = (stay == 0)[:, None] | (since_arrival + step_minutes <= stay[:, None])

        trip_kwh = np.zeros(self.shape)
        step_ends = clock_minute + step_minutes
        for midnight in range(0, int(step_ends[-1]), MINUTES_PER_DAY):
            first_away = np.searchsorted(step_ends, table.depart + midnight, side="right")
            is_due = (first_away < steps) & (table.depart + midnight >= clock_minute[0])
            cars = np.flatnonzero((stay > 0) & is_due)
            trip_kwh[cars, first_away[cars]] += table.trip_kwh[cars]

        if not len(self.forecasts.events.row):
            return plugged, trip_kwh
        trips = self.forecasts.events.during(0, steps).of(table)
        np.logical_and.at(plugged, trips.row, trips.covered(steps) == 0)
        trips = trips.where(trips.start >= 0)
        np.add.at(trip_kwh, (trips.row, trips.start.astype(np.int64)), trips.kwh)
        return plugged, trip_kwh

    def shortfalls(self) -> list[Violation]:
        return self.went_without(self._flat_out[1], self.state)

    def went_without(self, short_kwh: Floats, state: Floats) -> list[Violation]:
        return self._violations("ev_shortfall", self.presence[1], short_kwh, "kWh")

    def left_alone_kw(self, step: int, asked_kw: Floats, state: Floats, share: Floats) -> Floats:
        """Full power until it is back at `initial_kwh`, and has enough for the day's trips."""
        table, trips_kwh = self.table, self.presence[1][:, : self.forecasts.horizon.committed]
        goal_kwh = np.maximum(table.initial_kwh, table.min_kwh + trips_kwh.sum(axis=1))
        return self.respond(step, self._power_for(np.maximum(goal_kwh - state, 0)), state, share)

    def catch_up_kw(self, step: int, scheduled_kw: Floats, lag: Floats) -> Floats:
        """A trip may depend on missing charge, so that comes before any schedule."""
        return np.where(lag > 0, self._power_for(lag), super().catch_up_kw(step, scheduled_kw, lag))

    def unmanaged_kw(self, unchanged_kw: Floats, scheduled_kw: Floats) -> Floats:
        """It recharges its trip at full power from arrival.

        Charging that runs past midnight is counted in the same day's morning, where it stands for
        the evening before. So each day pays for one trip.
        """
        table, (plugged, trip_kwh), steps = self.table, self.presence, self.shape[1]
        used_kwh = np.minimum(trip_kwh.sum(axis=1), table.kwh - table.min_kwh)
        needed_kw = used_kwh / table.efficiency / self.hours
        order = (trip_kwh.argmax(axis=1)[:, None] + np.arange(steps)) % steps
        most_kw = np.take_along_axis(plugged, order, axis=1) * self._rated_kw[0][:, None]
        drawn_kw = np.clip(needed_kw[:, None] - (np.cumsum(most_kw, axis=1) - most_kw), 0, most_kw)
        power_kw = np.zeros(self.shape)
        np.put_along_axis(power_kw, order, drawn_kw, axis=1)
        return power_kw
