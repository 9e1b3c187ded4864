"""Kernels through numba's private members. It offers the same names as `plain.py`."""

import gc
import operator
from typing import Any

import numba
import numpy as np
from numba.core import types

from market._compiled.tuned.lowering import int_scratch, scratch
from market._compiled.tuned.pipeline import Pipeline, define_inner
from market._compiled.tuned.vectors import (
    LANES,
    Vector,
    any_of,
    as_lanes,
    batch_of,
    gather,
    scatter,
    sqrt,
    where,
    zeros,
)  # fmt: skip

__all__ = [
    "LANES", "any_of", "as_lanes", "batch_of", "define_inner", "gather", "int_scratch", "scatter",
    "scratch", "sqrt", "where", "zeros",
]  # fmt: skip

OPTIONS: dict[str, Any] = {"pipeline_class": Pipeline, "no_cfunc_wrapper": True}
LEAN_OPTIONS: dict[str, Any] = {"_nrt": False}


def prove() -> None:
    """Compile and run a kernel that needs every part of this package. Raises if one has changed."""

    def root(value: Any) -> Any:
        return where(value > 0, sqrt(value), -value)

    def roots(steps: Any, values: Any) -> None:
        t, kept = batch_of(steps, 0), zeros(2, 1)
        kept[1, 0] = root(gather(values, (0, t))) + as_lanes(values)[1]
        if any_of(kept[1, 0] > 0):
            scatter(values, (0, t), kept[0, 0] + kept[1, 0])

    define_inner(root, fastmath=set())
    values = np.array([[4.0, -1, 9, 16], [10, 20, 30, 40]])
    numba.njit(**OPTIONS, **LEAN_OPTIONS)(roots)(np.array([[3, 2, 1, 0]]), values)
    if values[0].tolist() != [42, 31, 23, 14]:
        raise ArithmeticError("a trial kernel gave a wrong result")


def hurry() -> None:
    """Make a child compile the same code sooner, in ways that would not suit a user's process."""
    gc.disable()
    # numba tries dozens of rules at every `a[i]` or `x * y`, although few types ever occur.
    resolve, known = types.Function.get_call_type, {}
    operators, plain = (
        [*vars(operator).values(), min, max, abs],
        (types.Number, types.Array, types.BaseTuple, Vector),
    )

    def resolve_once(function: Any, context: Any, args: Any, kws: Any) -> Any:
        is_plain = not kws and all(isinstance(argument, plain) for argument in args)
        if not (is_plain and function.typing_key in operators):
            return resolve(function, context, args, kws)
        if (key := (function, *args)) not in known:
            known[key] = resolve(function, context, args, kws)
        return known[key]

    types.Function.get_call_type = resolve_once  # type: ignore[method-assign,assignment]
