"""grafana-api, set up so that failures are plain messages and secrets stay where they belong."""

import os
from collections.abc import Callable
from typing import Any
from urllib.parse import urlsplit

import requests
from grafana_api import GrafanaFace

from market.errors import InputError, RunError
from simulators.stores.influx import access

TOKEN_VARIABLE = "GRAFANA_TOKEN"
USER_VARIABLE = "GRAFANA_USER"
PASSWORD_VARIABLE = "GRAFANA_PASSWORD"
TIMEOUT_S = 20.0
_CREDENTIALS = (
    f"Set {TOKEN_VARIABLE} to the token of a service account with the Admin role, "
    f"or set {USER_VARIABLE} and {PASSWORD_VARIABLE}."
)

Json = dict[str, Any]


class GrafanaError(RunError):
    """Grafana answered, but not with success."""

    def __init__(self, message: str, status: int, said: str) -> None:
        super().__init__(message)
        self.status = status
        self.said = said


def connect(url: str, *other_secrets: str) -> GrafanaFace:
    """A client whose calls raise `GrafanaError`. No message holds its own or the other secrets."""
    parts = urlsplit(url)
    token, login = access.read_secret(TOKEN_VARIABLE), _login()
    user, _, password = login.partition(":")
    grafana = GrafanaFace(
        auth=token or (user.encode(), password.encode()),
        host=parts.netloc,
        protocol=parts.scheme,
        url_path_prefix=f"{parts.path}/".lstrip("/"),
        timeout=TIMEOUT_S,
    )
    if not (token or login):
        grafana.api.auth = None  # Grafana may allow anonymous access

    def check(response: requests.Response, **_: Any) -> None:
        _check(response, url, (token, login, *other_secrets))

    # The hook runs before a redirect is followed, which would send InfluxDB's token along.
    grafana.api.s.hooks["response"].append(check)
    return grafana


def find(request: Callable[[], Json]) -> Json | None:
    try:
        return request()
    except GrafanaError as error:
        if error.status != 404:
            raise
        return None


def _login() -> str:
    """USER:PASSWORD, or "" without a password."""
    password = os.environ.get(PASSWORD_VARIABLE, "")
    login = f"{os.environ.get(USER_VARIABLE) or 'admin'}:{password}"
    if not login.isprintable():
        raise InputError(
            f"{USER_VARIABLE} or {PASSWORD_VARIABLE} holds a control character. Set it again."
        )
    return login if password else ""


def _check(response: requests.Response, url: str, secrets: tuple[str, ...]) -> None:
    status = response.status_code
    try:
        content = response.json()
    except ValueError:
        content = None
    message = _message(content)
    if status < 300 and isinstance(content, dict) and not (message and "results" in content):
        return
    if 300 <= status < 400:
        raise RunError(f"{url} redirects, and secrets are not sent on. Give the final address.")
    if status in (401, 403):
        cause = f"denied access. {_CREDENTIALS}"
    elif status < 500 and not isinstance(content, dict):
        raise RunError(
            f"The server at {url} does not answer like Grafana (HTTP {status}). "
            "Check the port and path."
        )
    else:
        cause = f"refused {response.request.method} {response.request.path_url}."
    said = access.quotable(message, *secrets)
    quote = f"HTTP {status} {said}".strip()
    raise GrafanaError(f"Grafana at {url} {cause} ({quote})", status, said)


def _message(content: Any) -> str:
    """A query's error lies among its results, and may come with status 207."""
    if not isinstance(content, dict):
        return ""
    results = content.get("results")
    answers = results.values() if isinstance(results, dict) else ()
    errors = [answer.get("error") for answer in answers if isinstance(answer, dict)]
    return str(next(filter(None, errors), None) or content.get("message", ""))
