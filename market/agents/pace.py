"""The LMO's steering of the outer loop: where the next round starts, and how soft the bids are.

Each round starts from the mix of the last few whose errors cancel best (Anderson acceleration; see
Walker and Ni, SIAM J. Numer. Anal. 49, 2011). Every second round, each block moves its softness
towards that at which its price and its power would have moved equally far (after Applegate et al.,
NeurIPS 2021).
"""

import numpy as np

from market.agents.blocks import MEMORY
from market.agents.messages import Mix, Retuning, Tuning
from market.arrays import Floats

# Penalties are per MWh for straying by one's whole size, as multiples of the day's price level.
FIRST_PENALTY, _LEAST_PENALTY, _MOST_PENALTY = 0.17, 3e-3, 1e6
_MOST_CHANGE = 4.0  # of a penalty at one retuning
_SOFTENING_ROUNDS = 2.0  # stiff blocks find the first prices, and softer ones then answer them
# The ADMM's proof of convergence needs changes of the penalties whose sum is finite.
_FADING_ROUNDS, _FADING_POWER = 50, 1.25
_POOLING = 0.02  # of the mean squared error, added to each squared movement
_SAFE_CONCAVITY = 0.4  # the loss term's negative curvature, as a share of the penalty
_DAMPING = 1e-4  # keeps the extrapolation finite where rounds repeat one another
_IDENTITY = np.eye(MEMORY)
# Where the product of two rounds stands in a prosumer's report.
_PAIRS = np.fromfunction(
    lambda j, k: np.maximum(j, k) * (np.maximum(j, k) + 1) // 2 + np.minimum(j, k),
    (MEMORY, MEMORY),
    dtype=int,
)


class Pace:
    def __init__(self, price_level_per_mwh: float, size_kw: float, cells: int) -> None:
        """`cells` counts every block in every step."""
        self._level, self._size_kw, self._cells = price_level_per_mwh, size_kw, cells
        self._slots, self._pooled = [0], 1e-100

    def begin(self) -> Mix:
        """Start on a new problem, from the last round."""
        self.rounds, self._error, self._slots = 0, np.inf, self._slots[-1:]
        return self._last_round()

    def tuning(self, step_softness: Floats, concavity: Floats) -> Tuning:
        """How the prosumers are to take in the round that has just been cleared."""
        kept = self._slots[1 - MEMORY :] if self.rounds else []
        self._slots = [*kept, (self._slots[-1] + 1) % MEMORY]
        self.rounds += 1
        slot, is_due = self._slots[-1], self.rounds % 2 == 0
        if not is_due and concavity.max() <= _SAFE_CONCAVITY:
            return Tuning(slot)
        # A concave step is held stiff through its softest blocks. The others barely add to it.
        growth = _SAFE_CONCAVITY / np.clip(concavity, 1e-9, 25)
        harmless = np.minimum(growth, 1) * step_softness / self._size_kw
        share = is_due / (1 + (self.rounds / _FADING_ROUNDS) ** _FADING_POWER)
        changes = (_MOST_CHANGE**share, (1 + _SOFTENING_ROUNDS / self.rounds) ** share)
        bounds = (1 / (_MOST_PENALTY * self._level), 1 / (_LEAST_PENALTY * self._level))
        usual = np.minimum(harmless, 1 / (FIRST_PENALTY * self._level))
        return Tuning(slot, Retuning(self._pooled, *changes, *bounds, usual, growth, harmless))

    def mix(self, error: float, products: Floats) -> Mix:
        """`error` is the round's own, and `products` compares the rounds in memory."""
        self._pooled = _POOLING * error**2 / self._cells + 1e-100
        count, has_grown = len(self._slots), error > self._error
        products = products[_PAIRS[self._slots][:, self._slots]]
        self._error = np.sqrt(products[-1, -1] / 2)  # the same error, by the softness as it now is
        if has_grown or not 0 < self._error < np.inf:
            # The rounds before belong to other binding limits, and would mislead.
            self._slots = self._slots[-1:]
            return self._last_round()
        matrix = products / products[-1, -1] + _DAMPING * _IDENTITY[:count, :count]
        found, weights = np.linalg.solve(matrix, np.ones(count)), np.zeros(MEMORY)
        weights[self._slots] = found / found.sum()
        return Mix(weights)

    def _last_round(self) -> Mix:
        return Mix(_IDENTITY[self._slots[-1]].copy())
