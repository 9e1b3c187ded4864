"""The nodal model, behind the networks' interface."""

import numpy as np

from market.arrays import KW_PER_MW, Floats, Ints
from market.day import Settings
from market.model.circuit import Complexes
from market.model.feeder import NodalFeeder
from market.network.interface import Flow, Rows, Slopes
from market.network.nodal.constraints import Constraints
from market.network.nodal.dispatcher import NodalDispatcher
from market.network.nodal.equations import Equations, Ports
from market.network.nodal.flow import State, adjoint, settle
from market.network.nodal.limits import list_limits
from market.network.nodal.pricing import cost_gradient
from market.network.nodal.reduction import reduce

_PAIRS_AT_ONCE = 128


class NodalNetwork:
    def __init__(self, feeder: NodalFeeder) -> None:
        self.feeder = feeder
        self._equations = Equations(feeder.circuit, feeder.point_count)
        self.limits, self._places = list_limits(feeder)
        self._constraints = Constraints(
            feeder.circuit, self.limits, self._places, self._equations.size
        )
        self._everywhere = Ports(self._equations, np.arange(feeder.point_count))

    @np.errstate(all="ignore")
    def flow(self, kw: Floats, kvar: Floats, steps: Ints | None = None) -> Flow:
        ports = Ports(self._equations, _drawing(kw, kvar))
        position = self._positions(np.arange(len(kw)) if steps is None else steps)
        state = State.unloaded(ports, position, ports.nominal(kw, kvar))
        settle(state)
        known = np.where(state.converged, 1.0, np.nan)
        import_kw = self._equations.import_mw(state.x) * KW_PER_MW * known
        return Flow(
            excess_mw=self._constraints.excess_mw(position, state.x) * known[:, None],
            loss_kw=import_kw - state.demand_mw() * KW_PER_MW,
            import_kw=import_kw,
            converged=state.converged,
            state=state,
        )

    def readings(self, flow: Flow) -> Floats:
        readings = self._constraints.readings(flow.state.position, flow.state.x)
        return np.where(flow.converged[:, None], readings, np.nan)

    def leg_voltages_pu(self, flow: Flow) -> Floats:
        """(step, leg): the size of the voltage across each of the circuit's legs."""
        across = np.abs(self._everywhere.across @ flow.state.x).T / self._everywhere.legs.rated_pu
        return np.where(flow.converged[:, None], across, np.nan)

    def voltages_pu(self, flow: Flow) -> Floats:
        return self.leg_voltages_pu(flow) @ self._everywhere.kw_shares

    def marginals(
        self, flow: Flow, energy_price: Floats, loss_cost: float, limit_price: Floats
    ) -> Slopes:
        solved = np.flatnonzero(flow.converged)
        found = Slopes(*np.full((2, len(energy_price), self.feeder.point_count), np.nan))
        state, prices = flow.state.take(solved), (energy_price[solved], loss_cost)
        gradient = cost_gradient(state, self._constraints, *prices, limit_price[solved])
        active, reactive = self._at_points(self._leg_prices(state, gradient))
        found.active[solved], found.reactive[solved] = active - np.add(*prices)[:, None], reactive
        return found

    def excess_slopes(self, flow: Flow, steps: Ints, limits: Ints) -> Slopes:
        found = Slopes(*np.full((2, len(steps), self.feeder.point_count), np.nan))
        solved, ports = np.flatnonzero(flow.converged[steps]), self._everywhere
        for first in range(0, len(solved), _PAIRS_AT_ONCE):
            pairs = solved[first : first + _PAIRS_AT_ONCE]
            state, weights = (
                flow.state.take(steps[pairs]),
                np.zeros((len(pairs), len(self.limits.kind))),
            )
            weights[np.arange(len(pairs)), limits[pairs]] = 1
            gradient = self._constraints.priced_gradient(state.position, state.x, weights)
            price = ports.prices(state.x, adjoint(flow.state, steps[pairs], gradient))
            # A load that depends on its voltage draws more or less than a nominal MW.
            by_nominal = ports.power(ports.across @ state.x, price)
            found.active[pairs], found.reactive[pairs] = self._at_points(by_nominal)
        return found

    def dispatcher(self, rows: Rows, settings: Settings) -> NodalDispatcher:
        fixed, whole = (rows.fixed_kw, rows.fixed_kvar), self.feeder.circuit
        points = np.union1d(_drawing(*fixed), rows.point)
        position = self._positions(np.arange(len(rows.fixed_kw)))
        circuit, expansions = reduce(whole, points, position)
        ports = Ports(Equations(circuit, self.feeder.point_count), points)
        constraints = Constraints(
            whole, self.limits, self._places, ports.equations.size, expansions
        )
        state = State.unloaded(ports, position, ports.nominal(*fixed))
        return NodalDispatcher(state, constraints, rows, settings.loss_cost_per_mwh)

    def audit(
        self,
        flow: Flow,
        loss_price: Floats,
        limit_price: Floats,
        committed: int,
        settings: Settings,
    ) -> None:
        """No convex relaxation of these equations is exact often enough to be evidence."""

    def _positions(self, steps: Ints) -> Ints:
        of_step = self.feeder.position_of_step
        return np.zeros(len(steps), int) if of_step is None else of_step[steps]

    def _leg_prices(self, state: State, gradient: Complexes) -> Complexes:
        cases = np.arange(len(state.position))
        return self._everywhere.prices(state.x, adjoint(state, cases, gradient))

    def _at_points(self, price: Complexes) -> Slopes:
        ports = self._everywhere
        return Slopes((ports.kw_shares.T @ price.real).T, (ports.kvar_shares.T @ price.imag).T)


def _drawing(kw: Floats, kvar: Floats) -> Ints:
    return np.flatnonzero(np.any(kw, axis=0) | np.any(kvar, axis=0))
