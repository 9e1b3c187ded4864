"""The command line and the Python API."""

import asyncio
import re
import subprocess
import sys

import pytest

import twoloop
from simulators.stores.schema import TABLES
from tests.cosim.studies import assert_same_results, run, write_study
from tests.shared import ROOT
from twoloop.cli import main


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "twoloop", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    for name in ("init", "check", "run", "report", "export", "publish", "compare", "sweep"):
        assert re.search(rf"^ +{name} ", done.stdout, re.MULTILINE)
    assert not re.search(r"\b(numpy|pandas|numba|mosaik)\b", done.stderr)


def test_every_public_name_exists():
    assert all(getattr(twoloop, name) for name in twoloop.__all__)
    assert not hasattr(twoloop, "load_study")


def test_the_built_in_week(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "results/week-1").mkdir(parents=True)
    assert main(["run"]) == 0
    printed = capsys.readouterr().out
    results = twoloop.load(printed.splitlines()[-1].removeprefix("Results: "))
    assert results.folder == tmp_path / "results/week-2"
    assert (results.folder / "report.html").exists()
    assert printed.startswith("7 of 7 days cleared")
    assert f"{results.days.cost.sum():,.2f}" in printed
    assert f"{results.buses.dlmp.min():.2f} to {results.buses.dlmp.max():.2f}" in printed
    assert f"{results.buses.vm_pu.min():.4f} p.u." in printed
    assert "synthetic" in printed
    assert (results.system.loss_kw - results.system.ac_loss_kw).abs().max() < 0.1


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["missing\x1b[2J.toml"], "missing"),
        (["--days", "0"], "days"),
        (["--method", "guess"], "admm"),
        (["--resume"], "--out"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(tmp_path, monkeypatch, capsys, arguments, named):
    monkeypatch.chdir(tmp_path)
    assert main(["run", *arguments]) == 2
    message = capsys.readouterr().err
    assert named in message and "\x1b" not in message
    assert not list(tmp_path.iterdir())


def test_a_day_that_does_not_converge(tmp_path, capsys):
    study = write_study(tmp_path, time="days = 1", more="[market]\nmax_rounds = 2\n")
    assert main(["run", str(study), "--out", str(tmp_path / "out")]) == 1
    assert "1 of 1 days not_converged: 2024-07-08" in capsys.readouterr().out
    with pytest.warns(RuntimeWarning, match="did not converge on 2024-07-08"):
        twoloop.run(study, tmp_path / "out", resume=True)


def test_a_failed_report_loses_nothing(study, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("scenarios.present.report.run_page.report_on", lambda run: 1 / 0)
    assert main(["run", str(study), "--days", "1", "--out", str(tmp_path)]) == 0
    assert "The report could not be written (ZeroDivisionError" in capsys.readouterr().out
    assert len(twoloop.load(tmp_path).days) == 1


@pytest.mark.parametrize("failure", [ZeroDivisionError, ConnectionResetError, KeyboardInterrupt])
def test_a_failed_simulator_never_looks_like_success(study, tmp_path, monkeypatch, failure):
    def fail(*_):
        raise failure

    monkeypatch.setattr("simulators.market.clear", fail)
    with pytest.raises(twoloop.RunError if failure is ConnectionResetError else failure):
        run(study, tmp_path)
    assert twoloop.load(tmp_path).days.empty


def test_run_inside_an_event_loop(study, results, tmp_path):
    async def notebook_cell():
        return twoloop.run(study, tmp_path)

    assert_same_results(asyncio.run(notebook_cell()).folder, results.folder)


def test_the_docs_name_every_column():
    page = (ROOT / "docs/results.md").read_text(encoding="utf-8")
    for table, columns in TABLES.items():
        rows = "".join(f"| `{column.name}` | {column.meaning} |\n" for column in columns)
        assert rows in page.partition(f"### `{table}`")[2].partition("\n#")[0] + "\n", table
