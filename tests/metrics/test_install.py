"""`twoloop dashboards` against a stand-in for Grafana's API."""

import copy

import pytest

from market.errors import InputError, RunError
from scenarios.present.grafana.install import install, load_dashboards
from scenarios.present.grafana.source import SOURCE_UID
from tests.metrics.grafana import LOGIN, TOKEN, GrafanaApi, interpolate, queries
from tests.metrics.servers import free_port
from tests.metrics.stored import make_run, send

INFLUX_TOKEN = "influx-s3cret"


@pytest.fixture(autouse=True)
def tokens(no_credentials_and_short_pauses, monkeypatch):
    monkeypatch.setenv("GRAFANA_TOKEN", TOKEN)
    monkeypatch.setenv("INFLUXDB_V2_TOKEN", INFLUX_TOKEN)


def run(*arguments, **options):
    output = "\n".join(install(*arguments, **options))
    assert "s3cret" not in output
    return output


def test_installs_and_a_repeat_keeps_what_was_set(scripted, monkeypatch):
    api = GrafanaApi("/grafana")
    url = scripted(api).url + "/grafana/"
    assert "created" in run(url, "http://influxdb:8086", "lab")
    source = api.sources[SOURCE_UID]
    assert (source["type"], source["url"]) == ("influxdb", "http://influxdb:8086")
    assert source["jsonData"]["dbName"] == "lab"
    assert source["jsonData"]["httpHeaderName1"] == "Authorization"
    assert api.secrets == {"httpHeaderValue1": f"Token {INFLUX_TOKEN}"}
    assert list(api.dashboards.values()) == load_dashboards()

    source["jsonData"]["tlsSkipVerify"] = True  # as set by hand in Grafana
    before = copy.deepcopy(vars(api))
    monkeypatch.delenv("INFLUXDB_V2_TOKEN")
    assert "updated" in run(url)
    assert vars(api) == before
    run(url, bucket="other")
    assert api.sources[SOURCE_UID]["jsonData"]["dbName"] == "other"


def test_logins_for_grafana_and_influxdb_1(scripted, monkeypatch):
    monkeypatch.delenv("GRAFANA_TOKEN")
    monkeypatch.setenv("GRAFANA_PASSWORD", LOGIN.partition(":")[2])
    monkeypatch.setenv("INFLUXDB_V2_TOKEN", "ann:s3cret:x")
    api = GrafanaApi()
    run(scripted(api).url)
    assert api.sources[SOURCE_UID]["basicAuthUser"] == "ann"
    assert api.secrets == {"basicAuthPassword": "s3cret:x"}


@pytest.mark.parametrize("is_reachable", [True, False])
def test_a_token_with_a_colon_is_tried_both_ways(scripted, monkeypatch, is_reachable):
    class OnVersion2(GrafanaApi):
        def _save_source(self, uid, body):
            works = is_reachable and not body["basicAuth"]
            self.health = (200, {"status": "OK"}) if works else (400, {"message": "Unauthorized"})
            return super()._save_source(uid, body)

    monkeypatch.setenv("INFLUXDB_V2_TOKEN", "lab:s3cret")
    api = OnVersion2()
    assert ("Warning" in run(scripted(api).url)) != is_reachable
    source = api.sources[SOURCE_UID]
    assert ("httpHeaderName1" in source["jsonData"]) == is_reachable != source["basicAuth"]
    assert api.secrets["httpHeaderValue1"] == "Token lab:s3cret"


def test_a_wrong_or_empty_bucket_is_named(scripted, influx, database):
    url = scripted(GrafanaApi(influx=influx)).url
    for bucket in ("typo", f"{database}/typo"):
        with pytest.raises(RunError, match=f"InfluxDB has no bucket '{bucket}'"):
            run(url, bucket=bucket)
    assert "holds no run yet" in run(url, bucket=database)


def test_a_retention_policy_reaches_every_query(scripted, influx, database, tmp_path):
    influx.query(f'CREATE RETENTION POLICY "for ever" ON {database} DURATION INF REPLICATION 1')
    send(make_run(tmp_path), influx.url, f"{database}/for ever")
    api = GrafanaApi(influx=influx)
    url = scripted(api).url
    assert "Warning" not in run(url, bucket=f"{database}/for ever")
    assert f"reads '{database}/for ever'" in run(url)  # as before
    for dashboard in api.dashboards.values():
        for name, query in queries(dashboard):
            text = interpolate(query, "week", None, 1729893600000, 1729979999999)
            assert influx.query(text, api.sources[SOURCE_UID]["jsonData"]["dbName"]), name


def test_a_users_data_source_of_the_same_name_is_left_alone(scripted):
    api = GrafanaApi()
    api.sources["theirs"] = {"name": "twoloop"}
    url = scripted(api).url
    for _ in range(2):
        run(url)
    assert {uid: source["name"] for uid, source in api.sources.items()} == {
        "theirs": "twoloop",
        SOURCE_UID: SOURCE_UID,
    }


def test_what_compose_provisioned_is_left_alone(scripted):
    api = GrafanaApi()
    api.sources[SOURCE_UID] = {"name": "twoloop", "readOnly": True}
    api.provisioned = True
    url = scripted(api).url
    assert run(url).count("left as it is provisioned") == 1 + len(load_dashboards())
    with pytest.raises(RunError, match="provisioned from a file"):
        run(url, bucket="other")


def test_warns_if_grafana_cannot_read_influxdb(scripted):
    api = GrafanaApi()
    api.health = 400, {"status": "ERROR", "message": f"connection refused, Token {INFLUX_TOKEN}"}
    assert "cannot read InfluxDB yet (connection refused" in run(scripted(api).url)


@pytest.mark.parametrize("token", ["", "wrong-s3cret"])
def test_a_missing_or_wrong_token_is_named(scripted, monkeypatch, token):
    monkeypatch.setenv("GRAFANA_TOKEN", token)
    server = scripted(GrafanaApi())
    with pytest.raises(RunError, match="Set GRAFANA_TOKEN") as error:
        run(server.url)
    assert "s3cret" not in str(error.value)
    assert ("Authorization" in server.requests[0].headers) == bool(token)


def test_a_redirect_is_not_followed(scripted):
    other = scripted(GrafanaApi())
    moved = 307, "", {"Location": f"{other.url}/api/datasources"}
    server = scripted(lambda r: moved if r.method == "POST" else (404, {"message": "Not found"}))
    with pytest.raises(RunError, match="redirects"):
        run(server.url)
    assert not other.requests


@pytest.mark.parametrize("status", [200, 404])
def test_another_kind_of_server_gets_no_token_for_influxdb(scripted, status):
    server = scripted(lambda _: (status, "<html>a message</html>"))
    with pytest.raises(RunError, match="does not answer like Grafana"):
        run(server.url)
    assert not server.writes


def test_no_server_and_a_bad_address():
    with pytest.raises(RunError, match="not reachable"):
        run(f"http://127.0.0.1:{free_port()}")
    with pytest.raises(InputError, match="--url"):
        run("127.0.0.1:1")
