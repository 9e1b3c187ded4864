"""What all dashboards share: selectors, links, and rows of panels across the page."""

import json
from types import ModuleType

from deploy.dashboards import devices, grid, market, phases, prices
from deploy.dashboards.panels import OF_RUN, SOURCE, Json

_BOARDS = (prices, grid, market, devices, phases)
_WIDTH = 24
_BUILT_IN_WEEK = {"from": "2024-07-07T22:00:00.000Z", "to": "2024-07-14T21:59:59.999Z"}
_JUMP = "Go to the run's dates"


def files() -> dict[str, str]:
    """The text of each dashboard by its file's name."""
    boards = {board.__name__.rpartition(".")[2]: board for board in _BOARDS}
    return {f"{name}.json": _text(_dashboard(name, board)) for name, board in boards.items()}


def _text(dashboard: Json) -> str:
    """A line for each panel."""
    panels = ",\n".join(f"  {json.dumps(panel)}" for panel in dashboard["panels"])
    outline = json.dumps(dashboard | {"panels": []}, indent=1)
    return outline.replace('"panels": []', f'"panels": [\n{panels}\n ]') + "\n"


def _dashboard(name: str, board: ModuleType) -> Json:
    uid = f"twoloop-{name}"
    return {
        "uid": uid,
        "title": board.TITLE,
        "description": board.__doc__,
        "tags": ["twoloop"],
        "schemaVersion": 39,
        "editable": True,
        "graphTooltip": 1,
        "timezone": "Europe/Berlin",
        "time": _BUILT_IN_WEEK,
        "refresh": "30s",
        "annotations": {"list": []},
        "links": _links(uid),
        "templating": {"list": _variables()},
        "panels": _laid_out(board.ROWS),
    }


def _laid_out(rows: list[list[Json]]) -> list[Json]:
    panels: list[Json] = []
    top = 0
    for row in rows:
        width, height = _WIDTH // len(row), 4 if row[0]["type"] == "stat" else 9
        for n, panel in enumerate(row):
            box = {"x": n * width, "y": top, "w": width, "h": height}
            panels.append({"id": len(panels) + 1, **panel, "gridPos": box})
        top += height
    return panels


def _links(uid: str) -> list[Json]:
    common = {"asDropdown": False, "targetBlank": False, "includeVars": True}
    jump = {"title": _JUMP, "type": "link", "icon": "bolt", "tags": [], "keepTime": False}
    jump["tooltip"] = "Set the time range and zone to the simulated days"
    jump["url"] = f"/d/{uid}?from=${{first_ms}}&to=${{last_ms}}&timezone=${{zone:percentencode}}"
    others = {"title": "Dashboards", "type": "dashboards", "icon": "dashboard", "tooltip": ""}
    return [jump | common, others | {"tags": ["twoloop"], "keepTime": True} | common]


def _variables() -> list[Json]:
    # Not SHOW TAG VALUES: InfluxDB 2 answers that for the default retention policy alone.
    runs = 'SELECT distinct("run") FROM (SELECT "start_ms", "run" FROM "days")'
    one_a_bus = f'SELECT last("dlmp"), "bus" FROM "buses" WHERE {OF_RUN} GROUP BY "bus"'
    buses = f'SELECT distinct("bus") FROM ({one_a_bus})'
    all_buses = {"allValue": ".*", "current": {"text": ["All"], "value": ["$__all"]}}
    hidden = {"first_ms": 'min("start_ms")', "last_ms": 'max("end_ms")', "zone": 'last("timezone")'}
    return [
        _variable("run", runs, f'If a run shows no data, follow the link "{_JUMP}".')
        | {"label": "Run", "sort": 1, "multi": False, "includeAll": False},
        _variable("bus", buses, 'Applies to the panels that say "selected buses".')
        | {"label": "Bus", "sort": 7, "multi": True, "includeAll": True, **all_buses},
        *(
            _variable(name, f'SELECT {value} FROM "days" WHERE {OF_RUN}', f'For "{_JUMP}".')
            | {"hide": 2, "skipUrlSync": True}
            for name, value in hidden.items()
        ),
    ]


def _variable(name: str, query: str, about: str) -> Json:
    source = {"datasource": SOURCE, "query": query, "refresh": 1}
    return {"type": "query", "name": name, "description": about} | source
