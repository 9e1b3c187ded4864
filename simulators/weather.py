"""How a day turns out otherwise than forecast."""

import datetime as dt
from typing import NamedTuple

import numpy as np

from market.arrays import Floats

LOADS, SUN, PASSIVE_LOADS = range(3)  # independent streams of errors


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
