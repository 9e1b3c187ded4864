"""`publish` outlasts a quota, and a send that was cut short goes on where it stopped."""

import pytest
import requests

from simulators.stores.influx import sender
from simulators.stores.influx.server import _retry_after_s
from simulators.stores.influx.stream import InfluxStream
from tests.metrics.servers import wait_until
from tests.metrics.stored import DAYS, assert_holds, make_run, send, store_day
from twoloop.cli import main


class Quota:
    """Takes so many bytes in each window of five minutes, on a clock that only waits move."""

    def __init__(self, monkeypatch, most_bytes, says_when=True):
        self.now_s, self.most_bytes, self.says_when = 0.0, most_bytes, says_when
        self.used, self.lines, self.refusals = {}, [], 0
        monkeypatch.setattr(sender.Sender, "_wait_out", lambda _, wait_s: self._pass(wait_s))

    def _pass(self, wait_s):
        self.now_s += wait_s

    def __call__(self, request):
        if request.method != "POST":
            return 204, ""
        window, elapsed_s = divmod(self.now_s, 300)
        if self.used.get(window, 0) + len(request.body) > self.most_bytes:
            self.refusals += 1
            headers = {"Retry-After": 300 - int(elapsed_s)} if self.says_when else {}
            return 429, {"message": "org exceeded limited_write plan limit"}, headers
        self.used[window] = self.used.get(window, 0) + len(request.body)
        self.lines += request.body.splitlines()
        return 204, ""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(sender, "BATCH_POINTS", 100)
    return make_run(tmp_path / "run", DAYS)


def all_lines(folder, scripted):
    server = scripted(lambda _: (204, ""))
    send(folder, server.url)
    return [line for write in server.writes for line in write.body.splitlines()]


@pytest.mark.parametrize(
    ("most_bytes", "says_when"),
    [(90_000, True), (90_000, False), (25_000, True)],
    ids=["retry-after", "no header", "smaller than a batch"],
)
def test_publish_finishes_under_a_quota(folder, scripted, monkeypatch, most_bytes, says_when):
    quota = Quota(monkeypatch, most_bytes, says_when)
    assert main(["publish", str(folder), "--url", scripted(quota).url]) == 0
    assert quota.lines == all_lines(folder, scripted)
    assert len(quota.used) > 2
    assert not says_when or quota.refusals <= len(quota.used) + 3  # none comes back early


@pytest.mark.parametrize("says_when", [True, False])
def test_a_quota_that_never_opens_ends_the_send(folder, scripted, monkeypatch, capsys, says_when):
    quota = Quota(monkeypatch, 0, says_when)
    assert main(["publish", str(folder), "--url", scripted(quota).url]) == 1
    assert "plan limit" in capsys.readouterr().err
    assert 600 < quota.now_s < 1_000


def test_the_end_of_a_run_does_not_cut_a_pause_short(folder, scripted, monkeypatch):
    monkeypatch.setattr("simulators.stores.influx.stream.GRACE_S", 0.2)
    limited = 429, "", {"Retry-After": 200}
    server = scripted(lambda request: limited if request.method == "POST" else (204, ""))
    stream = InfluxStream(folder, {"url": server.url})
    stream.day_stored(DAYS[0])
    wait_until(lambda: "pause" in stream._sender._problem)
    assert "a pause of 200 s" in "\n".join(stream.close())
    stream._thread.join(60)
    assert len(server.writes) == 1


def test_retry_after_may_be_a_date():
    now = {"Date": "Mon, 08 Jul 2024 12:00:00 GMT"}
    assert _retry_after_s(now | {"Retry-After": "Mon, 08 Jul 2024 12:04:10 GMT"}) == 250
    assert _retry_after_s(now | {"Retry-After": "soon"}) == _retry_after_s({}) == 0


@pytest.fixture
def cut_short(folder, scripted, influx, database):
    """A proxy to InfluxDB that has failed in the middle of the second day, and now works."""
    taken, most = [], [4]

    def relay(request):
        if request.method == "POST" and len(taken) >= most[0]:
            return 503, ""
        url = influx.url + request.path
        answer = requests.request(request.method, url, params=request.query, data=request.body)
        taken.extend([request.body] if request.method == "POST" else [])
        return answer.status_code, answer.text, {"X-Influxdb-Version": "1.6.7"}

    url = scripted(relay).url
    assert "2 of 3 days unsent" in send(folder, url, database)
    most[0] = 1_000
    return url, taken


def test_the_next_send_goes_on_and_the_one_after_sends_all(
    folder, cut_short, scripted, influx, database
):
    url, taken = cut_short
    lines = all_lines(folder, scripted)  # another server has a bookmark of its own
    assert "went on where" in send(folder, url, database)
    assert b"\n".join(taken).splitlines() == lines
    assert_holds(influx, database, folder)
    assert not list(folder.glob(".*"))
    send(folder, url, database)
    assert b"\n".join(taken).splitlines() == 2 * lines


@pytest.mark.parametrize("change", ["emptied bucket", "day run again"])
def test_what_the_server_no_longer_has_is_sent_again(folder, cut_short, influx, database, change):
    if change == "emptied bucket":
        influx.query(f"DROP DATABASE {database}")
        influx.query(f"CREATE DATABASE {database}")
    else:

        def again(tables):
            tables["days"]["clearing_seconds"] = tables["system"]["price"] = 1.0

        store_day(folder, DAYS[0], change=again)
    send(folder, cut_short[0], database)
    assert_holds(influx, database, folder)
