"""Devices from Python, and studies with everything, through resuming and on a cluster."""

import runpy
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog

import twoloop
from market.methods.registry import METHODS
from simulators.stores.layout import finished_days
from tests.cluster import running_cluster
from tests.cosim.studies import assert_same_results
from tests.inputs.files import refusal
from tests.prosumers.everything import EXAMPLE, electrolyser, everything
from tests.prosumers.street import LOAD, run, street
from tests.shared import ROOT

PRICES = np.random.default_rng(0).uniform(20, 200, 24).round()


class Well(twoloop.Device):
    """Pumps 12 kWh a day, and one more on each day after."""

    kwh = 12

    def model(self, day, power_kw):
        pumped_kwh = cp.sum(power_kw[: day.committed]) * day.step_hours
        return 0.002 * power_kw * day.step_hours, [power_kw >= 0, pumped_kwh == self.kwh]

    def end_day(self, day, power_kw):
        self.kwh = round(power_kw.sum() * day.step_hours) + 1


def stating(statement):
    return type("Odd", (twoloop.Device,), {"model": lambda _, day, kw: statement(kw)})("x", "a", 1)


@pytest.mark.parametrize("method", METHODS)
def test_it_trades_under_every_method(tmp_path, method):
    path = street(tmp_path, LOAD, price=PRICES, keys="time.lookahead_hours = 0")
    tables = twoloop.clear_day(path, method=method, devices=[Well("well", "a", 4)])
    kw = tables["devices"].query("device == 'well'").scheduled_kw.to_numpy()
    assert kw.sum() == pytest.approx(12, abs=1e-4)
    assert tables["days"].device_cost.item() == pytest.approx(0.024, abs=1e-5)
    if method not in ("operator", "bilevel", "unmanaged"):  # which do not follow the price
        assert kw @ PRICES == pytest.approx(4 * np.sort(PRICES)[:3].sum(), rel=0.02)


def test_the_electrolyser_against_a_linear_programme(tmp_path):
    """At the substation, its price is the wholesale price."""
    path = street(tmp_path, LOAD, price=PRICES, keys="time.lookahead_hours = 0")
    devices = twoloop.clear_day(path, devices=[electrolyser()])["devices"]
    kw = devices.query("prosumer == 'depot'").scheduled_kw.to_numpy()
    ramp, total, first = np.eye(24) - np.eye(24, k=-1), np.tri(24) / 55, 150 * np.eye(24)[0]
    used, last = 3 * np.arange(1, 25), 12 * np.eye(24)[-1]
    limits = np.concatenate([100 + first, 100 - first, 12 + used, 12 - used - last])
    best = linprog(PRICES + 5, np.vstack([ramp, -ramp, total, -total]), limits, bounds=(0, 400))
    assert kw @ (PRICES + 5) == pytest.approx(best.fun, rel=1e-4)


def test_the_example_keeps_its_ramp_and_tank_over_midnight(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(EXAMPLE), run_name="__main__")
    assert "3 of 3 days cleared" in capsys.readouterr().out
    kw = twoloop.load("results/week-1").devices.query("prosumer == 'depot'").actual_kw
    assert np.abs(np.diff(kw, prepend=150)).max() == pytest.approx(100, abs=1e-4)
    tank_kg = 12 + np.cumsum(kw / 55 - 3)
    assert (tank_kg.min(), tank_kg.max()) == pytest.approx((0, 24), abs=1e-4)


@pytest.mark.parametrize(
    ("devices", "words"),
    [
        ([Well], "not an instance"),
        ("devices.csv", "prosumers.devices"),
        ([Well("w", "new", 4)], "needs a bus"),
        ([Well("w", "new", 4, bus=9)], "not a bus of the feeder"),
        ([Well("w", "a", 4, bus=2)], "connected elsewhere, at bus 3"),
        ([Well("load", "a", 4)], "two devices called 'load'"),
        ([Well("w", "a", 4)] * 2, "given twice"),
        ([Well("w", "a", 0)], "kw must be above 0"),
        ([Well("w", "a", 0.1)], "has no schedule"),
        ([stating(lambda kw: [kw >= 0])], "two things"),
        ([stating(lambda kw: (-cp.square(kw), []))], "not convex"),
    ],
)
def test_a_faulty_device_is_refused_before_anything_is_written(tmp_path, devices, words):
    assert words in refusal(twoloop.run, street(tmp_path, LOAD), tmp_path / "out", devices=devices)
    assert not (tmp_path / "out").exists()


def test_only_the_same_devices_resume(tmp_path):
    path, well = street(tmp_path, LOAD, days=2), Well("well", "farm", 4, bus=2)
    assert twoloop.check(path, devices=[well]).devices["count"]["other"] == 1
    run(path, overrides={"time.days": 1}, devices=[well])
    altered = type("Well", (Well,), {"end_day": lambda *_: None})("well", "farm", 4, bus=2)
    others = {"is missing": [], "in kw": [Well("well", "farm", 5, 2)], "in end_day": [altered]}
    for words, devices in others.items():
        assert words in refusal(run, path, devices=devices, resume=True)
    bills = run(path, devices=[well], resume=True).bills.query("prosumer == 'farm'")
    assert bills.actual_kwh.tolist() == pytest.approx([12, 13], abs=1e-4)
    assert well.kwh == 12


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    path = everything(tmp_path_factory.mktemp("everything"))
    results = run(path, devices=[electrolyser()])
    assert set(results.days.status) == {"cleared"}
    return path, results.folder


def test_a_killed_run_with_everything_resumes_alike(unbroken, tmp_path):
    path, out = unbroken[0], tmp_path / "out"
    script = (
        "import os, sys, twoloop; from tests.prosumers.everything import electrolyser\n"
        "from scenarios import run; from simulators.stores.layout import finished_days\n"
        "run.tqdm.update = lambda *_: len(finished_days(out)) == 2 and os._exit(9)\n"
        "out = run.Path(sys.argv[2]); twoloop.run(sys.argv[1], out, devices=[electrolyser()])"
    )
    assert subprocess.run([sys.executable, "-c", script, path, out], cwd=ROOT).returncode == 9
    assert len(finished_days(out)) == 2
    run(path, out, devices=[electrolyser()], resume=True)
    assert_same_results(out, unbroken[1])


def test_a_shorter_study_has_the_same_first_day(unbroken, tmp_path):
    short = run(unbroken[0], tmp_path / "out", {"time.days": 1}, [electrolyser()]).devices
    long = twoloop.load(unbroken[1]).devices
    np.testing.assert_array_equal(short.actual_kw, long.actual_kw[: len(short)])
    assert twoloop.check(unbroken[0]).devices.kw["load"] == pytest.approx(1.71)


def test_workers_need_none_of_the_users_code(tmp_path, monkeypatch):
    (tmp_path / "plant.py").write_text(EXAMPLE.read_text())
    monkeypatch.syspath_prepend(tmp_path)
    devices = [__import__("plant").Electrolyser("stack", "works", 400, bus=1), electrolyser()]
    path = everything(tmp_path, days=2)
    with running_cluster(tmp_path, workers=1) as cluster:
        there = run(path, "there", devices=devices, scheduler=cluster.address)
    assert_same_results(there.folder, run(path, devices=devices).folder)


class Bakery(twoloop.Device):
    """Draws a tenth of the day of the month, in kW."""

    def model(self, day, power_kw):
        return 0, [power_kw == day.date.day / 10]


def test_it_knows_the_date(tmp_path):
    path = street(tmp_path, LOAD, days=2)
    devices = twoloop.run(path, tmp_path / "out", devices=[Bakery("oven", "a", 4)]).devices
    oven = devices.query("device == 'oven'")
    assert list(oven.actual_kw) == pytest.approx(list(oven.time.dt.day / 10), abs=1e-5)


def test_its_phase_must_be_its_prosumers():
    study = {"feeder": {"source": str(ROOT / "tests/opendss/hamlet/Master.dss")}}
    study |= {"time": {"days": 1}, "prosumers": {"share": 0}}
    first = Well("well", "farm", 4, bus="cross", phase="2")
    twoloop.check(
        study, devices=[first, Well("same", "farm", 4, phase="B"), Well("any", "farm", 4)]
    )
    with pytest.raises(twoloop.InputError, match="elsewhere, at bus cross phase 2"):
        twoloop.check(study, devices=[first, Well("other", "farm", 4, phase="1")])
