"""How kernels are compiled and spread over the cores."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar, cast

import numba
import numpy as np

from market._compiled.cache import cached
from market._compiled.choice import IS_INTERPRETED, backend

Function = TypeVar("Function", bound=Callable[..., Any])

_CORES: int = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
_LEAST_CELLS_PER_THREAD = 10_000  # of about 40 ns. Below this, waking a thread costs what it saves

# `scratch(*shape)` gives zeros that last until the lean kernel returns. Call it outside any loop.
scratch, int_scratch = backend.scratch, backend.int_scratch


def kernel(function: Function, **options: Any) -> Function:
    """Compile at the first call, and keep the result on disk where a folder is writable."""
    if IS_INTERPRETED:  # where dividing by zero must be as silent as in compiled code
        return np.errstate(all="ignore")(function)
    options |= backend.OPTIONS | {"nogil": True, "error_model": "numpy"}
    return cast(Function, cached(function, backend.__name__, options))


def lean_kernel(function: Function) -> Function:
    """A kernel that takes `scratch` in place of new arrays, and uses no negative index."""
    return kernel(function, **backend.LEAN_OPTIONS)


def inner_kernel(function: Function) -> Function:
    """A lean kernel that only kernels call."""
    backend.define_inner(function, fastmath=set())
    return function


def summing_kernel(function: Function) -> Function:
    """An inner kernel whose sums may be added up in any order, and so in vector registers."""
    backend.define_inner(function, fastmath={"reassoc"})
    return function


def pasted_kernel(function: Function) -> Function:
    """Code that becomes part of each kernel that calls it, so it may return `scratch`."""
    return cast(Function, numba.njit(inline="always")(function))


def over_rows(function: Callable[..., None], rows: int, cells: int, *arguments: Any) -> None:
    """Call `function(first, last, *arguments)` on ranges of independent rows, in threads if large.

    Plain threads rather than numba's own pool, which aborts when two callers meet in one process.
    """
    threads = min(cells // _LEAST_CELLS_PER_THREAD, rows, _CORES)
    if threads <= 1:
        function(0, rows, *arguments)
        return
    own, *others = pairwise(rows * part // threads for part in range(threads + 1))
    jobs = [_pool(os.getpid()).submit(function, *part, *arguments) for part in others]
    function(*own, *arguments)
    for job in jobs:
        job.result()


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """One per process, since threads do not survive a fork."""
    return ThreadPoolExecutor(_CORES - 1, thread_name_prefix="kernel")
