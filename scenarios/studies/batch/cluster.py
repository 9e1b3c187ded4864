"""A Dask cluster for whole runs: somebody's scheduler, or workers on this machine."""

import asyncio
import logging
import math
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, Future, LocalCluster
from tqdm import tqdm

from market.errors import RunError
from simulators.remote.connection import CONNECT_SECONDS, check_address, quiet

WORKER_WAIT_SECONDS = 60
SLOW_DOWNLOAD_SECONDS = 30
_ANSWER_SECONDS = 60
_POLL_SECONDS = 0.5
_LOOPBACK = "127.0.0.1"
# Dask watches its processes many times a second, which interrupts the runs.
_UNWATCHED: dict[str, Any] = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
}
_LOCAL_SETTINGS: dict[str, Any] = _UNWATCHED | {
    # A solver may hold the interpreter for minutes, and a dead process is noticed without this.
    "distributed.scheduler.worker-ttl": None,
    "distributed.scheduler.http.routes": [],
}


class _Job:
    """Waits for a result and downloads it, on a thread of its own, so the cluster stays watched."""

    def __init__(self, name: str, future: Future, has_news: threading.Event) -> None:
        self.name, self.outcome, self._say_at = name, list[Any](), math.nan

        def fetch() -> None:
            try:
                self.outcome.append(future.result())
            except (Exception, asyncio.CancelledError) as error:
                self.outcome.append(error)
            has_news.set()

        future.add_done_callback(lambda _: has_news.set())
        threading.Thread(target=fetch, name="download", daemon=True).start()

    def say_if_slow(self) -> None:
        if math.isnan(self._say_at):
            self._say_at = time.monotonic() + SLOW_DOWNLOAD_SECONDS
        if time.monotonic() > self._say_at:
            self._say_at = math.inf
            tqdm.write(
                f"Still downloading the results of {self.name}: the link is slow.", sys.stderr
            )


class Cluster:
    def __init__(self, client: Client, local: "_Workers | None" = None) -> None:
        self._client, self._local = client, local
        scheduler: Any = client.scheduler
        self._scheduler, self._address = scheduler, scheduler.address
        self._staffed_at = time.monotonic()

    def map(
        self, task: Callable[..., Any], jobs: Iterable[tuple[str, Any]]
    ) -> Iterator[tuple[str, Any]]:
        """Call `task(name, payload)` on the workers, and yield each name with its result or error.

        Dask itself gives the job of a killed worker to another, up to three times. A job is handed
        over only when a worker is free, so that none waits behind a long one. A result may take
        any time to download, and the workers meanwhile go on, by one job each.
        """
        jobs = iter(jobs)
        pending: dict[Future, _Job] = {}
        has_news = threading.Event()
        while True:
            workers = max(self._count_workers(), 1)
            running = sum(not future.done() for future in pending)
            room = min(workers - running, 2 * workers - len(pending))
            for name, payload in islice(jobs, max(room, 0)):
                future = self._client.submit(task, name, payload, pure=False)
                pending[future] = _Job(name, future, has_news)
            if not pending:
                return
            has_news.wait(_POLL_SECONDS)  # Dask's own `wait` needs a default client
            has_news.clear()
            for future, job in list(pending.items()):
                if future.cancelled():
                    raise self._lost()
                if job.outcome:
                    yield pending.pop(future).name, job.outcome.pop()
                elif future.done():
                    job.say_if_slow()

    def _count_workers(self) -> int:
        if self._local:
            self._local.replace_dead()
        if self._client.status != "running":
            raise self._lost()
        try:
            ask = self._scheduler.ncores
            workers = len(self._client.sync(ask, callback_timeout=_ANSWER_SECONDS))
        except (OSError, RuntimeError) as error:
            raise self._lost() from error
        if workers:
            self._staffed_at = time.monotonic()
        elif time.monotonic() - self._staffed_at > WORKER_WAIT_SECONDS:
            if self._local:
                raise RunError(f"No worker started on this machine: {self._local.last_words()}")
            raise RunError(
                f"The scheduler at {self._address} has had no worker for {WORKER_WAIT_SECONDS} s. "
                f"Start one with `dask worker {self._address}`, then repeat the command."
            )
        return workers

    def _lost(self) -> RunError:
        return RunError(
            f"Lost the scheduler at {self._address}. Finished runs are kept: repeat the command."
        )


class _ImpatientClient(Client):
    """Dask's own timeout leaves out the handshake, so a port that stays silent would hang it."""

    def start(self, **options: Any) -> None:
        try:
            super().start(callback_timeout=CONNECT_SECONDS, **options)
        except Exception:
            self.close(timeout=1)
            raise


@contextmanager
def remote_cluster(address: str) -> Iterator[Cluster]:
    check_address(address)
    with quiet():
        try:
            client = _ImpatientClient(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except Exception as error:  # another service's answer fails in many ways
            raise RunError(
                f"No Dask scheduler answered at {address} within {CONNECT_SECONDS:g} s. Check the "
                "address, or leave out --scheduler to work on this machine."
            ) from error
        with client:
            yield Cluster(client)


@contextmanager
def local_cluster(workers: int) -> Iterator[Cluster]:
    """A scheduler in this process and `workers` processes, all on loopback.

    The workers are started as programs of their own. Dask's usual way imports the caller's script
    again in each, which fails for a script without a `__main__` guard.
    """
    with ExitStack() as stack:
        stack.enter_context(quiet())
        stack.enter_context(dask.config.set(_LOCAL_SETTINGS))
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="twoloop-")))
        scheduler = LocalCluster(
            n_workers=0,
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        )
        stack.enter_context(scheduler)
        processes = _Workers(scheduler.scheduler_address, workers, scratch)
        stack.callback(processes.stop)
        client = stack.enter_context(Client(scheduler, set_as_default=False))
        yield Cluster(client, processes)


class _Workers:
    def __init__(self, address: str, count: int, scratch: Path) -> None:
        self._address, self._scratch = address, scratch
        self._log = scratch / "workers.log"
        self._cores_each = max(CPU_COUNT // count, 1)
        self._processes = [self._start() for _ in range(count)]

    def replace_dead(self) -> None:
        for place, process in enumerate(self._processes):
            if process.poll() is not None:
                self._processes[place] = self._start()

    def last_words(self) -> str:
        lines = self._log.read_text(errors="replace").strip().splitlines()
        return lines[-1] if lines else f"none answered within {WORKER_WAIT_SECONDS} s."

    def stop(self) -> None:
        for process in self._processes:
            process.kill()
            process.wait()

    def _start(self) -> subprocess.Popen[bytes]:
        options = {
            "--nthreads": 1,
            "--host": _LOOPBACK,
            "--dashboard-address": f"{_LOOPBACK}:0",
            "--memory-limit": 0,
            "--death-timeout": WORKER_WAIT_SECONDS,
            "--local-directory": self._scratch,
        }
        command = [sys.executable, "-m", "scenarios.studies.batch.worker", self._address]
        command += ["--no-nanny", "--no-dashboard", *(f"{k}={v}" for k, v in options.items())]
        threads = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
        environment = dict.fromkeys(threads, str(self._cores_each)) | dict(os.environ)
        for key, value in _UNWATCHED.items():
            environment["DASK_" + key.upper().replace(".", "__").replace("-", "_")] = str(value)
        environment["TMPDIR"] = str(self._scratch)  # so that a killed worker leaves nothing behind
        with self._log.open("ab") as log:
            return subprocess.Popen(
                command,
                cwd=Path(__file__).parents[3],  # where these packages are, installed or not
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,  # Ctrl-C reaches this process alone, which stops them
            )
