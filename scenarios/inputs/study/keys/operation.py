"""The keys of `[operation]` and `[actuals]`: what really happens, and what the DSO does then."""

from typing import Any

from market.day import GUARDS
from scenarios.inputs.study.keys.key import Key
from scenarios.inputs.study.keys.series import SERIES

RISK = Key(
    "number",
    None,
    "Accepted chance that errors break a given limit in a step; unset, no margin",
    least=0.0001,
    most=0.5,
    example=0.05,
)

OPERATION = {
    "guard": Key(
        "text", "none", "What acts when a step would really break a limit", choices=GUARDS
    ),
    "floor_kw": Key("number", 0.0, "Curtailment leaves each consuming device this much", least=0),
}

ACTUALS: dict[str, Any] = {
    "load_error": Key(
        "number", 0.0, "Relative standard deviation of load around its forecast", least=0, most=1
    ),
    "pv_error": Key("number", 0.0, "The same for PV", least=0, most=1),
    "seed": Key("integer", None, "Seed of these errors; unset, prosumers.seed", least=0, example=1),
    "persistence_hours": Key("number", 0.0, "How long an error lasts", least=0, most=720),
    **{name: SERIES[name] for name in ("load", "pv", "profiles")},
}
