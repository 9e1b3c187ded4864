"""A DSO's tap changers. They answer the schedule, so it may ask for a day to be cleared again."""

import numpy as np

from market.arrays import Floats, Ints
from market.control.local import Controls
from market.day import Day
from market.model.feeder import Feeder
from market.network.choice import network_of
from market.network.limits import excess_tolerance_mw

_EAGER_PASSES = 3  # after these, a step that keeps its limits is left alone, so that cycles end


class Taps:
    """`held` (step, changer) is where the next clearing takes them to stand."""

    def __init__(self, day: Day, first: Ints) -> None:
        self._day, self._first, self._passes = day, first, 0
        self._controls = Controls(day, trades_reactive=True) if len(first) else None
        self.held = self.answer(day.passive.kw, day.passive.kvar)

    def answer(self, kw: Floats, kvar: Floats) -> Ints:
        """Where (step, point) powers leave them."""
        if self._controls is None:
            return np.zeros((len(kw), 0), np.int64)
        nobody = np.zeros((0, len(kw)))
        return self._controls.act(np.arange(len(kw)), nobody, kw, kvar, self._first).taps

    def feeder(self, taps: Ints) -> Feeder:
        return self._day.feeder.with_taps(taps) if taps.size else self._day.feeder

    def hold(self, taps: Ints, kw: Floats, kvar: Floats) -> bool:
        """Take in their answer to a cleared schedule. True if it calls for another clearing."""
        self._passes += 1
        is_open = (taps != self.held).any(axis=1)
        if is_open.any() and self._passes > _EAGER_PASSES:
            network = network_of(self.feeder(taps))
            is_over = network.flow(kw, kvar).excess_mw > excess_tolerance_mw(network.limits)
            is_open &= is_over.sum(axis=1) > 0
        self.held = np.where(is_open[:, None], taps, self.held)
        return bool(is_open.any())
