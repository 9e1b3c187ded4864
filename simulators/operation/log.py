"""What a guard did over one day, for the recorder."""

import numpy as np

from market.operation.guard import Orders
from market.outcome import Terms


class Log:
    """Arrays have a row per step. Without a guard they stay zero."""

    def __init__(self, steps: int, devices: int, terms: Terms) -> None:
        self.curtailed_kw, self.recleared = np.zeros((steps, devices)), np.zeros(steps, bool)
        self._terms, self._markups = terms, np.zeros((2, *terms.per_mwh.shape))
        self._compensation = np.array(terms.compensation, float)
        self._notes: list[str] = []

    def add(self, step: int, orders: Orders) -> None:
        self.curtailed_kw[step], self.recleared[step] = orders.curtailed_kw, orders.is_recleared
        per_mwh, per_mvarh, compensation = orders.markups
        if len(per_mwh):
            self._markups[:, step] = per_mwh, per_mvarh
        if len(compensation):
            self._compensation += compensation
        self._notes += orders.notes

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(self._notes))

    @property
    def terms(self) -> Terms:
        """The day's terms, with what clearing again has changed."""
        return self._terms._replace(
            compensation=self._compensation,
            deviation_markup_per_mwh=self._markups[0],
            deviation_markup_per_mvarh=self._markups[1],
        )
