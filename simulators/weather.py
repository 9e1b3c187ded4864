"""Random forecast errors. Each depends on the seed and the time alone, so a run can resume."""

import datetime as dt
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from market.arrays import Floats

LOADS, SUN, PASSIVE_LOADS = range(3)  # independent streams of errors

_BLOCK = 24  # steps that are drawn together
_FORGOTTEN = 1e-3  # the weight below which a past block is left out
_PERSISTENT = 2**31  # keeps these draws apart from those of a date
_EDGE, _WITHIN = range(2)


class Weather(NamedTuple):
    """Forecast errors of one step."""

    seed: int
    date: dt.date
    step: int
    # Errors n steps apart have the correlation exp(-n / persistence_steps).
    persistence_steps: float = 0.0
    moment: int = 0  # the step's number on a clock that runs on from day to day

    def factors(self, stream: int, count: int, error: float, shared: float = 0.0) -> Floats:
        """Actual per forecast value: normal around 1, and never negative.

        `shared` is the part of the variance that all have in common.
        """
        return self.factors_from_here(1, stream, count, error, shared)[0]

    def factors_from_here(
        self, steps: int, stream: int, count: int, error: float, shared: float
    ) -> Floats:
        """(step, count): `factors` for this step and the next ones of its day."""
        if error == 0:
            return np.ones((steps, count))
        draws = np.array([self._draws(ahead, stream, count + 1) for ahead in range(steps)])
        common, own = draws[:, :1], draws[:, 1:]
        return np.maximum(1 + error * (shared**0.5 * common + (1 - shared) ** 0.5 * own), 0)

    def _draws(self, ahead: int, stream: int, count: int) -> Floats:
        if self.persistence_steps:
            block, within = divmod(self.moment + ahead, _BLOCK)
            return _block(self.seed, stream, count, self.persistence_steps, block)[within]
        key = [self.seed, self.date.toordinal(), self.step + ahead, stream]
        return np.random.default_rng(key).standard_normal(count)


@lru_cache(maxsize=3)
def _block(seed: int, stream: int, count: int, persistence: float, block: int) -> Floats:
    """(step, count): a standard normal first-order autoregression, with no past to remember.

    Its values at the blocks' edges are moving averages of draws that belong to the edges. Between
    two edges runs a free path, corrected to meet the second by Gaussian conditioning.
    """

    def draws(part: int, number: int, *shape: int) -> Floats:
        key = [seed, _PERSISTENT + stream, part, number]
        return np.random.default_rng(key).standard_normal((*shape, count))

    def edge(number: int) -> Floats:
        weights = keep ** (_BLOCK * np.arange(1 - np.log(_FORGOTTEN) * persistence // _BLOCK))
        terms = (weight * draws(_EDGE, number - ago) for ago, weight in enumerate(weights))
        return sum(terms, np.zeros(count)) / np.linalg.norm(weights)

    keep = np.exp(-1 / persistence)
    path = np.vstack([edge(block), np.sqrt(1 - keep**2) * draws(_WITHIN, block, _BLOCK)])
    for step in range(_BLOCK):
        path[step + 1] += keep * path[step]
    steps = np.arange(_BLOCK)
    pull = keep ** (_BLOCK - steps) * (1 - keep ** (2 * steps)) / (1 - keep ** (2 * _BLOCK))
    return path[:-1] + np.outer(pull, edge(block + 1) - path[-1])
