"""From convex solves to a valid plan: exact in AC, with binaries kept, on any day."""

from collections.abc import Callable
from itertools import count

import numpy as np

from market.arrays import Bools, Floats
from market.day import Day, Settings
from market.devices.fleet import Fleet
from market.errors import RunError
from market.methods.convex.day_program import DayProgram, Market, Point, device_nodes, node_demand
from market.methods.convex.exactness import BurnPenalty
from market.methods.convex.polish import narrow, polish
from market.model.outcome import Plan, Solution
from market.network.choice import network_of
from market.network.limits import excess_tolerance_mw
from market.network.radial.flow import Flow, marginals, power_flow
from market.solvers.cvx import Solvers

Clear = Callable[[Market, Solvers], Point | None]

_MOST_SOLVES = 40  # for one choice of binaries
_SETTLED = 3e-7  # the penalty that may remain, in hours of the feeder's size at its dearest price
_SOLVER_NOISE = 1e-5  # the same, once it no longer falls from solve to solve
_HOPELESS = 1000.0  # times the typical price: burning that pays this much stands in for a limit


def find_plan(day: Day, settings: Settings, clear: Clear) -> Solution:
    """Clear the relaxation, let each device fix its own binaries, and clear again."""
    search = _Search(day, settings, clear)
    solution, cost = search.settle()
    relaxed_cost = cost
    for attempt in count():
        price_per_mwh = search.device_price_per_mwh
        solution.plan, broken = polish(search.fleet, solution.plan, price_per_mwh)
        if not broken.any():
            break
        search.restrict(narrow(search.fleet, solution.plan, price_per_mwh, attempt))
        solution, cost = search.settle()
    solution.binary_gap = max(cost - relaxed_cost, 0.0)
    solution.notes += search.notes()
    return solution


class _Search:
    """What carries over between solves: the fleet, whether limits are soft, and the penalty."""

    def __init__(self, day: Day, settings: Settings, clear: Clear) -> None:
        self._day, self._settings, self._clear = day, settings, clear
        self._solvers, self._solves = Solvers.of(settings.solver), 0
        self.fleet = day.fleet().admissible()
        self._program = DayProgram(day, settings, self.fleet)
        loss_price = day.price_per_mwh + settings.loss_cost_per_mwh
        self._penalty = BurnPenalty(loss_price, self._program.price_scale)
        rest_kw = self.fleet.rest_kw()
        self._plan = Plan(rest_kw, 0 * rest_kw)
        self.device_price_per_mwh = np.zeros(0)

    def restrict(self, fleet: Fleet) -> None:
        self.fleet = fleet
        self._program = DayProgram(self._day, self._settings, fleet, soft=self._program.soft)

    def settle(self) -> tuple[Solution, float]:
        """Solve until no step invents losses and the schedule stands still. Also gives the cost."""
        last_left = np.inf
        for _ in range(_MOST_SOLVES):
            point, penalty_left = self._solve()
            program = self._program
            solution = program.solution(point)
            assert solution.dlmp_per_mwh is not None and solution.limit_price_per_mwh is not None
            self._plan, dlmp = solution.plan, solution.dlmp_per_mwh
            at_devices = dlmp[:, device_nodes(self._day)].T
            self.device_price_per_mwh = at_devices + program.consensus_prices(point)
            burning = self._burns(point.network.reshape(program.steps, -1))
            dearest = max(np.abs(dlmp).max() / program.price_scale, 1.0)
            if not burning.any() and not program.soft and self._breaks_limits():
                # Just beyond what is possible, a solver may return a point instead of a refusal.
                self._soften()
                continue
            is_noise = abs(penalty_left - last_left) <= 0.1 * penalty_left
            allowed = (_SOLVER_NOISE if is_noise else _SETTLED) * dearest
            if not burning.any() and penalty_left <= allowed:
                break
            last_left = penalty_left
            hopeless = self._penalty.per_mvah[burning] > _HOPELESS * program.price_scale
            if hopeless.any() and not program.soft:
                self._soften()
            elif burning.any():
                loss_price = solution.energy_price_per_mwh + self._settings.loss_cost_per_mwh
                current_price = self._current_price(loss_price, solution.limit_price_per_mwh)
                self._penalty.steepen(burning, program.model, current_price)
        else:
            solution.converged = False
            state = "invented losses" if burning.any() else "moved"
            solution.notes.append(f"The schedule still {state} after {_MOST_SOLVES} convex solves.")
        return solution, program.cost(point)

    def notes(self) -> list[str]:
        inexact = np.count_nonzero(self._penalty.per_mvah)
        if not inexact:
            return self._solvers.notes
        return [
            f"The SOCP could invent losses in {inexact} of {self._program.steps} planned steps. A "
            f"convex-concave iteration ({self._solves} solves) held them to the AC equations, so "
            "the optimum is local.",
            *self._solvers.notes,
        ]

    def _solve(self) -> tuple[Point, float]:
        """One convex solve, and the penalty that it pays."""
        program = self._program
        market, penalty = program.market, np.zeros(len(program.market.network.cost))
        if self._penalty.per_mvah.any():
            flow, cost = self._flow(), self._penalty.cost
            penalty = program.by_position(lambda m, at: cost(m, flow)[at]).ravel() / program.money
        network = market.network._replace(cost=market.network.cost + penalty)
        self._solves += 1
        point = self._clear(market._replace(network=network), self._solvers)
        if point is not None:
            return point, float(penalty @ point.network)
        if program.soft:
            raise RunError(
                "The feeder cannot carry this day's demand at any voltage, whatever the devices "
                "do. Check the size of the loads, and `load_scale` in [feeder]."
            )
        self._soften()
        return self._solve()

    def _flow(self) -> Flow:
        p_mw, q_mvar = node_demand(self._day, self._plan)
        return self._program.by_position(lambda m, at: power_flow(m.grid, p_mw[at], q_mvar[at]))

    def _burns(self, x: Floats) -> Bools:
        return self._program.by_position(lambda model, at: model.burns(x[at]))

    def _current_price(self, loss_price: Floats, limit_price: Floats) -> Floats:
        given = (self._flow(), loss_price, limit_price)
        return self._program.by_position(lambda m, at: marginals(m.grid, *given).current[at])

    def _breaks_limits(self) -> bool:
        tolerance_mw = excess_tolerance_mw(network_of(self._day.feeder).limits)
        return bool((self._flow().excess.reshape(self._program.steps, -1) > tolerance_mw).any())

    def _soften(self) -> None:
        self._program = DayProgram(self._day, self._settings, self.fleet, soft=True)
        self._penalty.cap(self._settings.limit_penalty_per_mwh)
