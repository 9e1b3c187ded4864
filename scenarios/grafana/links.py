"""Links that open the dashboards on a run and its simulated dates."""

import datetime as dt
from pathlib import Path
from urllib.parse import quote, urlencode

from simulators.stores.influx.points import midnight_ms
from simulators.stores.influx.protocol import tag_value
from simulators.stores.layout import read_manifest

DEFAULT_URL = "http://localhost:3000"
FIRST_DASHBOARD = "twoloop-prices"


def run_link(folder: Path, grafana_url: str | None = None) -> str:
    """Spans all of the study's days, finished or not, so that it also serves during the run."""
    manifest = read_manifest(folder)
    time = manifest["study"]["time"]
    start = dt.date.fromisoformat(time["start"])
    end = start + dt.timedelta(days=time["days"])
    query = {
        "from": midnight_ms(start, time["timezone"]),
        "to": midnight_ms(end, time["timezone"]) - 1,
        "timezone": time["timezone"],
        "var-run": tag_value(manifest["run"]),
    }
    base = grafana_url or (manifest["study"].get("influxdb") or {}).get("grafana_url")
    page = f"{(base or DEFAULT_URL).rstrip('/')}/d/{FIRST_DASHBOARD}"
    return f"{page}?{urlencode(query, quote_via=quote)}"
