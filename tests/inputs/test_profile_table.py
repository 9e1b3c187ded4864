import numpy as np
import pandas as pd
import pytest

from scenarios.inputs.series.profiles import read_profiles
from scenarios.inputs.series.spec import SeriesSpec
from tests.inputs.files import refusal, steps_of, times, write


def profiles(path, *names, day="2024-07-08", **keys):
    return read_profiles([path], SeriesSpec("profiles", path.name, **keys), steps_of(day), names)


def meters(tmp_path, header, cells, title=""):
    return write(tmp_path, [title, header, *(f"{t:%F %R},{cells}" for t in times(minutes=15))])


@pytest.mark.parametrize(
    ("header", "kw"),
    [
        ("flat 1", 2),
        ("Flat 1 [kW]", 2),
        ("flat 1 (W)", 0.002),
        ("flat 1_MW", 2000),
        ("flat 1 in kWh", 8),
        ("flat 1 [Wh/15min]", 0.008),
        ("flat 1 (kWh/h)", 2),
    ],
)
def test_units_in_headers(tmp_path, header, kw):
    path = meters(tmp_path, f"time,flat 10,{header}", "7,2")
    for name in ("flat 1", header):
        read = profiles(path, name)
        assert (read.values[0, 0], read.values[0, 0] * read.to_kw[0]) == (2, kw)


def test_units_elsewhere(tmp_path):
    assert profiles(meters(tmp_path, "time,a,b\n,kWh,W", "1,1"), "a", "b").to_kw.tolist() == [
        4,
        1e-3,
    ]
    assert profiles(meters(tmp_path, "time,a", "1", "Values in kWh"), "a").to_kw[0] == 4
    assert profiles(meters(tmp_path, "time,a", "1"), "a", unit="Wh").to_kw[0] == 0.004
    assert np.isnan(
        profiles(meters(tmp_path, "time,a [%],b (kvar)", "1,1"), "a", "b (kvar)").to_kw
    ).all()


@pytest.mark.parametrize("header", [",1001,1002", "Start,1001,1002", "time,1-1:1.29,1002"])
def test_meters_named_by_number(tmp_path, header):
    assert profiles(meters(tmp_path, header, "0.5,2.5"), "1002").values[0, 0] == 2.5


def test_only_the_needed_columns_matter(tmp_path):
    path = meters(tmp_path, "time,home [kW],home [kWh],roof,broken,idle", "1,2,3,n/a,0")
    read = profiles(path, "roof", "home", "rooof", "idle")
    assert read.names == ["roof", "idle"]
    assert "several columns" in read.unknown["home"]
    assert "Did you mean 'roof'?" in read.unknown["rooof"]
    assert "zero throughout the study: 'idle'" in read.notes[0]
    assert "row 3 has 'n/a'" in refusal(profiles, path, "roof", "broken")


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
def test_energy_is_kept_over_clock_changes_gaps_and_registers(tmp_path, day):
    stamps, count = times(day, 2, 15), len(times(day, 1, 15))
    kwh = np.random.default_rng(0).gamma(2, 0.5, len(stamps)).round(3)
    frame = pd.DataFrame(
        {"a [kWh]": kwh, "b [kWh]": 900 + kwh.cumsum() - kwh}, stamps.tz_localize(None)
    )
    frame.iloc[41:43, 1] = np.nan, -999
    frame.to_csv(tmp_path / "data.csv", sep=";", decimal=",", float_format="%.3f")
    assert "series.profiles.fill_hours" in refusal(profiles, tmp_path / "data.csv", "b", day=day)
    read = profiles(tmp_path / "data.csv", "a", "b", day=day, fill_hours=1)
    hourly = kwh[:count].reshape(-1, 4).sum(axis=1)
    np.testing.assert_allclose(read.values * read.to_kw, np.c_[hourly, hourly])
    assert all(words in " ".join(read.notes) for words in ("2 missing values", "cumulative"))


def test_a_register_that_falls_names_its_row(tmp_path):
    rows = (f"{t:%F %R},{i + 500 * (i < 10)}" for i, t in enumerate(times(days=2)))
    path = write(tmp_path, ["time,Meter reading", *rows])
    assert "row 11" in refusal(profiles, path, "Meter reading")
