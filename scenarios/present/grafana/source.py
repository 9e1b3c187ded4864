"""Grafana's data source: made or updated, and then tried out through Grafana."""

import copy
from collections.abc import Iterator
from typing import Any

import requests
from grafana_api import GrafanaFace

from market.errors import RunError
from scenarios.present.grafana.client import GrafanaError, Json, find
from simulators.stores.influx import access, target

NAME = "twoloop"  # of the data source and the folder, and the folder's uid
SOURCE_UID = "twoloop-influxdb"
_PATH = f"/datasources/uid/{SOURCE_UID}"
_POLICY = "twoloopPolicy"  # Grafana's InfluxQL source has no setting for it; the queries name it
_KEPT_SETTINGS = (
    "name", "url", "user", "basicAuth", "basicAuthUser", "withCredentials", "isDefault", "jsonData",
)  # fmt: skip


class DataSource:
    def __init__(self, grafana: GrafanaFace) -> None:
        self._grafana = grafana
        # grafana-api's own calls name a data source by its number, which Grafana 13 turns off.
        self._settings = find(lambda: grafana.api.GET(_PATH)) or {}

    @property
    def bucket(self) -> str:
        data = self._settings.get("jsonData") or {}
        parts = (data.get("dbName") or target.DEFAULT_BUCKET, data.get(_POLICY))
        return "/".join(filter(None, parts))

    def aim(self, query: str) -> str:
        """The query for a bucket `DATABASE/POLICY`, which InfluxDB 1 and 2 both read that way."""
        if not (policy := self.bucket.partition("/")[2]):
            return query
        quoted = policy.replace("\\", "\\\\").replace('"', '\\"')
        return query.replace('FROM "', f'FROM "{quoted}"."')

    def install(self, influx_url: str | None, bucket: str | None, token: str) -> str:
        existing = self._settings
        if existing.get("readOnly"):
            if influx_url or bucket:
                raise RunError(
                    f"The data source {NAME!r} is provisioned from a file. "
                    "Change it there, or leave out --influx-url and --bucket."
                )
            return f"Data source {NAME!r}: left as it is provisioned."
        self._settings = _settings(existing, influx_url, bucket or self.bucket)
        has_colon = ":" in token
        self._save(token, as_login=has_colon, is_new=not existing)
        # USER:PASSWORD of InfluxDB 1, or a token of 2? Only Grafana can reach the server to ask.
        if has_colon and self._health_problem():
            self._save(token, as_login=False)
            if self._health_problem():
                self._save(token, as_login=True)
        return (
            f"Data source {self._settings['name']!r}: {'updated' if existing else 'created'}, "
            f"reads {self.bucket!r} at {self._settings['url']}"
        )

    def try_out(self) -> Iterator[str]:
        """Grafana's own test passes a database that does not exist, so a query follows it."""
        problem, answer = self._health_problem(), None
        if not problem:
            try:
                answer = find(self._count_days)
            except (RunError, requests.Timeout) as error:
                problem = _said(error)
        if "not found" in problem and ("database" in problem or "policy" in problem):
            raise RunError(
                f"InfluxDB has no bucket {self.bucket!r} ({problem}). "
                "Create it, or repeat this command with another --bucket."
            )
        if problem:
            yield (
                f"Warning: Grafana cannot read InfluxDB yet ({problem}). Check --bucket, "
                f"{access.TOKEN_VARIABLE} and --influx-url, the address as Grafana sees it."
            )
        elif answer is not None and not _has_values(answer):
            yield f"Warning: {self.bucket!r} holds no run yet. Publish one, or check --bucket."

    def _save(self, token: str, *, as_login: bool, is_new: bool = False) -> None:
        source = _with_credentials(self._settings, token, as_login)
        if not is_new:
            self._grafana.api.PUT(_PATH, json=source)
            return
        try:
            self._grafana.datasource.create_datasource(source)
        except GrafanaError as error:
            if error.status != 409:
                raise
            # The name belongs to a data source of the user's. Dashboards go by the uid.
            self._settings["name"] = source["name"] = SOURCE_UID
            self._grafana.datasource.create_datasource(source)

    def _health_problem(self) -> str:
        try:
            find(lambda: self._grafana.api.GET(f"{_PATH}/health"))  # absent before Grafana 9
        except (RunError, requests.Timeout) as error:
            return _said(error)
        return ""

    def _count_days(self) -> Any:
        query = {
            "refId": "A",
            "datasource": {"type": "influxdb", "uid": SOURCE_UID},
            "query": self.aim('SELECT count("start_ms") FROM "days"'),
            "rawQuery": True,
            "resultFormat": "time_series",
        }
        body = {"from": "now-1h", "to": "now", "queries": [query]}
        return self._grafana.api.POST("/ds/query", json=body)


def _settings(existing: Json, influx_url: str | None, bucket: str) -> Json:
    source: Json = {"name": NAME, "url": "", "jsonData": {"httpMode": "POST"}}
    source |= {key: existing[key] for key in _KEPT_SETTINGS if existing.get(key) is not None}
    source |= {"uid": SOURCE_UID, "type": "influxdb", "access": "proxy"}
    source["url"] = influx_url or source["url"] or target.DEFAULT_URL
    database, _, policy = bucket.partition("/")
    source["database"] = database  # where Grafana before version 10 looks
    source["jsonData"] |= {"version": "InfluxQL", "dbName": database, _POLICY: policy}
    return source


def _with_credentials(settings: Json, token: str, as_login: bool) -> Json:
    source = copy.deepcopy(settings)
    if as_login:
        user, _, password = token.partition(":")
        source |= {"basicAuth": True, "basicAuthUser": user}
        source["jsonData"].pop("httpHeaderName1", None)
        source["secureJsonData"] = {"basicAuthPassword": password}
    elif token:
        source |= {"basicAuth": False, "basicAuthUser": ""}
        source["jsonData"]["httpHeaderName1"] = "Authorization"
        source["secureJsonData"] = {"httpHeaderValue1": f"Token {token}"}
    return source


def _said(error: Exception) -> str:
    return (isinstance(error, GrafanaError) and error.said) or "its test gave no result"


def _has_values(answer: Json) -> bool:
    frames = answer.get("results", {}).get("A", {}).get("frames") or []
    return any(any(frame.get("data", {}).get("values") or []) for frame in frames)
