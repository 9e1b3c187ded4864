"""A feeder's own series, at the steps of a study in any year and time zone.

Each day of the study takes the series' day of the same date, or else the one of the same weekday
that is nearest in the calendar. Within the day, clock time goes to clock time.
"""

import datetime as dt
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from market.arrays import Ints
from scenarios.inputs.feeders.network import Network
from scenarios.inputs.feeders.options import FeederOptions
from scenarios.inputs.series.steps import Steps
from scenarios.inputs.series.zones import DAY, MINUTE

_DAYS_PER_YEAR = 365.2425
_OTHER_WEEKDAY_DAYS = 10  # another weekday fits as badly as a day that is this much further off
_LONGEST_SAMPLE = 15 * MINUTE


@dataclass(frozen=True, eq=False)
class OwnSeries:
    table: pd.DataFrame  # a column per series, by local clock time; a value holds until the next

    def __call__(self, steps: Steps) -> pd.DataFrame:
        """The mean of each series over each step."""
        clock = _seconds(self.table.index)
        order = np.argsort(clock, kind="stable")
        clock = clock[order]
        sample = max(math.gcd(_LONGEST_SAMPLE, *np.unique(np.diff(clock)).tolist()), MINUTE)
        instants = np.arange(steps.edges[0], steps.edges[-1], sample)
        local = pd.to_datetime(instants, unit="s", utc=True).tz_convert(steps.zone)
        local = local.tz_localize(None)
        days, day_of = np.unique(_seconds(local) // DAY, return_inverse=True)
        wanted = _seconds(local) + (self._days_for(days) - days)[day_of] * DAY

        # An hour that the series skips holds the value before it. Of one that it has twice, the
        # second serves only where the study repeats that hour too.
        last = np.maximum(np.searchsorted(clock, wanted, "right") - 1, 0)
        rows = order[np.where(local.duplicated(), last, np.searchsorted(clock, clock[last]))]
        values = self.table.to_numpy()
        by_step = rows.reshape(len(steps.edges) - 1, -1)
        means = sum(values[part] for part in by_step.T) / by_step.shape[1]
        return pd.DataFrame(means, steps.index(), self.table.columns)

    def day_for(self, date: dt.date) -> dt.date:
        day = self._days_for(np.array([date], "datetime64[D]").astype(np.int64))[0]
        return dt.date(1970, 1, 1) + dt.timedelta(days=int(day))

    def _days_for(self, days: Ints) -> Ints:
        own, counts = np.unique(_seconds(self.table.index) // DAY, return_counts=True)
        own = own[counts > 0.9 * np.median(counts)]  # not a stray stamp at either end
        apart = days[:, None] - own
        years = np.round(apart / _DAYS_PER_YEAR)
        misfit = np.abs(apart - years * _DAYS_PER_YEAR) + _OTHER_WEEKDAY_DAYS * (apart % 7 != 0)
        return np.asarray(own[np.where(apart == 0, -1, misfit).argmin(axis=1)])


def own_series(network: Network, options: FeederOptions) -> OwnSeries | None:
    if network.profiles is None or not options.profiles:
        return None
    return OwnSeries(network.profiles)


def _seconds(times: Any) -> Ints:
    return np.asarray(times.to_numpy().astype("datetime64[s]").astype(np.int64))
