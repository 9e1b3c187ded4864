"""Both guards with every kind of device, on three phases, over JSON and through a resume."""

import cvxpy as cp
import pytest

import twoloop
from scenarios.inputs.study.load import load_study
from scenarios.run import run_study
from tests.cosim.studies import assert_same_results
from tests.cosim.test_foreign_scenario import SIMULATORS, play
from tests.operation import three_buses as tb
from tests.shared import ROOT

DEVICES = """\
prosumer,bus,device,kind,kw,cost_per_mwh,flex_share,flex_hours,kwh,kva,arrive,depart,trip_kwh,\
loss_kw_per_k,heat_kwh_per_k
anna,2,home,load,12,5,0.3,,,,,,,,
anna,2,roof,pv,30,,,,,30,,,,,
anna,2,store,battery,15,2,,,40,16,,,,,
ben,3,home,load,8,5,0.3,4,,,,,,,
ben,3,car,ev,11,20,,,60,,18:00,07:00,15,,
ben,3,pump,heat_pump,6,,,,,,,,,0.3,6
carl,3,wallbox,ev,11,,,,,,,,,,
carl,3,diesel,generator,3,300,,,,,,,,,
"""
SESSIONS = """\
prosumer,device,arrive,depart,kwh
carl,wallbox,2024-07-08 00:20,2024-07-08 09:00,25
carl,wallbox,2024-07-08 21:30,2024-07-09 08:00,30
"""
STUDY = """\
time = {{ days = 2, lookahead_hours = 6 }}
feeder.source = "feeder.csv"
prosumers = {{ devices = "devices.csv", sessions = "sessions.csv" }}
tariff = {{ network_per_mwh = 20, peak_per_kw_day = 0.01 }}
operation.guard = "{}"
actuals = {{ load_error = 0.2, pv_error = 0.2, persistence_hours = 2 }}
[series]
price = {{ file = "series.csv", column = "price" }}
temperature = {{ file = "series.csv", column = "temperature" }}
"""


def write_study(folder, guard):
    price = [20, 10, 15, 30, 60, 90] + [120] * 4 + [70] * 6 + [200] * 5 + [60, 40, 30]
    tb.study(
        folder, [tb.load(2, 1)], {}, (28, ""), passive_kw=3, days=2, price=price, temperature=2
    )
    (folder / "devices.csv").write_text(DEVICES)
    (folder / "sessions.csv").write_text(SESSIONS)
    (folder / "study.toml").write_text(STUDY.format(guard))
    return folder / "study.toml"


def acted(results, guard):
    return results.days["recleared_steps" if guard == "market" else "curtailed_steps"]


@pytest.fixture(scope="module", params=["curtail", "market"])
def guarded(request, tmp_path_factory):
    study = write_study(tmp_path_factory.mktemp("study"), request.param)
    return request.param, study, run_study(load_study(study), study.parent / "out", report=False)


def test_every_kind_gets_what_it_needs_within_the_limits(guarded):
    guard, _, results = guarded
    assert acted(results, guard).min() > 0
    assert tb.broken_limits(results) == 0
    # A cut cools a house that is at the bottom of its band. The market asks somebody else.
    assert set(results.violations["kind"]) == ({"comfort"} if guard == "curtail" else set())
    assert results.devices.query("device == 'wallbox'")["actual_kw"].sum() == pytest.approx(
        55, 1e-4
    )
    assert results.accounts.query("account == 'lmo'")["amount"].sum() == pytest.approx(0)


def test_a_resumed_run_is_the_same(guarded, tmp_path):
    _, study, results = guarded
    run_study(load_study(study, {"time.days": 1}), tmp_path, report=False)
    run_study(load_study(study), tmp_path, resume=True, report=False)
    assert_same_results(results.folder, tmp_path)


@pytest.mark.parametrize("guarded", ["market"], indirect=True)
def test_the_guard_works_in_a_scenario_of_ones_own_over_json(guarded, tmp_path):
    _, study, results = guarded
    params, state = {"study": str(study), "json": True}, ("stored_kwh", "temperature_c")

    async def wire(world, entity):
        market, guard, devices, grid = [
            await entity(name, **params) for name in ("Market", "Guard", "Devices", "Grid")
        ]
        passive = await entity("Devices", "PassiveLoads", **params)
        recorder = await entity("Recorder", study=str(study), out=tmp_path / "out")
        first = {name: [] for name in state}
        world.connect(devices, market, *state, time_shifted=True, initial_data=first)
        world.connect(market, guard, "schedule_kw", "schedule_kvar", "clearing")
        world.connect(market, grid, "bus_schedule_kw", "bus_schedule_kvar")
        world.connect(guard, devices, "orders")
        for source, target in ((passive, guard), (devices, grid), (passive, grid)):
            world.connect(source, target, "bus_kw", "bus_kvar")
        world.connect(market, recorder, "clearing")
        world.connect(guard, recorder, "orders")
        world.connect(devices, recorder, "actual_kw", "actual_kvar", "unchanged_kw", *state)
        world.connect(devices, recorder, "shortfall_kwh")
        world.connect(passive, recorder, ("bus_kw", "passive_kw"))
        world.connect(grid, recorder, "flows")

    play(wire, 48, SIMULATORS | {"Guard": {"python": "twoloop:GuardSimulator"}})
    found = twoloop.load(tmp_path / "out")
    assert list(found.bills["bill"]) == pytest.approx(list(results.bills["bill"]))
    assert list(found.days["notes"]) == list(results.days["notes"])


class Kiln(twoloop.Device):
    def model(self, day, power_kw):
        return 0, [power_kw >= 0, cp.sum(power_kw[: day.committed]) * day.step_hours == 8]


def test_a_device_of_ones_own_keeps_its_schedule(tmp_path):
    real = tb.measured(tmp_path, load=[1.4] + [1] * 23)
    rows, price = [tb.battery(2, 30, 100), tb.load(3, 10)], [10, 20, 30, 40] + [90] * 20
    tb.study(tmp_path, rows, {}, (30, ""), price=price)
    kiln = Kiln("kiln", prosumer="potter", kw=2, bus=3)
    study = load_study(tmp_path / "study.toml", real | {"operation.guard": "market"}, [kiln])
    results = run_study(study, tmp_path / "out", report=False)
    assert results.system["recleared"][0] and tb.broken_limits(results) == 0
    planned, drawn = (tb.by_hour(results, name)["potter"] for name in ("scheduled_kw", "actual_kw"))
    assert list(drawn) == list(planned) and drawn[0] == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize(
    "keys",
    [
        {"operation.guard": "market", "market.risk": 0.3},
        {"operation.guard": "curtail", "market.method": "envelopes"},
    ],
)
def test_opendss_finds_the_limits_kept_on_three_phases(tmp_path, keys):
    feeder = {"source": str(ROOT / "tests/opendss/hamlet/Master.dss"), "v_min_pu": 0.962}
    keys = keys | {"time.days": 1, "time.lookahead_hours": 0, "feeder": feeder}
    keys |= {"prosumers.share": 1, "actuals.load_error": 0.2, "actuals.pv_error": 0.2}
    results = run_study(load_study(None, keys), tmp_path, report=False)
    assert acted(results, keys["operation.guard"]).sum() > 0
    assert tb.broken_limits(results) == 0
