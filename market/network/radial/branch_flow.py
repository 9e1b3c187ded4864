"""The relaxed branch-flow model of one step, as conic constraints on a scaled vector x.

Flows are measured in the size of what each branch feeds, so a feeder of 50 kW and one of 50 MW
give a solver the same numbers.
"""

import numpy as np
from scipy import sparse

from market.arrays import Bools, Floats
from market.network.radial.grid import DOWN, HIGH, LIMITS_PER_NODE, LOW, UP, Grid
from market.solvers.conic import NONNEGATIVE, ZERO, Block, Matrix, scaled, second_order, variables

NOISE_SHARE = 1e-6  # of the feeder's size: invented power below this is the solver's rounding
_SMALLEST_SHARE = 0.01  # of the largest flow; smaller units only cost accuracy
_SMALLEST_FEEDER_MW = 1e-3
_BURNING_DROP = 0.03  # the share of its voltage that a branch may use up to burn power


def flow_sizes(grid: Grid, demand_mva: Floats) -> Floats:
    """Per node: the order of the flow into it, from (step, node) magnitudes of demand."""
    size_mw = demand_mva.max(axis=0, initial=0) + np.hypot(grid.g_node, grid.b_node)
    for node in np.flatnonzero(grid.parent >= 0)[::-1]:
        size_mw[grid.parent[node]] += size_mw[node]
    return np.maximum(size_mw, _SMALLEST_SHARE * max(size_mw.max(), _SMALLEST_FEEDER_MW))


def burning_sizes(grid: Grid, size_mw: Floats) -> Floats:
    """Sizes for a step in which the relaxation may draw currents far above the real ones."""
    impedance = np.hypot(grid.r, grid.x)
    short_mw = _BURNING_DROP / np.where(impedance > 0, impedance, np.inf)
    return np.maximum(size_mw, np.minimum(short_mw, 100 * size_mw.max()))


class BranchFlow:
    """Matrices that read physical values from x, and the constraints that tie them together.

    `p`, `q`, `current` (squared) and `behind` (squared voltage) belong to the sending end of each
    node's series impedance. At a substation, `p` and `q` are its import. `limits` (node, limit)
    says which limits to include. With a `give` of 0 they are hard. Otherwise each may be passed by
    its entry of `excess`, whose unit is `give` times the size of the flow there. `spare` columns
    at the end of x are left to the caller.
    """

    def __init__(
        self, grid: Grid, size_mw: Floats, limits: Bools, *, give: float, spare: int = 0
    ) -> None:
        self.grid, self.size_mw = grid, size_mw
        count = len(grid.parent)
        fed = np.flatnonzero(grid.parent >= 0)
        self.total_mw = float(size_mw[grid.parent < 0].sum())
        self.impedance = np.hypot(grid.r, grid.x)
        self._parent_of = Matrix((np.ones(len(fed)), (fed, grid.parent[fed])), (count, count))
        self.limit_kind, self.limit_node = np.nonzero(limits.T)
        self._is_rating = self.limit_kind <= DOWN

        # A current rating scales with |V|, which the model holds only as its square.
        needs_magnitude = np.zeros(count)
        needs_magnitude[grid.parent[limits[:, UP] & grid.is_current]] = 1
        needs_magnitude[limits[:, DOWN] & grid.is_current] = 1
        excess_mw = np.where(self._is_rating, size_mw[self.limit_node], self.total_mw) * give
        current = size_mw**2 * (self.impedance > 0)
        units = [size_mw, size_mw, current, np.ones(count), needs_magnitude, excess_mw]
        self.p, self.q, self.current, self.v, self._magnitude, self.excess, _ = variables(
            [*units, np.ones(spare)]
        )
        self.width = self.p.shape[1]
        self.behind = scaled(grid.turns, self._parent_of @ self.v)
        self.import_mw = (grid.parent < 0) @ self.p
        self.loss_mw = grid.r @ self.current + grid.g_node @ self.v

        self._arriving_p = self.p - scaled(grid.r, self.current)
        self._arriving_q = self.q - scaled(grid.x, self.current)
        onward = Matrix(self._parent_of.T)
        # What each node can draw, in units of its size.
        self.supply_p = scaled(
            1 / size_mw, self._arriving_p - onward @ self.p - scaled(grid.g_node, self.v)
        )
        self.supply_q = scaled(
            1 / size_mw, self._arriving_q - onward @ self.q + scaled(grid.b_node, self.v)
        )
        self.physics = [self._ohm(), self._relaxation(), self._magnitudes(needs_magnitude > 0)]
        self._limit_unit_mw = np.choose(
            self.limit_kind,
            [
                unit[self.limit_node]
                for unit in (grid.rating_up, grid.rating_down, grid.low_scale, grid.high_scale)
            ],
        )
        self.limits = [self._ratings(), self._voltage_band()]

    def prices(
        self, balances: Floats, ratings: Floats, voltages: Floats, *, money: float
    ) -> tuple[Floats, Floats]:
        """(step, node) and (step, node, limit) prices per MWh, from duals in units of `money`.

        The duals run step by step: one per active balance, per rating and per voltage limit.
        """
        node_price = balances.reshape(-1, len(self.size_mw)) * money / self.size_mw
        duals = np.hstack([part.reshape(len(node_price), -1) for part in (ratings, voltages)])
        limit_price = np.zeros((*node_price.shape, LIMITS_PER_NODE))
        limit_price[:, self.limit_node, self.limit_kind] = duals * money / self._limit_unit_mw
        return node_price, np.maximum(limit_price, 0)

    def burns(self, x: Floats) -> Bools:
        """Per step: whether (step, column) x invents active or reactive losses."""
        return self.invented_current(x) @ self.impedance > NOISE_SHARE * self.total_mw

    def invented_current(self, x: Floats) -> Floats:
        """(step, node): squared current beyond what the flows cause, from (step, column) x."""
        p, q, current, behind = ((m @ x.T).T for m in (self.p, self.q, self.current, self.behind))
        caused = (p**2 + q**2) / np.maximum(behind, 1e-9)
        return np.where(self.impedance > 0, np.maximum(current - caused, 0), 0)

    def balances(self) -> list[Block]:
        """Active and reactive balance at each node, for the offsets that `demands` gives."""
        nothing = np.zeros(len(self.size_mw))
        return [Block(self.supply_p, nothing, ZERO), Block(self.supply_q, nothing, ZERO)]

    def demands(self, p_mw: Floats, q_mvar: Floats) -> list[Floats]:
        return [-p_mw / self.size_mw, -q_mvar / self.size_mw]

    def current_ceiling(self, times_size: float) -> Block:
        """A bound on every current, as a multiple of its branch's size."""
        shares = scaled((times_size * self.size_mw) ** -2, self.current)[self.impedance > 0]
        return Block(-shares, np.ones(shares.shape[0]), NONNEGATIVE)

    def no_negative_excess(self) -> Block:
        excess = self.excess[np.diff(self.excess.indptr) > 0]
        shares = scaled(1 / excess.data, excess)
        return Block(shares, np.zeros(shares.shape[0]), NONNEGATIVE)

    def _ohm(self) -> Block:
        grid = self.grid
        drop = scaled(2 * grid.r, self.p) + scaled(2 * grid.x, self.q)
        rows = self.v - self.behind + drop - scaled(self.impedance**2, self.current)
        return Block(rows, -grid.v_set * (grid.parent < 0), ZERO)

    def _relaxation(self) -> Block:
        """p^2 + q^2 <= behind * current."""
        current = scaled(self.size_mw**-2, self.current)
        p, q = scaled(2 / self.size_mw, self.p), scaled(2 / self.size_mw, self.q)
        rows = (self.behind + current, self.behind - current, p, q)
        return second_order([row[self.impedance > 0] for row in rows])

    def _magnitudes(self, nodes: Bools) -> Block:
        """magnitude^2 <= v."""
        v = self.v[nodes]
        if not nodes.any():
            return Block(v, np.zeros(0), 3)
        return second_order([v, v, 2 * self._magnitude[nodes]], [1, -1])

    def _ratings(self) -> Block:
        grid, chosen = self.grid, self._is_rating
        if not chosen.any():
            return Block(self.excess[chosen], np.zeros(0), 3)
        nodes, per_rating = self.limit_node[chosen], 1 / self._limit_unit_mw[chosen]
        terminals = self.limit_kind[chosen] * len(grid.parent) + nodes

        def pick(up: Matrix, down: Matrix) -> Matrix:
            return Matrix(sparse.vstack([up, down], format="csr"))[terminals]

        p = pick(
            self.p + scaled(grid.g_up, self.behind), self._arriving_p - scaled(grid.g_down, self.v)
        )
        q = pick(
            self.q - scaled(grid.b_up, self.behind), self._arriving_q + scaled(grid.b_down, self.v)
        )
        is_current = grid.is_current[nodes].astype(float)
        allowed = scaled(is_current, pick(self._parent_of @ self._magnitude, self._magnitude))
        allowed = allowed + scaled(per_rating, self.excess[chosen])
        rows = [allowed, scaled(per_rating, p), scaled(per_rating, q)]
        return second_order(rows, [1 - is_current])

    def _voltage_band(self) -> Block:
        chosen = ~self._is_rating
        if not chosen.any():
            return Block(self.excess[chosen], np.zeros(0), NONNEGATIVE)
        nodes, kind = self.limit_node[chosen], self.limit_kind[chosen]
        sign = np.where(kind == LOW, 1.0, -1.0)
        bound = np.where(kind == HIGH, self.grid.v_max[nodes], self.grid.v_min[nodes])
        allowed = scaled(1 / self._limit_unit_mw[chosen], self.excess[chosen])
        return Block(scaled(sign, self.v[nodes]) + allowed, -sign * bound, NONNEGATIVE)
