"""A real Dask scheduler and workers on loopback, each a process in a folder of its own.

Import the `cluster` fixture into a test module, or use `running_cluster` directly.
"""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

from tests.shared import ROOT

LOOPBACK = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
PATIENCE_S = 180


def wait_until(condition, what):
    """The first true result of `condition()`."""
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return result


class Cluster:
    """`address` is the scheduler's. `workers` are processes with no nanny, so they stay dead."""

    def __init__(self, folder):
        self.folder = folder
        self.processes = []
        self.workers = {}  # by name
        self.scheduler = self.address = self.client = None

    def start_scheduler(self):
        from distributed import Client

        file = self.folder / "scheduler.json"
        self.scheduler = self._start(
            "scheduler", "scheduler", "--port=0", f"--scheduler-file={file}"
        )
        wait_until(lambda: file.exists() and file.read_text().endswith("}"), "the scheduler")
        self.address = json.loads(file.read_text())["address"]
        self.client = Client(self.address, set_as_default=False)

    def add_workers(self, count=1, threads=1):
        names = [f"worker-{len(self.workers) + number}" for number in range(count)]
        for name in names:
            options = [f"--name={name}", f"--nthreads={threads}", "--no-nanny", "--memory-limit=0"]
            self.workers[name] = self._start("worker", name, self.address, *options)
        wait_until(lambda: set(names) <= set(self._names().values()), "the workers")

    def busy_workers(self):
        """The names of the workers that have a task."""
        names = self._names()
        return [names[address] for address, tasks in self.client.processing().items() if tasks]

    def kill_worker(self, name):
        self.workers[name].kill()
        self.workers[name].wait()

    def stop(self):
        if self.client is not None:
            self.client.close()
        for process in self.processes:
            process.kill()
            process.wait()

    def _names(self):
        workers = self.client.scheduler_info()["workers"]
        return {address: worker["name"] for address, worker in workers.items()}

    def _start(self, program, name, *arguments):
        home = self.folder / name
        home.mkdir()
        command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *arguments, *LOOPBACK]
        environment = os.environ | {"PYTHONPATH": str(ROOT), "TMPDIR": str(home)}
        with (self.folder / f"{name}.log").open("wb") as log:
            process = subprocess.Popen(command, cwd=home, env=environment, stdout=log, stderr=log)
        self.processes.append(process)
        return process


@contextmanager
def running_cluster(folder, workers=2):
    started = Cluster(folder)
    try:
        started.start_scheduler()
        started.add_workers(workers)
        yield started
    finally:
        started.stop()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with running_cluster(tmp_path_factory.mktemp("cluster")) as started:
        yield started
