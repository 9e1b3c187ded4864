"""Queries and panels, with what Grafana needs to show each rightly."""

from collections.abc import Mapping
from typing import Any

from scenarios.present.grafana.source import SOURCE_UID
from simulators.stores.schema import TABLES

Json = dict[str, Any]

SOURCE = {"type": "influxdb", "uid": SOURCE_UID}
OF_RUN = '"run" =~ /^${run:regex}$/'
# A day's point sits at its midnight, which may lie before the range. A day has up to 25 hours.
_DAYS_IN_RANGE = 'time > ${__from}ms - 25h AND time <= ${__to}ms AND "end_ms" >= ${__from}'
INTERVAL = "time($__interval)"
STEP = "time(15m)"  # for sums over devices, which must not add up several steps
PRICE, VOLTAGE, KW, MONEY = "suffix: /MWh", "suffix: p.u.", "kwatt", "locale"


class Query:
    """`values` are by label, such as {"Lowest": "min(vm_pu)"}.

    `at` names the tag that the bus selector applies to, and `by` what to group by.
    """

    def __init__(
        self, table: str, values: Mapping[str, str], *by: str, at: str = "", alias: str = "$col"
    ) -> None:
        self.labels, self.alias = list(values), alias
        self.tags = [key for key in by if not key.startswith("time(")]
        in_range = _DAYS_IN_RANGE if TABLES[table][0].type == "date" else "$timeFilter"
        conditions = [OF_RUN, *([f'"{at}" =~ /^${{bus:regex}}$/'] if at else []), in_range]
        selected = ", ".join(f'{_quoted(table, v)} AS "{label}"' for label, v in values.items())
        self.text = f'SELECT {selected} FROM "{table}" WHERE {" AND ".join(conditions)}'
        if by:
            self.text += " GROUP BY " + ", ".join(f'"{k}"' if k in self.tags else k for k in by)
        if len(by) > len(self.tags):
            self.text += " fill(none)"


def _quoted(table: str, value: str) -> str:
    function, _, name = value.removesuffix(")").rpartition("(")
    if name not in {column.name for column in TABLES[table]}:
        raise ValueError(f"{table} has no column {name}")
    return f'{function}("{name}")' if function else f'"{name}"'


def stat(
    title: str,
    about: str,
    query: Query,
    unit: str,
    decimals: int,
    red_from: float | None = None,
    *,
    empty: str = "",
) -> Json:
    look: Json = {"unit": unit, "decimals": decimals} | ({"noValue": empty} if empty else {})
    look["color"] = {"mode": "fixed", "fixedColor": "text"}
    if red_from is not None:
        steps = [{"value": None, "color": "green"}, {"value": red_from, "color": "red"}]
        look |= {
            "color": {"mode": "thresholds"},
            "thresholds": {"mode": "absolute", "steps": steps},
        }
    options = {
        "reduceOptions": {"calcs": ["lastNotNull"]},
        "graphMode": "none",
        "textMode": "value",
    }
    return _panel("stat", title, about, [query], look, options)


def chart(
    title: str, about: str, unit: str, *queries: Query, stacked: bool = False, empty: str = ""
) -> Json:
    """`empty` is shown where a run has nothing for the chart."""
    style: Json = {"drawStyle": "line", "lineInterpolation": "stepAfter", "showPoints": "never"}
    style["fillOpacity"] = 40 if stacked else 0
    if stacked:
        style["stacking"] = {"mode": "normal", "group": "A"}
    look: Json = {"unit": unit, "color": {"mode": "palette-classic"}, "custom": style}
    look |= ({"decimals": 3} if unit == VOLTAGE else {}) | ({"noValue": empty} if empty else {})
    has_many = any({"bus", "line"} & set(query.tags) for query in queries)
    options = _legend("single" if has_many else "multi")
    return _panel("timeseries", title, about, list(queries), look, options) | {"interval": "15m"}


def daily_bars(title: str, about: str, query: Query) -> Json:
    """Not on a time axis, which would hide a day whose midnight lies before the range."""
    look = {"unit": MONEY, "color": {"mode": "palette-classic"}}
    options = _legend("multi") | {"stacking": "normal", "showValue": "never"}
    return _panel("barchart", title, about, [query], look, options, "table")


def table(
    title: str, about: str, query: Query, decimals: int | None, sort: str, *, rising: bool = False
) -> Json:
    look = {"noValue": "-"} | ({} if decimals is None else {"decimals": decimals})
    options = {"showHeader": True, "sortBy": [{"displayName": sort, "desc": not rising}]}
    organize = {
        "excludeByName": {"Time": bool(query.tags)},
        # Grafana takes tags in no fixed order.
        "indexByName": {name: n for n, name in enumerate(["Time", *query.tags, *query.labels])},
        "renameByName": {tag: tag.capitalize() for tag in query.tags},
    }
    panel = _panel("table", title, about, [query], look, options, "table")
    return panel | {"transformations": [{"id": "organize", "options": organize}]}


def _legend(tooltip: str) -> Json:
    return {
        "legend": {"showLegend": True, "displayMode": "list", "placement": "bottom"},
        "tooltip": {"mode": tooltip, "sort": "desc"},
    }


def _panel(
    kind: str,
    title: str,
    about: str,
    queries: list[Query],
    look: Mapping[str, Any],
    options: Json,
    result_format: str = "time_series",
) -> Json:
    targets = [
        {"refId": chr(ord("A") + n), "datasource": SOURCE, "rawQuery": True, "query": query.text}
        | {"resultFormat": result_format}
        | ({"alias": query.alias} if result_format == "time_series" else {})
        for n, query in enumerate(queries)
    ]
    return {
        "type": kind,
        "title": title,
        "description": about,
        "datasource": SOURCE,
        "targets": targets,
        "fieldConfig": {"defaults": look, "overrides": []},
        "options": options,
    }
