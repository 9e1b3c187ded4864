"""Sending while the run goes on."""

import threading
import time

import pytest

from simulators.stores.influx import stream as stream_module
from simulators.stores.influx.stream import InfluxStream
from tests.cosim.studies import run, write_study
from tests.metrics.servers import Influx, free_port, wait_until
from tests.metrics.stored import DAYS, assert_holds, make_run, send, store_day


@pytest.fixture
def patient(monkeypatch):
    """For tests that must not depend on how busy the machine is."""
    monkeypatch.setattr(stream_module, "GRACE_S", 60)
    monkeypatch.setattr(stream_module, "LAST_RETRIES_S", 0)


def add_day(stream, folder, day):
    store_day(folder, day)
    stream.day_stored(day)


@pytest.fixture
def killed_after_a_day(tmp_path, patient):
    folder = make_run(tmp_path / "run", [])
    with Influx(tmp_path) as influx:
        influx.query("CREATE DATABASE twoloop")
        stream = InfluxStream(folder, {"url": influx.url, "bucket": "twoloop"})
        add_day(stream, folder, DAYS[0])
        wait_until(lambda: stream._sender.sent_days)
        influx.kill()
        add_day(stream, folder, DAYS[1])
        yield folder, influx, stream


def test_a_server_killed_and_restarted_gets_everything(killed_after_a_day):
    folder, influx, stream = killed_after_a_day
    influx.start()
    wait_until(lambda: len(influx.rows("days", "twoloop")) == 2)
    add_day(stream, folder, DAYS[2])
    (line,) = stream.close()
    assert "sent 3 days" in line
    assert_holds(influx, "twoloop", folder)


def test_days_after_a_server_died_are_named_and_can_be_sent_later(killed_after_a_day):
    folder, influx, stream = killed_after_a_day
    add_day(stream, folder, DAYS[2])
    assert "2 of 3 days unsent (2024-10-27 to 2024-10-28)" in stream.close()[0]
    influx.start()
    send(folder, influx.url)
    assert_holds(influx, "twoloop", folder)


def test_a_resumed_run_makes_up_for_earlier_days(tmp_path, influx, database, patient):
    make_run(tmp_path, DAYS[:2])
    stream = InfluxStream(tmp_path, {"url": influx.url, "bucket": database})
    add_day(stream, tmp_path, DAYS[2])
    stream.close()
    assert_holds(influx, database, tmp_path)


def test_a_hanging_server_holds_up_neither_the_run_nor_its_end(tmp_path, scripted, monkeypatch):
    monkeypatch.setattr(stream_module, "GRACE_S", 0.1)
    release = threading.Event()
    server = scripted(lambda _: release.wait(60) and (204, ""))
    stream = InfluxStream(make_run(tmp_path, []), {"url": server.url})
    add_day(stream, tmp_path, DAYS[0])
    wait_until(lambda: server.requests)
    add_day(stream, tmp_path, DAYS[1])
    summary = "\n".join(stream.close())
    assert len(server.requests) == 1
    release.set()
    assert "2 of 2 days unsent" in summary
    assert "does not answer" in summary
    stream._thread.join(60)
    assert not server.writes


def test_a_server_that_falls_behind_is_left(tmp_path, scripted, monkeypatch):
    monkeypatch.setattr(stream_module, "GRACE_S", 0.3)
    monkeypatch.setattr(stream_module, "PACE_S", 0.01)

    def slowly(request):
        time.sleep(0.25 if request.method == "POST" else 0)
        return 204, ""

    stream = InfluxStream(make_run(tmp_path, DAYS), {"url": scripted(slowly).url})
    assert "too slow" in "\n".join(stream.close())
    stream._thread.join(60)


def test_a_bad_token_does_not_end_the_run(tmp_path, monkeypatch, patient):
    monkeypatch.setenv("INFLUXDB_V2_TOKEN", "first\nsecond")
    stream = InfluxStream(make_run(tmp_path), {"url": f"http://127.0.0.1:{free_port()}"})
    stream.day_stored(DAYS[0])
    summary = "\n".join(stream.close())
    assert "INFLUXDB_V2_TOKEN holds a line break" in summary
    assert "twoloop publish" in summary


def test_a_run_outlasts_a_closed_port_and_sends_everything_on_resume(
    tmp_path, influx, database, patient
):
    def run_against(url, days):
        more = f'[influxdb]\nurl = "{url}"\nbucket = "{database}"\n'
        return run(write_study(tmp_path, more=more), tmp_path / "out", resume=True, days=days)

    assert "twoloop publish" in run_against(f"http://127.0.0.1:{free_port()}", 1).summary()
    results = run_against(influx.url, 2)
    assert "sent 2 days" in results.summary()
    sent_kw = [row["import_kw"] for row in influx.rows("system", database)]
    assert sent_kw == results.system.import_kw.tolist()
