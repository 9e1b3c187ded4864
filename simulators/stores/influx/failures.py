"""Why a write failed, in words that say what to change."""

import shlex

from simulators.stores.influx.access import TOKEN_VARIABLE
from simulators.stores.influx.target import ORG_VARIABLE, Target


class Refused(Exception):
    """Sending the same again cannot help."""


class Unavailable(Exception):
    """The server is down, slow or busy, and may take the same batch later."""


class Limited(Unavailable):
    """The server is up, and asks for a pause: it limits the rate, or says when to come back."""

    def __init__(self, cause: str, retry_after_s: float) -> None:
        super().__init__(cause)
        self.retry_after_s = retry_after_s


def retention_advice(target: Target) -> str:
    return (
        f"the simulated dates lie outside the retention period of bucket {target.bucket!r}. "
        "Points carry simulated time, so use a bucket that keeps data for ever."
    )


def explain(status: int, said: str, target: Target, *, version: int | None, has_token: bool) -> str:
    """The cause of a refusal and its fix, or "" if the answer names no lasting cause."""
    words = said.lower()
    # These come first: some versions send them with status 500, which otherwise means "later".
    if "retention" in words and ("beyond" in words or "outside" in words):
        return retention_advice(target)
    if "retention policy not found" in words:
        return bucket_advice(target, version)
    if "type conflict" in words:
        return (
            f"field type conflict: bucket {target.bucket!r} already holds a field of the same "
            "name with another type. Use a bucket of its own."
        )
    if "max-series" in words or "max-values" in words:
        return "the database has reached its limit on series. Drop old runs or use a new one."
    if status in (408, 429) or (status >= 500 and status != 501):
        return ""
    if status in (401, 403):
        return _token_advice(target, version, has_token)
    if status in (400, 404) and ("organization" in words or "orgid" in words):
        known = f"{target.org!r} is unknown" if target.org else "could not be looked up"
        return (
            f"the organization {known}. Name it with `org` in [influxdb], --org or {ORG_VARIABLE}."
        )
    if "not found" in words and ("bucket" in words or "database" in words):
        return bucket_advice(target, version)
    if 300 <= status < 400:
        return "the address redirects, and the token is not sent on. Give the final address."
    if status < 300 or status in (404, 405, 501):
        return "the address does not answer like InfluxDB. Check its port and path."
    return "the server did not accept the points."


def _token_advice(target: Target, version: int | None, has_token: bool) -> str:
    needed = "USER:PASSWORD of a user who" if version == 1 else "a token that"
    cause = "the token was not accepted" if has_token else "the server needs a token"
    return f"{cause}. Set {TOKEN_VARIABLE} to {needed} may write to {target.bucket!r}."


def bucket_advice(target: Target, version: int | None) -> str:
    missing = f"the bucket {target.bucket!r} does not exist. Check its name, or create it"
    if version == 3:
        return f"{missing}: `{shlex.join(['influxdb3', 'create', 'database', target.bucket])}`."
    if version != 1:
        return (
            f"{missing}: `{shlex.join(['influx', 'bucket', 'create', '--name', target.bucket])}`."
        )
    database, _, policy = target.bucket.partition("/")
    if policy:
        return f"{missing} as database {database!r} with retention policy {policy!r}."
    name = database.replace("\\", "\\\\").replace('"', '\\"')
    statement = f'CREATE DATABASE "{name}"'
    return f"{missing} as a database: `{shlex.join(['influx', '-execute', statement])}`."
