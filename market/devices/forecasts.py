"""What the prosumers know about a horizon, beyond their devices."""

import calendar
import datetime as dt
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from market.arrays import Floats, Ints
from market.devices.table import Devices, Rows
from market.model.horizon import Horizon


class Events(NamedTuple):
    """Stays at charge points, and trips of cars. Those of one device do not overlap.

    Times count in steps from the horizon's start, with fractions, and may lie outside it.
    """

    row: Ints  # in the device table; sorted by row, then by start
    start: Floats
    end: Floats
    kwh: Floats

    def where(self, chosen: np.ndarray) -> "Events":
        return Events(self.row[chosen], self.start[chosen], self.end[chosen], self.kwh[chosen])

    def during(self, first: int, last: float) -> "Events":
        """Those that touch the steps from `first` up to `last`, counted from `first`."""
        part = self.where((self.end > first) & (self.start < last))
        return part._replace(start=part.start - first, end=part.end - first)

    def of(self, table: Rows) -> "Events":
        """Those of these devices, with `row` counted among them."""
        own = self.where(np.isin(self.row, table.index))
        return own._replace(row=np.searchsorted(table.index, own.row))

    def covered(self, steps: int) -> Floats:
        """(event, step): the share of each step that it lasts."""
        edges = np.arange(steps + 1)
        return np.diff(np.clip(edges, self.start[:, None], self.end[:, None]), axis=1)


NO_EVENTS = Events(np.zeros(0, np.int64), np.zeros(0), np.zeros(0), np.zeros(0))


class Month(NamedTuple):
    """Where a day stands in its calendar month, in days."""

    past: int  # before it, as far as the tariff held
    left: int  # itself included
    length: int


class Tariff(NamedTuple):
    """What each customer pays on top of its energy price."""

    network_per_mwh: Floats | float = 0.0  # on import; may be per step
    peak_per_kw_day: float = 0.0
    # Fixed prices in place of wholesale, for the methods without a market.
    energy_per_mwh: float | None = None
    feed_in_per_mwh: float | None = None
    peak_per_kw_month: float = 0.0
    first_day: dt.date | None = None  # on which it holds

    @property
    def has_peaks(self) -> bool:
        return self.peak_per_kw_day > 0 or self.peak_per_kw_month > 0

    @property
    def is_charged(self) -> bool:
        return bool(np.any(self.network_per_mwh)) or self.has_peaks

    def without_peaks(self) -> "Tariff":
        return self._replace(peak_per_kw_day=0.0, peak_per_kw_month=0.0)

    def month_of(self, date: dt.date | None) -> Month:
        if date is None:
            return Month(0, 30, 30)
        length = calendar.monthrange(date.year, date.month)[1]
        past = min(date.day - 1, (date - (self.first_day or date)).days)
        return Month(past, length - date.day + 1, length)

    def at(self, steps: Ints | slice) -> "Tariff":
        charge = self.network_per_mwh
        return self._replace(network_per_mwh=charge[steps] if np.ndim(charge) else charge)  # type: ignore[index]

    def retail_prices(self, wholesale_per_mwh: Floats) -> tuple[Floats, Floats]:
        """What import costs and export earns without a market, before the network charge.

        Export never earns more than import costs, or a store would buy in order to sell.
        """
        buy, sell = (
            wholesale_per_mwh if fixed is None else np.full(len(wholesale_per_mwh), fixed)
            for fixed in (self.energy_per_mwh, self.feed_in_per_mwh)
        )
        return buy, np.minimum(sell, buy + self.network_per_mwh)


NO_TARIFF = Tariff()


@dataclass(frozen=True, eq=False)
class Forecasts:
    """Series have an entry per step of the horizon."""

    horizon: Horizon
    load: Floats  # share of full scale
    pv: Floats  # output per kW installed
    temperature_c: Floats  # outdoors
    profiles: Floats  # (step, profile)
    events: Events = NO_EVENTS
    tariff: Tariff = NO_TARIFF
    # Per device: the least state after the last step, in place of the kind's own rule.
    end_state: Floats | None = None
    # (2, prosumer, step): the most that the DSO lets each feed in, and draw.
    envelope_kw: Floats | None = None
    # (device, step): the schedule that a window of a day revises. What a kind owes to the steps
    # outside the window, and has no state for, stays as in it.
    planned_kw: Floats | None = None
    # (device, step): the most that the grid code's curves are expected to let each feed in.
    most_output_kw: Floats | None = None

    def series_of(self, table: Rows, otherwise: Floats | float) -> Floats:
        """(device, step): the profile that each device follows, as a share of its `kw`."""
        shares = np.broadcast_to(otherwise, (len(table), len(self.horizon)))
        has_profile = table.profile >= 0
        if has_profile.any():
            shares = shares.copy()
            chosen = self.profiles.T[table.profile[has_profile].astype(np.int64)]
            shares[has_profile] = chosen * table.profile_scale[has_profile, None]
        return shares

    def end_state_of(self, table: Rows, otherwise: Floats) -> Floats:
        return otherwise if self.end_state is None else self.end_state[table.index]

    def subset(self, devices: Devices, prosumers: slice) -> "Forecasts":
        """What goes with `devices.subset(prosumers)`: nothing of the others."""
        rows = devices.rows_of(prosumers)
        is_own = np.isin(np.arange(self.profiles.shape[1]), devices.profile[rows])
        return replace(
            self,
            profiles=np.where(is_own, self.profiles, 0),
            events=self.events.of(Rows(devices, np.arange(rows.start, rows.stop))),
            end_state=None if self.end_state is None else self.end_state[rows].copy(),
            envelope_kw=None if self.envelope_kw is None else self.envelope_kw[:, prosumers].copy(),
            planned_kw=None if self.planned_kw is None else self.planned_kw[rows].copy(),
            most_output_kw=None
            if self.most_output_kw is None
            else self.most_output_kw[rows].copy(),
        )
