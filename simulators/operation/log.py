"""What a guard did over one day, for the recorder."""

from dataclasses import replace
from typing import Any

import numpy as np

from market.arrays import Ints
from market.control.guard import Orders
from market.model.outcome import Clearing, Terms


class Log:
    """Arrays have a row per step. Without a guard they stay zero."""

    def __init__(self, steps: int, devices: int, terms: Terms) -> None:
        self._curtailed_kw, self._recleared = np.zeros((steps, devices)), np.zeros(steps, bool)
        self._markups = np.zeros((2, *terms.per_mwh.shape))
        self._compensation = np.array(terms.compensation, float)
        self._notes: list[str] = []
        self.taps: list[Ints] = []
        self.is_settled = np.ones(steps, bool)

    def add(self, step: int, orders: Orders) -> None:
        self._curtailed_kw[step], self._recleared[step] = orders.curtailed_kw, orders.is_recleared
        per_mwh, per_mvarh, compensation = orders.markups
        if len(per_mwh):
            self._markups[:, step] = per_mwh, per_mvarh
        if len(compensation):
            self._compensation += compensation
        self._notes += orders.notes
        self.taps.append(orders.taps)
        self.is_settled[step] = orders.is_settled

    def amended(self, clearing: Clearing) -> Clearing:
        """With the guard's notes, and the terms that clearing again has changed."""
        terms = clearing.terms._replace(
            compensation=self._compensation,
            deviation_markup_per_mwh=self._markups[0],
            deviation_markup_per_mvarh=self._markups[1],
        )
        return replace(clearing, terms=terms, notes=[*clearing.notes, *dict.fromkeys(self._notes)])

    def columns(self, step_hours: float) -> dict[str, dict[str, Any]]:
        """By table."""
        cut_kw = np.abs(self._curtailed_kw).sum(axis=1)
        return {
            "days": {
                "curtailed_kwh": [cut_kw.sum() * step_hours],
                "curtailed_steps": [np.count_nonzero(cut_kw)],
                "recleared_steps": [np.count_nonzero(self._recleared)],
            },
            "system": {
                "curtailed_kw": cut_kw,
                "recleared": self._recleared,
                "controls_settled": self.is_settled,
            },
            "devices": {"curtailed_kw": self._curtailed_kw},
        }
