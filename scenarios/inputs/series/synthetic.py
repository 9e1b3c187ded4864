"""Made-up series with the usual daily, weekly and seasonal shapes.

A day's values depend on its date and time zone alone, so a longer study starts like a shorter.
"""

import re
from importlib.resources import files
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from market.arrays import Floats, Ints
from scenarios.inputs.series.spec import Series
from scenarios.inputs.series.steps import Steps
from scenarios.inputs.series.zones import DAY, HOUR, MINUTE, standard_time

# A feeder of homes and small businesses, at 00:00, 02:00 and so on, as a share of the day's peak.
_WORKDAY = (0.58, 0.50, 0.49, 0.62, 0.78, 0.78, 0.80, 0.76, 0.80, 0.97, 1.00, 0.78)
_WEEKEND = (0.60, 0.51, 0.48, 0.52, 0.66, 0.78, 0.80, 0.73, 0.75, 0.90, 0.93, 0.76)
_UNITS = {"price": "per MWh", "load": "share of nominal load", "pv": "kW per kW installed"}
_FINEST = 15 * MINUTE


class _Quarters(NamedTuple):
    """The middle of each quarter hour."""

    seconds: Ints  # since 1970
    local: pd.DatetimeIndex
    hour: Floats
    day_index: Ints
    year_angle: Floats  # 0 at December's solstice
    winter: Floats  # 1 in its depth and -1 in high summer; less in the tropics
    latitude: float
    longitude: float


def synthetic_series(steps: Steps) -> dict[str, Series]:
    """Price, load and PV. Longer steps are means of the quarter hours."""
    middles, local, hour, day_index, year_angle, winter, latitude, longitude = _quarters(steps)
    draws = np.array([np.random.default_rng(date.toordinal()).random(5) for date in steps.dates])
    clouds, passing, demand, wind, spread = draws[day_index].T

    cover = clouds ** (2 - 0.8 * winter)
    clearness = 1 - cover * (0.6 + 0.2 * np.sin(hour * 1.3 + 2 * np.pi * passing))
    pv = _clear_sky(middles, year_angle, latitude, longitude) * clearness

    hours = np.arange(0, 24, 2)
    workday, weekend = (np.interp(hour, hours, shape, period=24) for shape in (_WORKDAY, _WEEKEND))
    load = np.where(local.dayofweek < 5, workday, weekend) * (0.91 + 0.06 * winter + 0.03 * demand)

    # Dearer with demand, cheaper with sun and wind.
    price = 75 + (110 + 60 * spread) * (load - 0.65) - 75 * pv + 30 * (0.5 - wind)

    series = {"price": price.round(2), "load": load.round(4), "pv": pv.round(4)}
    return {role: _at_steps(values, _UNITS[role], steps) for role, values in series.items()}


def synthetic_temperature(steps: Steps) -> Series:
    """Outdoors. At 52° the means are about 1 °C in January and 19 °C in July."""
    _, _, hour, day_index, _, winter, latitude, _ = _quarters(steps)
    days = steps.dates[0].toordinal() + day_index + hour / 24
    mean = 27 - 0.53 * max(abs(latitude) - 20, 0)
    # Spells of a few days, and a daily swing that is wider in summer; neither jumps at midnight.
    knots = np.arange(days[0] // 3, days[-1] // 3 + 2).astype(int)
    spells = [np.random.default_rng([knot, 1]).uniform(-1, 1) for knot in knots]
    weather = np.interp(days / 3, knots, spells) * min(abs(latitude) / 50, 1) * (5 + 2 * winter)
    swing = (3.5 - 1.5 * winter) * np.cos(2 * np.pi * (days % 1 - 15 / 24))
    return _at_steps((mean - 9 * winter + weather + swing).round(2), "°C", steps)


def _quarters(steps: Steps) -> _Quarters:
    middles = np.arange(steps.edges[0], steps.edges[-1], _FINEST) + _FINEST // 2
    local = pd.to_datetime(middles, unit="s", utc=True).tz_convert(steps.zone).tz_localize(None)
    hour = (local.hour + local.minute / 60).to_numpy()
    day_index = (local.normalize() - pd.Timestamp(steps.dates[0])).days.to_numpy()
    latitude, longitude = _location(steps.zone, steps.dates[0].year)
    year_angle = 2 * np.pi * (local.dayofyear.to_numpy() + 10) / 365.25
    winter = np.cos(year_angle - 0.4) * np.clip(latitude / 45, -1, 1)  # coldest in mid-January
    return _Quarters(middles, local, hour, day_index, year_angle, winter, latitude, longitude)


def _at_steps(quarters: Floats, unit: str, steps: Steps) -> Series:
    means = quarters.reshape(len(steps.edges) - 1, -1).mean(axis=1)
    return Series(means, "synthetic", unit, "", [])


def _clear_sky(
    seconds: np.ndarray, year_angle: Floats, latitude: float, longitude: float
) -> Floats:
    """Output per kW of panels tilted towards the equator, by up to 30 degrees."""
    declination = -np.radians(23.44) * np.cos(year_angle)
    hour_angle = 2 * np.pi * (seconds % DAY / DAY - 0.5) + np.radians(longitude)

    def sun_height(degrees: float) -> Floats:
        at = np.radians(degrees)
        sine = np.sin(at) * np.sin(declination) + np.cos(at) * np.cos(declination) * np.cos(
            hour_angle
        )
        return np.maximum(sine, 0)

    height, on_panel = sun_height(latitude), sun_height(latitude - np.clip(latitude, -30, 30))
    through_air = 0.7 ** (np.maximum(height, 1e-3) ** -0.678)
    return 1.05 * through_air * on_panel + 0.1 * height


def _location(zone: ZoneInfo, year: int) -> tuple[float, float]:
    """The zone's main city, from the tz database; otherwise 45° north on the zone's meridian."""
    table = files("tzdata.zoneinfo").joinpath("zone.tab").read_text(encoding="utf-8")
    pattern = rf"\t([-+]\d\d)\d+([-+]\d\d\d)\d+\t{re.escape(zone.key)}\s"
    if city := re.search(pattern, table):
        return float(city[1]), float(city[2])
    offset = standard_time(zone, year).utcoffset(None)
    return 45.0, 15 * offset.total_seconds() / HOUR if offset else 0.0
