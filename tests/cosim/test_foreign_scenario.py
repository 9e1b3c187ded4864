"""The simulators in scenarios that are not twoloop's own."""

import asyncio
import json
import re
import sys

import mosaik
import mosaik_api_v3
import numpy as np
import pytest

import twoloop
from tests.cosim.studies import USUAL_TABLES, assert_same_results, write_study
from tests.shared import ROOT

SERIES = ("price_per_mwh", "load", "pv", "generation")
SIMULATORS = {
    "Forecast": {"python": "twoloop:ForecastSimulator"},
    "Market": {"python": "twoloop:MarketSimulator"},
    "Devices": {"python": "twoloop:DeviceSimulator"},
    "Grid": {"python": "twoloop:GridSimulator"},
    "Recorder": {"python": "twoloop:Recorder"},
    "Probe": {"python": f"{__name__}:Probe"},
}


class Probe(mosaik_api_v3.Simulator):
    """Sends one value every hour, and keeps what it receives."""

    def __init__(self):
        super().__init__({"models": {"Probe": {"public": True, "params": [], "attrs": ["x"]}}})

    def init(self, sid, time_resolution, value=None, received=None):
        self.value, self.received = value, [] if received is None else received
        return self.meta

    def create(self, num, model):
        return [{"eid": "probe", "type": model}]

    def step(self, time, inputs, max_advance):
        self.received.extend(inputs.get("probe", {}).get("x", {}).values())
        return time + 3600

    def get_data(self, outputs):
        return {"probe": {"x": self.value}}


def play(wire, hours, simulators=SIMULATORS):
    async def scenario():
        async with mosaik.AsyncWorld(simulators, {"start_timeout": 300}) as world:

            async def entity(name, model=None, **params):
                return await getattr(await world.start(name, **params), model or name)()

            await wire(world, entity)
            await world.run(until=hours * 3600)

    asyncio.run(scenario())


def test_a_whole_run_over_json_with_the_market_in_another_process(study, results, tmp_path):
    script = tmp_path / "serve.py"
    script.write_text(
        "import mosaik_api_v3, twoloop\nmosaik_api_v3.start_simulation(twoloop.MarketSimulator())"
    )
    remote = {"Market": {"cmd": f"%(python)s {script} %(addr)s", "posix": sys.platform != "win32"}}
    params = {"study": str(study), "json": True}

    async def wire(world, entity):
        forecast = await entity("Forecast", **params)
        market = await entity("Market", study=str(study))
        devices = await entity("Devices", **params)
        passive = await entity("Devices", "PassiveLoads", **params)
        grid = await entity("Grid", **params)
        recorder = await entity("Recorder", study=study, out=tmp_path / "out")
        world.connect(forecast, market, *SERIES)
        world.connect(market, devices, "schedule_kw")
        world.connect(
            devices, market, "stored_kwh", time_shifted=True, initial_data={"stored_kwh": []}
        )
        world.connect(market, grid, "bus_schedule_kw", "bus_schedule_kvar")
        for source in (devices, passive):
            world.connect(source, grid, "bus_kw", "bus_kvar")
        world.connect(market, recorder, "clearing")
        world.connect(devices, recorder, "actual_kw", "unchanged_kw", "stored_kwh", "shortfall_kwh")
        world.connect(passive, recorder, ("bus_kw", "passive_kw"))
        world.connect(grid, recorder, "flows")

    play(wire, 48, SIMULATORS | remote)
    assert {table.name for table in (tmp_path / "out").iterdir()} >= set(USUAL_TABLES)
    assert_same_results(tmp_path / "out", results.folder)


def test_the_market_alone_clears_foreign_prices(study):
    received = []

    async def wire(world, entity):
        market = await entity("Market", study=study, json=True)
        assert market.extra_info["devices"][-1] == "ben/car"
        world.connect(await entity("Probe", value=[70] * 24), market, ("x", "price_per_mwh"))
        world.connect(market, await entity("Probe", received=received), ("dlmp", "x"))

    play(wire, 48)
    dlmp = np.array(json.loads(json.dumps(received, allow_nan=False)))
    assert dlmp.shape == (48, 24, 69)
    np.testing.assert_allclose(dlmp[:, :, 0], 70 + 12, atol=0.1)


def test_the_grid_alone_solves_foreign_loads(tmp_path):
    from twoloop._api import open_study

    study = write_study(tmp_path, feeder="load_scale = 1")
    feeder = open_study(study).source.feeder
    received = []

    async def wire(world, entity):
        grid = await entity("Grid", study=study)
        for _ in range(2):
            world.connect(await entity("Probe", value=feeder.load_kw / 2), grid, ("x", "bus_kw"))
        world.connect(await entity("Probe", value=feeder.load_kvar), grid, ("x", "bus_kvar"))
        world.connect(grid, await entity("Probe", received=received), ("loss_kw", "x"))

    play(wire, 2)
    assert received == pytest.approx([224.99] * 2, abs=0.01)  # Baran and Wu's base case


@pytest.mark.parametrize(
    ("value", "hours", "message"),
    [([1, 2], 1, r"Grid.bus_kw needs values of shape \(69,\)"), ([0] * 69, 49, "study ends on")],
)
def test_mistakes_in_a_scenario_are_named(study, value, hours, message):
    async def wire(world, entity):
        grid = await entity("Grid", study=study)
        world.connect(await entity("Probe", value=value), grid, ("x", "bus_kw"))

    with pytest.raises(twoloop.RunError, match=message):
        play(wire, hours)


def test_the_example_in_the_docs(tmp_path, monkeypatch, capsys):
    page = (ROOT / "docs/mosaik.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {})
    assert 0.9 < float(capsys.readouterr().out.split()[-1]) < 1
