"""The market's model against pandapower on the original network."""

import random

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

from market.network.radial.grid import DOWN, UP
from scenarios.inputs.feeders.formats.library import _built
from tests.feeders.helpers import (
    ac_loss_kw,
    add_cable,
    add_transformer,
    assert_matches_pandapower,
    chain,
    empty_net,
    from_net,
    load,
    market_flow,
    pandapower_loss_kw,
    refusal,
    simbench_net,
    solve,
)

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning:pandapower")


def random_taps(rng, tap="tap"):
    kind = rng.choice(["Ratio", "Symmetrical", "Ideal"])
    return {
        f"{tap}_changer_type": str(kind),
        f"{tap}_side": str(rng.choice(["hv", "lv"])),
        f"{tap}_neutral": 1,
        f"{tap}_pos": int(rng.integers(-1, 4)),
        f"{tap}_step_percent": 0.0 if kind == "Ideal" else 1.5,
        f"{tap}_step_degree": float(rng.choice([1, 30])),
    }


def attach(net, rng, old, kind):
    """Add a bus to an old one by one kind of branch, entered in either direction."""
    kv = net.bus.vn_kv[old]
    new = pp.create_bus(net, 30 - kv if kind == "trafo" else kv, index=net.bus.index.max() + 2)
    a, b = rng.permutation([old, new])
    if kind == "line":
        for _ in range(rng.integers(1, 3)):
            sizes = {"length_km": rng.uniform(0.2, 2), "x_ohm_per_km": rng.uniform(0.05, 0.4)}
            ends = rng.permutation([a, b])
            add_cable(net, *ends, g_us_per_km=2.0, parallel=rng.integers(1, 3), **sizes)
    elif kind == "trafo":
        hv, lv = (old, new) if kv == 20 else (new, old)
        shared = {"vn_hv_kv": 20.5, "vn_lv_kv": 10.1, "shift_degree": rng.choice([0, 30, 150])}
        shared |= random_taps(rng) | (random_taps(rng, "tap2") if rng.random() < 0.4 else {})
        for _ in range(rng.integers(1, 3)):
            own = {"sn_mva": rng.uniform(4, 9), "parallel": rng.integers(1, 3), "pfe_kw": 9.0}
            add_transformer(net, hv, lv, **shared, **own)
    elif kind == "impedance":
        pp.create_impedance(net, a, b, 0.01, 0.02, 8.0, gf_pu=1e-4, bf_pu=2e-3, bt_pu=1e-3, gt_pu=0)
    else:
        pp.create_switch(net, a, b, "b", z_ohm=0.0 if kind == "coupler" else 0.3)


def random_net(seed):
    rng = np.random.default_rng(seed)
    net = empty_net()
    net.sn_mva, net.f_hz = rng.choice([1, 10]), rng.choice([50, 60])
    pp.create_ext_grid(net, pp.create_bus(net, 20.0), vm_pu=1.03)
    pp.create_gen(net, pp.create_bus(net, 10.0), 0.0, vm_pu=0.99, slack=True)
    for kind in rng.permutation(["line", "line", "trafo", "impedance", "coupler", "breaker"] * 2):
        attach(net, rng, rng.choice(net.bus.index), kind)
    buses = net.bus.index.to_numpy()

    def bus():
        return rng.choice(buses)

    on = rng.random(len(buses)) < 0.8
    pp.create_loads(net, buses, rng.uniform(0, 0.3, len(buses)), 0.05, scaling=0.8, in_service=on)
    pp.create_sgen(net, bus(), 0.9, -0.1, scaling=0.5)
    pp.create_gen(net, buses[0], 0.3, vm_pu=1.03)
    pp.create_storage(net, bus(), 0.2, 1.0, q_mvar=0.02)
    pp.create_motor(net, bus(), 0.2, 0.8, efficiency_percent=90, loading_percent=70)
    pp.create_ward(net, bus(), 0.1, 0.02, 0.03, -0.04)
    pp.create_shunt(net, bus(), -0.1, 0.002, vn_kv=21.0, step=2, max_step=3)
    pp.create_asymmetric_load(net, bus(), 0.01, 0.02, 0.03, 0.01)
    pp.create_asymmetric_sgen(net, bus(), 0.03, 0.02, 0.0, 0.01)

    a, b = rng.choice(buses[net.bus.vn_kv == net.bus.vn_kv.mode()[0]], 2, replace=False)
    pp.create_switch(net, rng.choice([a, b]), add_cable(net, a, b), "l", closed=False)
    pp.create_switch(net, a, b, "b", closed=False)
    add_cable(net, a, b, in_service=False)
    add_cable(net, a, pp.create_bus(net, net.bus.vn_kv[a], in_service=False))
    spare = add_transformer(net, *buses[:2], vn_lv_kv=10.0, **random_taps(rng))
    pp.create_switch(net, rng.choice(buses[:2]), spare, "t", closed=False)
    return net


@pytest.mark.parametrize("seed", range(6))
def test_random_networks_with_every_element(seed):
    net = random_net(seed)
    source = from_net(net)
    assert_matches_pandapower(source, net)
    assert ac_loss_kw(source) == pytest.approx(pandapower_loss_kw(net), rel=1e-5)
    feeder = source.feeder
    assert (feeder.parent < np.arange(feeder.node_count)).all()
    names = feeder.branch_names[feeder.parent >= 0]
    assert len(set(names)) == len(names)
    for branch, table, element, side in source.terminals:
        column = {"from": "bus", "to": "element"}[side] if table == "switch" else f"{side}_bus"
        assert (
            feeder.bus_node[source.net_buses.index(net[table][column][element])]
            == feeder.parent[branch]
        )


@pytest.mark.parametrize(
    "name",
    [
        "create_cigre_network_mv",
        "create_cigre_network_lv",
        "create_kerber_landnetz_kabel_2",
        "mv_oberrhein",
    ],
)
def test_pandapower_networks(name):
    source = load(f"pandapower:{name}")
    random.seed(0)
    assert_matches_pandapower(source, getattr(pn, name)())


@pytest.mark.parametrize("code", ["1-LV-rural1--2-sw", "1-MV-rural--0-sw"])
def test_simbench_grids(code):
    net = simbench_net(code)
    assert_matches_pandapower(load(f"simbench:{code}"), net)


def test_random_builders_repeat_and_leave_the_generator_alone(monkeypatch):
    monkeypatch.setattr("scenarios.inputs.feeders.formats.kept.cache_folder", lambda: None)
    random.seed(5)
    state = random.getstate()
    first = load("pandapower:kerber_landnetz_kabel_2")
    assert random.getstate() == state
    random.seed(6)
    _built.cache_clear()
    assert (load("pandapower:kerber_landnetz_kabel_2").feeder.r_pu == first.feeder.r_pu).all()
    assert "seed 0" in first.notes[0]


@pytest.mark.parametrize("name", ["create_empty_network", "runpp", "from_json", "os", "case33"])
def test_only_network_builders_are_called(name):
    assert "no such network. The nearest are" in refusal(load, f"pandapower:{name}")


def test_unknown_sources_name_the_choices():
    assert "simbench:CODE" in refusal(load, "ieee96")
    pytest.importorskip("simbench")
    assert "1-LV-rural1--2-sw" in refusal(load, "simbench:1-LV-rural1-2-sw")


def with_low_voltage_bus():
    net = chain()
    pp.create_load(net, pp.create_bus(net, 0.4, index=14), 0.4, 0.1)
    return net


def test_parallel_transformers_on_different_taps():
    net = with_low_voltage_bus()
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_step_percent": 2.5, "tap_changer_type": "Ratio"}
    add_transformer(net, 13, 14, tap_pos=1, **tap)
    add_transformer(net, 13, 14, tap_pos=-1, sn_mva=0.4, vkr_percent=2.0, **tap)
    source = from_net(net)
    assert_matches_pandapower(source, net)
    assert "different ratios" in source.notes[0]


@pytest.mark.parametrize("side", ["hv", "lv"])
def test_characteristic_tables(side):
    net = with_low_voltage_bus()
    tabulated = {"tap_dependency_table": True, "id_characteristic_table": 3}
    add_transformer(net, 13, 14, tap_side=side, tap_pos=1, tap_changer_type="Tabular", **tabulated)
    net.trafo["leakage_reactance_ratio_hv"] = 0.3
    steps = {"id_characteristic": 3, "step": [0, 1]}
    net["trafo_characteristic_table"] = pd.DataFrame(
        steps | {"voltage_ratio": [1, 1.04], "angle_deg": 2, "vk_percent": 6, "vkr_percent": 1.3}
    )
    pp.create_shunt(net, 12, 0.1, step=1, step_dependency_table=True, id_characteristic_table=3)
    net["shunt_characteristic_table"] = pd.DataFrame(steps | {"q_mvar": [0, -0.4], "p_mw": 0.001})
    source = from_net(net)
    assert_matches_pandapower(source, net)
    assert ac_loss_kw(source) == pytest.approx(pandapower_loss_kw(net), rel=1e-5)
    net.trafo["tap_pos"] = 7
    assert "no full row for its tap_pos" in refusal(from_net, net)


@pytest.mark.parametrize("table", ["line", "trafo"])
def test_a_rating_is_reached_where_pandapower_shows_full_loading(table):
    net = with_low_voltage_bus()
    add_transformer(net, 13, 14, vn_hv_kv=21.0, vn_lv_kv=0.41, parallel=2, df=0.9)
    add_cable(net, 11, 10, length_km=3.0, max_i_ka=0.05, df=0.8)
    net.line["c_nf_per_km"] = 0.0
    loading = solve(net)[f"res_{table}"].loading_percent
    net[table]["df"] *= loading.max() / 100
    source = from_net(net)
    branch = next(t.branch for t in source.terminals if t[1:3] == (table, loading.idxmax()))
    assert market_flow(source).excess[0, branch, [UP, DOWN]].max() == pytest.approx(0, abs=1e-7)


def test_lines_without_impedance_or_reactance_are_solvable():
    net = chain()
    net.line["c_nf_per_km"] = 0.0
    net.line.loc[0, "length_km"] = 0.0
    net.line.loc[1, ["r_ohm_per_km", "x_ohm_per_km"]] = 0.0
    net.line.loc[2, "x_ohm_per_km"] = 0.0
    source = from_net(net)
    assert ac_loss_kw(source) == pytest.approx((500**2 + 100**2) / 20**2 * 0.2e-3, rel=1e-3)
    assert "line 10-11 (index 0), line 11-12 (index 1)." in source.notes[0]


def test_the_ac_network_has_no_power_of_its_own_and_the_original_is_untouched():
    net = random_net(0)
    before = pp.to_json(net)
    bare = solve(from_net(net).net)
    assert pp.to_json(net) == before
    assert bare.res_ext_grid.p_mw.sum() * 1e3 == pytest.approx(pandapower_loss_kw(bare))


def test_a_deep_feeder_needs_no_recursion():
    net, buses = empty_net(), np.arange(5000)
    pp.create_buses(net, len(buses), 20.0)
    pp.create_ext_grid(net, buses[-1])
    pp.create_lines_from_parameters(net, buses[:-1], buses[1:], 0.01, 0.2, 0.1, 0.0, 0.2)
    assert (from_net(net).feeder.parent == buses - 1).all()
