"""Links that open the dashboards on a run and its simulated dates."""

from pathlib import Path
from urllib.parse import quote, urlencode

from simulators.stores.influx.points import RunPoints
from simulators.stores.influx.protocol import tag_value
from simulators.stores.layout import read_manifest

DEFAULT_URL = "http://localhost:3000"
FIRST_DASHBOARD = "twoloop-prices"


def run_link(folder: Path, grafana_url: str | None = None) -> str:
    """Spans all of the study's days, finished or not, so that it also serves during the run."""
    points = RunPoints(folder)
    query = {
        "from": points.start_ms(points.first_day),
        "to": points.end_ms(points.last_day),
        "timezone": points.timezone.key,
        "var-run": tag_value(points.run),
    }
    settings = read_manifest(folder)["study"].get("influxdb") or {}
    base = grafana_url or settings.get("grafana_url") or DEFAULT_URL
    return f"{base.rstrip('/')}/d/{FIRST_DASHBOARD}?{urlencode(query, quote_via=quote)}"
