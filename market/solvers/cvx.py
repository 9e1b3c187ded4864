"""Blocks as CVXPY constraints, and solvers that are always chosen by name."""

import warnings
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from market.arrays import Floats
from market.errors import RunError
from market.solvers import gurobi
from market.solvers.conic import NONNEGATIVE, ZERO, Block

_OPTIONS: dict[str, dict[str, Any]] = {
    cp.QOCO: {
        "abstol": 1e-6,
        "reltol": 1e-6,
        "abstol_inacc": 1e-5,
        "reltol_inacc": 1e-5,
        "max_iters": 100,
    },
    cp.CLARABEL: {"reduced_tol_gap_abs": 1e-5, "reduced_tol_gap_rel": 1e-5},
    cp.HIGHS: {"mip_rel_gap": 1e-9},
    cp.SCIP: {"scip_params": {"limits/gap": 1e-8, "numerics/feastol": 1e-8}},
}
_LARGEST_VIOLATION = 1e-4  # of a scaled constraint
# Its barrier may stop short of a tolerance, or reach it and then fail to recover the duals.
_GUROBI_ATTEMPTS = [
    {"BarQCPConvTol": tolerance, "BarHomogeneous": homogeneous}
    for tolerance in (1e-9, 1e-8, 1e-7, 1e-6)
    for homogeneous in (0, 1)
]
_GUROBI_LOADED, _GUROBI_OPTIMAL, _GUROBI_NO_OPTIMUM = 1, 2, (3, 4, 5)


class Solvers:
    """Tries solvers in turn, and keeps a note of every fallback."""

    def __init__(self, *names: str) -> None:
        self._names = [name.upper() for name in names]
        self.cost_scale = gurobi.COST_SCALE if cp.GUROBI in self._names else 1.0
        self.notes: list[str] = []

    @classmethod
    def of(cls, solver: str) -> "Solvers":
        # QOCO is the quicker one, but only Clarabel can prove that a problem is infeasible.
        return cls(cp.GUROBI) if solver == "gurobi" else cls(cp.QOCO, cp.CLARABEL)

    def solve(self, problem: cp.Problem, what: str, **qoco_options: float) -> bool:
        """False if the problem is infeasible. `what` names it, such as "The central problem"."""
        for name in self._names:
            status = _status(problem, name, what, qoco_options if name == cp.QOCO else {})
            # A primal-dual problem whose primal part is infeasible may be called unbounded.
            if status in cp.settings.INF_OR_UNB:
                return False
            if status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
                note = f"{what} was solved by {name}, because {self._names[0]} failed on it."
                if name != self._names[0] and note not in self.notes:
                    self.notes.append(note)
                return True
        raise RunError(f"{what} could not be solved by {' or '.join(self._names)} ({status}).")


def _status(problem: cp.Problem, name: str, what: str, options: dict[str, float]) -> str:
    with warnings.catch_warnings():
        # The options above say how inaccurate an accepted answer may be.
        warnings.filterwarnings("ignore", r"\s*(Solution may be inaccurate|The problem is either)")
        try:
            if name == cp.GUROBI:
                _solve_with_gurobi(problem, what)
            else:
                problem.solve(solver=name, warm_start=False, **_OPTIONS.get(name, {}), **options)
        except cp.SolverError:
            if name not in cp.installed_solvers():
                raise RunError(f"{what} needs the solver {name}, which is not installed.") from None
            return cp.SOLVER_ERROR
    if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        # QOCO can call an infeasible problem solved, once its duals have grown huge.
        with np.errstate(invalid="ignore", divide="ignore"):
            worst = max(np.max(constraint.violation()) for constraint in problem.constraints)
        if worst > _LARGEST_VIOLATION:
            return cp.SOLVER_ERROR
    return str(problem.status)


def _solve_with_gurobi(problem: cp.Problem, what: str) -> None:
    options = {"env": gurobi.environment(), "MIPGap": 1e-8}
    data, chain, inverse = problem.get_problem_data(cp.GUROBI)
    for attempt in _GUROBI_ATTEMPTS:
        found: Any = chain.solve_via_data(problem, data, solver_opts={**options, **attempt})
        model = found["model"]
        if model.Status == _GUROBI_LOADED:
            # CVXPY swallows Gurobi's error, so ask again to hear it.
            gurobi.optimize(model, what)
        complete = model.IsMIP or hasattr(model.getConstrs()[0], "Pi")
        if model.Status in _GUROBI_NO_OPTIMUM or (model.Status == _GUROBI_OPTIMAL and complete):
            problem.unpack_results(found, chain, inverse)
            return
    raise cp.SolverError


def vector(size: int) -> cp.Expression:
    """A variable, which unlike CVXPY's may be empty."""
    return cp.Variable(size) if size else cp.Constant(np.zeros(0))


def affine(matrix: Any, x: cp.Expression) -> Any:
    """`matrix @ x`, also for an empty x."""
    return matrix @ x if x.size else np.zeros(matrix.shape[:-1])


def value(x: cp.Expression) -> Floats:
    return np.asarray(x.value, dtype=float) if x.size else np.zeros(0)


def in_cone(entries: cp.Expression, cone: int) -> cp.Constraint:
    if cone == ZERO:
        return entries == 0
    if cone == NONNEGATIVE:
        return entries >= 0
    columns = cp.reshape(entries, (cone, entries.size // cone), order="F")
    return cp.SOC(columns[0], columns[1:], axis=0)


def constrain(x: cp.Expression, blocks: Sequence[Block]) -> dict[int, cp.Constraint]:
    """The constraint of each block that is not empty, by the block's position."""
    return {
        position: in_cone(block.matrix @ x + block.offset, block.cone)
        for position, block in enumerate(blocks)
        if len(block.offset)
    }
