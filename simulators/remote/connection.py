"""A Dask client in a thread of its own, on which no wait for a silent process is endless."""

import asyncio
import logging
import math
import threading
from collections.abc import Awaitable, Coroutine, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any, TypeVar
from urllib.parse import urlsplit

import dask
from dask.utils import parse_timedelta
from distributed import Client

from market.errors import InputError, RunError

Result = TypeVar("Result")

CONNECT_SECONDS = 10.0
POLL_SECONDS = 0.1
_CLOSE_SECONDS = 1.0
_SCHEMES = ("tcp", "tls", "ws", "wss")


class Connection:
    """`client` is asynchronous: use it only in coroutines given to `run`."""

    def __init__(self, address: str, loop: asyncio.AbstractEventLoop) -> None:
        self.address, self._loop = address, loop
        self.patience_seconds = patience_seconds()
        self.client: Any = None

    def run(self, coroutine: Coroutine[Any, Any, Result]) -> Result:
        """Blocks the caller, who may be inside another event loop."""
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    async def running_workers(self) -> dict[str, str]:
        """The names of the workers that take tasks, by address."""
        try:
            if self.client.status != "running":
                raise ConnectionError
            cluster = await within(self.patience_seconds, self.client.scheduler.identity())
        except Exception as error:
            silent = f": no answer for {self.patience_seconds:g} s"
            cause = silent if isinstance(error, TimeoutError) else ""
            raise RunError(f"Lost the scheduler at {self.address}{cause}.") from None
        workers = cluster["workers"].items()
        return {at: str(its["name"]) for at, its in workers if its["status"] == "running"}

    async def open(self) -> None:
        seconds = min(CONNECT_SECONDS, self.patience_seconds)
        try:
            self.client = Client(
                self.address, asynchronous=True, set_as_default=False, timeout=seconds
            )
            # Dask's own timeout leaves out the handshake, so a silent port would hang it.
            await within(seconds, self.client)
        except Exception as error:  # another service's answer fails in many ways
            timed_out = isinstance(error, OSError)
            cause = f"within {seconds:g} s" if timed_out else f"({type(error).__name__}: {error})"
            raise RunError(
                f"No Dask scheduler answered at {self.address} {cause}. Check the address, or "
                "leave out --scheduler to work on this machine."
            ) from None

    async def close(self) -> None:
        if self.client is None:
            return
        with suppress(Exception):
            await within(_CLOSE_SECONDS, self.client.close())
        # A frozen scheduler never confirms, and Dask would try again when it collects the client.
        self.client.status = "closed"
        with suppress(Exception):
            await within(_CLOSE_SECONDS, self.client.rpc.close())


@contextmanager
def connected(address: str) -> Iterator[Connection]:
    check_address(address)
    with quiet(), _loop_in_thread() as loop:
        connection = Connection(address, loop)
        try:
            connection.run(connection.open())
            yield connection
        finally:
            connection.run(connection.close())


def patience_seconds() -> float:
    """How long a process may be silent: Dask's own setting for a dead connection, 30 s."""
    return float(parse_timedelta(dask.config.get("distributed.comm.timeouts.tcp")))


def check_address(address: str) -> None:
    try:
        parts = urlsplit(address if "://" in address else f"tcp://{address}")
        has_extras = parts.path or parts.query or parts.fragment or "@" in parts.netloc
        is_valid = parts.scheme in _SCHEMES and parts.hostname and parts.port and not has_extras
    except (TypeError, ValueError):
        is_valid = False
    if not is_valid or address.split() != [address]:
        raise InputError(
            f"--scheduler {address!r} is not the address of a Dask scheduler. "
            "Write it as tcp://HOST:PORT, as `dask scheduler` prints it."
        )


async def within(seconds: float, awaitable: Awaitable[Result]) -> Result:
    """Like `asyncio.wait_for`, but time in which this process is suspended does not count."""
    task = asyncio.ensure_future(awaitable)
    try:
        for _ in range(math.ceil(seconds / POLL_SECONDS)):
            if await finishes(task):
                return task.result()
        raise TimeoutError
    finally:
        task.cancel()


async def finishes(task: asyncio.Future[Any]) -> bool:
    """Wait for the task, but only until it is time to look around again."""
    await asyncio.wait([task], timeout=POLL_SECONDS)
    if task.cancelled():  # by Dask, as it closes its connections
        raise ConnectionError
    return task.done()


@contextmanager
def quiet() -> Iterator[None]:
    """Dask logs a traceback for each event that is retried or reported here."""
    names = [name for name in logging.root.manager.loggerDict if name.startswith("distributed")]
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


@contextmanager
def _loop_in_thread() -> Iterator[asyncio.AbstractEventLoop]:
    started: Future[asyncio.AbstractEventLoop] = Future()
    stop = asyncio.Event()

    async def serve() -> None:
        loop = asyncio.get_running_loop()
        # Calls that were given up on fail later, with nothing to add.
        loop.set_exception_handler(lambda loop, context: None)
        started.set_result(loop)
        await stop.wait()

    thread = threading.Thread(target=asyncio.run, args=(serve(),), name="dask-client", daemon=True)
    thread.start()
    loop = started.result()
    try:
        yield loop
    finally:
        loop.call_soon_threadsafe(stop.set)
        thread.join(_CLOSE_SECONDS)
