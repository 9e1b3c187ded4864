"""Puts the data source and the dashboards into a running Grafana. Doing so again updates them."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import requests
from grafana_api import GrafanaFace

from market.errors import RunError
from scenarios.present.grafana.client import TOKEN_VARIABLE, GrafanaError, Json, connect, find
from scenarios.present.grafana.source import NAME, DataSource
from simulators.stores.influx import access

DASHBOARDS = Path(__file__).with_name("dashboards")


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
        source = DataSource(grafana)
        yield source.install(influx_url, bucket, influx_token)
        if find(lambda: grafana.folder.get_folder(NAME)) is None:
            grafana.folder.create_folder(NAME, uid=NAME)
        for dashboard in dashboards:
            outcome = _install_dashboard(grafana, _aimed(dashboard, source))
            yield f"{dashboard['title']}: {outcome}, {url}/d/{dashboard['uid']}"
        yield from source.try_out()
    except requests.RequestException as error:
        cause = access.quotable(access.network_cause(error))
        raise RunError(f"Grafana at {url} is not reachable: {cause}. Check --url.") from None
    finally:
        grafana.api.s.close()


def _aimed(part: Any, source: DataSource) -> Any:
    """A dashboard, or a part of one, with every query aimed at the source's bucket."""
    if isinstance(part, list):
        return [_aimed(item, source) for item in part]
    if isinstance(part, dict):
        return {k: source.aim(v) if k == "query" else _aimed(v, source) for k, v in part.items()}
    return part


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
