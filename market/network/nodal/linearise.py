"""Takes each step's quadratic programme from the AC equations."""

import numpy as np

from market.arrays import KW_PER_MW, Bools, Floats, Ints
from market.model.circuit import Complexes
from market.network.interface import Rows
from market.network.limits import excess_tolerance_mw
from market.network.nodal.constraints import Constraints
from market.network.nodal.curvature import Curvature, Hessian
from market.network.nodal.flow import State, adjoint, settle
from market.network.nodal.local import Linearisation, LocalQp
from market.network.nodal.pricing import cost_gradient
from market.network.nodal.working_set import WorkingSet, choose

# The share of its first error that an iteration may leave.
_EXACT_ERROR, _LINEARISATION_ERROR, _NORMAL_ERROR = 1e-5, 0.01, 0.05
_TRUSTED_PU = 0.1  # the most that one move may change a voltage
# Normals are taken again when voltages have moved this far, or a limited flow by this share of its
# rating. So is the curvature, when prices have moved by this share.
_STALE_PU, _STALE_FLOW, _STALE_PRICE = 0.005, 0.03, 0.15


class Lineariser:
    def __init__(
        self, state: State, constraints: Constraints, rows: Rows, loss_cost: float
    ) -> None:
        self.state, self._constraints, self._loss_cost = state, constraints, loss_cost
        self._fixed, self._margin_mw = state.nominal.copy(), rows.margin_mw
        self._tolerance_mw, self._is_active = (
            excess_tolerance_mw(constraints.limits),
            ~rows.is_reactive,
        )
        ports, steps = state.ports, len(state.position)
        active, reactive = ports.kw_shares[:, rows.point], ports.kvar_shares[:, rows.point]
        self._to_legs = (active * self._is_active + reactive * (1j * rows.is_reactive)).tocsr()
        self._to_rows = self._to_legs.conj().T.tocsr()
        self._curvature: Curvature | None = None
        self._adjoints = np.zeros((len(state.x), 2, steps), complex)  # of the cost and the import
        # As they were when each step's derivatives were taken.
        self._voltage = np.full((ports.voltages.shape[0], steps), np.inf, complex)
        self._price = np.full((ports.count, steps), np.inf, complex)
        self._mw = np.zeros((steps, len(rows.point)))
        self._tangents: dict[int, Floats] = {}

    def advance(self, steps: Ints, mw: Floats, exactly: bool = False) -> Bools:
        """Move the steps' flows to (row, step) powers. Those that cannot go stay as they are."""
        ports, nominal = self.state.ports, self._fixed[:, steps] + self._to_legs @ mw
        trial = self.state.take(steps)
        trial.nominal, warm, before = nominal, trial.converged.copy(), ports.voltages @ trial.x
        settle(trial, _EXACT_ERROR if exactly else _LINEARISATION_ERROR)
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
        columns = (slope, import_slope, excess_mw, loss_mw, demand_mw - self._is_active @ mw)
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
            sizes = bid_slope.mean(axis=1)
            self._curvature = Curvature(
                state.take(steps[:1]), self._constraints, self._to_legs, sizes
            )
        x, of_cost = state.x[:, steps], self._adjoints[:, 0, steps]
        voltage, price = ports.voltages @ x, ports.prices(x, of_cost)
        moved = np.abs(voltage - self._voltage[:, steps]).max(axis=0, initial=0) > _STALE_PU
        change = np.abs(price - self._price[:, steps]).max(axis=0, initial=0)
        repriced = change >= _STALE_PRICE * np.abs(price).max(axis=0, initial=0)
        for k, step in enumerate(steps.tolist()):
            model, linearisation = models[k], linearisations[k]
            excess = linearisation.excess_mw / self._tolerance_mw
            working_set = choose(
                model.working_set, excess, linearisation.limit_price, linearisation.cap
            )
            is_new = working_set is not model.working_set or step not in self._tangents
            has_new_normals = is_new or moved[k] or self._has_turned(step, model, linearisation.mw)
            if has_new_normals:
                model.set_limits(
                    working_set, self._normals(step, working_set, linearisation.limit_price)
                )
                self._voltage[:, step], self._mw[step] = voltage[:, k], linearisation.mw
            if repriced[k] or (has_new_normals and len(self._tangents[step])):
                model.set_curvature(self._hessian(step, working_set, linearisation))
                self._price[:, step] = price[:, k]
            model.move_to(linearisation)

    def _has_turned(self, step: int, model: LocalQp, mw: Floats) -> bool:
        """A short line's flow can reverse while the voltages hardly move."""
        if not len(self._tangents[step]):
            return False
        singles, move = model.working_set.singles, mw - self._mw[step]
        rated = np.flatnonzero(singles < self._constraints.ratings)
        moved_kva = np.hypot(model.normals[rated] @ move, self._tangents[step] @ move) * KW_PER_MW
        return bool(
            np.any(moved_kva > _STALE_FLOW * self._constraints.limits.bound[singles[rated]])
        )

    def _normals(self, step: int, working_set: WorkingSet, price: Floats) -> Floats:
        """Also keeps how the working set's flows turn, which is where they curve."""
        singles, groups, targets = working_set
        count, rated = len(singles) + len(groups), singles[singles < self._constraints.ratings]
        if not count:
            self._tangents[step] = nothing = np.zeros((0, len(self._is_active)))
            return nothing
        chosen = np.sort(np.concatenate([singles, *groups]))
        weights = np.zeros((len(chosen), count + len(rated)), complex)
        weights[np.searchsorted(chosen, singles), np.arange(len(singles))] = 1
        for column, (group, target) in enumerate(zip(groups, targets, strict=True), len(singles)):
            weights[np.searchsorted(chosen, group), column] = target - price[group]
        weights[np.searchsorted(chosen, rated), count + np.arange(len(rated))] = 1j
        x, cases = self.state.x[:, [step]], np.full(weights.shape[1], step)
        gradient = self._constraints.gradient(int(self.state.position[step]), x, chosen, weights)
        slopes = self._row_slopes(x, adjoint(self.state, cases, gradient, _NORMAL_ERROR))
        self._tangents[step] = slopes[count:]
        return slopes[:count]

    def _hessian(self, step: int, working_set: WorkingSet, linearisation: Linearisation) -> Hessian:
        """A rating of the working set curves sharply along a direction of its own."""
        assert self._curvature is not None
        rated = working_set.singles[working_set.singles < self._constraints.ratings]
        prices = (linearisation.energy_price + self._loss_cost, linearisation.limit_price)
        hessian = self._curvature.at(self.state, step, self._adjoints[:, 0, step], *prices, rated)
        weight = linearisation.limit_price[rated] * self._constraints.rating_curvature(
            linearisation.excess_mw[rated], rated
        )
        turns = (np.sqrt(weight)[:, None] * self._tangents[step])[weight > 0]
        return hessian._replace(convex=np.vstack([hessian.convex, turns]))

    def _row_slopes(self, x: Complexes, adjoints: Complexes) -> Floats:
        """(column, row)."""
        return np.ascontiguousarray((self._to_rows @ self.state.ports.prices(x, adjoints)).real.T)
