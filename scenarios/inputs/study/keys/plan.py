"""The keys of `[plan]`, and those that each of `[measures]` has beside the study's."""

from typing import Any

from scenarios.inputs.study.keys.key import Key

PLAN: dict[str, Any] = {
    "interest": Key("number", 0.05, "A year, on what is built", least=0, most=1),
    "max_curtailed_hours": Key(
        "number", 100.0, "A year: a choice with more cuts is not acceptable", least=0
    ),
    "running_per_prosumer_year": Key(
        "number", 0.0, "What a policy costs to run; set it in [policies]", least=0
    ),
    "automatic": Key(
        "boolean", None, "Propose measures; unset, only without [measures]", example=True
    ),
    "costs": {
        "cable_per_km": Key("number", 60_000.0, "A low-voltage cable with its trench", least=0),
        "transformer": Key("number", 10_000.0, "One of up to 630 kVA, installed", least=0),
        "tap_changer": Key("number", 25_000.0, "One that works under load, installed", least=0),
    },
}

MEASURE = {
    "cost": Key("number", None, "What it costs to build", least=0),
    "life_years": Key("number", 40.0, "How long it lasts", least=0.1, most=200),
}
