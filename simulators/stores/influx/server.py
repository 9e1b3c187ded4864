"""A connection to InfluxDB 1, 2 or 3, or to a server that speaks its write API."""

import email.utils
import json
import math
import re
import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from influxdb_client import InfluxDBClient
from influxdb_client.rest import ApiException
from urllib3.exceptions import HTTPError

from simulators.stores.influx import access, protocol
from simulators.stores.influx.failures import (
    Limited,
    Refused,
    Unavailable,
    bucket_advice,
    explain,
    retention_advice,
)
from simulators.stores.influx.target import Target

TIMEOUT_S = 15.0
_BUSY = (429, 502, 503, 504)  # a quota or a proxy: neither says what is behind it
_DAY_S = 86_400
# VictoriaMetrics counts in months of 31 days unless the flag has a unit.
_PERIOD_S = {"h": 3_600, "d": _DAY_S, "w": 7 * _DAY_S, "y": 365 * _DAY_S, "": 31 * _DAY_S}


class _Answer(NamedTuple):
    status: int
    headers: Mapping[str, str]
    body: str

    def json(self) -> dict[str, Any]:
        try:
            content = json.loads(self.body)
        except ValueError:
            return {}
        return content if isinstance(content, dict) else {}


class Server:
    """Each method raises `Unavailable` or `Refused` where it fails."""

    def __init__(self, target: Target) -> None:
        url = access.checked_url(target.url, "InfluxDB's url", access.TOKEN_VARIABLE)
        self._target = target
        self._token = access.read_secret(access.TOKEN_VARIABLE)
        self._client = InfluxDBClient(url, timeout=int(TIMEOUT_S * 1000), retries=False)
        self._authorization: dict[str, str] = {}
        self._org = target.org
        self._retention_s = math.inf
        self._version: int | None = None
        self._is_victoria_metrics = False
        self.dialect = protocol.PLAIN

    def close(self) -> None:
        self._client.close()

    def connect(self) -> None:
        """Finds out what kind of server this is, and how long it keeps points."""
        ping = self._look_up("/ping")
        if ping.status == 401 and self._token:  # InfluxDB 3 tells its version only to a token
            self._authorization = {"Authorization": "Token " + self._token}
            ping = self._look_up("/ping")
        version = ping.headers.get("X-Influxdb-Version", "").lstrip("v")
        self._version = int(version[0]) if re.match(r"\d\.", version) else None
        self._is_victoria_metrics = not version and "X-Server-Hostname" in ping.headers
        if ":" in self._token and (self._version == 1 or not version):
            self._authorization = {
                "Authorization": "Basic " + access.basic_credentials(self._token)
            }
        elif self._token:
            self._authorization = {"Authorization": "Token " + self._token}
        if self._is_victoria_metrics:
            self.dialect = protocol.VICTORIA_METRICS
            self._look_up_flags()
        elif self._version == 3:
            self.dialect = protocol.INFLUXDB_3
            self._look_up_database()
        elif self._version != 1:
            self._look_up_bucket()

    def lacks_run(self, run: str) -> bool:
        """True only if the server lets us ask, and has no point of the run."""
        database, _, policy = self._target.bucket.partition("/")
        tag = protocol.tag_value(run, self.dialect).replace("\\", "\\\\").replace("'", "\\'")
        statement = f"""SELECT "price" FROM "system" WHERE "run" = '{tag}' LIMIT 1"""
        answer = self._request("GET", "/query", {"db": database, "rp": policy, "q": statement})
        return answer.json().get("results") == [{"statement_id": 0}]

    def check_retention(self, start_ms: int, end_ms: int) -> None:
        """Refuses beforehand what some servers would acknowledge and then drop."""
        if start_ms / 1000 < time.time() - self._retention_s:
            advice = retention_advice(self._target)
            flag = " Start it with -retentionPeriod=100y." if self._is_victoria_metrics else ""
            days = self._retention_s / _DAY_S
            raise Refused(f"{advice} The server keeps {days:.4g} days.{flag}")
        if self._is_victoria_metrics and end_ms / 1000 > time.time() + 2 * _DAY_S:
            raise Refused(
                "VictoriaMetrics drops points that lie more than two days in the future. "
                "Simulate earlier dates, or use InfluxDB."
            )

    def write(self, lines: Sequence[bytes]) -> None:
        """Returns once the server has taken every line."""
        if self._version == 1:
            database, _, policy = self._target.bucket.partition("/")
            path, query = "/write", {"db": database, "rp": policy}
        else:
            path = "/api/v2/write"
            query = {"org": self._org or "-", "bucket": self._target.bucket, "precision": "ns"}
        answer = self._request("POST", path, query, b"\n".join(lines))
        if answer.status == 413 and len(lines) > 1:
            self.write(lines[: len(lines) // 2])
            self.write(lines[len(lines) // 2 :])
        # A web page also comes with status 200, and means that the address is wrong.
        elif not 200 <= answer.status < 300 or answer.body.lstrip().startswith("<"):
            raise self._failure(answer)

    def _look_up_bucket(self) -> None:
        """Learns the organization and the retention, as far as the token may read them."""
        name, org = self._target.bucket, self._target.org
        buckets = self._list("buckets", {"name": name, "org": org})
        if not buckets and re.fullmatch("[0-9a-f]{16}", org or ""):  # a write takes either in `org`
            buckets = self._list("buckets", {"name": name, "orgID": org})
        if len(buckets) == 1:
            self._org = self._target.org or buckets[0].get("orgID")
            for rule in buckets[0].get("retentionRules") or []:
                self._retention_s = rule.get("everySeconds") or math.inf
        elif not self._org and len(orgs := self._list("orgs", {})) == 1:
            self._org = orgs[0].get("id")

    def _list(self, kind: str, query: Mapping[str, str | None]) -> list[dict[str, Any]]:
        return list(self._look_up(f"/api/v2/{kind}", query).json().get(kind) or [])

    def _look_up_database(self) -> None:
        """InfluxDB 3 would create a mistyped one."""
        answer = self._look_up("/api/v3/configure/database", {"format": "json"})
        try:
            names = [row["iox::database"] for row in json.loads(answer.body)]
        except (ValueError, TypeError, KeyError):
            return  # the token may not list them
        if answer.status == 200 and self._target.bucket not in names:
            raise Refused(bucket_advice(self._target, self._version))

    def _look_up_flags(self) -> None:
        flags = self._look_up("/flags")
        if flags.status != 200:
            return
        if "-retentionPeriod=" not in flags.body:
            self._retention_s = _PERIOD_S[""]
        elif period := re.search(r'-retentionPeriod="(\d+\.?\d*)([hdwy]?)"', flags.body):
            self._retention_s = float(period[1]) * _PERIOD_S[period[2]]

    def _look_up(self, path: str, query: Mapping[str, str | None] | None = None) -> _Answer:
        answer = self._request("GET", path, query)
        if answer.status in _BUSY:
            raise self._failure(answer)
        return answer

    def _request(
        self,
        method: str,
        path: str,
        query: Mapping[str, str | None] | None = None,
        body: bytes | None = None,
    ) -> _Answer:
        # The client's own write API lacks 1.x's path, and hides answers and dropped batches.
        try:
            response = self._client.api_client.call_api(
                path,
                method,
                query_params=[(key, value) for key, value in (query or {}).items() if value],
                header_params={"Content-Type": "text/plain; charset=utf-8", **self._authorization},
                body=body,
                _preload_content=False,
                _return_http_data_only=True,
                urlopen_kw={"redirect": False},
            )
            return _Answer(response.status, response.headers, _text(response.data))
        except ApiException as error:
            if error.status:
                return _Answer(error.status, error.headers, _text(error.body))
            cause = self._quotable(access.network_cause(error))
            if "CERTIFICATE" in cause or "WRONG_VERSION" in cause or "RECORD_LAYER" in cause:
                raise Refused(
                    f"TLS failed: {cause}. Check http against https, or name a private "
                    "certificate authority in SSL_CERT_FILE."
                ) from None
            raise Unavailable(cause) from None
        except (HTTPError, OSError) as error:
            raise Unavailable(self._quotable(access.network_cause(error))) from None

    def _failure(self, answer: _Answer) -> Refused | Unavailable:
        content = answer.json()
        said = str(content.get("message") or content.get("error") or answer.body)
        said = "" if said.lstrip().startswith("<") else said
        quote = self._quotable(f"HTTP {answer.status} {said}")
        advice = explain(
            answer.status,
            said,
            self._target,
            version=self._version,
            has_token=bool(self._token),
        )
        if advice:
            return Refused(f"{advice} ({quote})")
        retry_after_s = _retry_after_s(answer.headers)
        is_limited = answer.status == 429 or retry_after_s > 0
        return Limited(quote, retry_after_s) if is_limited else Unavailable(quote)

    def _quotable(self, text: str) -> str:
        return access.quotable(text, self._token)


def _retry_after_s(headers: Mapping[str, str]) -> float:
    """The header holds seconds, or a date by the server's own clock."""
    value = headers.get("Retry-After", "").strip()
    if re.fullmatch(r"[0-9]+(\.[0-9]*)?", value):
        return float(value)
    then, now = (email.utils.parsedate_tz(text) for text in (value, headers.get("Date", "")))
    try:
        now_s = email.utils.mktime_tz(now) if now else time.time()
        return max(0.0, email.utils.mktime_tz(then) - now_s) if then else 0.0
    except (ValueError, OverflowError):
        return 0.0


def _text(body: bytes | None) -> str:
    return (body or b"").decode(errors="replace")
