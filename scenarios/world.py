"""The mosaik world of a study: which simulators run, and what flows between them."""

import asyncio
import datetime as dt
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from pathlib import Path
from typing import Any

import mosaik
import numpy as np
from mosaik.exceptions import SimulationError

from market.admm.roles import Host
from market.arrays import Floats, Ints
from market.devices.kinds import initial_state, state_columns
from market.errors import RunError
from scenarios.inputs.study.model import Study
from simulators.inputs import Forecast, LocalDay, Network, Setup
from simulators.recorder.simulator import PER_DEVICE
from simulators.stores.behind import one_behind

# Passing on whole days saves mosaik's work per step, but holds more in memory. With more devices
# than this, that work no longer counts.
_MOST_BY_DAY = 10_000
_SIMULATORS: Any = {
    "Forecast": {"python": "simulators.forecast:ForecastSimulator"},
    "Market": {"python": "simulators.market:MarketSimulator"},
    "Devices": {"python": "simulators.devices:DeviceSimulator"},
    "Guard": {"python": "simulators.operation.simulator:GuardSimulator"},
    "Grid": {"python": "simulators.grid.simulator:GridSimulator"},
    "Recorder": {"python": "simulators.recorder.simulator:Recorder"},
}


def setup_of(
    study: Study, skip_days: int = 0, state: Floats | None = None, taps: Ints | None = None
) -> Setup:
    """What the simulators need to run a study, from its start or from a later day's."""
    source = study.source
    return Setup(
        feeder=source.feeder,
        network=Network(source.net, source.net_buses, source.terminals),
        ac_engine=study.ac_engine,
        devices=study.devices,
        settings=study.settings,
        days=[_local_day(study, date) for date in study.dates[skip_days:]],
        state=initial_state(study.devices) if state is None else state,
        timezone=study.timezone,
        step_minutes=study.step_minutes,
        lookahead_hours=study.lookahead_hours,
        seed=study.seed,
        errors=study.errors,
        operation=study.operation,
        taps=np.zeros(len(source.feeder.tap_changers), np.int64) if taps is None else taps,
    )


def _local_day(study: Study, date: dt.date) -> LocalDay:
    measured = study.measured and study.measured.at(study.steps_of(date))
    return LocalDay(date, study.series_of(date).index, study.unsettled_day(date), measured)


def simulate(
    setup: Setup, folder: Path, on_stored: Callable[[dt.date], None], host: Host | None = None
) -> None:
    """Run every day of `setup` into a claimed folder, or raise."""
    stored = []

    def note(date: dt.date) -> None:
        stored.append(date)
        on_stored(date)

    try:
        with one_behind() as start:
            storing = {"folder": folder, "on_stored": note, "start_storing": start}
            _run_to_end(_run_world(setup, storing, host))
    except SimulationError as error:
        raise RunError(f"The co-simulation failed: {error}") from error
    # mosaik returns normally from some failures, so only stored days count as success.
    if len(stored) < len(setup.days):
        raise RunError(f"The co-simulation stopped on {setup.days[len(stored)].date}.")


async def _run_world(setup: Setup, storing: dict[str, Any], host: Host | None) -> None:
    # Without the cache, mosaik holds a value only until it is delivered.
    seconds = setup.step_minutes * 60
    async with mosaik.AsyncWorld(_SIMULATORS, time_resolution=seconds, cache=False) as world:
        start = partial(world.start, setup=setup, by_day=len(setup.devices) <= _MOST_BY_DAY)
        forecast = await (await start("Forecast")).Forecast()
        market = await (await start("Market", host=host)).Market()
        physical = await start("Devices")
        devices = await physical.Devices()
        if is_guarded := setup.operation.guard != "none" or setup.days[0].problem.has_controls:
            # The guard steps after the passive loads and before the devices, so they must part.
            physical = await start("Devices")
        passive = await physical.PassiveLoads()
        grid = await (await start("Grid")).Grid()
        recording = await start("Recorder", **storing)
        recorder = await recording.Recorder()

        world.connect(forecast, market, *Forecast._fields)
        world.connect(forecast, devices, "load", "pv", "outdoor_c")
        world.connect(forecast, passive, "load", "generation")
        world.connect(market, devices, "schedule_kw", "schedule_kvar")
        first: Any = state_columns(setup.devices, setup.state)
        world.connect(devices, market, *first, time_shifted=True, initial_data=first)
        world.connect(market, grid, "bus_schedule_kw", "bus_schedule_kvar")
        world.connect(devices, grid, "bus_kw", "bus_kvar")
        world.connect(passive, grid, "bus_kw", "bus_kvar")

        world.connect(forecast, recorder, *Forecast._fields)
        world.connect(market, recorder, "clearing")
        world.connect(devices, recorder, *PER_DEVICE)
        world.connect(passive, recorder, ("bus_kw", "passive_kw"))
        world.connect(grid, recorder, "flows")

        if is_guarded:
            guard = await (await start("Guard", host=host)).Guard()
            world.connect(forecast, guard, *Forecast._fields)
            world.connect(market, guard, "schedule_kw", "schedule_kvar", "clearing")
            world.connect(passive, guard, "bus_kw", "bus_kvar")
            world.connect(devices, guard, *first, time_shifted=True, initial_data=first)
            world.connect(guard, devices, "orders")
            world.connect(guard, recorder, "orders")
        if len(setup.taps):
            world.connect(market, grid, "schedule_taps")
            world.connect(guard, grid, "taps")
            first = {"taps": setup.taps}
            world.connect(guard, market, "taps", time_shifted=True, initial_data=first)
        await world.run(until=sum(map(len, setup.days)), print_progress=False)


def _run_to_end(coroutine: Coroutine[Any, Any, None]) -> None:
    """Like `asyncio.run`, but Ctrl-C acts at once, and it works within a notebook's own loop."""
    loop = asyncio.new_event_loop()
    # The first failure is raised. What the other simulators make of it adds nothing.
    loop.set_exception_handler(lambda loop, context: None)
    task = loop.create_task(coroutine)

    def drive() -> None:
        try:
            loop.run_until_complete(task)
        finally:
            while left := asyncio.all_tasks(loop):
                for other in left:
                    other.cancel()
                loop.run_until_complete(asyncio.wait(left))

    try:
        if not _is_in_loop():
            return drive()
        with ThreadPoolExecutor(1) as thread:
            outcome = thread.submit(drive)
            try:
                wait([outcome])
            except KeyboardInterrupt:
                loop.call_soon_threadsafe(task.cancel)
                raise
            return outcome.result()
    finally:
        if not loop.is_running():
            loop.close()


def _is_in_loop() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True
