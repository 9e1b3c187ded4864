"""Gurobi as an optional solver: starting it quietly, and what to say when it refuses."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from market.errors import RunError

# Gurobi recovers the duals of cones to a fixed absolute accuracy, too coarse for costs near 1.
COST_SCALE = 1e3
_USE_FREE = 'remove `solver = "gurobi"` from [market] to use the free solvers'


@cache
def environment() -> Any:
    """One environment per process, as each takes a licence."""
    try:
        import gurobipy
    except ImportError:
        raise RunError(
            f"Gurobi is not installed. Run `pip install gurobipy`, or {_USE_FREE}."
        ) from None
    try:
        return gurobipy.Env(params={"OutputFlag": 0})
    except gurobipy.GurobiError as error:
        raise RunError(
            f"Gurobi did not start: {error}. Mend its licence, or {_USE_FREE}."
        ) from None


@contextmanager
def new_model() -> Iterator[Any]:
    env = environment()
    import gurobipy

    with gurobipy.Model(env=env) as model:
        yield model


def optimize(model: Any, what: str) -> None:
    """Solve the model. `what` names it for the user, such as "The DSO's SOCP"."""
    import gurobipy

    try:
        model.optimize()
    except gurobipy.GurobiError as error:
        if error.errno != gurobipy.GRB.Error.SIZE_LIMIT_EXCEEDED:
            raise RunError(f"{what} failed in Gurobi: {error}") from None
        raise RunError(
            f"{what} has {model.NumVars:,} variables and is too large for this Gurobi licence. "
            "The size-limited licence bundled with gurobipy allows 2,000, or 200 with quadratic "
            f"terms. Install a full licence, or {_USE_FREE}."
        ) from None
