"""The steps that one clearing plans."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from market.arrays import Ints

MINUTES_PER_DAY = 1440


@dataclass(frozen=True, eq=False)
class Horizon:
    """The committed day, then the look-ahead."""

    step_hours: float
    committed: int
    clock_minute: Ints  # local start of each step; never falls, and passes 1440 after midnight
    date: dt.date | None = None  # of the committed day, where it is one of a study

    def __len__(self) -> int:
        return len(self.clock_minute)

    @cached_property
    def day_edges(self) -> Ints:
        """The first step of each day, and one past the last."""
        day = self.clock_minute // MINUTES_PER_DAY
        return np.array([0, *(day[1:] != day[:-1]).nonzero()[0] + 1, len(day)], np.int64)
