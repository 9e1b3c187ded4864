"""What really happens on a day: measured values where there are any, and else random errors."""

from dataclasses import replace

import numpy as np

from market.arrays import Floats
from market.devices.fleet import Fleet
from market.model.passive import passive_demand
from simulators import weather
from simulators.inputs import Forecast, LocalDay, Setup

_STREAMS = {"load": weather.LOADS, "pv": weather.SUN}
_YEAR_1_SECONDS = -62_135_596_800  # the clock of the errors starts there, since no seed is negative


def real_shares(setup: Setup, day: LocalDay, fleet: Fleet) -> Floats:
    """(step, device): the real value of the series that each device follows."""
    shares = np.empty((len(day), len(fleet.devices)))
    weathers = [_weather(setup, day, step) for step in range(len(day))]
    for group in fleet.groups:
        real = group.series.T[: len(day)]
        if group.follows is not None:
            kind = (_STREAMS[group.follows], len(group.rows), *setup.errors.of(group.follows))
            real = real * [errors.factors(*kind) for errors in weathers]
        if measured := day.measured:
            series = {"load": measured.load, "pv": measured.pv, "profiles": measured.profiles}
            forecasts = replace(day.problem.forecasts, **series)  # type: ignore[arg-type]
            known = forecasts.series_of(group.table, series.get(group.follows or "", np.nan)).T
            real = np.where(np.isnan(known), real, known)
        shares[:, group.rows] = real
    return shares


class RealPassive:
    """What the feeder's own loads and generators draw."""

    def __init__(self, setup: Setup, day: LocalDay, forecast: Forecast) -> None:
        self._setup, self._day, self._error = setup, day, setup.errors.load
        load, generation = forecast.load, forecast.generation
        shapes = day.problem.shapes
        self._unmeasured: Floats | float = 1.0  # of each point's load: it keeps its random error
        if measured := day.measured:
            if not np.isnan(measured.load).all():
                self._unmeasured = 0.0 if shapes is None else shapes.load_kw.sum(axis=0)
            load = np.where(np.isnan(measured.load), load, measured.load)
            generation = np.where(np.isnan(measured.generation), generation, measured.generation)
        self._own = passive_demand(setup.feeder, load, generation, shapes)

    def demand(self, step: int) -> tuple[Floats, Floats]:
        """Per point, in kW and kvar."""
        own, errors = self._own, _weather(self._setup, self._day, step)
        factors = errors.factors(weather.PASSIVE_LOADS, own.load_kw.shape[1], self._error)
        factors = factors * self._unmeasured + (1 - self._unmeasured)
        return (
            own.load_kw[step] * factors - own.generation_kw[step],
            own.load_kvar[step] * factors - own.generation_kvar[step],
        )


def _weather(setup: Setup, day: LocalDay, step: int) -> weather.Weather:
    seconds = day.start_seconds - _YEAR_1_SECONDS
    moment = seconds // (60 * setup.step_minutes) + step
    persistence_steps = setup.errors.persistence_hours / day.step_hours
    return weather.Weather(setup.seed, day.date, step, persistence_steps, moment)
