"""One child process holds the engine, so that its crash is an error here and not the end."""

import atexit
import contextlib
import itertools
import os
import pickle
import subprocess
import sys
import threading
import weakref
from pathlib import Path
from typing import Any

from market.errors import RunError

_ROOT = str(Path(__file__).parents[3])
_LOCK = threading.Lock()
_CHILDREN: dict[int, "subprocess.Popen[bytes]"] = {}  # by parent, as a fork must start its own
_NUMBERS = itertools.count()
_DROPPED: list[int] = []


class EngineError(RunError):
    """OpenDSS refused something."""


class EngineCrash(EngineError):
    def __init__(self, message: str = "The OpenDSS engine crashed.") -> None:
        super().__init__(message)


class Remote:
    """A `Session` in the child. It is freed with this object."""

    def __init__(self) -> None:
        self._number = next(_NUMBERS)
        weakref.finalize(self, _DROPPED.append, self._number)
        call("open", self._number)

    def __call__(self, method: str, *arguments: Any) -> Any:
        return call("ask", self._number, method, *arguments)


def call(function: str, *arguments: Any) -> Any:
    """Run a method of `simulators.grid.opendss.child.Host`."""
    with _LOCK:
        child = _CHILDREN.get(os.getpid()) or _start()
        assert child.stdin and child.stdout
        dropped = [_DROPPED.pop() for _ in range(len(_DROPPED))]
        try:
            pickle.dump((dropped, function, arguments), child.stdin)
            child.stdin.flush()
            failure, result = pickle.load(child.stdout)
        except BaseException as error:
            _stop()  # after an interrupt too, or the next call would get this one's answer
            if isinstance(error, OSError | EOFError | pickle.UnpicklingError):
                raise EngineCrash from None
            raise
    if failure:
        raise failure
    return result


def _start() -> "subprocess.Popen[bytes]":
    paths = os.pathsep.join(os.path.abspath(path) for path in sys.path if path)
    child = _CHILDREN[os.getpid()] = subprocess.Popen(
        [sys.executable, "-B", "-P", "-m", f"{__package__}.child"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join([_ROOT, paths])},
    )
    return child


@atexit.register
def _stop() -> None:
    if child := _CHILDREN.pop(os.getpid(), None):
        child.kill()
        with contextlib.suppress(OSError), child:
            pass
