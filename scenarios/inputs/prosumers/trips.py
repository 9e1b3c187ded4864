"""When generated cars are away, and how far they go."""

import datetime as dt
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv, ndtri

from market.arrays import Bools, Floats, Ints
from market.devices.forecasts import Events
from market.devices.table import Rows
from scenarios.inputs.prosumers.population import in_order
from scenarios.inputs.series.steps import Steps
from scenarios.inputs.series.zones import MINUTE, offsets_at, seconds_of

# NHTS 2022, weekdays: the quartiles of the last arrival home (the tails are assumed), the share of
# cars that move, and the mean distance over all cars.
ARRIVAL_SHARES = (0.0, 0.25, 0.5, 0.75, 0.95, 1.0)
ARRIVAL_MINUTES = (10 * 60, 14 * 60 + 20, 16 * 60 + 45, 18 * 60 + 30, 21 * 60 + 30, 23 * 60 + 45)
MOVING_SHARE = 0.5
MILES_PER_CAR = 15.2
# Assumed: cars leave 25 minutes before the survey's median arrival at work, 08:00.
DEPARTURE_MINUTE, DEPARTURE_SPREAD_MINUTES = 7 * 60 + 35, 50
KWH_PER_MILE = 0.30

_DAYS_AHEAD = 3  # more than any look-ahead sees
_STREAM = 2


class Trips(NamedTuple):
    """A day's trip for each car, with times in minutes after midnight."""

    moves: Bools
    arrive: Floats
    depart: Floats
    kwh: Floats

    @classmethod
    def drawn(cls, moves: Floats, arrive: Floats, depart: Floats, miles: Floats) -> "Trips":
        """From uniform numbers."""
        spread = DEPARTURE_SPREAD_MINUTES * ndtri(depart)
        return cls(
            moves < MOVING_SHARE,
            np.round(np.interp(arrive, ARRIVAL_SHARES, ARRIVAL_MINUTES)),
            np.round(np.clip(DEPARTURE_MINUTE + spread, 5 * 60, 9 * 60 + 45)),
            gammaincinv(2, miles) / 2 * MILES_PER_CAR / MOVING_SHARE * KWH_PER_MILE,
        )


def night_hours(arrive: Floats, depart: Floats) -> Floats:
    """The whole hours at home, in a night that loses one to the clock change."""
    return 24 + np.floor(depart / 60) - np.ceil(arrive / 60) - 1


def daily_trips(cars: Rows, home: Ints, size: Floats, seed: int, steps: Steps) -> Events:
    """Each date has its own draws, so a longer study has the same trips. `home` is per car.

    A trip fits the car's usual charge, and what it can charge in the night before and after.
    """

    def on(date: dt.date) -> Trips:
        stream = np.random.default_rng([seed, date.toordinal(), _STREAM])
        return Trips.drawn(*stream.random((home.max(initial=-1) + 1, 4))[home].T)

    day, step_seconds = dt.timedelta(days=1), steps.edges[1] - steps.edges[0]
    found, before, today = [], on(steps.dates[0] - day), on(steps.dates[0])
    for number in range(len(steps.dates) + _DAYS_AHEAD):
        date = steps.dates[0] + number * day
        after = on(date + day)
        hours = np.minimum(
            night_hours(before.arrive, today.depart), night_hours(today.arrive, after.depart)
        )
        most_kwh = np.minimum(cars.initial_kwh - cars.min_kwh, cars.kw * cars.efficiency * hours)
        clock = seconds_of(date) + np.array([today.depart, today.arrive], np.int64) * MINUTE
        seconds = clock - offsets_at(clock.ravel(), steps.zone)[0].reshape(clock.shape)
        start, end = (seconds - steps.edges[0]) / step_seconds
        trips = Events(cars.index, start, end, np.minimum(size * today.kwh, most_kwh))
        found.append(trips.where(today.moves))
        before, today = today, after
    return in_order(*found)
