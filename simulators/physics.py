"""How devices follow a schedule when the day turns out otherwise than forecast."""

import datetime as dt
from typing import NamedTuple

import numpy as np

from market.arrays import Bools, Floats, Ints
from market.day import Horizon
from market.devices import Devices
from market.fleet import presence

LOADS, SUN, PASSIVE_LOADS = range(3)  # independent streams of errors
# A schedule this near the forecast is a solver's rounding, not an order to curtail.
_LEAST_CURTAILMENT = 1e-3


class Weather(NamedTuple):
    """Forecast errors of one step. They depend on nothing that was drawn before."""

    seed: int
    date: dt.date
    step: int

    def factors(self, stream: int, count: int, error: float, shared: float = 0.0) -> Floats:
        """Actual per forecast value: normal around 1, and never negative.

        `shared` is the part of the variance that all have in common.
        """
        if error == 0:
            return np.ones(count)
        random = np.random.default_rng([self.seed, self.date.toordinal(), self.step, stream])
        common, own = random.standard_normal(), random.standard_normal(count)
        return np.maximum(1 + error * (shared**0.5 * common + (1 - shared) ** 0.5 * own), 0)


def load_power(
    scheduled_kw: Floats, forecast_kw: Floats, wanted_kw: Floats, flex_share: Floats
) -> Floats:
    """A load makes the scheduled change to what it really wants, within its flexibility."""
    room_kw = flex_share * np.abs(wanted_kw)
    planned_kw = scheduled_kw + (wanted_kw - forecast_kw)
    return np.clip(planned_kw, wanted_kw - room_kw, wanted_kw + room_kw)


def pv_power(scheduled_kw: Floats, forecast_kw: Floats, sun_kw: Floats) -> Floats:
    """PV gives what the sun allows, and no more than scheduled where it is curtailed."""
    ordered_kw = np.maximum(-scheduled_kw, 0)
    is_curtailed = ordered_kw < forecast_kw * (1 - _LEAST_CURTAILMENT)
    windfall_kw = np.where(is_curtailed, 0, np.maximum(sun_kw - forecast_kw, 0))
    return 0.0 - np.minimum(ordered_kw + windfall_kw, sun_kw)


class StoreStep(NamedTuple):
    power_kw: Floats
    stored_kwh: Floats
    shortfall_kwh: Floats  # of a trip that leaves in this step


class StoreDay:
    """The batteries and EVs over one day."""

    def __init__(self, devices: Devices, horizon: Horizon) -> None:
        self.rows: Ints = np.flatnonzero(devices.is_store)
        self._devices = devices
        self._hours = horizon.step_hours
        self._plugged: Bools
        self._plugged, self._trip_kwh = presence(devices, self.rows, horizon)

    def follow(self, step: int, scheduled_kw: Floats, stored_kwh: Floats) -> StoreStep:
        """Follow the schedule as far as power, charge and presence allow. Arrays are per store."""
        devices, rows, hours = self._devices, self.rows, self._hours
        floor_kwh, full_kwh = devices.min_kwh[rows], devices.kwh[rows]
        gain, drain = devices.efficiency[rows] * hours, hours / devices.discharge_efficiency[rows]
        most_kw = np.clip((full_kwh - stored_kwh) / gain, 0, devices.kw[rows])
        least_kw = -np.clip((stored_kwh - floor_kwh) / drain, 0, devices.discharge_kw[rows])
        power_kw = np.where(self._plugged[:, step], np.clip(scheduled_kw, least_kw, most_kw), 0)

        left_kwh = stored_kwh + power_kw * np.where(power_kw > 0, gain, drain)
        left_kwh -= self._trip_kwh[:, step]
        shortfall_kwh = np.clip(floor_kwh - left_kwh, 0, self._trip_kwh[:, step])
        return StoreStep(power_kw, np.clip(left_kwh, floor_kwh, full_kwh), shortfall_kwh)


def planned_charge(
    devices: Devices, horizon: Horizon, stored_kwh: Floats, device_kw: Floats
) -> Floats:
    """Each device's charge after a (device, step) schedule."""
    stores = StoreDay(devices, horizon)
    stored_kwh = stored_kwh.copy()
    for step, scheduled_kw in enumerate(device_kw[stores.rows].T):
        stored_kwh[stores.rows] = stores.follow(step, scheduled_kw, stored_kwh[stores.rows])[1]
    return stored_kwh
