"""What really happens on a day: measured values where there are any, and else random errors."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from market.arrays import Floats
from market.devices.fleet import Fleet
from market.model.passive import passive_demand
from simulators import weather
from simulators.inputs import Forecast, LocalDay, Setup

_STREAMS = {"load": weather.LOADS, "pv": weather.SUN}
_factors = lru_cache(3)(weather.Weather.factors_from_here)  # guard and devices ask for the same
_YEAR_1_SECONDS = -62_135_596_800  # the clock of the errors starts there, since no seed is negative


def real_shares(setup: Setup, day: LocalDay, fleet: Fleet) -> Floats:
    """(step, device): the real value of the series that each device follows."""
    shares = np.empty((len(day), len(fleet.devices)))
    for group in fleet.groups:
        real = group.series.T[: len(day)]
        if group.follows is not None:
            kind = (_STREAMS[group.follows], len(group.rows), *setup.errors.of(group.follows))
            real = real * _factors(_first_weather(setup, day), len(day), *kind)
        if measured := day.measured:
            series = {"load": measured.load, "pv": measured.pv, "profiles": measured.profiles}
            forecasts = replace(day.problem.forecasts, **series)  # type: ignore[arg-type]
            known = forecasts.series_of(group.table, series.get(group.follows or "", np.nan)).T
            real = np.where(np.isnan(known), real, known)
        shares[:, group.rows] = real
    return shares


def real_passive(setup: Setup, day: LocalDay, forecast: Forecast) -> tuple[Floats, Floats]:
    """(step, point): the kW and kvar that the feeder's own loads and generators draw."""
    load, generation, shapes = forecast.load, forecast.generation, day.problem.shapes
    unmeasured: Floats | float = 1.0  # of each point's load: it keeps its random error
    if measured := day.measured:
        if not np.isnan(measured.load).all():
            unmeasured = 0.0 if shapes is None else shapes.load_kw.sum(axis=0)
        load = np.where(np.isnan(measured.load), load, measured.load)
        generation = np.where(np.isnan(measured.generation), generation, measured.generation)
    own = passive_demand(setup.feeder, load, generation, shapes)
    kind = (weather.PASSIVE_LOADS, own.load_kw.shape[1], setup.errors.load, 0.0)
    factors = _factors(_first_weather(setup, day), len(day), *kind) * unmeasured + (1 - unmeasured)
    return own.load_kw * factors - own.generation_kw, own.load_kvar * factors - own.generation_kvar


def _first_weather(setup: Setup, day: LocalDay) -> weather.Weather:
    moment = (day.start_seconds - _YEAR_1_SECONDS) // (60 * setup.step_minutes)
    persistence_steps = setup.errors.persistence_hours / day.step_hours
    return weather.Weather(setup.seed, day.date, 0, persistence_steps, moment)
