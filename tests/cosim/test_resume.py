"""No finished day is ever lost, and a resumed run equals an unbroken one."""

import errno
import os
import shlex
import shutil
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

import twoloop
from scenarios.results.folder import claim
from simulators.stores.layout import finished_days
from tests.cosim.studies import (
    USUAL_TABLES,
    assert_same_results,
    contents,
    run,
    write_prices,
    write_study,
)
from tests.shared import ROOT
from twoloop._api import open_study
from twoloop.cli import main

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


@pytest.fixture
def out(results, tmp_path):
    """A finished run that a test may change."""
    return shutil.copytree(results.folder, tmp_path / "out")


@pytest.fixture
def moved(study, tmp_path):
    return shutil.copytree(study.parent, tmp_path / "moved") / study.name


@pytest.fixture
def start_long_run(study):
    processes = []

    def start(out):
        command = [sys.executable, ROOT / "scenarios/week_run.py", study, "--days", "200"]
        process = subprocess.Popen(
            [*command, "--out", out], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )
        processes.append(process)
        deadline = time.monotonic() + 600
        while not finished_days(out):
            assert process.poll() is None, process.stdout.read()
            assert time.monotonic() < deadline
            time.sleep(0.01)
        return process

    yield start
    for process in processes:
        process.kill()
        process.wait()
        process.stdout.close()


def assert_resumes_like_unbroken(study, out):
    days = len(twoloop.load(out).days) + 1
    run(study, out, resume=True, days=days)
    assert_same_results(out, run(study, out.with_name("unbroken"), days=days).folder)


@posix
def test_ctrl_c_prints_one_line_that_resumes(study, tmp_path, start_long_run):
    out = tmp_path / "anna's run; $HOME"
    process = start_long_run(out)
    process.send_signal(signal.SIGINT)
    (line,) = process.communicate()[0].splitlines()
    assert process.returncode == 130
    words = shlex.split(line.removeprefix("Interrupted. Resume with: "))
    assert shutil.which(words[0])
    assert words[-7:] == ["run", str(study), "--out", str(out), "--days", "200", "--resume"]
    assert len(pd.read_parquet(out / "system")) == 24 * len(finished_days(out))
    assert_resumes_like_unbroken(study, out)


@posix
def test_one_writer_until_it_is_killed(study, tmp_path, start_long_run, capsys):
    out = tmp_path / "out"
    process = start_long_run(out)
    process.send_signal(signal.SIGSTOP)
    assert main(["run", str(study), "--out", str(out), "--days", "200", "--resume"]) == 2
    assert "Another run is writing" in capsys.readouterr().err
    process.kill()
    process.wait()
    assert_resumes_like_unbroken(study, out)


def test_two_writers_in_one_process(study, tmp_path):
    with claim(open_study(study), tmp_path), pytest.raises(twoloop.InputError, match="Another run"):
        run(study, tmp_path, resume=True)


def test_a_half_stored_day_is_ignored_and_then_replaced(study, results, out):
    (out / "days/2024-07-09.parquet").rename(out / "days/.2024-07-09.draft")
    (out / "buses/2024-07-09.parquet").write_bytes(b"PAR1")
    assert len(twoloop.load(out).buses) == 24 * 69
    run(study, out, resume=True, days=1)
    assert {file.name for file in out.glob("*/*")} == {"2024-07-08.parquet"}
    resumed = run(study, out, resume=True)
    assert_same_results(out, results.folder)
    assert resumed.manifest["run"] == results.manifest["run"]


def test_a_full_disk(study, results, tmp_path, monkeypatch, capsys):
    out = tmp_path / "out"

    def fsync(descriptor):
        if (out / "devices/.2024-07-09.draft").exists():
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        assert main(["run", str(study), "--out", str(out)]) == 1
    message = capsys.readouterr().err
    assert "the disk is full" in message and "1 of 2 days are stored" in message
    assert [file.name for file in out.glob("*/*")] == ["2024-07-08.parquet"] * len(USUAL_TABLES)
    run(study, out, resume=True)
    assert_same_results(out, results.folder)


@posix
def test_a_write_that_the_system_cuts_short(study, out):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, limits[1]))
    try:
        with pytest.raises(twoloop.RunError, match=r"2024-07-10\.parquet: File too large"):
            run(study, out, resume=True, days=3)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert len(pd.read_parquet(out / "system")) == 48


def test_a_moved_study_with_renamed_files_resumes(moved, out):
    (moved.parent / "devices.csv").rename(moved.parent / "fleet.csv")
    moved.write_text("# a comment\n" + moved.read_text().replace("devices.csv", "fleet.csv"))
    assert len(run(moved, out, resume=True, days=3).days) == 3


@pytest.mark.parametrize(
    ("file", "old", "new", "named"),
    [
        (
            "study.toml",
            "pv_error = 0.2",
            "pv_error = 0.3",
            "actuals.pv_error was 0.2 and is now 0.3",
        ),
        ("study.toml", "days = 2", "days = 1", "it holds 2 days"),
        ("devices.csv", "roof,pv,90", "roof,pv,91", "the file devices.csv has changed"),
    ],
)
def test_changed_inputs_are_refused_by_name(moved, out, file, old, new, named):
    edited = moved.parent / file
    edited.write_text(edited.read_text().replace(old, new))
    before = contents(out)
    with pytest.raises(twoloop.InputError, match=named):
        run(moved, out, resume=True)
    assert contents(out) == before


def test_a_pattern_must_match_the_files_that_it_did(tmp_path):
    write_prices(tmp_path / "july", [50.0] * 72)
    write_prices(tmp_path / "later", [60.0] * 24, "2024-07-11")
    (tmp_path / "july/prices.csv").rename(tmp_path / "july/a.csv")
    study = write_study(tmp_path, more='[series]\nprice = { file = "july/*.csv" }\n')
    with claim(open_study(study), tmp_path / "out"):
        (tmp_path / "later/prices.csv").rename(tmp_path / "july/b.csv")
    with pytest.raises(twoloop.InputError, match=r"the file july/b\.csv is new"):
        run(study, tmp_path / "out", resume=True)


def test_an_earlier_run_is_never_overwritten(study, out, capsys):
    before = contents(out)
    assert main(["run", str(study), "--out", str(out)]) == 2
    assert "Add --resume" in capsys.readouterr().err
    assert contents(out) == before


@pytest.mark.parametrize("name", ["thesis.tex", "run.json"])
@pytest.mark.parametrize("resume", [False, True])
def test_a_foreign_folder_is_left_alone(study, tmp_path, name, resume):
    (tmp_path / name).write_text("[]")
    for out in (tmp_path, tmp_path / name, tmp_path / name / "below"):
        with pytest.raises(twoloop.InputError, match=name):
            run(study, out, resume=resume)
    assert contents(tmp_path) == {tmp_path / name: b"[]"}


def test_every_stored_day_is_offered_to_influxdb(moved, out, monkeypatch):
    offered = []

    class Stream:
        def __init__(self, folder, settings):
            assert settings["bucket"] == "b"

        def day_stored(self, day):
            assert day in finished_days(out)
            offered.append(day.day)

        def close(self):
            return ["all sent"]

    monkeypatch.setattr("simulators.stores.influx.stream.InfluxStream", Stream)
    moved.write_text(moved.read_text() + '[influxdb]\nurl = "http://127.0.0.1:1"\nbucket = "b"\n')
    summary = run(moved, out, resume=True, days=3).summary()
    assert offered == [8, 9, 10]
    assert "all sent\nGrafana: http" in summary


def test_a_run_that_stored_no_day_does_not_block_its_folder(tmp_path):
    with claim(open_study(write_study(tmp_path)), tmp_path / "out"):
        assert "0 of 2 days cleared" in twoloop.load(tmp_path / "out").summary()
    assert len(run(write_study(tmp_path, time="days = 1", more=""), tmp_path / "out").days) == 1
