"""A worker keeps a long run's days in a file per month. It reads and resumes like any other."""

import shutil

import pandas as pd
import pytest

import twoloop
from scenarios.results import manifest
from simulators.stores.influx.points import RunPoints
from simulators.stores.layout import finished_days
from simulators.stores.parquet import scratch_folder
from tests.cosim.studies import USUAL_TABLES, plain_table, run, write_study
from twoloop.cli import main

DAYS = 5
FILES = ["2024-06-28_2024-06-30.parquet", "2024-07-01_2024-07-02.parquet"]


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """The study, its run in daily files, and the same run from a worker."""
    folder = tmp_path_factory.mktemp("shared")
    study = write_study(folder, time=f"start = 2024-06-28\ndays = {DAYS}")
    run(study, folder / "daily")
    with pytest.MonkeyPatch.context() as patch, scratch_folder() as scratch:
        patch.setattr(manifest, "_MOST_SINGLE_DAYS", DAYS - 1)
        shutil.copytree(run(study, scratch / "run").folder, folder / "monthly")
    return study, folder / "daily", folder / "monthly"


def assert_same_values(folder, other):
    for table in USUAL_TABLES:
        ours, theirs = plain_table(folder, table), plain_table(other, table)
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True, check_categorical=False)
        assert len(getattr(twoloop.load(folder), table)) == len(theirs)


def test_a_month_shares_a_file_and_holds_the_same(stored):
    _, daily, monthly = stored
    assert sorted(file.name for file in (monthly / "buses").iterdir()) == FILES
    assert len(list((daily / "buses").iterdir())) == DAYS
    assert [twoloop.load(each).manifest["format_version"] for each in (daily, monthly)] == [2, 3]
    assert_same_values(monthly, daily)


def test_each_day_is_exported_and_published_as_its_own(stored, tmp_path):
    def outputs(folder):
        assert main(["export", str(folder), "--to", str(tmp_path / folder.name)]) == 0
        name, points = twoloop.load(folder).manifest["run"].encode(), RunPoints(folder)
        lines = [
            [line.replace(name, b"") for line in points.lines(day) if line.startswith(b"devices,")]
            for day in finished_days(folder)
        ]
        return (tmp_path / folder.name / "bills.csv").read_text(), lines

    daily, monthly = map(outputs, stored[1:])
    assert monthly == daily
    assert [len(lines) for lines in monthly[1]] == [24 * 5] * DAYS


@pytest.mark.parametrize("table", ["buses", "days"])
def test_a_lost_month_is_named_and_run_again(stored, tmp_path, table):
    study, daily, monthly = stored
    folder = shutil.copytree(monthly, tmp_path / "run")
    (folder / table / FILES[1]).unlink()
    with pytest.raises(twoloop.InputError, match=rf"{table}.{FILES[1]} is missing.*2024-07-01"):
        _ = twoloop.load(folder).buses
    assert f"Resumed with 3 of {DAYS} days" in run(study, folder, resume=True).summary()
    assert_same_values(folder, daily)


def test_more_days_follow_in_files_of_their_own(stored, tmp_path):
    study, *folders = stored
    daily, monthly = (shutil.copytree(folder, tmp_path / folder.name) for folder in folders)
    for folder in (daily, monthly):
        run(study, folder, resume=True, days=DAYS + 1)
    assert sorted(f.name for f in (monthly / "days").iterdir()) == [*FILES, "2024-07-03.parquet"]
    assert_same_values(monthly, daily)
    assert main(["report", str(monthly)]) == 0
