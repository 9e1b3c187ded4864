"""The LMO's tuning of the outer loop: anchoring, restarts and penalties.

Rounds are Peaceman-Rachford steps, drawn back towards an anchor with a weight that fades (Halpern's
iteration). At a restart the anchor moves to the present point, and penalties are set so that prices
and powers would have moved equally far: one level per step, and within it a weight per prosumer.
"""

import numpy as np

from market.agents.blocks import POOLING, softness_factor
from market.agents.messages import Blend
from market.arrays import Floats
from market.jit import kernel

STAY = Blend(anchor=0.0, proposal=0.0, restart=True, retune=0.0)

# Restart when the residual is down to the first share, or below the second and rising again,
_ENOUGH, _SOME = 0.2, 0.8
# or after this share of all rounds so far, within these bounds.
_LONG, _SHORTEST_ROUNDS, _LONGEST_ROUNDS = 0.1, 3, 30
# Penalties are per MWh for straying by one's whole size, as multiples of the day's price level.
_FIRST_PENALTY, _LEAST_PENALTY, _MOST_PENALTY = 0.5, 0.05, 1e7
# The exponents by which a step's penalty and a prosumer's weight follow the movements.
_STEP_STRENGTH, _OWN_STRENGTH = 0.4, 0.7
_FADING_ROUNDS = 5000  # the ADMM's proof of convergence needs penalties that settle
_CONCAVE_FADING_ROUNDS = 100
_WEIGHT_RANGE = 30.0  # either way from what a prosumer's size alone would give it
_INSIDE = 0.1  # how much a prosumer's own residual counts as movement
_SAFE_CONCAVITY = 0.25  # the loss term's negative curvature, as a share of the penalty
# A concave loss term stretches the reflection. If the residual grows by the first factor, which no
# convex day allows, steps are shortened by the second, down to the third.
_SWING, _SHRINK, _LEAST_REACH = 1.5, 0.9, 0.7


class Pace:
    def __init__(
        self, price_level_per_mwh: float, size_kw: Floats, net_kw: Floats, price: Floats
    ) -> None:
        self._level, self._size_kw = price_level_per_mwh, size_kw
        self._penalty = np.full(net_kw.shape[1], _FIRST_PENALTY * price_level_per_mwh)
        self._weight = np.ones(net_kw.shape)
        self.softness = size_kw[:, None] / self._penalty
        self._answer = (net_kw, price)
        self.begin()

    def begin(self) -> None:
        """Start on a new problem."""
        self.rounds = self._since_restart = self._since_retune = 0
        self._first = self._last = np.inf
        self._reach = 1.0

    def blend(self, residual: float, concavity: Floats) -> Blend:
        self.rounds += 1
        self._since_restart += 1
        self._since_retune += 1
        if self._since_restart == 1:
            self._first = residual
        due = (
            residual <= _ENOUGH * self._first
            or self._last < residual <= _SOME * self._first
            or self._since_retune
            >= min(max(_SHORTEST_ROUNDS, _LONG * self.rounds), _LONGEST_ROUNDS)
        )
        self._last = residual
        swinging = residual > _SWING * self._first
        if swinging:
            self._reach = max(_SHRINK * self._reach, _LEAST_REACH)
        if due or swinging or concavity.max() > 1.5 * _SAFE_CONCAVITY:
            # Every new weighting jolts the iteration, so a restart out of turn only stiffens.
            fading = 1 / (1 + (self.rounds / _FADING_ROUNDS) ** 2)
            if concavity.max() > 0.1:
                fading /= 1 + self.rounds / _CONCAVE_FADING_ROUNDS
            self._since_restart = 0
            return Blend(0.0, 0.5, True, _OWN_STRENGTH * fading * due)
        anchor = 1 / (self._since_restart + 1)
        return Blend(anchor, (1 - anchor) * self._reach, False, 0.0)

    def retune_prosumers(
        self, blend: Blend, net_kw: Floats, marginal_price: Floats, unrest: Floats
    ) -> None:
        """Shift each step's softness to the prosumers at the margin."""
        # Devices that trade with one another move, though their prosumer's net power does not.
        inside = _INSIDE * self._since_retune**2 * unrest / (self._size_kw * net_kw.shape[1])
        moved = (net_kw - self._answer[0], marginal_price - self._answer[1], inside)
        _reweigh(*moved, self.softness, blend.retune, self._weight)
        self._answer, self._since_retune = (net_kw, marginal_price), 0
        self._weight *= self._size_kw.sum() / (self._size_kw @ self._weight + 1e-300)
        np.clip(self._weight, 1 / _WEIGHT_RANGE, _WEIGHT_RANGE, out=self._weight)

    def lag(self, primal: Floats, dual: float, price_per_mwh: Floats) -> Floats:
        """Per step, how far powers trail prices, once either residual is near its tolerance."""
        if min(dual, primal.max()) >= 10:
            return np.ones(len(primal))
        lag = (primal + 0.3) / (dual + 0.3)
        # In these steps the price may be creeping, and a lower penalty would slow it further.
        creeping = (primal > 1) | (self._penalty < price_per_mwh / 100)
        return np.where(creeping, np.maximum(lag, 1), lag)

    def retune_steps(
        self, blend: Blend, by_price: Floats, by_power: Floats, lag: Floats, concavity: Floats
    ) -> None:
        """Set each step's penalty from its movements and its lag."""
        # A step in which little moved says little, and follows the others.
        by_price, by_power = (by + POOLING * by.mean() + 1e-100 for by in (by_price, by_power))
        factor = (by_price / by_power) ** (_STEP_STRENGTH / 2) * np.sqrt(np.clip(lag, 0.1, 30))
        # Where powers already agree, a high penalty only slows the devices down.
        factor = np.where(lag < 0.3, np.minimum(factor, 0.7), factor)
        penalty = self._penalty * np.clip(factor, 0.1, 10) ** (blend.retune / _OWN_STRENGTH)
        penalty = np.clip(penalty, _LEAST_PENALTY * self._level, _MOST_PENALTY * self._level)
        safe = self._penalty * np.minimum(concavity / _SAFE_CONCAVITY, 100)
        self._penalty = np.maximum(penalty, safe)
        self.softness = self._weight * self._size_kw[:, None] / self._penalty


@kernel
def _reweigh(
    power_moved: Floats,
    price_moved: Floats,
    inside: Floats,
    softness: Floats,
    strength: float,
    weight: Floats,
) -> None:
    moved = all_softness = 0.0
    for row in range(len(weight)):
        for t in range(weight.shape[1]):
            soft = softness[row, t]
            moved += power_moved[row, t] ** 2 / soft + soft * price_moved[row, t] ** 2
            all_softness += soft
    for row in range(len(weight)):
        for t in range(weight.shape[1]):
            soft = softness[row, t]
            by_power, by_price = power_moved[row, t] ** 2 / soft, soft * price_moved[row, t] ** 2
            by_power += soft * inside[row]
            weight[row, t] *= softness_factor(
                by_power, by_price, soft * moved / all_softness, strength
            )
