"""Both AC engines against a plain `pandapower.runpp`."""

import copy
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest

from scenarios.inputs.feeders.formats.load import load_feeder
from scenarios.inputs.feeders.source import Rating
from simulators.grid.pandapower_engine import PandapowerEngine
from simulators.inputs import Network


def awkward_network():
    """Two substations, a tapped transformer, and parallel, reversed, open and dead lines."""
    net = pp.create_empty_network(sn_mva=10)
    for index, kv in {5: 110, 7: 20, 9: 20, 11: 20, 12: 20, 20: 20, 21: 20, 22: 20}.items():
        pp.create_bus(net, kv, index=index)
    pp.create_ext_grid(net, 5, vm_pu=1.02)
    pp.create_ext_grid(net, 20, vm_pu=0.99)
    pp.create_transformer(net, 5, 7, "25 MVA 110/20 kV", tap_pos=-2)
    cable = "NA2XS2Y 1x95 RM/25 12/20 kV"
    pp.create_line(net, 7, 11, 1, cable, in_service=False)
    for ends in ((7, 9), (9, 7), (11, 9), (20, 21)):
        pp.create_line(net, *ends, 3, cable)
    pp.create_switch(net, 21, pp.create_line(net, 11, 21, 2, cable), "l", closed=False)
    pp.create_switch(net, 11, 12, "b")
    pp.create_switch(net, 21, 22, "b", z_ohm=0.5)
    pp.create_shunt(net, 9, q_mvar=-0.3, p_mw=0.002)
    for bus in (9, 11, 12, 20, 22):
        pp.create_load(net, bus, p_mw=1.0, q_mvar=0.3)
    return net


@pytest.fixture(scope="module", params=["ieee69", "awkward.json"])
def source(request, tmp_path_factory):
    if request.param == "ieee69":
        return load_feeder("ieee69", base=Path(), ratings=[Rating(9, 53, 1800)])
    folder = tmp_path_factory.mktemp("feeder")
    pp.to_json(awkward_network(), folder / request.param)
    return load_feeder(request.param, base=folder)


@pytest.fixture(scope="module", params=["pandapower", "power-grid-model"])
def engine(request, source):
    if request.param == "pandapower":
        return pandapower_engine(source)
    pytest.importorskip("power_grid_model")
    from simulators.grid.pgm_engine import PowerGridModelEngine

    return PowerGridModelEngine(source.feeder)


def pandapower_engine(source):
    return PandapowerEngine(source.feeder, Network(source.net, source.net_buses, source.terminals))


def demands(source, seed):
    feeder = source.feeder
    scale = np.random.default_rng(seed).uniform(-0.8, 1.5, (2, len(feeder.bus_ids)))
    return scale * (feeder.load_kw + 1j * feeder.load_kvar)


def test_flows_equal_runpp(source, engine):
    cases = demands(source, seed=1)
    feeder = source.feeder
    line_of_branch = np.cumsum(feeder.parent >= 0) - 1
    for demand_kva, flow in zip(cases, engine.solve(cases), strict=True):
        net = copy.deepcopy(source.net)
        pp.create_loads(net, source.net_buses, demand_kva.real / 1e3, demand_kva.imag / 1e3)
        pp.runpp(net, numba=False, tolerance_mva=1e-9)
        np.testing.assert_allclose(flow.vm_pu, net.res_bus.vm_pu[source.net_buses], atol=1e-7)
        assert flow.import_kw == pytest.approx(net.res_ext_grid.p_mw.sum() * 1e3, abs=1e-3)

        p_kw = np.zeros_like(flow.p_kw)
        for branch, table, element, side in source.terminals:
            line, result = line_of_branch[branch], net[f"res_{table}"].loc[element]
            p_kw[line] += result[f"p_{side}_mw"] * 1e3
            if table != "switch" and feeder.rating_is_current[branch]:
                if np.isfinite(feeder.rating_up_kva[branch]):
                    assert flow.loading_percent[line] == pytest.approx(result.loading_percent, 1e-4)
            elif feeder.branch_names[branch] == "9-53":
                ends = [
                    np.hypot(result[f"p_{e}_mw"], result[f"q_{e}_mvar"]) for e in ("from", "to")
                ]
                assert flow.loading_percent[line] == pytest.approx(max(ends) / 1.8 * 100)
        np.testing.assert_allclose(flow.p_kw, p_kw, atol=1e-3)


def test_divergence_leaves_no_trace(source, engine):
    cases = demands(source, seed=2)
    before = engine.solve(cases)
    fine, collapsed = engine.solve(np.array([cases[0], 500 * np.abs(cases[1])]))
    assert fine.converged and fine.loss_kw == pytest.approx(before[0].loss_kw, abs=1e-3)
    assert not collapsed.converged and np.isnan(collapsed.vm_pu).all()
    assert not engine.solve(cases[:1] * np.nan)[0].converged
    np.testing.assert_equal(engine.solve(cases), before)


def test_a_flow_is_the_same_alone_and_among_those_of_a_day(source, engine):
    cases = np.concatenate([demands(source, seed) for seed in range(50)])
    cases[70] = 500 * np.abs(cases[70])
    together = engine.solve(cases)
    assert [case for case, flow in enumerate(together) if not flow.converged] == [70]
    for flow, demand_kva in zip(together, cases, strict=True):
        (alone,) = engine.solve(demand_kva[None])
        np.testing.assert_allclose(flow.vm_pu, alone.vm_pu, rtol=1e-12)
        np.testing.assert_allclose(flow.p_kw, alone.p_kw, atol=1e-6)


def test_ordinary_steps_take_the_quick_path(source, monkeypatch):
    engine = pandapower_engine(source)
    monkeypatch.delattr(pp, "runpp")
    assert all(flow.converged for flow in engine.solve(demands(source, seed=3)))
