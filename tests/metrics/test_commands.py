"""From a study file to the dashboards' queries, through the command line."""

import contextlib
import io
import json
import shlex
from urllib.parse import parse_qsl, urlsplit

import pandas as pd
import pytest

from scenarios.inputs.study.load import load_study
from scenarios.present.grafana.install import load_dashboards
from simulators.stores.layout import MANIFEST
from tests.metrics.grafana import TOKEN, GrafanaApi, interpolate, queries
from tests.metrics.servers import free_port
from tests.metrics.stored import assert_holds, make_run
from twoloop.cli import main

SECRET = "ann:s3cret"


def run_study(folder, url, bucket):
    """Two days around a change of the clock. Returns the results and what was printed."""
    study = folder / "study.toml"
    study.write_text(
        '[time]\nstart = 2024-11-02\ndays = 2\ntimezone = "America/New_York"\n'
        '[feeder]\nsource = "pandapower:simple_four_bus_system"\n'
        f'[influxdb]\nurl = "{url}"\nbucket = "{bucket}"\n'
    )
    out = folder / "my results"
    with pytest.MonkeyPatch.context() as patch, contextlib.redirect_stdout(io.StringIO()) as text:
        patch.setenv("INFLUXDB_V2_TOKEN", SECRET)
        assert main(["run", str(study), "--out", str(out)]) == 0
    return out, text.getvalue()


@pytest.fixture(scope="module")
def streamed(influx, tmp_path_factory):
    influx.query("CREATE DATABASE streamed")
    return run_study(tmp_path_factory.mktemp("streamed"), influx.url, "streamed")


def test_a_run_streams_its_tables_and_publishing_changes_nothing(streamed, influx, capsys):
    out, printed = streamed
    assert "sent 2 days" in printed
    assert_holds(influx, "streamed", out)
    assert main(["publish", str(out), "--url", influx.url, "--bucket", "streamed"]) == 0
    assert capsys.readouterr().out.splitlines()[-1] in printed
    assert_holds(influx, "streamed", out)


def test_the_token_is_in_no_file_and_no_message(streamed):
    out, printed = streamed
    assert "s3cret" not in printed
    assert not [f for f in out.rglob("*") if f.is_file() and b"s3cret" in f.read_bytes()]


def test_every_query_has_data_at_the_printed_link(streamed, influx):
    (url,) = [word for word in streamed[1].split() if "/d/twoloop" in word]
    link = dict(parse_qsl(urlsplit(url).query))
    for dashboard in load_dashboards():
        for name, query in queries(dashboard, optional=False):
            for buses in (None, ["3"]):
                text = interpolate(query, link["var-run"], buses, link["from"], link["to"])
                assert influx.query(text, "streamed"), name


def test_a_refused_run_finishes_and_its_command_sends_it_later(tmp_path, influx):
    out, printed = run_study(tmp_path, influx.url, "later")
    assert "2 of 2 days unsent" in printed
    (command,) = [line for line in printed.splitlines() if "twoloop publish" in line]
    arguments = shlex.split(command)[1:]
    assert main(arguments) == 1
    influx.query("CREATE DATABASE later")
    assert main(arguments) == 0
    assert len(influx.rows("system", "later")) == len(pd.read_parquet(out / "system")) == 49


def test_dashboards_open_on_the_built_in_week():
    study = load_study(None)
    start = pd.Timestamp(study.dates[0], tz=study.timezone)
    end = start + pd.Timedelta(days=len(study.dates), milliseconds=-1)
    for dashboard in load_dashboards():
        assert [pd.Timestamp(dashboard["time"][key]) for key in ("from", "to")] == [start, end]
        assert dashboard["timezone"] == study.timezone


def test_publish_names_what_is_wrong_with_a_folder(tmp_path, capsys):
    def problem():
        assert main(["publish", str(tmp_path), "--url", f"http://127.0.0.1:{free_port()}"]) == 2
        return capsys.readouterr().err

    assert "holds no run" in problem()
    make_run(tmp_path, [])
    assert "no finished day" in problem()
    (tmp_path / MANIFEST).write_text(json.dumps({"format_version": 1}))
    assert "run.json is missing or damaged" in problem()


def test_dashboards_command(scripted, monkeypatch, capsys):
    api = GrafanaApi()
    url = scripted(api).url
    assert main(["dashboards", "--url", url]) == 1
    monkeypatch.setenv("GRAFANA_TOKEN", TOKEN)
    assert (
        main(["dashboards", "--url", url, "--influx-url", "http://db:8086", "--bucket", "b"]) == 0
    )
    printed = capsys.readouterr().out
    assert "reads 'b' at http://db:8086" in printed
    assert printed.count(f"{url}/d/twoloop-") == len(load_dashboards())
