"""Where a day's agents sit on a cluster, and what happens when one of its workers is lost."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

from market.admm.dso import Dso
from market.admm.prosumers import Prosumers
from market.arrays import Floats
from market.day import Settings
from market.devices.forecasts import Forecasts
from market.devices.table import Devices
from market.errors import RunError
from market.methods.registry import method_of
from simulators.remote.connection import Connection, connected
from simulators.remote.stand_ins import RemoteDso, RemoteProsumers, split_evenly
from simulators.remote.workers import Actor, Roster, Worker, WorkerLostError, together

Result = TypeVar("Result")

_MOST_ATTEMPTS = 4  # at one day, which may itself be what kills the workers
_NOTICE_SECONDS = 0.5  # for the scheduler to learn of a death


@contextmanager
def connect(address: str) -> Iterator["ClusterHost"]:
    with connected(address) as connection:
        yield ClusterHost(connection)


class ClusterHost:
    """A `Host`. The first worker has the DSO, and each of the others a group of prosumers."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._roster = connection, Roster(connection)
        self._workers: list[Worker] = []
        self._actors: list[Actor] = []
        self._notes: list[str] = []
        self._groups = 0
        self._ever_shared = False

    def attempt(self, work: Callable[[], Result], notes: list[str]) -> Result:
        losses: list[WorkerLostError] = []
        for attempt in range(_MOST_ATTEMPTS):
            if attempt:
                time.sleep(_NOTICE_SECONDS)
            self._workers = self._connection.run(self._roster.call_roll(losses))
            self._notes = []
            try:
                result = work()
            except WorkerLostError as loss:
                self._roster.strike(loss)
                losses.append(loss)
            else:
                outcome = "The day was cleared again" if attempt else "The day was cleared"
                notes += [f"{loss}. {outcome} on the remaining workers." for loss in losses]
                notes += self._notes
                return result
            finally:
                self._connection.run(self._release())
        raise RunError(
            "".join(f"{loss}. " for loss in losses)
            + f"Gave up on the day after {_MOST_ATTEMPTS} attempts. See the workers' logs: "
            "they may have too little memory."
        )

    def prosumers(
        self, devices: Devices, forecasts: Forecasts, state: Floats, *options: object
    ) -> Prosumers:
        workers = self._workers[1:] or self._workers
        groups = split_evenly(len(devices.prosumer_names), len(workers))
        device_rows = [devices.rows_of(group) for group in groups]
        actors = [self._actor(worker, Prosumers) for worker in workers[: len(groups)]]
        starts = (
            actor.start(
                devices.subset(group), forecasts.subset(devices, group), state[rows], *options
            )
            for actor, group, rows in zip(actors, groups, device_rows, strict=True)
        )
        self._connection.run(together(starts))
        self._groups = len(groups)
        self._ever_shared |= len(self._workers) == 1
        return cast(Prosumers, RemoteProsumers(self._connection, actors, groups, device_rows))

    def dso(self, *own_data: Any) -> Dso:
        settings = next(item for item in own_data if isinstance(item, Settings))
        if not (method := method_of(settings)).runs_on_agents:
            self._notes.append(
                f"Method {method.name} pools all data in the client process. "
                "The cluster's agents only assessed its result."
            )
        actor = self._actor(self._workers[0], Dso)
        self._connection.run(actor.start(*own_data))
        return cast(Dso, RemoteDso(self._connection, actor))

    def summary(self) -> str:
        """A line for the terminal, after the last day."""
        groups = "1 group" if self._groups == 1 else f"{self._groups} groups"
        shared = " They had to share a worker." if self._ever_shared else ""
        return f"Cluster: the DSO and {groups} of prosumers at {self._connection.address}.{shared}"

    def _actor(self, worker: Worker, role: type) -> Actor:
        self._actors.append(Actor(self._connection, worker, role))
        return self._actors[-1]

    async def _release(self) -> None:
        while self._actors:
            self._actors.pop().release()
