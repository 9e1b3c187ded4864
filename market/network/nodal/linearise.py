"""Takes each step's quadratic programme from the AC equations."""

from typing import NamedTuple

import numpy as np

from market.arrays import KW_PER_MW, Bools, Floats, Ints
from market.model.circuit import Complexes
from market.network.interface import Rows
from market.network.limits import excess_tolerance_mw
from market.network.nodal.constraints import Constraints
from market.network.nodal.curvature import Curvature, Hessian
from market.network.nodal.equations import compact
from market.network.nodal.flow import State, adjoint, settle
from market.network.nodal.local import Linearisation, LocalQp
from market.network.nodal.pricing import cost_gradient
from market.network.nodal.working_set import NOTHING, WorkingSet, choose

# The share of its first error that an iteration may leave.
_EXACT_ERROR, _LINEARISATION_ERROR, _NORMAL_ERROR = 1e-5, 0.01, 0.05
_TRUSTED_PU = 0.1  # the most that one move may change a voltage
# Normals are taken again when voltages have moved this far, or a limited flow by this share of its
# rating. So is the curvature, when prices have moved by this share.
_STALE_PU, _STALE_FLOW, _STALE_PRICE = 0.005, 0.03, 0.15
# Each normal costs a solve of the circuit, so a step with many keeps them longer.
_FEW_NORMALS, _MOST_STALENESS = 40, 10


class _Normals(NamedTuple):
    """Of a step's single limits, each as it was when it was taken."""

    limits: Ints
    slopes: Floats  # (2, limit, row): of its excess, and for a rating of its flow at right angles
    at_mw: Floats  # (2, limit): those times the powers of that moment

    def where(self, chosen: Ints | Bools) -> "_Normals":
        return _Normals(self.limits[chosen], self.slopes[:, chosen], self.at_mw[:, chosen])


class Lineariser:
    def __init__(
        self, state: State, constraints: Constraints, rows: Rows, loss_cost: float
    ) -> None:
        self.state, self._constraints, self._loss_cost = state, constraints, loss_cost
        self._fixed, self._margin_mw = state.nominal.copy(), rows.margin_mw
        self._tolerance_mw = excess_tolerance_mw(constraints.limits)
        self._is_active = ~rows.is_reactive
        ports, steps = state.ports, len(state.position)
        active, reactive = ports.kw_shares[:, rows.point], ports.kvar_shares[:, rows.point]
        to_legs = active * self._is_active + reactive * (1j * rows.is_reactive)
        self._to_legs, self._to_rows = compact(to_legs), compact(to_legs.conj().T)
        self._curvature: Curvature | None = None
        self._adjoints = np.zeros((len(state.x), 2, steps), complex)  # of the cost and the import
        # As they were when each step's derivatives were taken.
        self._voltage = np.full((ports.voltages.shape[0], steps), np.inf, complex)
        self._price = np.full((ports.count, steps), np.inf, complex)
        self._none = _Normals(NOTHING.singles, np.zeros((2, 0, len(rows.point))), np.zeros((2, 0)))
        self._normals = [self._none] * steps
        is_rating = np.arange(len(self._tolerance_mw)) < constraints.ratings
        self._stale_mw = np.where(is_rating, _STALE_FLOW * constraints.limits.bound, np.inf)
        self._stale_mw /= KW_PER_MW

    def advance(self, steps: Ints, mw: Floats, exactly: bool = False) -> Bools:
        """Move the steps' flows to (row, step) powers. Those that cannot go stay as they are."""
        ports, nominal = self.state.ports, self._fixed[:, steps] + self._to_legs @ mw
        trial = self.state.take(steps)
        trial.nominal, warm, before = nominal, trial.converged.copy(), ports.voltages @ trial.x
        settle(trial, _EXACT_ERROR if exactly else _LINEARISATION_ERROR, 1.5 * _TRUSTED_PU)
        moved = np.abs(ports.voltages @ trial.x - before).max(axis=0, initial=0)
        went = trial.converged & ~(warm & (moved > _TRUSTED_PU))
        self.state.put(steps[went], trial if went.all() else trial.take(np.flatnonzero(went)))
        return went

    def linearise_at(
        self,
        steps: Ints,
        mw: Floats,
        energy_price: Floats,
        limit_price: Floats,
        cap: float,
        exactly: bool,
    ) -> list[Linearisation]:
        """At the steps' present flows, which are those of (row, step) `mw`."""
        state, count = self.state.take(steps), len(steps)
        equations, loss_cost = state.ports.equations, self._loss_cost
        of_cost = cost_gradient(state, self._constraints, energy_price, loss_cost, limit_price)
        gradient = np.hstack([of_cost, equations.import_gradient(state.x)])
        start = self._adjoints.take(steps, axis=2).reshape(gradient.shape)
        share = _EXACT_ERROR if exactly else _LINEARISATION_ERROR
        found = adjoint(self.state, np.tile(steps, 2), gradient, share, start)
        self._adjoints[:, :, steps] = found.reshape(-1, 2, count)
        slopes = self._row_slopes(np.tile(state.x, 2), found)
        slope = slopes[:count] - np.outer(energy_price + loss_cost, self._is_active)
        import_slope = slopes[count:] - self._is_active
        excess_mw = self._constraints.excess_mw(state.position, state.x) + self._margin_mw[steps]
        demand_mw = state.demand_mw()
        loss_mw = equations.import_mw(state.x) - demand_mw
        columns = (
            np.ascontiguousarray(slope),
            import_slope,
            excess_mw,
            loss_mw,
            demand_mw - self._is_active @ mw,
        )
        return [
            Linearisation(
                mw[:, k].copy(), energy_price[k], limit_price[k], cap, *(c[k] for c in columns)
            )
            for k in range(count)
        ]

    def limit_slopes(self, steps: Ints, limit_price: Floats) -> Floats:
        """(step, row): what (step, limit) prices add to the rows', at the present flows."""
        slopes, priced = np.zeros((len(steps), len(self._is_active))), limit_price.any(axis=1)
        state = self.state.take(steps[priced])
        gradient = self._constraints.priced_gradient(state.position, state.x, limit_price[priced])
        found = adjoint(self.state, steps[priced], gradient, _EXACT_ERROR)
        slopes[priced] = self._row_slopes(state.x, found)
        return slopes

    def renew(
        self,
        steps: Ints,
        models: list[LocalQp],
        linearisations: list[Linearisation],
        bid_slope: Floats,
    ) -> None:
        """Move the steps' programmes to their linearisation points, and renew stale derivatives."""
        state, ports = self.state, self.state.ports
        if self._curvature is None:
            self._curvature = Curvature(
                state.take(steps[:1]), self._constraints, self._to_legs, bid_slope.mean(axis=1)
            )
        x, of_cost = state.x[:, steps], self._adjoints[:, 0, steps]
        voltage, price = ports.voltages @ x, ports.prices(x, of_cost)
        sizes = np.array([len(model.normals) for model in models])
        stale_pu = _STALE_PU * np.clip(sizes / _FEW_NORMALS, 1, _MOST_STALENESS)
        moved = np.abs(voltage - self._voltage[:, steps]).max(axis=0, initial=0) > stale_pu
        change = np.abs(price - self._price[:, steps]).max(axis=0, initial=0)
        repriced = change >= _STALE_PRICE * np.abs(price).max(axis=0, initial=0)
        for k, step in enumerate(steps.tolist()):
            model, at = models[k], linearisations[k]
            excess = at.excess_mw / self._tolerance_mw
            working_set = choose(model.working_set, excess, at.limit_price, at.cap)
            if moved[k]:
                self._voltage[:, step] = voltage[:, k]
            known = self._none if moved[k] else self._still_good(self._normals[step], at.mw)
            is_new = working_set is not model.working_set or known is not self._normals[step]
            if is_new:
                model.set_limits(working_set, self._renew_normals(step, working_set, known, at))
            if repriced[k] or (is_new and at.limit_price[: self._constraints.ratings].any()):
                model.set_curvature(self._hessian(step, at))
                self._price[:, step] = price[:, k]
            model.move_to(at)

    def _still_good(self, normals: _Normals, mw: Floats) -> _Normals:
        """A short line's flow can reverse while the voltages hardly move."""
        if not len(normals.limits):
            return normals
        is_good = np.hypot(*(normals.slopes @ mw - normals.at_mw)) <= self._stale_mw[normals.limits]
        return normals if is_good.all() else normals.where(is_good)

    def _renew_normals(
        self, step: int, working_set: WorkingSet, known: _Normals, at: Linearisation
    ) -> Floats:
        """(variable, row). Each costs a solve of the circuit, so those `known` are kept."""
        singles, groups, targets = working_set
        is_missing = np.zeros(len(at.limit_price), bool)
        is_missing[singles], is_missing[known.limits] = True, False
        new = np.flatnonzero(is_missing)
        rated, of_groups = new[new < self._constraints.ratings], self._none.slopes[0]
        if count := len(new) + len(groups):
            chosen = np.sort(np.concatenate([new, *groups]))
            weights = np.zeros((len(chosen), count + len(rated)), complex)
            weights[np.searchsorted(chosen, new), np.arange(len(new))] = 1
            for column, (group, target) in enumerate(zip(groups, targets, strict=True), len(new)):
                weights[np.searchsorted(chosen, group), column] = target - at.limit_price[group]
            weights[np.searchsorted(chosen, rated), count + np.arange(len(rated))] = 1j
            x, cases = self.state.x[:, [step]], np.full(weights.shape[1], step)
            position = int(self.state.position[step])
            gradient = self._constraints.gradient(position, x, chosen, weights)
            found = self._row_slopes(x, adjoint(self.state, cases, gradient, _NORMAL_ERROR))
            slopes, of_groups = np.zeros((2, len(new), len(at.mw))), found[len(new) : count]
            slopes[0], slopes[1, : len(rated)] = found[: len(new)], found[count:]
            known = _Normals(
                np.concatenate([known.limits, new]),
                np.concatenate([known.slopes, slopes], axis=1),
                np.concatenate([known.at_mw, slopes @ at.mw], axis=1),
            )
        order = np.argsort(known.limits)
        known = known.where(order[np.searchsorted(known.limits[order], singles)])
        self._normals[step] = known if len(singles) else self._none
        return np.ascontiguousarray(np.concatenate([known.slopes[0], of_groups]))

    def _hessian(self, step: int, at: Linearisation) -> Hessian:
        """A rating of the working set curves sharply along a direction of its own."""
        assert self._curvature is not None
        limits, slopes, _ = self._normals[step]
        chosen = (limits < self._constraints.ratings) & (at.limit_price[limits] > 0)
        rated, prices = limits[chosen], (at.energy_price + self._loss_cost, at.limit_price)
        hessian = self._curvature.at(self.state, step, self._adjoints[:, 0, step], *prices, rated)
        curvature = self._constraints.rating_curvature(at.excess_mw[rated], rated)
        turns = np.sqrt(at.limit_price[rated] * curvature)[:, None] * slopes[1, chosen]
        return hessian._replace(convex=np.ascontiguousarray(np.vstack([hessian.convex, turns])))

    def _row_slopes(self, x: Complexes, adjoints: Complexes) -> Floats:
        """(column, row)."""
        return np.ascontiguousarray((self._to_rows @ self.state.ports.prices(x, adjoints)).real.T)
