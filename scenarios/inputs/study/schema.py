"""Every key of the study file, stated once for validation, the template and the docs."""

from typing import Any

from market.day import SETTLEMENTS, Settings
from market.methods.registry import METHODS
from scenarios.inputs.study.keys.community import COMMUNITY
from scenarios.inputs.study.keys.controls import GRID_CODE
from scenarios.inputs.study.keys.costs import COSTS
from scenarios.inputs.study.keys.feeder import FEEDER
from scenarios.inputs.study.keys.key import Key
from scenarios.inputs.study.keys.messages import MESSAGES
from scenarios.inputs.study.keys.operation import ACTUALS, OPERATION, RISK
from scenarios.inputs.study.keys.plan import PLAN
from scenarios.inputs.study.keys.prosumers import PROSUMERS
from scenarios.inputs.study.keys.series import SERIES
from scenarios.inputs.study.keys.tariff import TARIFF

MAX_DAYS = 3660


def _market(name: str, meaning: str, **limits: Any) -> tuple[str, Key]:
    default = getattr(Settings, name)
    kind = {str: "text", int: "integer", float: "number"}[type(default)]
    return name, Key(kind, default, meaning, **limits)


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
        "lookahead": Key("text", "repeat", "What those hours hold", choices=("repeat", "series")),
    },
    "feeder": FEEDER,
    "series": SERIES,
    "prosumers": PROSUMERS,
    "grid_code": GRID_CODE,
    "tariff": TARIFF,
    "community": COMMUNITY,
    "market": dict(
        [
            _market("method", "How each day is cleared", choices=tuple(METHODS)),
            _market(
                "loss_cost_per_mwh", "The DSO's cost of losses, on top of buying them", least=0
            ),
            _market("import_fee_per_mwh", "Paid on imports, not refunded on exports", least=0),
            _market(
                "limit_penalty_per_mwh",
                "Cost of breaking limits that no schedule can keep",
                above=0,
            ),
            _market("settlement", "Which parts of the prices are billed", choices=SETTLEMENTS),
            ("risk", RISK),
            _market("dso", "The DSO's step in admm", choices=("sweep", "socp")),
            _market(
                "solver", "Solvers of conic and mixed-integer problems", choices=("free", "gurobi")
            ),
            _market("audit", "Steps that the SOCP checks", choices=("sample", "full")),
            _market("max_rounds", "Rounds after which a day has not converged", least=1),
            _market(
                "paper_prosumer_penalty", "Method paper: outer penalty, per MWh and MW", above=0
            ),
            _market("paper_loss_penalty", "Method paper: inner penalty, per MWh and MW", above=0),
            _market("paper_outer_tolerance", "Method paper: outer tolerance, per MWh", above=0),
            _market("paper_inner_tolerance", "Method paper: inner tolerance, per MWh", above=0),
        ]
    ),
    "messages": MESSAGES,
    "operation": OPERATION,
    "actuals": ACTUALS,
    "costs": COSTS,
    "plan": PLAN,
    "influxdb": {
        "url": Key("url", "http://localhost:8086", "The token comes from INFLUXDB_V2_TOKEN"),
        "bucket": Key("text", "twoloop", "Bucket, or the database of InfluxDB 1.x"),
        "org": Key("text", None, "Organisation, for InfluxDB 2.x", example="twoloop"),
        "grafana_url": Key(
            "url", None, "Grafana, for the link that a run prints", example="http://localhost:3000"
        ),
    },
}

# These are off unless the study has them, and so is every table with the key `file`.
OPTIONAL_TABLES = ("influxdb", "community")


def dotted_keys(table: dict[str, Any] = SCHEMA, prefix: str = "") -> dict[str, Key]:
    """Every key by its full name, such as `series.price.file`."""
    keys = {}
    for name, entry in table.items():
        if isinstance(entry, Key):
            keys[prefix + name] = entry
        else:
            keys |= dotted_keys(entry, f"{prefix}{name}.")
    return keys
