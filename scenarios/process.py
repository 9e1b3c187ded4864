"""Settings of the whole process that make a run quicker. Only for processes of our own."""

import atexit
import contextlib
import gc
import importlib
import sys
from collections.abc import Iterator
from types import ModuleType

_KEPT_BYTES = 60 << 20
_YOUNG_OBJECTS = 10_000  # between two collections. A day makes thousands, and hardly any cycle


@contextlib.contextmanager
def starting_up() -> Iterator[None]:
    """Keep the garbage collector off what the imports create: it costs a fifth of their time."""
    atexit.register(gc.freeze)  # and off what is left at the end
    gc.disable()
    try:
        with put_off("pandapower.estimation"):  # with scipy.stats, a third of pandapower's import
            yield
    finally:
        gc.freeze()
        gc.set_threshold(_YOUNG_OBJECTS)
        gc.enable()


@contextlib.contextmanager
def put_off(name: str) -> Iterator[None]:
    """Within the block, `import name` does nothing until something is taken from that module."""

    def withdraw() -> None:
        if sys.modules.get(name) is stand_in:
            del sys.modules[name]

    def take(attribute: str) -> object:
        if attribute == "__file__":  # `inspect` asks every module for it
            raise AttributeError(attribute)
        withdraw()
        return getattr(importlib.import_module(name), attribute)

    stand_in = ModuleType(name)
    vars(stand_in)["__getattr__"] = take
    sys.modules.setdefault(name, stand_in)
    try:
        yield
    finally:
        withdraw()


def keep_freed_memory() -> None:
    """Or glibc gives each day's arrays back to the system, and faults them in again the next day.

    It keeps twice the largest block that it has freed, if that is below 32 MiB. See mallopt(3).
    """
    bytes(_KEPT_BYTES // 2)
