"""The keys of `[feeder]`."""

from scenarios.inputs.study.keys.key import Key

FEEDER = {
    "source": Key("path", "ieee69", 'Or a file, "pandapower:NAME", "simbench:CODE", "none"'),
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
    "own_ratings": Key("boolean", True, "With false, only `ratings` count"),
    "open_lines": Key(
        "lines", (), "Taken out of service", example=[{"from_bus": 27, "to_bus": 65}]
    ),
    "upgrades": Key(
        "upgrades",
        (),
        "Larger or parallel lines",
        example=[{"from_bus": 9, "to_bus": 53, "parallel": 2}],
    ),
    "tap_changers": Key(
        "tap changers", (), "On these transformers", example=[{"from_bus": 1, "to_bus": 2}]
    ),
    "leave_out": Key("boolean", False, "Go on without islands and unsupported parts"),
    "profiles": Key(
        "boolean",
        None,
        "Follow the feeder's own series; unset, unless series.load or generation is set",
        example=True,
    ),
    "generation": Key(
        "text",
        None,
        "What the feeder's generators follow, without series of their own",
        choices=("constant", "pv"),
        example="constant",
    ),
    "generator_kvar": Key(
        "number", None, "Drawn by each generator, in place of holding its voltage", example=0
    ),
    "controls": Key(
        "text", "scheduled", "OpenDSS regulators and capacitors", choices=("scheduled", "fixed")
    ),
    "substation": Key("bus", None, "The bus that feeds the others", example=1),
    "base_kv": Key("number", None, "Of buses that give none, line to line", above=0, example=12.66),
    "base_mva": Key("number", None, "Plain table: base of values per unit", above=0, example=10),
    "buses": Key("path", None, "Plain table: file or sheet of the buses", example="nodes.csv"),
    "columns": Key(
        "headers", None, "Plain table: its headers", example={"r_ohm": "R", "load_kw": "PD"}
    ),
    "ac_engine": Key(
        "text", "pandapower", "AC power flow", choices=("pandapower", "power-grid-model")
    ),
}
