"""The keys of `[prosumers]`."""

from market.devices.kinds import LISTED, PLURALS
from scenarios.inputs.prosumers.extra import EXAMPLE, checked_rows
from scenarios.inputs.prosumers.from_feeder import WEAR_PER_MWH
from scenarios.inputs.prosumers.households import OWNER_SHARES
from scenarios.inputs.study.keys.key import Key
from scenarios.inputs.study.keys.series import SESSIONS


def _share(default: float, meaning: str) -> Key:
    return Key("number", default, meaning, least=0, most=1)


# These act only on generated households.
HOUSEHOLDS = {
    "share": _share(0.3, "Share of each bus's load that becomes generated households"),
    **{
        f"{kind}_share": _share(default, f"Share of generated households with {PLURALS[kind]}")
        for kind, default in OWNER_SHARES.items()
    },
    "daily_trips": Key("boolean", False, "Generated cars' trips are drawn anew each day"),
    "reactive": Key("boolean", False, "Generated inverters trade reactive power"),
}

PROSUMERS = {
    **HOUSEHOLDS,
    "seed": Key("integer", 1, "Seed of the generated households", least=0),
    "aggregate": Key("boolean", True, "One agent per bus; false: one per household"),
    "devices": Key(
        "path", None, "Device table, instead of generated households", example="devices.csv"
    ),
    "extra_devices": Key(
        "rows", (), "Rows of a device table, on top", example=[EXAMPLE], check=checked_rows
    ),
    "from_feeder": Key("boolean", False, "The feeder's own devices trade, instead of households"),
    "wear_per_mwh": Key(
        "number", None, "Cost of discharging the feeder's storage", least=0, example=WEAR_PER_MWH
    ),
    "sessions": SESSIONS,
    "scale": {
        kind: Key("number", 1.0, f"Multiplies the size of all {PLURALS[kind]}", least=0, most=1000)
        for kind in LISTED
    },
}
