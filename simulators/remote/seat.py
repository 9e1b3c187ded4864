"""The worker's side: an actor that holds one agent, and takes and gives its messages as bytes.

A worker imports this module in its event loop, so it imports nothing heavy.
"""

import logging
import pickle
import zlib
from importlib import metadata
from pathlib import Path
from typing import Any

import market
from market.errors import InputError, RunError


def _build() -> str:
    """Installs from git share a version number, so the market's source is part of the name."""
    sources = sorted(Path(market.__file__).parent.rglob("*.py"), key=Path.as_posix)
    checksum = zlib.crc32("".join(file.read_text("utf-8") for file in sources).encode())
    return f"{metadata.version('twoloop')} (build {checksum:08x})"


BUILD = _build()


def pack(value: object) -> bytes:
    """Protocol 4 gives back writable, contiguous arrays, so no kernel is compiled a second time."""
    return pickle.dumps(value, protocol=4)


class Seat:
    """Each method gives a packed pair: the result, and what was raised instead of it."""

    agent: Any = None

    def start(self, packed: bytes) -> bytes:
        try:
            role, own_data = pickle.loads(packed)
            self.agent = role(*own_data)
            return pack((None, None))
        except Exception as error:
            return _failure(error)

    def call(self, packed: bytes) -> bytes:
        try:
            method, arguments = pickle.loads(packed)
            return pack((getattr(self.agent, method)(*arguments), None))
        except Exception as error:
            return _failure(error)


def _failure(error: Exception) -> bytes:
    if isinstance(error, InputError | RunError):
        return pack((None, error))
    # As text, since the client may be unable to unpickle a solver's own exception.
    logging.getLogger("distributed.worker").error("An agent failed", exc_info=error)
    return pack((None, f"{type(error).__name__}: {error}"))
