"""Refusals name their cause and are not repeated; outages are waited out; secrets stay secret."""

import logging
import shlex

import pytest
import requests

from market.errors import InputError
from simulators.stores.influx import sender
from simulators.stores.influx.target import Target
from simulators.stores.layout import day_file
from tests.metrics.servers import Influx, free_port
from tests.metrics.stored import DAYS, assert_holds, make_run, send
from twoloop.cli import main

TOKEN = "s3cret-token=="


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return make_run(tmp_path_factory.mktemp("run"))


def version_2(write, retention_s=0):
    """InfluxDB 2's API as documented, with the given answer to writes."""

    def respond(request):
        if request.path == "/ping":
            return 204, "", {"X-Influxdb-Version": "v2.9.1"}
        if request.path == "/api/v2/buckets":
            rules = [{"type": "expire", "everySeconds": retention_s}]
            return 200, {"buckets": [{"orgID": "0123456789abcdef", "retentionRules": rules}]}
        return write(request)

    return respond


def test_a_missing_database_is_named_and_not_created(run, influx):
    summary = send(run, influx.url, "typo")
    assert "'typo' does not exist" in summary
    assert 'CREATE DATABASE "typo"' in summary
    assert ["typo"] not in influx.query("SHOW DATABASES")[0].get("values", [])


def test_retention_is_named_and_another_policy_can_be_chosen(run, influx, database):
    influx.query(f"CREATE RETENTION POLICY short ON {database} DURATION 7d REPLICATION 1 DEFAULT")
    assert "outside the retention period" in send(run, influx.url, database)
    assert "does not exist" in send(run, influx.url, f"{database}/absent")
    assert "sent 1 day" in send(run, influx.url, f"{database}/autogen")


def test_a_type_conflict_names_the_field(run, influx, database):
    point = 'system,run=other price="text" 1729936800000000000'
    requests.post(f"{influx.url}/write?db={database}", point, timeout=60).raise_for_status()
    summary = send(run, influx.url, database)
    assert "1 of 1 day unsent" in summary
    assert "field type conflict" in summary
    assert '"price"' in summary


def test_version_1_takes_user_and_password_from_the_token(run, tmp_path, monkeypatch):
    with Influx(tmp_path, login=("ann", "pa:ss word")) as influx:
        influx.query("CREATE USER ann WITH PASSWORD 'pa:ss word' WITH ALL PRIVILEGES")
        influx.query("CREATE DATABASE twoloop")
        assert "needs a token" in send(run, influx.url)
        for wrong in ("ann:wrong-one", "wrong-one"):
            monkeypatch.setenv("INFLUXDB_V2_TOKEN", wrong)
            summary = send(run, influx.url)
            assert "INFLUXDB_V2_TOKEN to USER:PASSWORD" in summary
            assert "wrong-one" not in summary
        monkeypatch.setenv("INFLUXDB_V2_TOKEN", "ann:pa:ss word")
        assert "sent 1 day" in send(run, influx.url)
        assert_holds(influx, "twoloop", run)
    assert "pa:ss" not in (tmp_path / "log").read_text()


def test_version_2_gets_the_token_and_the_buckets_organization(run, scripted, monkeypatch):
    monkeypatch.setenv("INFLUXDB_V2_TOKEN", TOKEN + "\n")
    server = scripted(version_2(lambda _: (204, "")))
    send(run, server.url, "a b&c")
    send(run, server.url, org="mine")
    first, second = server.writes
    assert first.path == "/api/v2/write"
    assert first.query == {"org": "0123456789abcdef", "bucket": "a b&c", "precision": "ns"}
    assert first.headers["Authorization"] == f"Token {TOKEN}"
    assert second.query["org"] == "mine"


@pytest.mark.parametrize(
    ("status", "message", "cause"),
    [
        (401, f"unauthorized access for {TOKEN}", "token was not accepted"),
        (403, "insufficient permissions for write", "token was not accepted"),
        (404, 'bucket "twoloop" not found', "influx bucket create --name twoloop"),
        (404, 'organization name "mine" not found', "organization 'mine' is unknown"),
        (422, "partial write: dropped 2 points outside retention policy", "retention period"),
        (500, "partial write: points beyond retention policy dropped=1", "retention period"),
        (422, "partial write: field type conflict", "bucket of its own"),
        (400, "partial write: max-series-per-database limit exceeded", "limit on series"),
        (400, "unable to parse\x1b[2J" + "x" * 9_999, "did not accept"),
        (200, "<html>Welcome</html>", "does not answer like InfluxDB"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals(run, scripted, monkeypatch, caplog, status, message, cause):
    monkeypatch.setenv("INFLUXDB_V2_TOKEN", TOKEN)
    caplog.set_level(logging.DEBUG)
    body = message if status == 200 else {"message": message}
    server = scripted(version_2(lambda _: (status, body)))
    summary = send(run, server.url, org="mine", patience_s=30)
    assert cause in summary
    assert len(server.writes) == 1
    assert TOKEN not in summary + caplog.text
    assert "\x1b" not in summary
    assert len(summary) < 1_000


def test_a_bucket_that_would_drop_the_points_gets_none(run, scripted):
    server = scripted(version_2(lambda _: (204, ""), retention_s=30 * 86_400))
    assert "keeps 30 days" in send(run, server.url)
    assert not server.writes


def test_an_organization_given_by_id_gets_the_retention_check_too(run, scripted):
    org = "0123456789abcdef"
    by_id = version_2(lambda _: (204, ""), retention_s=30 * 86_400)
    unknown = 404, {"message": f'organization name "{org}" not found'}
    server = scripted(lambda r: unknown if r.method == "GET" and "org" in r.query else by_id(r))
    assert "keeps 30 days" in send(run, server.url, org=org)
    assert not server.writes


def test_version_3_gets_no_mistyped_database_and_names_that_it_can_read(
    tmp_path, scripted, monkeypatch
):
    def version_3(request):
        if request.headers.get("Authorization") != "Token a:b":
            return 401, {"error": "the request was not authenticated"}
        if request.path == "/ping":
            return 200, {"version": "3.4.0"}, {"X-Influxdb-Version": "3.4.0"}
        return (204, "") if request.method == "POST" else (200, [{"iox::database": "twoloop"}])

    monkeypatch.setenv("INFLUXDB_V2_TOKEN", "a:b")
    server, folder = scripted(version_3), make_run(tmp_path, names=["a\tb", "c\\ d"])
    assert "influxdb3 create database typo" in send(folder, server.url, "typo")
    assert not server.writes
    assert "sent 1 day" in send(folder, server.url)
    (write,) = server.writes
    assert b"\t" not in write.body and rb"prosumer=c\\\ d," in write.body


def test_a_redirect_is_not_followed(run, scripted, monkeypatch):
    monkeypatch.setenv("INFLUXDB_V2_TOKEN", TOKEN)
    other = scripted(lambda _: (204, ""))
    server = scripted(lambda request: (307, "", {"Location": other.url + request.path}))
    assert "redirects" in send(run, server.url)
    assert not other.requests


def test_https_to_a_plain_server_is_explained(run, influx):
    assert "http against https" in send(run, influx.url.replace("http", "https"))


def test_pauses_double_and_follow_retry_after(run, scripted, monkeypatch):
    answers = [(503, ""), (500, "timeout"), (502, ""), (429, "", {"Retry-After": 290}), (204, "")]
    server = scripted(version_2(lambda _: answers.pop(0)))
    sending = sender.Sender(run, Target(server.url, "twoloop"), patience_s=60)
    pauses = []
    monkeypatch.setattr(sending._wake, "wait", pauses.append)
    monkeypatch.setattr(sending._stopping, "wait", pauses.append)
    sending.send_finished_days()
    assert pauses == [0.01, 0.02, 0.04, 290]
    assert not sending.unsent_days()
    assert len({write.body for write in server.writes}) == 1


def test_a_batch_that_is_too_large_is_split(run, scripted):
    limit = 9_000
    server = scripted(version_2(lambda request: (413 if len(request.body) > limit else 204, "")))
    assert "sent 1 day" in send(run, server.url)
    taken = [write.body for write in server.writes if len(write.body) <= limit]
    assert len(taken) > 1
    assert b"\n".join(taken) == server.writes[0].body


def test_the_command_for_unsent_days_survives_the_shell(tmp_path):
    folder = make_run(tmp_path / "it's $a run", DAYS)
    url = f"http://127.0.0.1:{free_port()}"
    summary = send(folder, url, "my bucket", org="-x")
    assert "3 of 3 days unsent (2024-10-26 to 2024-10-28)" in summary
    assert "refused" in summary
    words = ["publish", str(folder), "--url", url, "--bucket", "my bucket", "--org=-x"]
    program, *arguments = shlex.split(summary.splitlines()[-1])
    assert program.endswith("twoloop")
    assert arguments == words


@pytest.mark.parametrize(
    "url",
    ["127.0.0.1:1", "ftp://127.0.0.1", "http://127.0.0.1:x", "http://u:pw9@127.0.0.1:1", "http://"],
)
def test_a_bad_address_is_bad_input(run, url):
    with pytest.raises(InputError, match="url") as error:
        send(run, url)
    assert "pw9" not in str(error.value)


def test_a_malformed_token_is_not_shown(run, scripted, monkeypatch):
    monkeypatch.setenv("INFLUXDB_V2_TOKEN", "first\nsecond")
    with pytest.raises(InputError, match="INFLUXDB_V2_TOKEN") as error:
        send(run, scripted(lambda _: (204, "")).url)
    assert "first" not in str(error.value)


def test_a_damaged_run_is_refused_before_anything_is_sent(tmp_path, scripted, capsys):
    file = day_file(make_run(tmp_path, DAYS), "buses", DAYS[2])
    data = file.read_bytes()
    file.write_bytes(data[:600] + bytes(8) + data[608:])
    server = scripted(lambda _: (204, ""))
    assert main(["publish", str(tmp_path), "--url", server.url]) == 2
    assert f"{file} is missing or damaged" in capsys.readouterr().err
    assert not server.writes
