"""Every key of the study file, stated once for validation, the template and the docs."""

from dataclasses import dataclass
from typing import Any

from market.day import METHODS, Settings

MAX_DAYS = 3660


@dataclass(frozen=True)
class Key:
    kind: str  # one of `values.KINDS`
    default: Any  # None: unset
    meaning: str
    least: float | None = None
    above: float | None = None
    most: float | None = None
    choices: tuple[Any, ...] = ()
    example: Any = None  # for the template, where there is no default


def _market(name: str, meaning: str, **limits: Any) -> tuple[str, Key]:
    default = getattr(Settings, name)
    kind = {str: "text", int: "integer", float: "number"}[type(default)]
    return name, Key(kind, default, meaning, **limits)


SERIES_KEYS = {
    "file": Key("path", None, "CSV, TSV or xlsx file"),
    "column": Key("text", None, "Start of the header, in any letter case"),
    "select": Key("text", None, "Node or zone whose rows are kept"),
    "full_scale": Key("number", None, "Load and PV: the values are divided by it", above=0),
    "unit": Key("unit", None, 'Price: the file\'s unit, such as "ct/kWh" or "EUR/MWh"'),
    "sheet": Key("text", None, "Sheet of a workbook"),
    "time_column": Key("text", None, "Start of the time column's header"),
    "timezone": Key("any zone", None, 'Zone of times with no offset: a name, or "UTC+1"'),
    "date_order": Key("text", None, "How 07/08/2024 reads", choices=("day-first", "month-first")),
    "stamps": Key(
        "text", None, "The end of its interval that a time marks", choices=("start", "end")
    ),
    "decimal": Key("text", None, "Decimal mark", choices=(".", ",")),
    "typical_year": Key("boolean", None, "Ignore the file's years, so it serves any"),
}


def _series(*without: str) -> dict[str, Key]:
    return {name: key for name, key in SERIES_KEYS.items() if name not in without}


# A table is a dict of keys and further tables.
SCHEMA: dict[str, dict[str, Any]] = {
    "time": {
        "start": Key("date", "2024-07-08", "First day"),
        "days": Key("integer", 7, "Number of days", least=1, most=MAX_DAYS),
        "step_minutes": Key("integer", 60, "Length of a step", choices=(15, 30, 60)),
        "timezone": Key("zone", "Europe/Berlin", "Zone of the days and of EV times"),
        "lookahead_hours": Key(
            "number", 12.0, "Planned past midnight, not committed", least=0, most=48
        ),
    },
    "feeder": {
        "source": Key("path", "ieee69", 'Or a file, "pandapower:NAME", "simbench:CODE"'),
        "load_scale": Key("number", 1.0, "Multiplies the feeder's own loads", least=0, most=1e4),
        "power_factor": Key(
            "number",
            None,
            "Replaces the reactive power of the feeder's loads",
            least=0.01,
            most=1,
            example=0.85,
        ),
        "v_min_pu": Key(
            "number",
            None,
            "Voltage floor; unset, the feeder's own or else 0.9",
            least=0,
            most=1.5,
            example=0.9,
        ),
        "v_max_pu": Key(
            "number",
            None,
            "Voltage ceiling; unset, the feeder's own or else 1.1",
            least=0.5,
            most=10,
            example=1.1,
        ),
        "ratings": Key(
            "ratings",
            (),
            "Replace the ratings of these lines",
            example=[{"from_bus": 9, "to_bus": 53, "kva": 1830}],
        ),
        "generation": Key(
            "text",
            "constant",
            "What the feeder's own generators follow",
            choices=("constant", "pv"),
        ),
        "ac_engine": Key(
            "text", "pandapower", "AC power flow", choices=("pandapower", "power-grid-model")
        ),
    },
    "series": {
        "price": _series("full_scale"),
        "load": _series("unit"),
        "pv": _series("unit"),
    },
    "prosumers": {
        "share": Key(
            "number",
            0.3,
            "Share of each bus's load that becomes generated households",
            least=0,
            most=1,
        ),
        "seed": Key("integer", 1, "Seed of the generated households", least=0),
        "aggregate": Key("boolean", True, "One agent per bus; false: one per household"),
        "devices": Key(
            "path", None, "Device table, instead of generated households", example="devices.csv"
        ),
    },
    "market": dict(
        [
            _market("method", "How each day is cleared", choices=METHODS),
            _market(
                "loss_cost_per_mwh", "The DSO's cost of losses, on top of buying them", least=0
            ),
            _market("import_fee_per_mwh", "Paid on imports, not refunded on exports", least=0),
            _market(
                "limit_penalty_per_mwh",
                "Cost of breaking limits that no schedule can keep",
                above=0,
            ),
            _market("dso", "The DSO's step in admm", choices=("sweep", "socp")),
            _market(
                "solver", "Solvers of conic and mixed-integer problems", choices=("free", "gurobi")
            ),
            _market("max_rounds", "Rounds after which a day has not converged", least=1),
            _market(
                "paper_prosumer_penalty", "Method paper: outer penalty, per MWh and MW", above=0
            ),
            _market("paper_loss_penalty", "Method paper: inner penalty, per MWh and MW", above=0),
            _market("paper_outer_tolerance", "Method paper: outer tolerance, per MWh", above=0),
            _market("paper_inner_tolerance", "Method paper: inner tolerance, per MWh", above=0),
        ]
    ),
    "actuals": {
        "load_error": Key(
            "number",
            0.0,
            "Relative standard deviation of load around its forecast",
            least=0,
            most=1,
        ),
        "pv_error": Key("number", 0.0, "The same for PV", least=0, most=1),
        "seed": Key(
            "integer", None, "Seed of these errors; unset, prosumers.seed", least=0, example=1
        ),
    },
    "influxdb": {
        "url": Key("url", "http://localhost:8086", "The token comes from INFLUXDB_V2_TOKEN"),
        "bucket": Key("text", "twoloop", "Bucket, or the database of InfluxDB 1.x"),
        "org": Key("text", None, "Organisation, for InfluxDB 2.x", example="twoloop"),
        "grafana_url": Key(
            "url", None, "Grafana, for the link that a run prints", example="http://localhost:3000"
        ),
    },
}

# These are off unless the study has them.
OPTIONAL_TABLES = ("series.price", "series.load", "series.pv", "influxdb")


def dotted_keys(table: dict[str, Any] = SCHEMA, prefix: str = "") -> dict[str, Key]:
    """Every key by its full name, such as `series.price.file`."""
    keys = {}
    for name, entry in table.items():
        if isinstance(entry, Key):
            keys[prefix + name] = entry
        else:
            keys |= dotted_keys(entry, f"{prefix}{name}.")
    return keys
