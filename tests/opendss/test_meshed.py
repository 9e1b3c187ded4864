"""Balanced networks that need the nodal model, against a plain `pandapower.runpp`."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

from market.model.feeder import NodalFeeder, RadialFeeder
from market.network.choice import network_of
from scenarios.inputs.feeders.describe import describe_feeder
from scenarios.inputs.feeders.options import Rating
from scenarios.present.report.drawing import draw_feeder
from simulators.grid.simulator import start_engine
from simulators.inputs import Network
from tests.feeders.helpers import (
    add_cable,
    add_transformer,
    assert_matches_pandapower,
    chain,
    from_net,
    refusal,
    solve,
)
from tests.opendss.helpers import nominal_kva


def ring():
    net = chain()
    add_cable(net, 13, 10, length_km=2.5)
    add_cable(net, 10, 13, length_km=4.0)
    pp.create_switch(net, 11, add_cable(net, 13, 11), "l", closed=False)
    pp.create_switch(net, 12, pp.create_bus(net, 20.0), "b")
    pp.create_shunt(net, 12, q_mvar=-0.2, p_mw=0.001)
    return net


def two_substations():
    net = chain()
    high = pp.create_bus(net, 110.0)
    pp.create_ext_grid(net, high, vm_pu=1.01, va_degree=149.9)
    add_transformer(net, high, 13, sn_mva=10, vn_hv_kv=110, vn_lv_kv=20, shift_degree=150)
    return net


def shifted_pair():
    net = chain()
    pp.create_load(net, pp.create_bus(net, 0.4, index=14), 0.2)
    add_transformer(net, 13, 14, shift_degree=2)
    add_transformer(net, 13, 14)
    pp.create_switch(net, 11, 12, "b")  # across a line
    return net


def held_voltage():
    net = chain()
    pp.create_gen(net, 13, p_mw=0.4, vm_pu=0.999)
    return net


def voltage_dependent():
    net = chain()
    net.line["length_km"] = 20.0
    net.load.loc[2, ["const_z_p_percent", "const_i_p_percent", "const_z_q_percent"]] = 30, 50, 100
    return net


def three_windings(**changes):
    net = chain()
    middle, low = pp.create_bus(net, 10.0), pp.create_bus(net, 0.4)
    given = {"tap_side": "mv", "tap_pos": 2, "tap_neutral": 0, "tap_step_percent": 1.5}
    given |= {"tap_step_degree": 0.0, "tap_changer_type": "Ratio", "shift_lv_degree": 150} | changes
    pp.create_transformer3w_from_parameters(
        net, 13, middle, low, 20, 10.5, 0.4, 2, 1.5, 0.6, 6, 4, 11, 0.3, 0.9, 0.4, 2, 0.3, **given
    )
    pp.create_loads(net, [middle, low], [0.9, 0.3], 0.1)
    return net


def loop_through_a_winding():
    net = three_windings(tap_side="hv", tap_at_star_point=True)
    add_transformer(net, 11, 14, vn_lv_kv=10.4)
    return net


def open_winding():
    net = three_windings()
    net.load = net.load[net.load.bus != 15]
    pp.create_switch(net, 15, 0, "t3", closed=False)
    return net


NETS = [
    ring, two_substations, held_voltage, voltage_dependent, three_windings, loop_through_a_winding,
    open_winding, shifted_pair, pandapower.networks.example_simple,
]  # fmt: skip


def checked(source):
    network = Network(source.net, source.net_buses, source.terminals)
    return start_engine(source.feeder, network).solve(nominal_kva(source.feeder)[None])[0]


def import_kw(net):
    return 1000 * solve(net).res_ext_grid.p_mw.sum()


@pytest.mark.parametrize("build", NETS)
def test_model_check_and_prices_are_pandapowers(build):
    net = build()
    source = from_net(net)
    feeder, kva = source.feeder, nominal_kva(source.feeder)[None]
    assert isinstance(feeder, NodalFeeder)
    assert "the nodal model prices it" in source.notes[0]
    model, check = network_of(feeder), checked(source)
    flow = model.flow(kva.real, kva.imag)
    assert [flow.import_kw[0], check.import_kw] == pytest.approx([import_kw(net)] * 2, rel=1e-7)
    assert check.vm_pu == pytest.approx(net.res_bus.vm_pu[source.net_buses].to_numpy(), abs=1e-8)
    assert flow.loss_kw[0] == pytest.approx(check.loss_kw, rel=1e-4)
    loadings = [net[f"res_{name}"].loading_percent.max() for name in ("line", "trafo", "trafo3w")]
    assert np.nanmax(check.loading_percent) == pytest.approx(np.nanmax(loadings), rel=1e-6)
    rated = model.limits.kind == 0
    carried_kva = model.readings(flow)[0, rated]
    seen = 100 * carried_kva / (carried_kva - 1000 * flow.excess_mw[0, rated])
    assert seen.max() == pytest.approx(np.nanmax(loadings), rel=1e-5)

    bus = 2 if build is voltage_dependent else len(source.net_buses) - 1
    more, less = (copy.deepcopy(net) for _ in range(2))
    pp.create_sgen(more, source.net_buses[bus], -0.001)
    pp.create_sgen(less, source.net_buses[bus], 0.001)
    slopes = model.marginals(flow, np.ones(1), 0.0, np.zeros_like(flow.excess_mw))
    expected = (import_kw(more) - import_kw(less)) / 2
    assert 1 + slopes.active[0, bus] == pytest.approx(expected, abs=1e-5)


def test_a_tree_keeps_the_radial_model():
    assert isinstance(from_net(chain()).feeder, RadialFeeder)
    assert isinstance(from_net(ring(), open_lines=[(10, 13)]).feeder, RadialFeeder)


def test_parallel_lines_share_the_studys_rating():
    net = ring()
    source = from_net(net, own_ratings=False, ratings=[Rating(13, 10, 500)])
    flow, line = checked(source), source.feeder.lines.rating_kva.argmin()
    ties = solve(net).res_line.loc[[3, 4]]
    ends = [("from", "to"), ("to", "from")]
    kva = [
        1000 * abs(sum(ties.loc[i, f"p_{s}_mw"] + 1j * ties.loc[i, f"q_{s}_mvar"] for i, s in pair))
        for pair in (zip((3, 4), sides, strict=True) for sides in ends)
    ]
    assert flow.loading_percent[line] == pytest.approx(max(kva) / 5)
    assert np.isfinite(flow.loading_percent).sum() == 1


def test_each_winding_is_a_line_and_the_star_is_no_bus():
    net = three_windings()
    source = from_net(net, ratings=[Rating(13, 15, 700), Rating(13, 14, 1000)])
    assert source.feeder.bus_ids.tolist() == [10, 11, 12, 13, 14, 15]
    lines = source.feeder.lines
    assert (lines.names[3:].tolist(), lines.rating_kva[4]) == (["13-14", "13-15"], 700)
    flow = checked(source)
    assert flow.p_kw[3:] == pytest.approx([900, 300])
    assert flow.loading_percent[3] == pytest.approx(abs(900 + 100j) / 10)


def test_what_no_model_takes_is_still_refused():
    net = held_voltage()
    pp.create_gen(net, 13, p_mw=0.1, vm_pu=1.02)
    assert "different voltages" in refusal(from_net, net)
    net = three_windings()
    net.trafo3w["vk_mv_percent"] = 0.1
    assert "trafo3w (index 0): each vk must be above" in refusal(from_net, net)
    net = ring()
    pp.create_load(net, pp.create_bus(net, 20.0), 0.1)
    assert "an island" in refusal(from_net, net)


def test_a_diagram_knows_the_lines_that_close_loops():
    net = chain()
    assert draw_feeder(describe_feeder(from_net(net))).ties == []
    add_cable(net, 13, 11)
    drawing = draw_feeder(describe_feeder(from_net(net)))
    assert [set(drawing.line_ends[tie]) for tie in drawing.ties] == [{2, 3}]


def test_the_study_can_fix_a_generators_reactive_power():
    holding, fixed = chain(), chain()
    pp.create_gen(holding, 13, 2.0, vm_pu=1.01, scaling=0.5)
    pp.create_sgen(fixed, 13, 1.0, q_mvar=-0.3)
    assert_matches_pandapower(from_net(holding, generator_kvar=300), fixed)
