"""Conic constraints as sparse matrices, and small problems solved without a modelling layer."""

import copy
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple, TypeAlias

import clarabel
import numpy as np
from scipy import sparse

from market.arrays import Floats
from market.solvers import gurobi

Matrix: TypeAlias = sparse.csr_array
ZERO, NONNEGATIVE = 0, 1
_GUROBI_TOLERANCE = 1e-10  # the best that its barrier reaches
_LOOSEST_TOLERANCE = 1e-7  # still counts as solved when the last digits cannot be had


class Block(NamedTuple):
    """`matrix @ x + offset` lies in a cone.

    `cone` is ZERO, NONNEGATIVE, or the number of adjacent rows in each second-order cone. The
    first of those rows bounds the length of the others.
    """

    matrix: Matrix
    offset: Floats
    cone: int


class Answer(NamedTuple):
    """At the optimum, the cost's gradient is the sum of `block.matrix.T @ dual`."""

    x: Floats
    duals: list[Floats]  # per block


def scaled(factors: Floats, matrix: Matrix) -> Matrix:
    """Each row times its factor."""
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return Matrix((data, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)


def variables(units: Sequence[Floats]) -> list[Matrix]:
    """Lay out groups of variables side by side in x, and give the matrix that reads each group.

    An entry of a group is `unit * x[column]`. Where the unit is 0, it is zero and has no column.
    """
    width = sum(np.count_nonzero(unit) for unit in units)
    readers, first = [], 0
    for unit in units:
        used = unit.ravel() != 0
        starts = np.append(0, np.cumsum(used))
        entries = (unit.ravel()[used], first + np.arange(starts[-1]), starts)
        readers.append(Matrix(entries, shape=(unit.size, width)))
        first += starts[-1]
    return readers


def second_order(rows: Sequence[Matrix], offsets: Sequence[Floats | float] = ()) -> Block:
    """One cone for each row: rows[0] >= the length of (rows[1], rows[2], ...)."""
    count = rows[0].shape[0]
    order = np.arange(count * len(rows)).reshape(len(rows), count).T.ravel()
    offset = np.zeros((count, len(rows)))
    for position, value in enumerate(offsets):
        offset[:, position] = value
    return Block(Matrix(sparse.vstack(rows, format="csr"))[order], offset.ravel(), len(rows))


class ConicProblem:
    """Minimise `cost @ x + squared @ x**2 / 2` over blocks whose offsets change between solves."""

    def __init__(
        self, blocks: Sequence[Block], squared: Floats, solver: str, tolerance: float
    ) -> None:
        self.blocks = blocks
        self._solver, self._tolerance = solver, tolerance
        self._squared = sparse.csc_matrix(sparse.diags(squared))
        self._squared.eliminate_zeros()
        self.matrix = sparse.csc_matrix(sparse.vstack([block.matrix for block in blocks]))
        self._starts = np.cumsum([0] + [len(block.offset) for block in blocks])
        self._cones = [cone for block in blocks for cone in _clarabel_cones(block)]

    def solve(self, cost: Floats, offsets: Sequence[Floats]) -> Answer | None:
        """`offsets` replace those of the first blocks. None if the solver finds no optimum."""
        offset = np.concatenate([*offsets, *(b.offset for b in self.blocks[len(offsets) :])])
        if not all(np.isfinite(data).all() for data in (cost, offset, self.matrix.data)):
            return None
        found = (self._gurobi if self._solver == "gurobi" else self._clarabel)(cost, offset)
        if found is None:
            return None
        return Answer(found[0], np.split(found[1], self._starts[1:-1]))

    def _clarabel(self, cost: Floats, offset: Floats) -> tuple[Floats, Floats] | None:
        negated = copy.copy(self.matrix)  # a new matrix would check its indices again
        negated.data = -negated.data
        # Refining each linear solve doubles the time, and only a few problems need it.
        for refine in (False, True):
            options = clarabel.DefaultSettings()
            options.verbose = False
            options.iterative_refinement_enable = refine
            options.tol_gap_abs = options.tol_gap_rel = options.tol_feas = self._tolerance
            options.reduced_tol_gap_abs = options.reduced_tol_gap_rel = _LOOSEST_TOLERANCE
            options.reduced_tol_feas = _LOOSEST_TOLERANCE
            found = clarabel.DefaultSolver(
                self._squared, cost, negated, offset, self._cones, options
            ).solve()
            if str(found.status) in ("Solved", "AlmostSolved"):
                return np.array(found.x), np.array(found.z)
        return None

    def _gurobi(self, cost: Floats, offset: Floats) -> tuple[Floats, Floats] | None:
        # Gurobi knows a cone only over plain variables, so each row of one gets its own.
        cone = np.repeat([block.cone for block in self.blocks], np.diff(self._starts))
        copies = sparse.eye(len(cone), format="csc")[:, cone > NONNEGATIVE]
        with gurobi.new_model() as model:
            model.Params.QCPDual, model.Params.Threads = 1, 1
            model.Params.BarQCPConvTol = max(self._tolerance, _GUROBI_TOLERANCE)
            x, rest = (model.addMVar(size, lb=-np.inf) for size in (len(cost), copies.shape[1]))
            scale = gurobi.COST_SCALE
            model.setMObjective(self._squared * (scale / 2), cost * scale, 0.0, x, x, x)
            matrix = sparse.hstack([self.matrix, -copies], format="csr")
            rows = model.addMConstr(matrix, None, np.where(cone == NONNEGATIVE, ">", "="), -offset)
            members = iter(rest.tolist())
            for block in (block for block in self.blocks if block.cone > NONNEGATIVE):
                for _ in range(len(block.offset) // block.cone):
                    bound, *others = islice(members, block.cone)
                    bound.LB = 0
                    model.addQConstr(sum(other * other for other in others), "<", bound * bound)
            gurobi.optimize(model, "The DSO's SOCP")
            if not hasattr(rows.tolist()[0], "Pi"):
                return None
            return np.array(x.X), np.array(rows.Pi) / scale


def _clarabel_cones(block: Block) -> list[object]:
    count = len(block.offset)
    if block.cone > NONNEGATIVE:
        return [clarabel.SecondOrderConeT(block.cone)] * (count // block.cone)
    linear = clarabel.ZeroConeT if block.cone == ZERO else clarabel.NonnegativeConeT
    return [linear(count)] if count else []
