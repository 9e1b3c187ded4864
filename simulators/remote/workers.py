"""The cluster's workers as the client sees them: which can be used, and calls to their actors."""

import asyncio
import math
import pickle
import pkgutil
from collections.abc import Awaitable, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar
from uuid import uuid4

from distributed.protocol import to_serialize

from market.errors import RunError
from simulators.remote import actor as hosted
from simulators.remote.connection import POLL_SECONDS, Connection, finishes, within

Result = TypeVar("Result")

_FIRST_IN_LINE = 1_000_000  # Dask's priority, so that an actor waits for no queue of tasks


@dataclass(frozen=True)
class Worker:
    name: str
    address: str

    def __str__(self) -> str:
        return self.address if self.name == self.address else f"{self.name} ({self.address})"


class WorkerLostError(Exception):
    """`is_gone`: it died. Otherwise the scheduler may still list it, though it is of no use."""

    def __init__(self, worker: Worker, what: str = "was lost", *, is_gone: bool = True) -> None:
        super().__init__(f"Worker {worker} {what}")
        self.worker, self.is_gone = worker, is_gone


class Roster:
    """The usable workers. Their order lasts, so that each keeps its role from day to day."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._workers: list[Worker] = []
        self._useless: set[Worker] = set()

    def strike(self, loss: WorkerLostError) -> None:
        if loss.worker in self._workers:
            self._workers.remove(loss.worker)
        if not loss.is_gone:
            self._useless.add(loss.worker)

    async def call_roll(self, losses: list[WorkerLostError]) -> list[Worker]:
        """Those that answer, after a wait for the first one if need be. Adds to `losses`."""
        connection = self._connection
        for _ in range(math.ceil(connection.patience_seconds / POLL_SECONDS)):
            names = await connection.running_workers()
            listed = [Worker(name, address) for address, name in names.items()]
            known = [worker for worker in self._workers if worker in listed]
            new = set(listed) - set(known) - self._useless
            self._workers = known + sorted(new, key=str)
            for loss in filter(None, await together(map(self._check, self._workers))):
                self.strike(loss)
                losses.append(loss)
            if self._workers:
                return list(self._workers)
            await asyncio.sleep(POLL_SECONDS)
        raise RunError(
            "".join(f"{loss}. " for loss in losses)
            + f"The scheduler at {connection.address} has had no usable worker for "
            f"{connection.patience_seconds:g} s. Start one with `dask worker {connection.address}`."
        )

    async def _check(self, worker: Worker) -> WorkerLostError | None:
        """Ask for its build by a function of the standard library, which any worker can load."""
        connection = self._connection
        question = connection.client.rpc(worker.address).run(
            function=hosted.pack(pkgutil.resolve_name),
            args=hosted.pack((f"{hosted.__name__}:BUILD",)),
        )
        try:
            answer = await within(connection.patience_seconds, question)
        except OSError:
            return WorkerLostError(worker, "cannot be reached from this machine", is_gone=False)
        except Exception as error:
            found = f"cannot load twoloop ({type(error).__name__}: {error})"
        else:
            if answer.get("result") == hosted.BUILD:
                return None
            found = _mismatch(answer)
        raise RunError(
            f"Worker {worker} {found}. Install twoloop {hosted.BUILD} there, as on this machine, "
            "and restart the worker."
        )


def _mismatch(answer: dict[str, Any]) -> str:
    if answer["status"] == "OK":
        return f"has twoloop {answer['result']}"
    return f"cannot load twoloop ({answer['exception_text']})"


class Actor:
    """One actor on one worker. Its data and messages go there directly, past the scheduler.

    Dask's own handle is not used: it belongs to the process's default client, and its calls wait
    for ever on a frozen worker.
    """

    def __init__(self, connection: Connection, worker: Worker, role: type) -> None:
        self._connection, self._worker, self._role = connection, worker, role
        self._rpc = connection.client.rpc(worker.address)
        self._future: Any = None

    async def start(self, *own_data: object) -> None:
        patience_seconds = self._connection.patience_seconds
        try:
            # An empty actor as bytes, so that the scheduler needs no twoloop and sees no data.
            self._future = self._connection.client.submit(
                pickle.loads,
                hosted.pack(hosted.AgentActor()),
                key=f"twoloop-{self._role.__name__.lower()}-{uuid4().hex}",
                actor=True,
                workers=[self._worker.address],
                priority=_FIRST_IN_LINE,
            )
            await within(patience_seconds, self._started())
        except TimeoutError:
            what = f"started no actor within {patience_seconds:g} s"
            raise WorkerLostError(self._worker, what, is_gone=False) from None
        except Exception:
            raise WorkerLostError(self._worker) from None
        await self._execute("start", (self._role, own_data))

    async def call(self, method: str, *arguments: object) -> Any:
        return await self._execute("call", (method, arguments))

    def release(self) -> None:
        if self._future is not None:
            self._future.release()

    async def _started(self) -> None:
        while self._future.status == "pending":
            if self._worker.address not in await self._connection.running_workers():
                raise ConnectionError
            await asyncio.sleep(POLL_SECONDS / 20)

    async def _execute(self, function: str, content: object) -> Any:
        packed = to_serialize(hosted.pack(content))
        try:
            call = self._rpc.actor_execute(function=function, actor=self._future.key, args=[packed])
            answer = (await self._while_alive(call))["result"]
        except TimeoutError:
            what = f"gave no sign of life for {self._connection.patience_seconds:g} s"
            raise WorkerLostError(self._worker, what, is_gone=False) from None
        except Exception:  # an agent's own errors come in the answer, so the worker has failed
            raise WorkerLostError(self._worker) from None
        result, failure = pickle.loads(answer)
        if isinstance(failure, str):
            raise RunError(
                f"An agent ({self._role.__name__}) failed on worker {self._worker}: {failure}\n"
                "The worker's log has the details."
            )
        if failure is not None:
            raise failure
        return result

    async def _while_alive(self, call: Awaitable[Result]) -> Result:
        """A call may take any time, as a first compile does, while the worker answers pings."""
        task, pings = asyncio.ensure_future(call), None
        try:
            while not await finishes(task):
                if self._future.status != "finished":  # the scheduler saw the worker go
                    raise ConnectionError
                pings = pings or asyncio.ensure_future(self._ping_until_silent())
                if pings.done():
                    pings.result()
            return task.result()
        finally:
            task.cancel()
            if pings:
                pings.cancel()

    async def _ping_until_silent(self) -> None:
        while True:
            # A worker that is slow to accept a connection has the same time as any other.
            await within(self._connection.patience_seconds, self._ping())
            await asyncio.sleep(10 * POLL_SECONDS)

    async def _ping(self) -> None:
        while True:
            try:
                await self._rpc.identity()
                return
            except OSError:
                await asyncio.sleep(POLL_SECONDS)


async def together(calls: Iterable[Awaitable[Result]]) -> list[Result]:
    """All at once. The first failure ends the others."""
    tasks = [asyncio.ensure_future(call) for call in calls]
    try:
        return await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            task.cancel()
