"""Puts the data source and the dashboards into a running Grafana. Doing so again updates them."""

import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import requests
from grafana_api import GrafanaFace

from market.errors import RunError
from scenarios.grafana.client import TOKEN_VARIABLE, GrafanaError, connect
from simulators.stores.influx import access, target

DASHBOARDS = Path(__file__).with_name("dashboards")
NAME = "twoloop"  # of the data source and the folder, and the folder's uid
SOURCE_UID = "twoloop-influxdb"
_SOURCE_PATH = f"/datasources/uid/{SOURCE_UID}"
_KEPT_SETTINGS = (
    "name",
    "url",
    "user",
    "basicAuth",
    "basicAuthUser",
    "withCredentials",
    "isDefault",
    "jsonData",
)

Json = dict[str, Any]


def load_dashboards() -> list[Json]:
    files = sorted(DASHBOARDS.glob("*.json"))
    if not files:
        raise RunError(f"{DASHBOARDS} holds no dashboards. Install twoloop again.")
    return [json.loads(file.read_text(encoding="utf-8")) for file in files]


def install(url: str, influx_url: str | None = None, bucket: str | None = None) -> Iterator[str]:
    """Yields a line for the terminal after each step.

    `influx_url` is InfluxDB's address as Grafana sees it. What is None keeps its value in an
    existing data source, and takes the default in a new one.
    """
    url = access.checked_url(url, "--url", TOKEN_VARIABLE)
    if influx_url is not None:
        influx_url = access.checked_url(influx_url, "--influx-url", access.TOKEN_VARIABLE)
    influx_token = access.read_secret(access.TOKEN_VARIABLE)
    dashboards = load_dashboards()
    grafana = connect(url, influx_token)
    try:
        yield _install_source(grafana, influx_url, bucket, influx_token)
        if _find(lambda: grafana.folder.get_folder(NAME)) is None:
            grafana.folder.create_folder(NAME, uid=NAME)
        for dashboard in dashboards:
            outcome = _install_dashboard(grafana, dashboard)
            yield f"{dashboard['title']}: {outcome}, {url}/d/{dashboard['uid']}"
        yield from _test_source(grafana)
    except requests.RequestException as error:
        cause = access.quotable(access.network_cause(error))
        raise RunError(f"Grafana at {url} is not reachable: {cause}. Check --url.") from None
    finally:
        grafana.api.s.close()


def _install_source(
    grafana: GrafanaFace, influx_url: str | None, bucket: str | None, token: str
) -> str:
    # grafana-api's own calls name a data source by its number, which Grafana 13 turns off.
    existing = _find(lambda: grafana.api.GET(_SOURCE_PATH))
    if existing and existing.get("readOnly"):
        if influx_url or bucket:
            raise RunError(
                f"The data source {NAME!r} is provisioned from a file. "
                "Change it there, or leave out --influx-url and --bucket."
            )
        return f"Data source {NAME!r}: left as it is provisioned."
    source = _data_source(existing or {}, influx_url, bucket, token)
    if existing:
        grafana.api.PUT(_SOURCE_PATH, json=source)
    else:
        _create_source(grafana, source)
    return (
        f"Data source {source['name']!r}: {'updated' if existing else 'created'}, "
        f"reads {source['database']!r} at {source['url']}"
    )


def _create_source(grafana: GrafanaFace, source: Json) -> None:
    try:
        grafana.datasource.create_datasource(source)
    except GrafanaError as error:
        if error.status != 409:
            raise
        # The name belongs to a data source of the user's. Dashboards go by the uid.
        source["name"] = SOURCE_UID
        grafana.datasource.create_datasource(source)


def _data_source(existing: Json, influx_url: str | None, bucket: str | None, token: str) -> Json:
    source: Json = {"name": NAME, "url": "", "jsonData": {"httpMode": "POST"}}
    source |= {key: existing[key] for key in _KEPT_SETTINGS if existing.get(key) is not None}
    source |= {"uid": SOURCE_UID, "type": "influxdb", "access": "proxy"}
    source["url"] = influx_url or source["url"] or target.DEFAULT_URL
    bucket = bucket or source["jsonData"].get("dbName") or target.DEFAULT_BUCKET
    source["database"] = bucket.partition("/")[0]  # where Grafana before version 10 looks
    source["jsonData"] |= {"version": "InfluxQL", "dbName": source["database"]}
    user, colon, password = token.partition(":")
    if colon:  # InfluxDB 1.x
        source |= {"basicAuth": True, "basicAuthUser": user}
        source["jsonData"].pop("httpHeaderName1", None)
        source["secureJsonData"] = {"basicAuthPassword": password}
    elif token:
        source["basicAuth"] = False
        source["jsonData"]["httpHeaderName1"] = "Authorization"
        source["secureJsonData"] = {"httpHeaderValue1": f"Token {token}"}
    return source


def _install_dashboard(grafana: GrafanaFace, dashboard: Json) -> str:
    try:
        grafana.dashboard.update_dashboard(
            {"dashboard": dashboard, "folderUid": NAME, "overwrite": True}
        )
    except GrafanaError as error:
        if "provisioned" not in error.said:
            raise
        return "left as it is provisioned"
    return "installed"


def _test_source(grafana: GrafanaFace) -> Iterator[str]:
    try:
        _find(lambda: grafana.api.GET(f"{_SOURCE_PATH}/health"))  # absent before Grafana 9
    except (RunError, requests.Timeout) as error:
        cause = error.said if isinstance(error, GrafanaError) else "its test gave no result"
        yield (
            f"Warning: Grafana cannot read InfluxDB yet ({cause}). Check --bucket, "
            f"{access.TOKEN_VARIABLE} and --influx-url, the address as Grafana sees it."
        )


def _find(request: Callable[[], Json]) -> Json | None:
    try:
        return request()
    except GrafanaError as error:
        if error.status != 404:
            raise
        return None
