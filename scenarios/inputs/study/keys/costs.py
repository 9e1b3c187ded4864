"""The keys of `[costs]`. They change no schedule and no bill."""

from scenarios.inputs.study.keys.key import Key

UNSERVED_PER_MWH = 1000.0

COSTS = {
    "unserved_per_mwh": Key(
        "number",
        UNSERVED_PER_MWH,
        "Price of energy that people went without, in total_cost",
        least=0,
    ),
}
