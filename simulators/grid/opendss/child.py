"""The process that holds the engine. It answers its parent's calls until the parent ends."""

import contextlib
import os
import pickle
import signal
import sys
import traceback
from typing import Any

from market.errors import RunError
from simulators.grid.opendss.process import EngineCrash, EngineError


class Host:
    def __init__(self) -> None:
        self.sessions: dict[int, Any] = {}

    def vocabulary(self) -> Any:
        from simulators.grid.opendss.session import vocabulary

        return vocabulary()

    def open(self, number: int) -> None:
        from simulators.grid.opendss.session import Session

        self.sessions[number] = Session()

    def ask(self, number: int, method: str, *arguments: Any) -> Any:
        if number not in self.sessions:  # it was in a child before this one
            raise EngineCrash
        return getattr(self.sessions[number], method)(*arguments)


def serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever the engine prints is no answer
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with contextlib.suppress(ImportError):  # a second fence, where the system has one
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    host = Host()
    while True:
        try:
            dropped, function, arguments = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        for number in dropped:
            host.sessions.pop(number, None)
        pickle.dump(_answer(getattr(host, function), arguments), answers)
        answers.flush()


def _answer(function: Any, arguments: Any) -> tuple[Exception | None, Any]:
    try:
        return None, function(*arguments)
    except EngineError as error:
        return error, None
    except ImportError as error:
        return RunError(f"OpenDSS cannot be loaded ({error}). Run: pip install dss-python"), None
    except Exception as error:
        if type(error).__name__ == "DSSException":
            return EngineError(" ".join(str(error.args[-1]).split())), None
        return RuntimeError(traceback.format_exc()), None


if __name__ == "__main__":
    serve()
