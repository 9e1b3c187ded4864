"""The LMO's side of the inner loop: the price of energy and losses at the substation."""

import numpy as np

from market.arrays import Bools, Floats


class Balance:
    """Finds each step's multiplier: wholesale on export, wholesale plus fee on import, and between
    them the price at which the exchange is zero.

    The exchange falls as the multiplier rises, so secant steps inside a bracket find it. That is
    equation (10) of docs/model.md, in place of the paper's update of the loss multiplier.
    """

    def __init__(self, price_per_mwh: Floats, fee_per_mwh: float) -> None:
        self._export_price, self._import_price = price_per_mwh, price_per_mwh + fee_per_mwh
        self.has_fee = fee_per_mwh > 0  # without one the multiplier is the wholesale price
        self.multiplier_per_mwh = self._import_price.copy()

    def begin(self, kw_per_price: Floats, tolerance_per_mwh: Floats) -> None:
        """Start an inner loop, given how strongly the prosumers' side answers the multiplier."""
        self._slope, self._tolerance = kw_per_price + 1e-9, tolerance_per_mwh
        self._low = np.full(len(kw_per_price), -np.inf)
        self._high = -self._low
        self._last: tuple[Floats, Floats] | None = None

    def update(self, import_kw: Floats) -> Bools | None:
        """Move the multiplier where the exchange contradicts it. Returns those steps, if any."""
        now = self.multiplier_per_mwh
        if self._last is not None:
            moved, fell_kw = now - self._last[0], self._last[1] - import_kw
            secant = np.divide(fell_kw, moved, out=self._slope.copy(), where=moved != 0)
            self._slope = np.maximum(secant, 1e-3 * self._slope)
        self._last = (now, import_kw)
        self._low = np.where(import_kw > 0, now, self._low)
        self._high = np.where(import_kw < 0, now, self._high)
        trial = now + import_kw / self._slope
        outside = (trial > self._high) | (trial < self._low)
        trial[outside] = (self._low[outside] + self._high[outside]) / 2
        trial = np.clip(trial, self._export_price, self._import_price)
        at_end = (trial == self._export_price) | (trial == self._import_price)
        moves = np.abs(trial - now) > np.where(at_end, 0, self._tolerance)
        self.multiplier_per_mwh = np.where(moves, trial, now)
        return moves if moves.any() else None

    def tariff(self, import_kw: Floats) -> Floats:
        """The price that the LMO pays, or receives, for this exchange."""
        return np.where(import_kw > 0, self._import_price, self._export_price)

    def wrong_way_kw(self, multiplier_per_mwh: Floats, import_kw: Floats) -> Floats:
        """The exchange, where it is not one that this multiplier allows."""
        return np.abs(import_kw) * (self.tariff(import_kw) != multiplier_per_mwh)
