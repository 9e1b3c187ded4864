"""The worker's side: an actor that holds one agent, and takes and gives its messages as bytes.

A worker imports this module in its event loop, so it imports nothing heavy.
"""

import logging
import pickle
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

import cloudpickle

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
    return bytes(cloudpickle.dumps(value, protocol=4))


@contextmanager
def sending_code_of(objects: Iterable[object]) -> Iterator[None]:
    """Meanwhile `pack` includes a user's classes, since the workers may lack their modules."""
    names = {kind.__module__ for each in objects for kind in type(each).__mro__}
    known = {*sys.stdlib_module_names, market.__name__, __name__.partition(".")[0]}
    with ExitStack() as stack:
        for name in names & sys.modules.keys() - cloudpickle.list_registry_pickle_by_value():
            if name.partition(".")[0] not in known:
                cloudpickle.register_pickle_by_value(sys.modules[name])
                stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        yield


class AgentActor:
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
