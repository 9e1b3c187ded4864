import csv

import pandas as pd
import pytest

from scenarios.results.export import as_text
from tests.cosim.studies import DEVICES, USUAL_TABLES, contents, run, write_study
from twoloop.cli import main


def export(results, target):
    return main(["export", str(results.folder), "--to", str(target)])


def test_csv_files_hold_the_tables(results, tmp_path):
    assert export(results, tmp_path) == 0
    assert export(results, tmp_path) == 0
    assert {file.stem for file in tmp_path.iterdir()} == set(USUAL_TABLES)
    devices = pd.read_csv(tmp_path / "devices.csv", float_precision="round_trip")
    devices["time"] = pd.to_datetime(devices.time, utc=True).dt.tz_convert("Europe/Berlin")
    assert devices.scheduled_kw.min() < 0
    pd.testing.assert_frame_equal(devices, results.devices, check_exact=True, check_dtype=False)
    assert list(pd.read_csv(tmp_path / "violations.csv")) == list(results.violations)


def test_names_stay_text(tmp_path):
    devices = DEVICES.replace("anna", "=1+1").replace("ben", "@Müller")
    results = run(write_study(tmp_path, time="days = 1", devices=devices), tmp_path / "out")
    assert export(results, tmp_path / "csv") == 0
    text = (tmp_path / "csv/bills.csv").read_text(encoding="utf-8")
    assert text.startswith("\ufeff")
    assert {row["prosumer"] for row in csv.DictReader(text.splitlines())} == {"'=1+1", "'@Müller"}


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("+A1", "'+A1"),
        ("-2+3", "'-2+3"),
        (" =A1", "' =A1"),
        ("\tA1", "'\tA1"),
        ("a;=A1", "a;'=A1"),
        ("-5", "-5"),
        ("9-53", "9-53"),
        ("", ""),
    ],
)
def test_only_formulas_are_quoted(cell, expected):
    assert as_text(cell) == expected


def test_other_files_are_not_replaced(results, tmp_path, capsys):
    write_study(tmp_path)
    before = contents(tmp_path)
    assert export(results, tmp_path) == 2
    assert "devices.csv exists and is not an earlier export" in capsys.readouterr().err
    assert export(results, tmp_path / "study.toml") == 2
    assert export(results, results.folder / "days") == 2
    assert main(["export", str(tmp_path), "--to", str(tmp_path / "csv")]) == 2
    assert contents(tmp_path) == before
