"""How kernels are compiled and spread over the cores."""

import os
import sys
import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from market._compiled.pipeline import Pipeline, define_inner

Function = TypeVar("Function", bound=Callable[..., Any])

_CORES: int = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
_LEAST_CELLS_PER_THREAD = 10_000  # of about 40 ns. Below this, waking a thread costs what it saves


def kernel(function: Function, **options: Any) -> Function:
    """Compile at the first call, and keep the result on disk where a folder is writable."""
    function.__qualname__ += f"_{_version(function.__module__):08x}"  # names the cached file
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    options["pipeline_class"] = Pipeline
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))


def lean_kernel(function: Function) -> Function:
    """A kernel that takes `scratch` in place of new arrays, and uses no negative index."""
    return kernel(function, _nrt=False)


def inner_kernel(function: Function) -> Function:
    """A lean kernel that only kernels call."""
    define_inner(function, fastmath=set())
    return function


def summing_kernel(function: Function) -> Function:
    """An inner kernel whose sums may be added up in any order, and so in vector registers."""
    define_inner(function, fastmath={"reassoc"})
    return function


def pasted_kernel(function: Function) -> Function:
    """Code that becomes part of each kernel that calls it, so it may return `scratch`."""
    return cast(Function, numba.njit(inline="always")(function))


def awaits_compiling(function: Any) -> bool:
    """Whether a kernel is neither loaded nor on disk, although it could be kept there."""
    try:
        return not (function.signatures or function._cache._cache_file._load_index())
    except (AttributeError, OSError):
        return False


def cache_folder() -> Path | None:
    """Where numba keeps compiled kernels, if it can write anywhere."""
    stats = getattr(kernel(lambda: None), "stats", None)
    return Path(stats.cache_path) if stats and stats.cache_path else None


@cache
def _version(module: str) -> int:
    """Changes with a module's source, and with that of the functions and records that it imports.

    numba checks only a kernel's own file, and would keep a stale copy of those that it calls.
    """
    names = vars(sys.modules[module])
    used = (value for value in names.values() if callable(value))
    others = sorted({getattr(value, "__module__", None) or "" for value in used} - {module})
    below = [_version(other) for other in others if other.startswith("market.")]
    return zlib.crc32(Path(names["__file__"]).read_bytes() + str(below).encode())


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
