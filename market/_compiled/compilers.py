"""Child processes that fill numba's cache, since one process compiles on one core only.

They only save time: whatever a child leaves undone, its parent compiles at the first call.
"""

import atexit
import contextlib
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import numba

_ROOT = str(Path(__file__).parents[2])
_children: dict[tuple[int, str], "subprocess.Popen[bytes]"] = {}  # by parent, for the sake of forks


def start(module: str, job: str, *arguments: str) -> None:
    """Run `python -m module job ...`, unless this process has started that job before."""
    if (os.getpid(), job) in _children:
        return
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([_ROOT, *(os.path.abspath(p) for p in sys.path if p)]),
        "NUMBA_CACHE_DIR": numba.config.CACHE_DIR,  # type: ignore[attr-defined]
    }
    command = [sys.executable, "-P", "-m", module, job, *arguments]
    quiet: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    with contextlib.suppress(OSError):
        _children[os.getpid(), job] = subprocess.Popen(command, env=environment, **quiet)


def wait(job: str) -> None:
    if child := _children.get((os.getpid(), job)):
        child.wait()


@atexit.register
def _stop() -> None:
    """The cache keeps each kernel that was finished, and no part of any other."""
    for (parent, _), child in _children.items():
        if parent == os.getpid():
            child.kill()
            child.wait()
