"""Devices stated in CVXPY, for the methods that use a general solver.

CVXPY is slow to import and the default method has no need of it, so each function imports it.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from market.arrays import Floats


class Form(NamedTuple):
    power_kw: Any  # (device, step)
    cost: Any  # in kW times price per MWh, summed over the steps
    constraints: list[Any]
    choice: Any = None  # (device, step) binaries, in an exact form that has any


def bounded(most: Floats, boolean: bool = False) -> tuple[Any, Any, list[Any]]:
    """Amounts up to `most`, their shares of it, and the constraint that none is negative.

    Solvers work best on shares. Where `most` is zero there is no variable, and both are zero.
    """
    import cvxpy as cp

    cells = np.flatnonzero(most)
    if not len(cells):
        nothing = cp.Constant(np.zeros(most.shape))
        return nothing, nothing, []
    x = cp.Variable(len(cells), boolean=boolean)

    def spread(factors: Floats) -> Any:
        matrix = sparse.csc_array((factors, (cells, np.arange(len(cells)))), (most.size, x.size))
        return cp.reshape(matrix @ x, most.shape, order="C")

    return spread(most.ravel()[cells]), spread(np.ones(len(cells))), [x >= 0]


def times(factors: Floats, expression: Any) -> Any:
    """Each row of a (device, step) expression times its factor."""
    return sparse.diags_array(factors) @ expression


def before(levels: Any) -> Any:
    """A (device, step) expression one step earlier, and zero in the first step."""
    return levels @ sparse.eye_array(levels.shape[1], k=1)
