"""Time whole processes, of this checkout or of an earlier commit."""

import compileall
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
_PACKAGES = ("market", "scenarios", "simulators", "twoloop")
# A child's peak memory starts at its parent's, so a small process stands between.
_MEASURE = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - started, used.ru_utime + used.ru_stime, used.ru_maxrss)
"""


class Process(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_mb: float
    output: str


class Version:
    """A copy of the source, with a cache of compiled kernels that starts empty."""

    def __init__(self, source: Path, scratch: Path) -> None:
        self._source, self._scratch = source, scratch
        self._environment = os.environ | {
            "PYTHONPATH": str(source),
            "NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=scratch),
        }
        self._environment.pop("NUMBA_CACHE_LOCATOR_CLASSES", None)  # it would overrule the folder
        for package in _PACKAGES:  # as pip does, and whether or not Python may write bytecode
            compileall.compile_dir(source / package, quiet=1)

    @classmethod
    def of_commit(cls, commit: str, scratch: Path) -> "Version":
        found = subprocess.run(["git", "archive", commit], cwd=ROOT, stdout=subprocess.PIPE)
        if found.returncode:
            raise SystemExit(f"This checkout has no commit {commit}. Name one with --before.")
        source = Path(tempfile.mkdtemp(dir=scratch))
        with tarfile.open(fileobj=io.BytesIO(found.stdout)) as archive:
            archive.extractall(source, filter="data")
        return cls(source, scratch)

    @cached_property
    def first_run(self) -> Process:
        """Of the built-in week. It compiles the kernels, so everything else waits for it."""
        return self._twoloop("run")

    def twoloop(self, *arguments: str | Path) -> Process:
        """A command, with a new folder as its `--out`."""
        assert self.first_run
        return self._twoloop(*arguments)

    def script(self, code: str, *arguments: str | Path) -> Process:
        assert self.first_run
        return self._python("-c", code, *arguments)

    def _twoloop(self, *arguments: str | Path) -> Process:
        with tempfile.TemporaryDirectory(dir=self._scratch) as folder:
            return self._python("-m", "twoloop", *arguments, "--out", folder)

    def _python(self, *arguments: str | Path) -> Process:
        command = [sys.executable, "-S", "-c", _MEASURE, sys.executable, *map(str, arguments)]
        done = subprocess.run(
            command, cwd=self._source, env=self._environment, stdout=subprocess.PIPE, text=True
        )
        if done.returncode:
            raise SystemExit(f"{' '.join(command[4:])} failed:\n{done.stdout}")
        *output, seconds, cpu_seconds, peak = done.stdout.split()
        peak_mb = int(peak) / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
        return Process(float(seconds), float(cpu_seconds), peak_mb, " ".join(output))
