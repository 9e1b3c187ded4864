import shutil
import socket
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import twoloop
from scenarios.studies.batch import cluster as cluster_module
from scenarios.studies.batch.variants import parse_settings
from tests.cluster import cluster, running_cluster, wait_until  # noqa: F401
from tests.experiments.conftest import write_study, written_at
from tests.report.browser import browser, opened, undrawn_charts  # noqa: F401
from twoloop.cli import main

GRID = {"market.loss_cost_per_mwh": [0, 500], "market.method": ["admm", "paper"]}


@pytest.fixture(scope="module")
def swept(cluster, tmp_path_factory):  # noqa: F811
    """A sweep during which the inputs are deleted and a busy worker is killed."""
    study = write_study(tmp_path_factory.mktemp("study"))
    out = tmp_path_factory.mktemp("sweep")
    with ThreadPoolExecutor(1) as thread:
        sweep = thread.submit(twoloop.sweep, study, GRID, out, scheduler=cluster.address)
        busy = wait_until(lambda: sweep.done() or cluster.busy_workers(), "a run to start")
        assert not sweep.done(), sweep.result()
        shutil.rmtree(study.parent)
        cluster.kill_worker(busy[0])
        return sweep.result(), out


def test_a_killed_worker_costs_a_retry_and_a_failing_run_is_a_row(swept):
    table, out = swept
    assert table[[*GRID, "status"]].to_numpy().tolist() == [
        [0, "admm", "cleared"],
        [0, "paper", "failed"],
        [500, "admm", "cleared"],
        [500, "paper", "failed"],
    ]
    assert "2-3" in table["message"][1]
    pd.testing.assert_series_equal(pd.read_csv(out / "sweep.csv")["cost"], table["cost"])


def test_a_run_comes_back_as_it_would_be_run_here(swept, study, tmp_path):
    table, out = swept
    study.write_text(study.read_text() + "[market]\nloss_cost_per_mwh = 500\n")
    here, there = twoloop.run(study, tmp_path / "here"), twoloop.load(out / table["folder"][2])
    pd.testing.assert_frame_equal(here.buses, there.buses)
    assert table["cost"][2] == pytest.approx(here.days["cost"].sum())


def test_a_repeat_reuses_runs_unless_an_input_changed(swept, cluster, study, tmp_path):  # noqa: F811
    first, out = swept[0], shutil.copytree(swept[1], tmp_path / "out")
    before = written_at(out)

    def repeat():
        values = {"market.loss_cost_per_mwh": [500]}
        return twoloop.sweep(study, values, out, scheduler=cluster.address).iloc[0]

    assert repeat()["folder"] == first["folder"][2]
    assert written_at(out) == before
    devices = study.with_name("devices.csv")
    devices.write_text(devices.read_text().replace("load,10", "load,20"))
    assert repeat()["cost"] > first["cost"][2] + 1
    assert written_at(out).items() > before.items()


def test_the_page_draws_its_charts(swept, browser):  # noqa: F811
    with opened(browser, swept[1] / "sweep.html") as page:
        assert page.locator(".chart").count() == 9 and undrawn_charts(page) == []
        assert "2 runs did not finish" in page.text_content("header")
        assert "8 Jul 2024 · feeder.csv" in page.text_content(".facts")
        axis = page.evaluate("document.getElementById('violation_hours-chart').layout.yaxis")
        assert axis["range"][0] == 0
        links = [link.get_attribute("href") for link in page.locator("#runs a").all()]
    assert links == [f"{folder}/report.html" for folder in swept[0]["folder"] if folder]
    assert 'href="../sweep.html"' in (swept[1] / links[0]).read_text("utf-8")


def test_every_combination_is_checked_before_any_runs(study, tmp_path, capsys):
    settings = ["--set", "feeder.v_min_pu=0.9,0.99", "--set", "feeder.v_max_pu=0.95,1.1"]
    assert main(["sweep", str(study), *settings, "--out", str(tmp_path / "out")]) == 2
    assert "With feeder.v_min_pu=0.99, feeder.v_max_pu=0.95:" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_values_on_the_command_line():
    rating = "[{from_bus = 2, to_bus = 3, kva = 90}]"
    values = parse_settings(
        [
            "prosumers.seed = 1, 2",
            'series.price.file="a,b.csv",c.csv',
            f"feeder.ratings=[],{rating}",
        ]
    )
    assert values == {
        "prosumers.seed": [1, 2],
        "series.price.file": ["a,b.csv", "c.csv"],
        "feeder.ratings": [[], [{"from_bus": 2, "to_bus": 3, "kva": 90}]],
    }
    with pytest.raises(twoloop.InputError) as raised:
        parse_settings(["prosumers.shar=1,2", "time.days=x", "time.days=1", "seed"])
    assert len(raised.value.problems) == 4 and "prosumers.share?" in str(raised.value)


def test_a_scheduler_that_does_not_answer_is_an_error(study, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "CONNECT_SECONDS", 0.3)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(twoloop.RunError, match=f"No Dask scheduler answered at {address}"):
            twoloop.sweep(study, GRID, tmp_path / "out", scheduler=address)


def test_a_cluster_that_has_no_worker_or_dies_is_an_error(study, tmp_path, monkeypatch):
    with running_cluster(tmp_path, workers=0) as empty, ThreadPoolExecutor(1) as thread:

        def sweep():
            twoloop.sweep(study, GRID, tmp_path / "out", scheduler=empty.address)

        with monkeypatch.context() as patch, pytest.raises(twoloop.RunError, match="no worker"):
            patch.setattr(cluster_module, "WORKER_WAIT_SECONDS", 0)
            sweep()
        monkeypatch.setattr(cluster_module, "CONNECT_SECONDS", 2)
        wait_until(lambda: not empty.client.who_has(), "the first sweep to leave")
        waiting = thread.submit(sweep)
        wait_until(lambda: waiting.done() or empty.client.who_has(), "runs to be handed over")
        empty.client.close()
        empty.scheduler.kill()
        with pytest.raises(twoloop.RunError, match="Lost the scheduler"):
            waiting.result()
