"""Whole runs with default settings, against the answers of an independent model."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import twoloop
from scenarios.inputs.study.load import load_study
from tests.cosim.studies import run
from tests.shared import CASES, shared


@pytest.mark.parametrize("name", CASES)
def test_a_reference_day(name, tmp_path):
    folder = shared("cases", name)
    results = twoloop.run(folder / "study.toml", out=tmp_path / "run")
    (day,) = results.days.itertuples()
    assert day.status == "cleared"
    assert day.max_voltage_violation_pu <= 1e-4
    assert day.max_overload_percent <= 0.1
    np.testing.assert_allclose(results.system.loss_kw, results.system.ac_loss_kw, atol=0.1)

    expected = json.loads((folder / "expected.json").read_text())
    bound = next(
        expected[key] for key in ("cost", "lower_bound", "feasible_cost") if key in expected
    )
    assert day.cost <= bound + expected["tolerance"]
    if "feasible_cost" not in expected:
        assert day.cost >= bound - expected["tolerance"]
    if "cost" in expected:
        dlmp = results.buses.pivot(index="bus", columns="time", values="dlmp")
        np.testing.assert_allclose(dlmp, pd.read_csv(folder / "dlmp.csv", index_col=0), atol=0.1)

    # The devices' own physics would cut a schedule that breaks their limits.
    devices = results.devices
    np.testing.assert_allclose(devices.actual_kw, devices.scheduled_kw, atol=1e-6)
    if name == "flex-hours":
        study = load_study(folder / "study.toml")
        is_load = study.devices.kind == 0
        kw = devices.scheduled_kw.to_numpy().reshape(24, -1)[:, is_load]
        changed = np.abs(kw - np.outer(study.series["load"], study.devices.kw[is_load])) > 1e-9
        assert changed.sum(axis=0).max() == 4


HOMES = ("profiles", "winter", "sessions", "reactive", "tariff", "everything")


@pytest.mark.parametrize("name", HOMES)
def test_a_day_of_households(name, tmp_path):
    folder = shared("cases", f"homes-{name}")
    results = run(folder / "study.toml", tmp_path / "run")
    (day,) = results.days.itertuples()
    assert day.status == "cleared"
    assert day.max_voltage_violation_pu <= 1e-4
    assert day.max_overload_percent <= 0.1
    assert results.violations.empty

    expected = json.loads((folder / "expected.json").read_text())
    cost = day.cost + results.bills.network_charge.sum() + results.bills.peak_charge.sum()
    assert cost == pytest.approx(expected["cost_with_tariffs"], abs=expected["tolerance"])
    for price in ("dlmp", "dlmp_reactive"):
        found = results.buses.pivot(index="bus", columns="time", values=price)
        known = pd.read_csv(folder / f"{price}.csv", index_col=0)
        np.testing.assert_allclose(found, known, atol=0.1)
    devices = results.devices
    np.testing.assert_allclose(devices.actual_kw, devices.scheduled_kw, atol=1e-6)
    np.testing.assert_allclose(devices.actual_kvar, devices.scheduled_kvar, atol=1e-6)


@pytest.mark.parametrize("name", ["fifteen-bus-limits", "fifteen-bus-free"])
def test_a_generator_that_trades_reactive_power(name):
    folder = shared("cases", name)
    expected = json.loads((folder / "expected.json").read_text())
    tables = twoloop.clear_day(folder / "study.toml")
    assert tables["days"].status.tolist() == ["cleared"]
    dlmp = tables["buses"].pivot(index="time", columns="bus", values="dlmp")
    np.testing.assert_allclose(dlmp, [expected["dlmp_by_bus"]] * 24, atol=expected["tolerance"])


def test_the_congested_day_with_an_impossible_rating(tmp_path):
    for name in ("devices.csv", "series.csv"):
        shutil.copyfile(shared("cases", "congested", name), tmp_path / name)
    text = shared("cases", "congested", "study.toml").read_text()
    (tmp_path / "study.toml").write_text(text.replace("kva = 1790", "kva = 900"))
    results = twoloop.run(tmp_path / "study.toml", out=tmp_path / "run")
    assert results.days.status.tolist() == ["limits_relaxed"]
    assert "9-53" in set(results.violations.element)
    assert "9-53" in results.summary()
    assert np.isfinite(results.buses.dlmp).all()


def test_the_real_week_clears(tmp_path):
    results = twoloop.run(shared("cases", "smard-week", "study.toml"), out=tmp_path / "run")
    assert results.days.status.tolist() == ["cleared"] * 7
