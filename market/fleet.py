"""What each device may do over one horizon. Every method optimises over these same bounds."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from market.arrays import Bools, Floats, Ints
from market.day import MINUTES_PER_DAY, Day, Horizon
from market.devices import EV, LOAD, PV, Devices


class Loads(NamedTuple):
    """A load draws `base_kw + change`, with |change| <= `limit_kw`.

    Summed over the steps, the change lies in [-`shed_kw`, 0]. At most `max_steps` steps change.
    """

    rows: Ints  # in the device table
    cost_per_mwh: Floats
    base_kw: Floats  # (load, step)
    limit_kw: Floats  # (load, step)
    shed_kw: Floats
    max_steps: Ints


class Panels(NamedTuple):
    """PV draws between -`available_kw` and 0."""

    rows: Ints
    cost_per_mwh: Floats
    available_kw: Floats  # (panel, step)


class Stores(NamedTuple):
    """Batteries and EVs.

    energy[t] = energy[t-1] + hours * (efficiency * charge - discharge / discharge_efficiency)
    - trip_kwh[t], between `min_kwh` and `max_kwh`, and at least `end_kwh` after the last step.
    Relaxed, charge / charge_kw + discharge / discharge_kw <= 1; exactly, one of the two is zero.
    """

    rows: Ints
    cost_per_mwh: Floats
    charge_kw: Floats  # (store, step); 0 while away
    discharge_kw: Floats  # (store, step)
    efficiency: Floats
    discharge_efficiency: Floats
    start_kwh: Floats
    min_kwh: Floats
    max_kwh: Floats
    end_kwh: Floats
    trip_kwh: Floats  # (store, step); cut to what the car can have charged by then


@dataclass(frozen=True, eq=False)
class Fleet:
    devices: Devices
    step_hours: float
    loads: Loads
    panels: Panels
    stores: Stores
    shortfall_kwh: Floats  # (store, step): what was cut from each trip

    def unchanged_kw(self) -> Floats:
        """(device, step): loads as forecast, and every other device at rest."""
        power_kw = np.zeros((len(self.devices), self.loads.base_kw.shape[1]))
        power_kw[self.loads.rows] = self.loads.base_kw
        return power_kw

    def without_costs(self) -> "Fleet":
        return replace(
            self,
            loads=self.loads._replace(cost_per_mwh=0 * self.loads.cost_per_mwh),
            panels=self.panels._replace(cost_per_mwh=0 * self.panels.cost_per_mwh),
            stores=self.stores._replace(cost_per_mwh=0 * self.stores.cost_per_mwh),
        )

    def reactive_kvar(self) -> Floats:
        """(prosumer, step): reactive power follows the unchanged loads."""
        rows, base_kw = self.loads.rows, self.loads.base_kw
        kvar = np.zeros((len(self.devices.prosumer_names), base_kw.shape[1]))
        kvar_per_kw = np.tan(np.arccos(self.devices.power_factor[rows]))
        np.add.at(kvar, self.devices.prosumer[rows], base_kw * kvar_per_kw[:, None])
        return kvar


def build_fleet(
    devices: Devices, horizon: Horizon, load: Floats, pv: Floats, stored_kwh: Floats
) -> Fleet:
    """Turn the device table and the forecasts into bounds per step."""
    rows = np.flatnonzero(devices.kind == PV)
    available_kw = np.clip(np.outer(devices.kw[rows], pv), 0, devices.inverter_kw[rows, None])
    panels = Panels(rows, devices.cost_per_mwh[rows], available_kw)
    stores, shortfall_kwh = _stores(devices, horizon, stored_kwh)
    loads = _loads(devices, horizon, load)
    return Fleet(devices, horizon.step_hours, loads, panels, stores, shortfall_kwh)


def fleet_of(day: Day) -> Fleet:
    return build_fleet(day.devices, day.horizon, day.load, day.pv, day.stored_kwh)


def presence(devices: Devices, rows: Ints, horizon: Horizon) -> tuple[Bools, Floats]:
    """(row, step): whether a store is plugged in for the whole step, and its trip's energy."""
    step_minutes = horizon.step_hours * 60
    arrive, depart = devices.arrive_minute[rows], devices.depart_minute[rows]
    stay = (depart - arrive) % MINUTES_PER_DAY
    leaves = (devices.kind[rows] == EV) & (stay > 0)
    since_arrival = (horizon.clock_minute - arrive[:, None]) % MINUTES_PER_DAY
    plugged = ~leaves[:, None] | (since_arrival + step_minutes <= stay[:, None])

    trip_kwh = np.zeros(plugged.shape)
    step_ends = horizon.clock_minute + step_minutes
    for midnight in range(0, int(step_ends[-1]), MINUTES_PER_DAY):
        first_away = np.searchsorted(step_ends, depart + midnight, side="right")
        cars = np.flatnonzero(leaves & (first_away < len(horizon)))
        trip_kwh[cars, first_away[cars]] += devices.trip_kwh[rows[cars]]
    return plugged, trip_kwh


def _loads(devices: Devices, horizon: Horizon, load: Floats) -> Loads:
    rows = np.flatnonzero(devices.kind == LOAD)
    base_kw = np.outer(devices.kw[rows], load)
    allowed_steps = np.floor(devices.flex_hours[rows] / horizon.step_hours + 1e-9)
    max_steps = np.minimum(allowed_steps, horizon.committed).astype(np.int64)
    limit_kw = np.abs(base_kw) * (devices.flex_share[rows] * (max_steps > 0))[:, None]
    limit_kw[:, horizon.committed :] = 0
    day_kw = np.maximum(base_kw[:, : horizon.committed].sum(axis=1), 0)
    shed_kw = (1 - devices.min_energy_share[rows]) * day_kw
    return Loads(rows, devices.cost_per_mwh[rows], base_kw, limit_kw, shed_kw, max_steps)


def _stores(devices: Devices, horizon: Horizon, stored_kwh: Floats) -> tuple[Stores, Floats]:
    rows = np.flatnonzero(devices.is_store)
    plugged, trip_kwh = presence(devices, rows, horizon)
    charge_kw = plugged * devices.kw[rows, None]
    efficiency = devices.efficiency[rows]
    min_kwh, max_kwh = devices.min_kwh[rows], devices.kwh[rows]
    start_kwh = np.clip(stored_kwh[rows], min_kwh, max_kwh)

    # Charging flat out gives the most that a store can hold at each step.
    most_kwh = start_kwh
    shortfall_kwh = np.zeros(plugged.shape)
    for step in range(len(horizon)):
        gain_kwh = charge_kw[:, step] * efficiency * horizon.step_hours
        most_kwh = np.minimum(most_kwh + gain_kwh, max_kwh) - trip_kwh[:, step]
        shortfall_kwh[:, step] = np.maximum(min_kwh - most_kwh, 0)
        most_kwh = np.maximum(most_kwh, min_kwh)

    stores = Stores(
        rows=rows,
        cost_per_mwh=devices.cost_per_mwh[rows],
        charge_kw=charge_kw,
        discharge_kw=plugged * devices.discharge_kw[rows, None],
        efficiency=efficiency,
        discharge_efficiency=devices.discharge_efficiency[rows],
        start_kwh=start_kwh,
        min_kwh=min_kwh,
        max_kwh=max_kwh,
        end_kwh=np.clip(devices.initial_kwh[rows], min_kwh, most_kwh),
        trip_kwh=trip_kwh - shortfall_kwh,
    )
    return stores, shortfall_kwh
