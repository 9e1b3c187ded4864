"""The keys of `[prosumers]`."""

from scenarios.study.keys.key import Key

PROSUMERS = {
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
}
