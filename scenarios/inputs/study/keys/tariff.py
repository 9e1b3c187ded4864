"""The keys of `[tariff]`."""

from scenarios.inputs.study.keys.key import Key

TARIFF = {
    "network_per_mwh": Key("number", 0.0, "Paid on import, not refunded on export", least=0),
    "windows": Key(
        "windows",
        (),
        "Local times with another charge; of two, the later holds",
        example=[{"from": "17:00", "to": "20:00", "network_per_mwh": 70}],
    ),
    "peak_per_kw_day": Key("number", 0.0, "Paid on each day's highest import", least=0),
    "peak_per_kw_month": Key("number", 0.0, "Paid on each month's highest import", least=0),
    "energy_per_mwh": Key("number", None, "Without a market: fixed price of import", example=150),
    "feed_in_per_mwh": Key("number", None, "Without a market: fixed price of export", example=80),
}
