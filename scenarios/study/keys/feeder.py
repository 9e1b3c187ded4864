"""The keys of `[feeder]`."""

from scenarios.study.keys.key import Key

FEEDER = {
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
}
