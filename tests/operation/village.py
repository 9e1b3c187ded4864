"""A village with much PV behind a transformer, as a pandapower net and as an OpenDSS script."""

import pandapower as pp
import pandas as pd

PV_KW = {2: 30.0, 3: 4.0, 4: 70.0, 5: 50.0}  # by bus
TAP = {"from_bus": 0, "to_bus": 1, "steps": 4, "step_percent": 1.5, "band_pu": 0.01}


def village_net(is_meshed=False, source_pu=1.03):
    net = pp.create_empty_network()
    pp.create_bus(net, 20.0)
    pp.create_buses(net, 5, 0.4)
    pp.create_ext_grid(net, 0, vm_pu=source_pu)
    taps = {"tap_neutral": 0, "tap_pos": 0, "tap_min": -4, "tap_max": 4, "tap_step_percent": 1.5}
    pp.create_transformer_from_parameters(
        net,
        0,
        1,
        0.16,
        20,
        0.4,
        2.0,
        6.0,
        0.4,
        0.3,
        tap_side="hv",
        tap_changer_type="Ratio",
        **taps,
    )
    for a, b in [(1, 2), (2, 3), (3, 4), (1, 5), *[(5, 3)] * is_meshed]:
        pp.create_line_from_parameters(net, a, b, 0.2, 0.32, 0.25, 200, 0.27)
    pp.create_loads(net, [2, 4, 5], p_mw=0.012, q_mvar=0.003)
    return net


def village_study(net, **keys):
    rows = [
        {"prosumer": f"p{bus}", "bus": bus, "kind": "pv", "kw": kw} for bus, kw in PV_KW.items()
    ]
    rows.append({"prosumer": "p4", "bus": 4, "kind": "battery", "kw": 5, "kwh": 10})
    study = {"time.start": "2025-06-16", "time.days": 1, "time.lookahead_hours": 3}
    return study | {"feeder.source": net, "prosumers.devices": pd.DataFrame(rows)} | keys


SCRIPT = """\
set defaultbasefrequency=50
new circuit.village bus1=grid basekv=11 pu=1.03 mvasc3=100 mvasc1=80
new transformer.station buses=[grid station] conns=[delta wye] kvs=[11 0.4] kvas=[100 100]
~ xhl=5 %loadloss=2 %noloadloss=0.3
new linecode.cable nphases=3 units=km r1=0.32 x1=0.2 r0=1.1 x0=0.5 c1=300 c0=200 normamps=235
new line.a bus1=station bus2=middle linecode=cable length=150 units=m
new line.b bus1=middle bus2=end linecode=cable length=200 units=m
new load.home bus1=end.2 phases=1 kv=0.23 kw=4 pf=0.95 vminpu=0.5 vmaxpu=1.5
set voltagebases=[11 0.4]
calcvoltagebases
solve
"""


def run_script(statements):
    """OpenDSS's own solution, with its controls."""
    import dss

    engine = dss.DSS.NewContext()
    for statement in [*statements, "set tolerance=1e-9 maxiterations=200 maxcontroliter=2000"]:
        engine.Text.Command = statement
    engine.Text.Command = "solve"
    circuit = engine.ActiveCircuit
    return dict(zip(circuit.AllNodeNames, circuit.AllBusVmagPu, strict=True))
