"""The LMO's part of the adaptive penalty, equation (5) of docs/model.md.

Each block adapts its own penalty, in `blocks`. The LMO sets the bounds, fades the changes, and
raises the penalties once only the primal residual is left (Boyd et al., 2011).
"""

import numpy as np

from market.admm.messages import Tuning
from market.admm.options import OPTIONS
from market.arrays import Floats


class AdaptivePenalty:
    def __init__(self, price_level_per_mwh: float, size_kw: float, cells: int, steps: int) -> None:
        """`cells` counts every block in every step."""
        self._level, self._size_kw, self._cells = price_level_per_mwh, size_kw, cells
        self._is_closing = False
        self._noise = 1e100  # before the first round, no movement says anything
        self._growth = self._harmless = np.full(steps, np.inf)

    def begin(self) -> Tuning:
        """Start on a new problem."""
        self.rounds = self._closing_rounds = 0
        return self._tuning(np.inf, np.zeros(len(self._growth)))

    def review(
        self, residual: float, dual: float, primal: Floats, step_slope: Floats, concavity: Floats
    ) -> Tuning:
        """After a round. `dual`, and each step's `primal` at its limits, are in tolerances."""
        self.rounds += 1
        self._noise = OPTIONS.noise_floor * residual**2 / self._cells + 1e-100
        # In a concave step only the lowest penalties must rise. The others barely add to its slope.
        first, last = OPTIONS.most_concavity
        self._growth = max(first * self._fading, last) / np.maximum(concavity, 1e-9)
        self._harmless = self._growth * step_slope / self._size_kw
        return self._tuning(dual, primal)

    @property
    def _fading(self) -> float:
        return 1 / (1 + (self.rounds / OPTIONS.fading_rounds) ** OPTIONS.fading_power)

    def _tuning(self, dual: float, primal: Floats) -> Tuning:
        fading = self._fading
        bias = np.full(len(primal), (1 + OPTIONS.early_decrease / (self.rounds + 2)) ** fading)
        most_change = OPTIONS.most_penalty_change**fading
        self._is_closing = dual < (1 if self._is_closing else OPTIONS.closing_from)
        if self._is_closing:  # what is left are moves among near ties, which hardly change a price
            self._closing_rounds += 1
            least, most = OPTIONS.closing_rise
            strength = 1 / (1 + (self._closing_rounds / OPTIONS.closing_fading_rounds) ** 2)
            # Where no limit binds, a higher penalty would only slow devices that still drift.
            steps = (primal > 0) | (primal.max() <= 1)
            bias[steps] /= min(least / (dual + 1e-9), most) ** strength
            most_change = min(most_change, OPTIONS.closing_penalty_change)
        return Tuning(
            pooled=self._noise,
            # The means reach ever further back, or the adaptation would feed a slow swing.
            forgetting=OPTIONS.forgetting * fading,
            most_change=most_change,
            bias=bias,
            least=1 / (OPTIONS.most_penalty * self._level),
            most=1 / (OPTIONS.least_penalty * self._level),
            usual=np.minimum(self._harmless, 1 / (OPTIONS.initial_penalty * self._level)),
            growth=self._growth,
            harmless=self._harmless,
        )
