import json
import re
from urllib.parse import parse_qsl, urlsplit

import jsonschema
import pandas as pd
import pytest

from deploy.dashboards.board import files
from scenarios.present.grafana import install
from scenarios.present.grafana.links import run_link
from scenarios.present.grafana.source import SOURCE_UID
from tests.metrics.grafana import columns_with_data, interpolate, queries
from tests.metrics.stored import DAYS, ODD_NAMES, make_run, send
from tests.shared import shared

DASHBOARDS = install.load_dashboards()
each_dashboard = pytest.mark.parametrize("dashboard", DASHBOARDS, ids=lambda d: d["uid"])


@pytest.fixture(scope="module")
def odd_runs(influx, tmp_path_factory):
    """Two runs in one database. Unescaped, the first one's name would also match the second."""
    influx.query("CREATE DATABASE odd")
    folders = [
        make_run(tmp_path_factory.mktemp("run"), DAYS, run=run, buses=buses, names="abcdefgh")
        for run, buses in [("it's a/b|other\\", ODD_NAMES), ("other", ["elsewhere", "too"])]
    ]
    for folder in folders:
        send(folder, influx.url, "odd")
    link = dict(parse_qsl(urlsplit(run_link(folders[0])).query))
    return folders[0], link


def test_the_files_follow_their_description():
    stored = {file.name: file.read_text("utf-8") for file in install.DASHBOARDS.iterdir()}
    assert stored == files(), "Run python -m deploy.dashboards"


@each_dashboard
def test_follows_grafanas_schema(dashboard):
    jsonschema.validate(dashboard, json.loads(shared("dashboard.schema.json").read_text()))


@each_dashboard
def test_panels_fill_the_grid_and_use_the_installed_source(dashboard):
    panels = dashboard["panels"]
    cells = [
        (x, y)
        for box in (panel["gridPos"] for panel in panels)
        for x in range(box["x"], box["x"] + box["w"])
        for y in range(box["y"], box["y"] + box["h"])
    ]
    assert sorted(cells) == [(x, y) for x in range(24) for y in range(len(cells) // 24)]
    assert len({panel["id"] for panel in panels}) == len(panels)
    users = panels + dashboard["templating"]["list"] + [t for p in panels for t in p["targets"]]
    assert {user["datasource"]["uid"] for user in users} == {SOURCE_UID}
    for panel in panels:
        text = f"{panel['title']} {panel['description']}".lower()
        uses_bus = any("${bus:regex}" in target["query"] for target in panel["targets"])
        assert uses_bus == ("selected buses" in text), panel["title"]


@each_dashboard
@pytest.mark.parametrize(
    "buses", [None, ODD_NAMES[-1:], ODD_NAMES[1:5]], ids=["all", "one", "some"]
)
def test_every_column_of_every_query_has_data(dashboard, buses, influx, odd_runs):
    _, link = odd_runs
    for name, query in queries(dashboard):
        text = interpolate(query, link["var-run"], buses, link["from"], link["to"])
        series = influx.query(text, "odd")
        assert series, name
        assert columns_with_data(series) == set(series[0]["columns"]), name


def test_selectors_pick_exactly_their_run_and_buses(influx, odd_runs):
    folder, link = odd_runs
    by_name = {name: query for d in DASHBOARDS for name, query in queries(d)}

    def values(name, buses=None):
        text = interpolate(by_name[name], link["var-run"], buses, link["from"], link["to"])
        return [row[1] for row in influx.query(text, "odd")[0]["values"]]

    assert sorted(values("run")) == [link["var-run"], "other"]
    assert values("zone") == [link["timezone"]]
    assert sorted(values("bus")) == sorted(ODD_NAMES)
    assert values("first_ms") + values("last_ms") == [int(link["from"]), int(link["to"])]
    highest = pd.read_parquet(folder / "buses").groupby("bus").dlmp.max()
    for bus in ODD_NAMES:
        assert float(values("Highest DLMP", [bus])[0]) == highest[bus]


@pytest.mark.parametrize(
    ("start", "end", "days"),
    [
        ("2024-10-26 10:00", "2024-10-26 14:00", DAYS[:1]),
        ("2024-10-27 23:00", "2024-10-27 23:59", DAYS[1:2]),  # its 25th hour
        ("2024-10-27 00:00", "2024-10-28 03:00", DAYS[1:]),
    ],
)
def test_a_range_inside_a_day_shows_the_days_that_it_touches(influx, odd_runs, start, end, days):
    folder, link = odd_runs
    span = [pd.Timestamp(time, tz=link["timezone"]).value // 10**6 for time in (start, end)]
    first = {}
    for name, query in (pair for dashboard in DASHBOARDS for pair in queries(dashboard)):
        series = influx.query(interpolate(query, link["var-run"], None, *span), "odd")
        assert series, name
        first[name] = series[0]["values"][0][1]
    for name, table, column in [
        ("Cost, scheduled", "days", "cost"),
        ("Prosumers' bills", "bills", "bill"),
    ]:
        rows = pd.read_parquet(folder / table)
        assert first[name] == pytest.approx(rows[column][rows.date.isin(days)].sum()), name


@each_dashboard
def test_tables_fix_their_columns_and_the_jump_sets_the_zone(dashboard):
    assert "&timezone=${zone" in dashboard["links"][0]["url"]
    for panel in dashboard["panels"]:
        if panel["type"] == "table":
            order = panel["transformations"][0]["options"]["indexByName"]
            tags = re.findall(r'"(\w+)"', panel["targets"][0]["query"].partition("GROUP BY")[2])
            assert set(tags) < set(order)
            assert panel["options"]["sortBy"][0]["displayName"].lower() in map(str.lower, order)


def test_a_saving_says_what_it_is():
    panels = [p for d in DASHBOARDS for p in d["panels"] if '"saving"' in p["targets"][0]["query"]]
    assert panels
    for panel in panels:
        assert "not a comparison with having no market" in panel["description"]


def test_the_link_spans_the_studys_local_days(tmp_path):
    link = urlsplit(run_link(make_run(tmp_path, [], run="a&b c"), "https://host/grafana/"))
    assert link.path.removeprefix("/grafana/d/") in {d["uid"] for d in DASHBOARDS}
    assert dict(parse_qsl(link.query)) == {
        "from": str(pd.Timestamp("2024-10-25T22:00Z").value // 10**6),
        "to": str(pd.Timestamp("2024-10-28T23:00Z").value // 10**6 - 1),
        "timezone": "Europe/Berlin",
        "var-run": "a&b c",
    }
