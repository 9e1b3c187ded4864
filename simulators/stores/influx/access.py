"""Addresses and secrets of servers, handled so that no secret ends up in a message."""

import base64
import os
import re
from urllib.parse import urlsplit

from market.errors import InputError

TOKEN_VARIABLE = "INFLUXDB_V2_TOKEN"
_LONGEST_QUOTE = 300


def checked_url(url: str, name: str, secret_variable: str) -> str:
    """The address without a trailing slash. A bad one is not echoed: it may hold a password."""
    if any(mark in url for mark in "@?#"):
        raise InputError(
            f"{name}: give only scheme, host, port and path. Credentials go in {secret_variable}."
        )
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        valid = False
    if not valid or " " in url or not url.isprintable():
        raise InputError(f"{name}: write the address as http://HOST:PORT or https://HOST.")
    return url.rstrip("/")


def read_secret(variable: str) -> str:
    """The variable's value, or "" if it is unset."""
    secret = os.environ.get(variable, "").strip()
    # The HTTP libraries would quote a bad header in their error, and with it the secret.
    if not secret.isprintable() or not (secret.isascii() or ":" in secret):
        raise InputError(
            f"{variable} holds a line break or another character that no token has. Set it again."
        )
    return secret


def basic_credentials(user_and_password: str) -> str:
    return base64.b64encode(user_and_password.encode()).decode()


def quotable(text: str, *secrets: str) -> str:
    """A server's words as one short printable line, without any secret that they repeat."""
    for secret in filter(None, secrets):
        for form in (basic_credentials(secret), secret, secret.partition(":")[2]):
            if form:
                text = text.replace(form, "***")
    line = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    return line if len(line) <= _LONGEST_QUOTE else line[:_LONGEST_QUOTE] + "..."


def network_cause(error: BaseException) -> str:
    """Why a connection failed, without the layers that the HTTP libraries wrap around it."""
    while (inner := error.__cause__ or error.__context__) is not None:
        error = inner
    return re.sub(r"^\[\w+ -?\d+\] ", "", str(error)) or type(error).__name__
