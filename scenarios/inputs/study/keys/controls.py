"""The keys of `[grid_code]`, and of an entry of `feeder.tap_changers` or `feeder.upgrades`."""

from scenarios.inputs.study.keys.key import Key

GRID_CODE = {
    "volt_var": Key(
        "volt-var curve", None, "PV draws reactive power by its voltage", example="vde-4105"
    ),
    "volt_watt": Key(
        "volt-watt curve", None, "PV's most output by its voltage", example="ieee-1547"
    ),
    "export_share": Key(
        "number", None, "Most export, as a share of the PV's kw", least=0, most=1, example=0.6
    ),
}

TAP_CHANGER = {
    "steps": Key("integer", 4, "Positions each way", least=1, most=32),
    "step_percent": Key("number", 2.5, "Of the voltage, for each", least=0.01, most=10),
    "v_set_pu": Key("number", 1.0, "The voltage that it keeps at to_bus", least=0.5, most=1.5),
    "band_pu": Key("number", 0.015, "How far that may stray, either way", least=0, most=0.5),
}

UPGRADE = {
    "kva": Key("number", None, "The new size", above=0, example=400),
    "parallel": Key("integer", None, "How many of each line on the way", least=1, most=20),
}
