"""The LMO's steering of the outer loop: how soft the bids may be.

Before each bid, a block moves its penalty towards that at which its price and its power would be
equally far from their running means (after Applegate et al., NeurIPS 2021). The LMO sets the
bounds, and stiffens the steps whose powers are further from their tolerance than the prices are.
"""

import numpy as np

from market.admm.messages import Tuning
from market.arrays import Floats

# Penalties are per MWh for straying by one's whole size, as multiples of the day's price level.
USUAL_PENALTY, _LEAST_PENALTY, _MOST_PENALTY = 0.35, 4e-3, 1e6
_MOST_CHANGE = 3.0  # of a penalty in one round
_SOFTENING_ROUNDS = 2.5  # stiff blocks find the first prices, and softer ones then answer them
_BALANCING = 0.15  # a step is stiffened by its lag to this power
# The ADMM's proof of convergence needs changes of the penalties whose sum is finite.
_FADING_ROUNDS, _FADING_POWER = 60, 1.25
# The last round's weight in the means. It fades too, or retuning would feed a slow swing.
_FORGETTING = 0.7
_POOLING = 0.004  # of the mean squared error, added to each squared movement
_SAFE_CONCAVITY = 0.5  # the loss term's negative curvature, as a share of the penalty


class AdaptivePenalty:
    def __init__(self, price_level_per_mwh: float, size_kw: float, cells: int, steps: int) -> None:
        """`cells` counts every block in every step."""
        self._level, self._size_kw, self._cells = price_level_per_mwh, size_kw, cells
        self._pooled = 1e100  # before the first round, no movement says anything
        self._growth = self._harmless = np.full(steps, np.inf)

    def begin(self) -> Tuning:
        """Start on a new problem."""
        self.rounds = 0
        return self._tuning(np.zeros(len(self._growth)))

    def review(
        self, error: float, step_slope: Floats, concavity: Floats, power_lag: Floats
    ) -> Tuning:
        """After a round. All but its `error` are per step."""
        self.rounds += 1
        self._pooled = _POOLING * error**2 / self._cells + 1e-100
        # A concave step is held stiff through its softest blocks. The others barely add to it.
        self._growth = _SAFE_CONCAVITY / np.maximum(concavity, 1e-9)
        self._harmless = self._growth * step_slope / self._size_kw
        return self._tuning(power_lag)

    def _tuning(self, power_lag: Floats) -> Tuning:
        share = 1 / (1 + (self.rounds / _FADING_ROUNDS) ** _FADING_POWER)
        bias = (1 + _SOFTENING_ROUNDS / (self.rounds + 2)) / np.maximum(power_lag, 1) ** _BALANCING
        return Tuning(
            pooled=self._pooled,
            forgetting=_FORGETTING * share,
            most_change=_MOST_CHANGE**share,
            bias=bias**share,
            least=1 / (_MOST_PENALTY * self._level),
            most=1 / (_LEAST_PENALTY * self._level),
            usual=np.minimum(self._harmless, 1 / (USUAL_PENALTY * self._level)),
            growth=self._growth,
            harmless=self._harmless,
        )
