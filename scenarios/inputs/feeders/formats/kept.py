"""Keeps what takes seconds to build from one process to the next."""

import contextlib
import os
import pickle
import secrets
from collections.abc import Callable
from typing import TypeVar, cast

from market._compiled.cache import cache_folder, is_sealed, sealed

Built = TypeVar("Built")


def kept(name: str, build: Callable[[], Built]) -> Built:
    """What `build` gives. `name` must change with everything that this depends on.

    It lies among the compiled kernels, which are pickles too, so no further folder is trusted.
    """
    if (folder := cache_folder()) is None:
        return build()
    file, draft = folder / f"{name}.pickle", folder / f"{secrets.token_hex(8)}.draft"
    with contextlib.suppress(Exception):  # missing or damaged: build it again
        if is_sealed(file):
            return cast(Built, pickle.loads(file.read_bytes()))
    built = build()
    try:
        draft.write_bytes(sealed(pickle.dumps(built)))
        os.replace(draft, file)
    except (OSError, pickle.PicklingError):
        with contextlib.suppress(OSError):
            draft.unlink()
    return built
