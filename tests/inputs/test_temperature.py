import numpy as np
import pandas as pd
import pytest

import twoloop
from scenarios.inputs.series.synthetic import synthetic_temperature
from scenarios.inputs.study.load import load_study
from tests.inputs.files import read, refusal, steps_of, times, write
from tests.shared import shared


def weather(tmp_path, header, *cells, title=""):
    rows = (f"{t:%F %R},{cells[t.hour % len(cells)]}" for t in times())
    return write(tmp_path, [title, f"time,{header}", *rows])


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("temperature", "-5"),
        ("Temp (°F)", "23"),
        ("temp_f", "23"),
        ("TempF", "23"),
        ("Air temperature [deg F]", "23"),
        ("t2m [K]", "268.15"),
        ("Temperature in Kelvin", "268.15"),
        ("Außentemperatur (ºC)", "-5"),
        ("outside", "23 °F"),
        ("temperature,unit", "23,F"),
        ("Dew point temperature,Temperature,Module temp", "1,-5,2"),
    ],
)
def test_units(tmp_path, header, cell):
    series = read(weather(tmp_path, header, cell), role="temperature")
    np.testing.assert_allclose(series.values, -5)


def test_a_unit_that_the_file_leaves_out(tmp_path):
    assert "series.temperature.unit" in refusal(
        read, weather(tmp_path, "T", 270), role="temperature"
    )
    assert "no unit" in read(weather(tmp_path, "T", 50), role="temperature").notes[0]
    assert read(weather(tmp_path, "T", 50), role="temperature", unit="F").values[0] == 10
    titled = weather(tmp_path, "T", 50, title="Temperatures in °F")
    assert read(titled, role="temperature").values[0] == 10


@pytest.mark.parametrize("code", ["-999", "-9999.0", "999.9", "-99"])
def test_codes_for_no_value_are_missing(tmp_path, code):
    path = weather(tmp_path, "temperature", 1, code, 3)
    assert f"has '{code}'" in refusal(read, path, role="temperature")
    assert read(path, role="temperature", fill_hours=1).values[:3].tolist() == [1, 2, 3]


def test_99_degrees_fahrenheit_are_a_temperature(tmp_path):
    series = read(weather(tmp_path, "temp (F)", 99, 95), role="temperature")
    assert series.values[:2] == pytest.approx([37.2222, 35], abs=1e-4)


@pytest.mark.parametrize(
    ("name", "day", "zone", "step", "expected"),
    [
        ("dwd_temperature_00044_2024-01.txt", "2024-01-11", "Europe/Berlin", 5, -7.3),
        ("pvgis_tmy.csv", "2030-01-01", "Europe/Rome", 1, 2.04),
        ("nsrdb.csv", "2023-03-01", "America/Denver", 0, -10.8),
    ],
)
def test_real_exports(name, day, zone, step, expected):
    series = read(shared("data", "real", name), day, zone=zone, role="temperature")
    assert series.values[step] == pytest.approx(expected)


def test_the_synthetic_temperature_follows_seasons_and_days():
    year = synthetic_temperature(steps_of("2023-01-01", 365)).values
    assert -3 < year[: 31 * 24].mean() < 4
    assert 16 < year[181 * 24 : 212 * 24].mean() < 22
    assert np.abs(np.diff(year)).max() < 2
    assert 12 <= year.reshape(365, 24).mean(axis=0).argmax() <= 16
    assert synthetic_temperature(steps_of("2023-02-01")).values.tolist() == year[744:768].tolist()
    january = synthetic_temperature(steps_of("2023-01-01", 31, zone="Australia/Sydney"))
    assert january.values.mean() > 20


def test_a_study_has_the_column(tmp_path):
    weather(tmp_path, "temperature", -4, 6)
    path = write(tmp_path, "time.days = 1\nseries.temperature = 'data.csv'", "study.toml")
    assert load_study(path).series["temperature"].tolist() == [-4, 6] * 12


@pytest.mark.parametrize("method", ["admm", "unmanaged"])
def test_a_house_that_starts_cold_warms_at_full_power(tmp_path, method):
    house = {"loss_kw_per_k": 0.2, "heat_kwh_per_k": 6, "initial_c": 16, "cop": 3}
    devices = pd.DataFrame([{"prosumer": "a", "bus": 27, "kind": "heat_pump", "kw": 3} | house])
    outdoors = pd.DataFrame({"time": pd.date_range("2024-07-08", periods=24, freq="h"), "temp": 0})
    study = {"time.days": 1, "prosumers.devices": devices, "series.temperature": outdoors}
    results = twoloop.run(study, out=tmp_path, method=method)
    # At 9 kW of heat it tends to 45 °C, with a time constant of 30 hours.
    warming_c = 45 - 29 * np.exp(-np.arange(1, 5) / 30)
    indoors_c = results.devices.temperature_c.to_numpy()
    assert indoors_c[:4] == pytest.approx(warming_c, abs=1e-3)
    assert indoors_c[4:].min() > 20 - 1e-3
    cold = results.violations.query("kind == 'comfort'")
    assert cold.value.to_numpy() == pytest.approx(warming_c, abs=1e-3)
