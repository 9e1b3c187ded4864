"""The DSO's step on the exact nodal equations, by sequential quadratic programming.

Each time step keeps a quadratic programme from round to round. An AC flow costs far more than
solving it, so the programme is renewed only when its error may exceed the round's tolerance. That
error is judged by how wrong the programme proved last time, for the distance it had been taken.
"""

import numpy as np

from market.arrays import KW_PER_MW, Floats, Ints
from market.network.interface import Carried, Checked, Rows, Target
from market.network.nodal.constraints import Constraints
from market.network.nodal.flow import State
from market.network.nodal.linearise import Lineariser
from market.network.nodal.local import LocalQp

_MOST_RENEWALS = 15  # in one round; what is left is refined in the next
_MANY_NORMALS = 100  # of a step. Beyond that, more rounds cost less than more renewals
_MOST_RETREATS = 8
_LEAST_ERROR_RATE = 0.01  # a programme's error per distance, both as prices
_LEAST_SHARE = 0.05
_LEAST_BID_SLOPE = 1e-11  # a row's price is its move over its bid slope


class NodalDispatcher:
    def __init__(
        self, state: State, constraints: Constraints, rows: Rows, loss_cost: float
    ) -> None:
        self._lineariser = Lineariser(state, constraints, rows, loss_cost)
        (steps, self._limits), self._rows = rows.margin_mw.shape, len(rows.point)
        self._models: dict[int, LocalQp] = {}  # for the steps that have a flow
        self._error_rate = np.ones(steps)
        self._failures = np.zeros(steps, int)  # in a row
        self._solved = np.zeros(steps, bool)
        self._fixed_kw = rows.fixed_kw.sum(axis=1)

    @property
    def limit_price_per_mwh(self) -> Floats:
        price = np.zeros((len(self._error_rate), self._limits))
        for step, model in self._models.items():
            price[step] = model.limit_price()
        return price

    def solve(self, target: Target) -> Carried:
        self._target = target
        self._target_mw = np.ascontiguousarray(target.kw.T) / KW_PER_MW
        self._bid_slope = (
            np.ascontiguousarray(target.bid_slope.T).clip(_LEAST_BID_SLOPE) / KW_PER_MW
        )
        # Looking for a flow that does not exist is slow, so look ever more rarely.
        steps = target.steps[self._failures[target.steps] & (self._failures[target.steps] - 1) == 0]
        self._start(np.array([step for step in steps if step not in self._models], int))
        steps = np.array([step for step in steps if step in self._models], int)
        recapped = [
            step for step in steps if self._models[step].linearisation.cap != target.cap_per_mwh
        ]
        if recapped:
            self._renew(
                np.array(recapped), [self._models[step].linearisation.mw for step in recapped]
            )
        self._solved[steps] = True
        self._answer(steps)
        self._refine(steps)
        self._failures[target.steps] = (self._failures[target.steps] + 1) * ~self._solved[
            target.steps
        ]

        price, passive_kw = np.zeros(self._target_mw.shape), self._fixed_kw.copy()
        loss_kw, concavity = np.zeros((2, len(price)))
        for step, model in self._models.items():
            price[step], concavity[step] = model.price, model.concavity
            loss_kw[step] = model.loss_mw() * KW_PER_MW
            passive_kw[step] = model.linearisation.passive_mw * KW_PER_MW
        return Carried(price.T.copy(), loss_kw, passive_kw, concavity, self._solved.copy())

    def scaled_residual(
        self, mismatch_kw: Floats, cap_per_mwh: float, allowed_mw: Floats
    ) -> Floats:
        scaled_residual, mismatch_mw = np.zeros(len(self._error_rate)), mismatch_kw.T / KW_PER_MW
        for step, model in self._models.items():
            scaled_residual[step] = model.scaled_residual(mismatch_mw[step], allowed_mw)
        return scaled_residual

    def check(self, power_kw: Floats, energy_price: Floats) -> Checked:
        """Should the rounds go on, they start from this flow."""
        mw, every = power_kw / KW_PER_MW, np.arange(len(energy_price))
        steps = every[self._solved]
        steps = steps[self._lineariser.advance(steps, mw[:, steps], exactly=True)]
        self._target = self._target._replace(energy_price_per_mwh=energy_price)
        self._renew(steps, list(mw.T[steps]), exactly=True)
        loss_kw = np.full(len(every), np.nan)
        excess_mw = np.full((len(every), self._limits), np.nan)
        price, of_limits = np.full((2, *mw.shape), np.nan)
        for step in steps.tolist():
            linearisation = self._models[step].linearisation
            excess_mw[step], loss_kw[step] = (
                linearisation.excess_mw,
                linearisation.loss_mw * KW_PER_MW,
            )
            price[:, step] = linearisation.slope
        limit_price = self.limit_price_per_mwh[steps]
        of_limits[:, steps] = self._lineariser.limit_slopes(steps, limit_price).T
        return Checked(excess_mw, loss_kw, price, of_limits)

    def _start(self, steps: Ints) -> None:
        """Find a first flow: that of the target, or else that without the prosumers."""
        for share in (1.0, 0.0):
            if len(steps):
                mw = share * self._target_mw[steps]
                went = self._lineariser.advance(steps, mw.T, exactly=True)
                self._renew(steps[went], list(mw[went]), exactly=True)
                steps = steps[~went & (self._failures[steps] == 0)]

    def _refine(self, steps: Ints) -> None:
        models, tolerance = self._models, self._target.tolerance_per_mwh
        share = np.ones(len(self._error_rate))
        is_cheap = all(len(models[step].normals) <= _MANY_NORMALS for step in steps)
        # While some step has no flow the day cannot end, so the others need not be exact.
        for _ in range(_MOST_RENEWALS if self._solved.all() and is_cheap else 2):
            distance = np.array([models[step].distance for step in steps])
            due = distance * self._error_rate[steps] > tolerance[steps]
            steps, distance = steps[due], distance[due]
            if not len(steps):
                return
            chosen = [models[step] for step in steps]
            foreseen = [(m.mw - m.linearisation.mw, m.price) for m in chosen]
            self._renew(steps, self._advance(steps, share))
            self._answer(steps)
            for step, far, (move, price) in zip(steps, distance, foreseen, strict=True):
                model, size = models[step], np.sqrt(self._bid_slope[step])
                error_rate = np.abs(model.price - price).max(initial=0) / far
                self._error_rate[step] = min(
                    max(error_rate, self._error_rate[step] / 3, _LEAST_ERROR_RATE), 1
                )
                moves = (move / size, (model.mw - model.linearisation.mw) / size)
                share[step] = _next_share(share[step], *moves)
            # Without a minimum there is nothing to refine, until the LMO raises its penalty.
            steps = steps[self._solved[steps] & [model.concavity < 1 for model in chosen]]

    def _advance(self, steps: Ints, share: Floats) -> list[Floats]:
        """Take each flow its `share` of the way to its answer, or less. Returns its powers."""
        at_mw = np.array([self._models[step].linearisation.mw for step in steps])
        move = np.array([self._models[step].mw for step in steps]) - at_mw
        waiting = np.arange(len(steps))
        for _ in range(_MOST_RETREATS):
            mw = at_mw[waiting] + share[steps[waiting], None] * move[waiting]
            went = self._lineariser.advance(steps[waiting], mw.T)
            at_mw[waiting[went]], waiting = mw[went], waiting[~went]
            if not len(waiting):
                break
            share[steps[waiting]] /= 3
        self._solved[steps[waiting]] = False
        return list(at_mw)

    def _renew(self, steps: Ints, mw: list[Floats], exactly: bool = False) -> None:
        if not len(steps):
            return
        cap, limit_price = self._target.cap_per_mwh, np.zeros((len(steps), self._limits))
        for k, step in enumerate(steps.tolist()):
            if step in self._models:
                limit_price[k] = np.minimum(self._models[step].limit_price(), cap)
            else:
                self._models[step] = LocalQp(self._rows)
        prices = (self._target.energy_price_per_mwh[steps], limit_price, cap)
        linearisations = self._lineariser.linearise_at(steps, np.array(mw).T, *prices, exactly)
        models = [self._models[step] for step in steps]
        self._lineariser.renew(steps, models, linearisations, self._bid_slope.T)

    def _answer(self, steps: Ints) -> None:
        energy_price = self._target.energy_price_per_mwh
        for step in steps.tolist():
            self._models[step].solve(
                self._target_mw[step], self._bid_slope[step], energy_price[step]
            )


def _next_share(share: float, before: Floats, after: Floats) -> float:
    """Aitken's rule: where a move has to be partly undone, the next one is shortened."""
    shrunk = before - after
    along = float(shrunk @ before)
    best = share * along / float(shrunk @ shrunk) if along > 0 else 2 * share
    return 1.0 if best > 0.8 else max(best, _LEAST_SHARE)
