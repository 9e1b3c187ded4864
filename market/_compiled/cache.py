"""Compiled kernels on disk. One that is stale or damaged is compiled again."""

import contextlib
import hashlib
import io
import sys
import zlib
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numba

_SEAL_BYTES = 16


def cached(function: Callable[..., Any], backend: str, options: dict[str, Any]) -> Any:
    """`numba.njit`, with a cache if a folder is writable."""
    how = f"{backend} {numba.config.BOUNDSCHECK}".encode()  # type: ignore[attr-defined]
    version = zlib.crc32(how, own_version() ^ _version(function.__module__))
    function.__qualname__ += f"_{version:08x}"  # names the cached file
    try:
        compiled: Any = numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)
    with contextlib.suppress(AttributeError):  # another numba keeps its files as it likes
        files = compiled._cache._cache_file
        files.__class__ = _sealing(files.__class__)
    return compiled


def awaits_compiling(function: Any) -> bool:
    """Whether a kernel is neither loaded nor on disk, although it could be kept there."""
    try:
        return not (function.signatures or function._cache._cache_file._load_index())
    except (AttributeError, OSError):
        return False


def cache_folder() -> Path | None:
    """Where numba keeps compiled kernels, if it can write anywhere."""
    stats = getattr(cached(lambda: None, "", {}), "stats", None)
    return Path(stats.cache_path) if stats and stats.cache_path else None


def sealed(pickled: bytes) -> bytes:
    """With a checksum at its end, where pickle does not look."""
    return pickled + hashlib.sha256(pickled).digest()[:_SEAL_BYTES]


def is_sealed(path: Path | str) -> bool:
    try:
        content = Path(path).read_bytes()
    except OSError:
        return False
    return content == sealed(content[:-_SEAL_BYTES])


@cache
def _sealing(files: Any) -> type:
    """numba's class for a kernel's files, with checksums. It would run damaged machine code."""
    write, load_index, load_data = files._open_for_write, files._load_index, files._load_data
    data_path = files._data_path

    class Sealed(files):
        @contextlib.contextmanager
        def _open_for_write(self, path: str) -> Iterator[io.BytesIO]:
            yield (content := io.BytesIO())
            with write(self, path) as file:
                file.write(sealed(content.getvalue()))

        def _load_index(self) -> Any:
            return load_index(self) if is_sealed(self._index_path) else {}

        def _load_data(self, name: str) -> Any:
            return load_data(self, name) if is_sealed(data_path(self, name)) else None

    return Sealed


@cache
def own_version() -> int:
    return zlib.crc32(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.rglob("*.py")))))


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
