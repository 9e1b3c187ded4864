"""The curvature of the DSO's cost in the traded powers, from a few directions that hold most of it.

Voltages are linear in the currents. So nearly all curvature comes from power being their product:
a move (du, di) at a port adds -Re(conj(price) du conj(di)) to the cost. It is worked out along the
directions in which the rows move the voltages most. A guess on the diagonal stands for the rest.
Errors here slow the DSO's step down, but do not change its answer.
"""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from market.arrays import Floats, Ints
from market.model.circuit import Complexes
from market.network.nodal.constraints import Constraints
from market.network.nodal.factor import Factor, solve
from market.network.nodal.flow import State

_DIRECTIONS = 32
_POWER_ITERATIONS = 2
_FLAT = 1e-6  # of the largest curvature


class Hessian(NamedTuple):
    """The Hessian is about convex' convex - concave' concave + diag(rest)."""

    convex: Floats  # (direction, row)
    concave: Floats
    rest: Floats


class _Response(NamedTuple):
    """To each direction. The ports are the legs, the held voltages and the sources."""

    x: Complexes
    voltage: Complexes
    current: Complexes  # drawn


class Curvature:
    def __init__(
        self, state: State, constraints: Constraints, to_legs: Any, bid_slope: Floats
    ) -> None:
        """`to_legs` gives the legs' MVA from the rows' MW. `bid_slope` tells the rows' sizes."""
        self._constraints, self._to_legs = constraints, to_legs
        self._leg_sizes = abs(to_legs).T
        self._responses: WeakKeyDictionary[Factor, _Response] = WeakKeyDictionary()
        size, rows = np.sqrt(bid_slope)[:, None], len(bid_slope)
        basis, self._rest = np.eye(rows, min(rows, _DIRECTIONS)), np.zeros(rows)
        if rows > _DIRECTIONS:
            voltage = state.ports.across @ state.x[:, :1]

            def drops(basis: Floats) -> Floats:
                moved = state.ports.across @ self._respond(state, 0, size * basis).x
                return -size * (to_legs.T @ (moved / voltage)).real

            basis = np.random.default_rng(0).standard_normal(basis.shape)
            for _ in range(_POWER_ITERATIONS):
                basis = np.linalg.qr(drops(basis))[0]
            within = basis.T @ drops(basis)
            # What is left out lies between nothing and the least that is kept.
            self._rest = np.abs(np.linalg.eigvalsh(within + within.T)).min() / 2 / bid_slope
        self._directions, self._coordinates = size * basis, (basis / size).T

    def at(
        self,
        state: State,
        case: int,
        adjoint: Complexes,
        loss_price: float,
        limit_price: Floats,
        apart: Ints,
    ) -> Hessian:
        """`apart` are ratings whose own sharp curvature the caller adds."""
        ports, factor, x = state.ports, state.factors[case], state.x[:, case]
        if factor not in self._responses:
            self._responses[factor] = self._respond(state, case, self._directions)
        moves, voltage, current = self._responses[factor]
        price = -((ports.voltages @ adjoint) / (ports.voltages @ x)).conj()
        every = np.concatenate([price, np.full(len(ports.equations.source_rows), loss_price)])
        half = -((voltage.T * every.conj()) @ current.conj()).real
        legs = (state.nominal[:, case], price[: ports.count], voltage[: ports.count])
        hessian = half + half.T + ports.load_curvature(x, *legs)
        if limit_price.any():
            position = int(state.position[case])
            hessian += self._constraints.curvature(position, x, limit_price, moves, apart)
        values, vectors = np.linalg.eigh(hessian)
        parts = (vectors * np.sqrt(np.abs(values))).T @ self._coordinates
        least = _FLAT * np.abs(values).max(initial=0)
        row_price = self._leg_sizes @ price[: ports.count].real
        return Hessian(
            parts[values > least], parts[values < -least], self._rest * row_price.clip(0)
        )

    def _respond(self, state: State, case: int, directions: Floats) -> _Response:
        """By the case's factor alone, as if it had been taken at this very state."""
        ports, equations, x = state.ports, state.ports.equations, state.x[:, [case]]
        asked = (self._to_legs @ directions / (ports.across @ x)).conj()
        given = ports.writes_back @ -ports.padded(asked)
        moves = solve([state.factors[case]] * given.shape[1], given, 0 * given)
        a, b = (slope[: ports.count] for slope in ports.slopes(x, state.nominal[:, [case]]))
        voltage = np.concatenate([ports.voltages @ moves, moves[equations.circuit.sources.node]])
        of_legs = asked + a * voltage[: ports.count] + b * voltage[: ports.count].conj()
        currents = [of_legs, moves[equations.held_rows], -moves[equations.source_rows]]
        return _Response(moves, voltage, np.concatenate(currents))
