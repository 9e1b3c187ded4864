"""The steps of a study."""

import datetime as dt
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from market.arrays import Ints
from market.errors import InputError
from scenarios.inputs.series.zones import DAY, MINUTE, offsets_at, seconds_of


@dataclass(frozen=True, eq=False)
class Steps:
    dates: list[dt.date]
    zone: ZoneInfo
    edges: Ints  # seconds since 1970: every step's start, and the last one's end

    def index(self) -> pd.DatetimeIndex:
        starts = pd.to_datetime(self.edges[:-1], unit="s", utc=True)
        return starts.tz_convert(self.zone).rename("time")


def study_steps(start: dt.date, days: int, step_minutes: int, zone: ZoneInfo) -> Steps:
    """Whole local days, of 23 or 25 hours where the clocks change."""
    midnights = seconds_of(start) + np.arange(days + 1) * DAY
    midnights -= offsets_at(midnights, zone)[0]
    step = step_minutes * MINUTE
    dates = [start + dt.timedelta(days=day) for day in range(days)]
    for date, length in zip(dates, np.diff(midnights), strict=True):
        if length % step or length <= 0:
            raise InputError(
                f"time.step_minutes: {date} lasts {length / 3600:g} hours in {zone}, which steps "
                f"of {step_minutes} minutes do not fill. Choose a shorter step or other days."
            )
    return Steps(dates, zone, np.arange(midnights[0], midnights[-1] + 1, step))
