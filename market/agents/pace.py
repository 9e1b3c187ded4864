"""The LMO's steering of the outer loop: where the next round starts, and how soft the bids are.

Each round starts from the mix of the last few whose errors cancel best (Anderson acceleration; see
Walker and Ni, SIAM J. Numer. Anal. 49, 2011). Every few rounds, each block sets its softness so
that its price and its power would have moved equally far (after Applegate et al., NeurIPS 2021).
"""

import numpy as np

from market.agents.blocks import MEMORY
from market.agents.messages import Mix, Tuning
from market.arrays import Floats

# Penalties are per MWh for straying by one's whole size, as multiples of the day's price level.
FIRST_PENALTY, _LEAST_PENALTY, _MOST_PENALTY = 0.1, 0.002, 1e9
_SPREAD = 1e9  # no block's penalty is more than this many times its step's mean
_MOST_CHANGE = 4.0  # of a penalty at one retuning
_POOLING = 0.03  # of the mean movement, added to each
_RETUNE_ROUNDS, _RETUNE_SHARE = 2, 0.03  # between retunings: at least these, and this share of all
_FADING_ROUNDS = 5000  # the ADMM's proof of convergence needs penalties that settle
_CONCAVE_FADING_ROUNDS = 1e9
_SAFE_CONCAVITY = 0.4  # the loss term's negative curvature, as a share of the penalty
_REACH = 0.9  # 0.5 is the plain ADMM, and 1 the Peaceman-Rachford step
_DAMPING = 1e-3  # of the extrapolation
_R0 = 0.65
_FREE = 1.0
_GROW = 1.0
_PAIRS = np.tril_indices(MEMORY)


class Pace:
    def __init__(self, price_level_per_mwh: float, size_kw: float) -> None:
        self._level, self._size_kw = price_level_per_mwh, size_kw
        self._slots = [0]

    def begin(self) -> Mix:
        """Start on a new problem, from the last round."""
        self.rounds = self._since_retune = 0
        self._error, newest, self._slots = np.inf, self._slots[-1], self._slots[-1:]
        return Mix(1.0 * (np.arange(MEMORY) == newest), 0.5)

    def tuning(self, moved_per_cell: float, step_softness: Floats, concavity: Floats) -> Tuning:
        """How the prosumers are to take in the round that has just been cleared."""
        kept = self._slots[1 - MEMORY :] if self.rounds else []
        self._slots = [*kept, (self._slots[-1] + 1) % MEMORY]
        self.rounds += 1
        self._since_retune += 1
        slots, worst = np.array(self._slots), float(concavity.max())
        is_due = self._since_retune >= max(_RETUNE_ROUNDS, _RETUNE_SHARE * self.rounds)
        if not is_due and worst <= 1.2 * _SAFE_CONCAVITY:
            return Tuning(slots)
        fading = is_due / (1 + (self.rounds / _FADING_ROUNDS) ** 2)
        if worst > 0.1:
            fading /= 1 + self.rounds / _CONCAVE_FADING_ROUNDS
        self._since_retune *= not is_due
        bounds = np.empty((4, len(concavity)))
        bounds[0] = np.maximum(
            step_softness / self._size_kw / _SPREAD, 1 / _MOST_PENALTY / self._level
        )
        bounds[1] = 1 / (_LEAST_PENALTY * self._level)
        bounds[2] = _SAFE_CONCAVITY / np.clip(concavity, 1e-9, 25)
        bounds[3] = _FREE * np.minimum(bounds[2], 1) * step_softness / self._size_kw
        return Tuning(slots, _POOLING * moved_per_cell + 1e-300, _MOST_CHANGE**fading, bounds)

    def mix(self, error: float, products: Floats) -> Mix:
        """`error` is the round's own, and `products` compares the rounds in memory."""
        count, has_grown = len(self._slots), error > _GROW * self._error
        self._error = np.sqrt(products[-1] / 2)
        weights = np.zeros(MEMORY)
        if has_grown or count == 1 or not 0 < self._error < np.inf:
            # The rounds before belong to other binding limits, and would mislead.
            self._slots = self._slots[-1:]
            weights[self._slots] = 1
            return Mix(weights, _R0)
        rows, columns = (index[: len(products)] for index in _PAIRS)
        matrix = np.empty((count, count))
        matrix[rows, columns] = matrix[columns, rows] = products / products[-1]
        found = np.linalg.solve(matrix + _DAMPING * np.eye(count), np.ones(count))
        weights[self._slots] = found / found.sum()
        return Mix(weights, _REACH)
