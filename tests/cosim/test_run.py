"""Whole runs: what their tables hold, and how time passes in them."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import twoloop
from simulators.stores.schema import TABLES
from tests.cosim.studies import (
    DEVICES,
    USUAL_TABLES,
    assert_same_results,
    run,
    write_prices,
    write_study,
)

DTYPES = {
    "time": "datetime64[ns, Europe/Berlin]",
    "date": ("object",),
    "text": ("object", "str"),
    "bus": "int64",
    "int": "int64",
    "float": "float64",
    "bool": "bool",
}


def device(results, name):
    return results.devices[results.devices.device == name].set_index("time")


def assert_charge_follows_power(results, hours):
    """By hand from the device table: 90 % each way, and 18 kWh for the trip at 07:30."""
    for name, initial_kwh in (("store", 60), ("car", 30)):
        rows = device(results, name)
        gain_kwh = hours * np.where(rows.actual_kw > 0, 0.9, 1 / 0.9) * rows.actual_kw
        minute = rows.index.hour * 60 + rows.index.minute
        leaves = (name == "car") & (minute <= 450) & (minute + hours * 60 > 450)
        expected_kwh = initial_kwh + np.cumsum(gain_kwh - 18 * leaves)
        np.testing.assert_allclose(rows.stored_kwh, expected_kwh, atol=1e-6)
        assert rows.actual_kw.abs().max() > 1


@pytest.mark.parametrize("table", USUAL_TABLES)
def test_pandas_reads_plain_columns(results, table):
    rows = pd.read_parquet(results.folder / table)
    assert list(rows) == [column.name for column in TABLES[table]]
    for column in TABLES[table]:
        assert str(rows[column.name].dtype) in DTYPES[column.type], column.name
    pd.testing.assert_frame_equal(rows, getattr(results, table))


def test_market_and_pandapower_agree(results):
    system = results.system
    assert list(results.days.status) == ["cleared", "cleared"]
    assert (system.loss_kw - system.ac_loss_kw).abs().max() < 0.1
    assert (system.import_kw - system.ac_import_kw).abs().max() < 0.1
    assert (system.actual_loss_kw - system.ac_loss_kw).abs().max() > 0.1
    parts = system[["passive_kw", "load_kw", "pv_kw", "battery_kw", "ev_kw", "loss_kw"]]
    np.testing.assert_allclose(parts.sum(axis=1), system.import_kw, atol=1e-3)


def test_stored_energy_is_continuous_across_midnight(results):
    assert_charge_follows_power(results, hours=1)


def test_the_next_day_is_cleared_from_the_actual_charge(results):
    for name in ("store", "car"):
        rows = device(results, name)
        assert abs(rows.stored_kwh.iloc[23] - {"store": 60, "car": 30}[name]) > 1
        np.testing.assert_allclose(rows.actual_kw, rows.scheduled_kw, atol=1e-6)


@pytest.mark.parametrize(
    ("start", "minutes", "hours"),
    [("2024-03-31", 60, 23), ("2024-10-27", 30, 25), ("2024-07-08", 15, 24)],
)
def test_days_and_steps_of_any_length(tmp_path, start, minutes, hours):
    time = f"start = {start}\ndays = 1\nstep_minutes = {minutes}"
    results = run(write_study(tmp_path, time=time, more=""), tmp_path / "out")
    times = results.system.time
    assert len(times) == hours * 60 // minutes
    assert set(times.diff().dropna()) == {pd.Timedelta(minutes=minutes)}
    assert set(times.dt.date) == {dt.date.fromisoformat(start)}
    assert_charge_follows_power(results, minutes / 60)
    np.testing.assert_allclose(results.devices.actual_kw, results.devices.scheduled_kw, atol=1e-6)
    np.testing.assert_allclose(results.system.actual_loss_kw, results.system.ac_loss_kw, atol=1e-6)


def test_a_later_days_prices_change_nothing_today(tmp_path):
    today = 60 + 40 * np.sin(np.arange(24) / 3)
    runs = []
    for name, tomorrow in (("dear", 400), ("cheap", 5)):
        series = write_prices(tmp_path / name, [*today, *[tomorrow] * 24])
        runs.append(run(write_study(tmp_path / name, more=series), tmp_path / name / "out"))
    dear, cheap = runs
    first_day = slice(0, len(dear.devices) // 2)
    pd.testing.assert_frame_equal(dear.devices[first_day], cheap.devices[first_day])
    assert dear.days.cost[0] == cheap.days.cost[0]
    assert dear.days.cost[1] > 10 * cheap.days.cost[1]


def test_the_seed_decides_the_results(study, results, tmp_path):
    assert_same_results(run(study, tmp_path / "again").folder, results.folder)
    other = run(write_study(tmp_path, time="days = 1", prosumers="seed = 2"), tmp_path / "other")
    assert not np.allclose(
        other.buses.actual_passive_kw, results.buses.actual_passive_kw[: 24 * 69]
    )


def test_a_feeder_without_prosumers(tmp_path):
    study = write_study(tmp_path, prosumers="share = 0", devices="")
    run(study, tmp_path / "out", days=1)
    results = run(study, tmp_path / "out", resume=True)
    assert list(results.days.status) == ["cleared", "cleared"]
    assert results.devices.empty and results.bills.empty
    assert list(pd.read_parquet(results.folder / "devices")) == list(results.devices)
    assert abs(results.accounts.amount.sum()) < 0.01


def test_broken_limits_are_named_once(tmp_path):
    ratings = "load_scale = 0.6\nratings = [{ from_bus = 9, to_bus = 53, kva = 900 }]"
    devices = DEVICES.replace("18:00,07:30,18", "05:00,07:00,50").replace("ben", "b\x1b[31men")
    study = write_study(tmp_path, time="days = 1", feeder=ratings, devices=devices)
    results = run(study, tmp_path / "out", method="independent")
    assert list(results.days.status) == ["limits_relaxed"]

    found = results.violations
    assert not found.duplicated(["time", "kind", "element"]).any()
    line = results.lines[results.lines.line == "9-53"].set_index("time")
    overloads = found[(found.kind == "line_rating") & (found.basis == "schedule")]
    assert set(overloads.time) >= set(line.index[line.loading_percent > 100.1]) != set()
    assert results.days.max_overload_percent[0] == pytest.approx(line.loading_percent.max() - 100)
    # 30 kWh, two hours at 11 kW and 90 %, less the floor of 5 kWh, against a trip of 50 kWh
    assert list(found[found.kind == "ev_shortfall"].excess) == pytest.approx([5.2])

    summary = results.summary()
    assert f"line 9-53 over its rating by up to {overloads.excess.max():.1f} kVA" in summary
    assert "short of its trip by up to 5.20 kWh, for 1 h: 2024-07-08 07:00-08:00" in summary
    assert "\x1b" not in summary


def test_a_limit_that_only_forecast_errors_break(tmp_path, results):
    line = results.lines[results.lines.line == "9-53"][:24]
    kva = np.hypot(line.p_kw, line.q_kvar).max() * 1.02
    feeder = f"load_scale = 0.6\nratings = [{{ from_bus = 9, to_bus = 53, kva = {kva} }}]"
    more = "[actuals]\nload_error = 0.3\n[market]\nimport_fee_per_mwh = 12\n"
    rated = run(write_study(tmp_path, time="days = 1", feeder=feeder, more=more), tmp_path / "out")
    assert list(rated.days.status) == ["cleared"]
    assert set(rated.violations.basis) == {"actual"}
    over = rated.lines[rated.lines.actual_loading_percent > 100.1]
    assert list(rated.violations[rated.violations.kind == "line_rating"].time) == list(over.time)


def test_a_flow_that_diverges_is_recorded(tmp_path, monkeypatch):
    from simulators.weather import PASSIVE_LOADS

    def surge_at_five(weather, steps, stream, count, *_):
        surges = (weather.step + np.arange(steps) == 5) & (stream == PASSIVE_LOADS)
        return np.outer(np.where(surges, 100.0, 1.0), np.ones(count))

    monkeypatch.setattr("simulators.actuals._factors", surge_at_five)
    results = run(write_study(tmp_path, time="days = 1"), tmp_path / "out")
    system = results.system
    assert list(system.index[~system.actual_converged]) == [5]
    assert list(system.index[system.actual_loss_kw.isna()]) == [5]
    assert system.ac_converged.all()
    assert results.days.diverged_flows[0] == 1
    assert "diverged in 1 of 24 steps, first at 05:00" in results.summary()
    assert abs(results.accounts.amount.sum(skipna=False)) < 0.01


def test_clear_day_gives_the_runs_first_schedule(study, results, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tables = twoloop.clear_day(study)
    np.testing.assert_array_equal(tables["buses"].dlmp, results.buses.dlmp[: 24 * 69])
    assert tables["days"].cost[0] == results.days.cost[0]
    assert twoloop.clear_day(study, "2024-07-09")["system"].time[0] == results.system.time[24]
    assert not list(tmp_path.iterdir())
    with pytest.raises(twoloop.InputError, match="not a date"):
        twoloop.clear_day(study, "tomorrow")


def test_a_type_error_in_a_simulator_keeps_its_message(tmp_path, monkeypatch):
    def broken(*_):
        raise TypeError("the real cause")

    monkeypatch.setattr("market.devices.pv.Panels.respond", broken)
    with pytest.raises(twoloop.RunError, match=r"Devices.*the real cause"):
        run(write_study(tmp_path, time="days = 1"), tmp_path / "out")


def test_an_idle_device_shows_no_minus_sign(results):
    power_kw = results.devices[["scheduled_kw", "actual_kw"]].to_numpy()
    assert (power_kw == 0).any()
    assert not np.signbit(power_kw[power_kw == 0]).any()
