"""AC power flow on the admittance matrix, and the adjoint that gives its derivatives.

They are equations (13) and (14) of docs/model.md. Both are solved by Newton's method with an old
Jacobian. All cases start with that of the idle circuit, which makes it the usual fixed point on the
load currents, and lets them share one factorisation. A case that converges slowly gets its own.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from market.arrays import Bools, Floats, Ints
from market.model.circuit import Complexes
from market.network.nodal.equations import Ports
from market.network.nodal.factor import Factor, solve

_EXACT = 1e-11  # p.u., and as a share of an adjoint
_NOISE = 1e-7  # switches can keep an iteration from getting closer than this
_SLOW = 0.25  # of the change before
_MOST_SWEEPS, _MOST_FACTORS = 60, 10
_LONGEST_STEP_PU = 0.3
_COLLAPSE = 0.3  # of the idle voltage, or of 1 p.u.


@dataclass(eq=False)
class State:
    """A flow for each of some cases, which are the last axis of every array."""

    ports: Ports
    position: Ints
    nominal: Complexes  # per leg
    idle: Complexes
    x: Complexes
    factors: Any  # an array of Factor
    converged: Bools

    @classmethod
    def unloaded(cls, ports: Ports, position: Ints, nominal: Complexes) -> Self:
        idle = [ports.equations.idle(int(each)) for each in position]
        both = np.array([(each.x, each.start) for each in idle])
        x, start = both.reshape(len(idle), 2, ports.equations.size).transpose(1, 2, 0).copy()
        factors = np.array([each.factor for each in idle], object)
        return cls(ports, position, nominal, x, start, factors, np.zeros(len(idle), bool))

    def take(self, cases: Any) -> "State":
        arrays = (self.position, self.nominal, self.idle, self.x, self.factors, self.converged)
        return State(self.ports, *(array.take(cases, axis=-1) for array in arrays))

    def put(self, cases: Ints, other: "State") -> None:
        self.nominal[:, cases], self.x[:, cases] = other.nominal, other.x
        self.factors[cases], self.converged[cases] = other.factors, other.converged

    def refactor(self, case: int) -> bool:
        """Take the Jacobian at the case's present state. False if it is singular."""
        slopes = self.ports.slopes(self.x[:, [case]], self.nominal[:, [case]])
        network = self.ports.equations.idle(int(self.position[case])).network
        try:
            self.factors[case] = Factor(network, self.ports.matrix(slopes))
        except RuntimeError:
            return False
        return True

    def demand_mw(self) -> Floats:
        return self.ports.power(self.ports.across @ self.x, self.nominal).real.sum(axis=0)


def _largest(values: Complexes) -> Floats:
    return np.abs(values).max(axis=0, initial=0)


@np.errstate(all="ignore")
def settle(state: State, share: float = 0.0, within_pu: float = np.inf) -> None:
    """Solve the flow from the state's present voltages, until this share of their error is left.

    A case that had a flow is given up once it has left that by `within_pu`.
    """
    ports, cases, now = state.ports, np.arange(len(state.position)), state
    last, renewals = np.full(len(cases), np.inf), np.zeros(len(cases), int)
    before, had_flow = ports.voltages @ state.x, state.converged.copy()
    for sweep in range(_MOST_SWEEPS):
        fall = now.x - now.idle
        move = solve(now.factors, -ports.drawn(now.x, now.nominal), fall)
        move -= fall
        change = _largest(ports.voltages @ move)
        if sweep == 0:
            goal = np.maximum(share * np.minimum(change, _LONGEST_STEP_PU), _EXACT)
        if not np.all(change < np.minimum(last, _LONGEST_STEP_PU)):
            move *= np.where(change < last, np.minimum(_LONGEST_STEP_PU / change, 1), 0)
        now.x += move

        slow = change > _SLOW * last
        now.converged[:] = (change <= goal) | (slow & (change < _NOISE))
        voltage = ports.voltages @ now.x
        sunk = np.abs(voltage) < _COLLAPSE * np.abs(ports.voltages @ now.idle).clip(max=1)
        lost = sunk.any(axis=0) | ~np.isfinite(change) | (slow & (renewals >= _MOST_FACTORS))
        if slow.any():
            lost |= had_flow[cases] & (_largest(voltage - before[:, cases]) > within_pu)
        for case in np.flatnonzero(slow & ~now.converged & ~lost).tolist():
            lost[case] = not now.refactor(case)
        last, renewals = np.where(slow, np.inf, change), renewals + slow
        going = np.flatnonzero(~now.converged & ~lost)
        if len(going) < len(cases):
            if now is not state:
                state.put(cases, now)
            if not len(going):
                return
            now = now.take(going)
            cases, last, renewals, goal = (part[going] for part in (cases, last, renewals, goal))


def adjoint(
    state: State, cases: Ints, gradient: Complexes, share: float = 0.0, start: Any = None
) -> Complexes:
    """Solve J' adjoint = gradient, with J that of one of the state's converged `cases` per column.

    It stops when `share` of the error in `start` is left.
    """
    ports = state.ports
    used, column = np.unique(cases, return_inverse=True)
    a, b = (s[:, column] for s in ports.slopes(state.x[:, used], state.nominal[:, used]))
    found = np.zeros_like(gradient) if start is None else start
    written, last = ports.writes @ found, np.full(len(cases), np.inf)
    done = np.zeros(len(cases), bool)
    for sweep in range(_MOST_SWEEPS):
        given = ports.reads_back @ -(a.conj() * written + b * written.conj())
        given += gradient
        found = solve(state.factors[cases], given, found, transposed=True)
        before, written = written, ports.writes @ found
        change, size = _largest(written - before), _largest(written)
        if sweep == 0:
            goal = share * change
        slow = change > 2 * _SLOW * last
        done |= (change <= np.maximum(goal, _EXACT * size)) | (slow & (change < _NOISE * size))
        if done.all():
            break
        renewed = np.unique(cases[slow & ~done])
        for case in renewed:
            state.refactor(case)
        last = np.where(np.isin(cases, renewed), np.inf, change) if len(renewed) else change
    return found
