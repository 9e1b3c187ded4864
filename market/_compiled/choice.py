"""Chooses `tuned/` where it works with the numba at hand, and else `plain.py`."""

import contextlib
import os
import warnings
from typing import Any

import llvmlite
import numba

from market._compiled import plain
from market._compiled.cache import cache_folder, own_version

IS_INTERPRETED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]


def _tuned() -> Any:
    """Proven once for each version, since that takes a compilation."""
    from market._compiled import tuned

    folder = cache_folder()
    name = f"proven-{numba.__version__}-{llvmlite.__version__}-{own_version():08x}"
    if not (folder and (folder / name).exists()):
        tuned.prove()
        with contextlib.suppress(OSError):
            if folder:
                (folder / name).touch()
    return tuned


def _chosen() -> Any:
    if not (IS_INTERPRETED or os.environ.get("TWOLOOP_STOCK_NUMBA") == "1"):
        try:
            return _tuned()
        except Exception as error:  # a private member can differ in any way
            cause = f"{type(error).__name__}: {error}".splitlines()[0]
            warnings.warn(
                f"twoloop's tuned compiler does not work with numba {numba.__version__} ({cause}), "
                "so it uses stock numba. That gives the same results, more slowly. For full speed, "
                "install the numba that twoloop's constraints.txt names.",
                RuntimeWarning,
                stacklevel=1,
            )
    plain.register()
    return plain


backend = _chosen()
