import copy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
from scipy import optimize

from market.network.radial.flow import power_flow
from market.network.radial.grid import HIGH, LOW, UP, build_grid
from market.network.radial.socp import SocpStep, audit
from scenarios.inputs.feeders.formats.load import load_feeder
from tests.demand import own_demand
from tests.methods.days import calm_day, congested, with_band

LOAD_SHARES = np.array([0.3, 1.0])


def pandapower_flow(source, share):
    """Loss in kW and each bus's voltage, with the passive loads at this share."""
    net, feeder = copy.deepcopy(source.net), source.feeder
    p_mw, q_mvar = share * feeder.load_kw / 1000, share * feeder.load_kvar / 1000
    pp.create_loads(net, source.net_buses, p_mw, q_mvar)
    pp.runpp(net, numba=False, tolerance_mva=1e-9)
    loss_kw = (net.res_ext_grid.p_mw.sum() - p_mw.sum()) * 1000
    return loss_kw, net.res_bus.vm_pu[source.net_buses].to_numpy()


@pytest.fixture(scope="module")
def ieee69():
    return load_feeder("ieee69", base=Path())


def audit_passive(feeder, loss_price, limit_price=None, shares=LOAD_SHARES):
    demand = own_demand(feeder, shares, np.zeros(len(shares)))
    if limit_price is None:
        limit_price = np.zeros((len(shares), feeder.node_count, 4))
    return audit(build_grid(feeder), *demand, np.full(len(shares), loss_price), limit_price)


@pytest.mark.parametrize(
    "name", ["ieee69", "pandapower:create_cigre_network_mv", "pandapower:create_cigre_network_lv"]
)
def test_exact_socp_is_pandapowers_flow(name):
    source = load_feeder(name, base=Path())
    found = audit_passive(source.feeder, 80.0)
    for step, share in enumerate(LOAD_SHARES):
        loss_kw, vm_pu = pandapower_flow(source, share)
        assert found.loss_mw[step] * 1000 == pytest.approx(loss_kw, abs=0.1)
        assert np.sqrt(found.v[step, source.feeder.bus_node]) == pytest.approx(vm_pu, abs=1e-5)
    assert found.gap_mw.max() * 1000 < 0.02


def test_a_negative_loss_price_opens_a_gap_that_pandapower_confirms(ieee69):
    found = audit_passive(ieee69.feeder, -10.0)
    for step, share in enumerate(LOAD_SHARES):
        invented_kw = found.loss_mw[step] * 1000 - pandapower_flow(ieee69, share)[0]
        assert 1000 < found.gap_mw[step] * 1000 <= invented_kw


@pytest.mark.parametrize("loss_price", [0.0, -1e-9, 80.0])
def test_no_gap_at_free_losses_or_broken_limits(loss_price):
    feeder = with_band(congested(calm_day(), share=0.5), v_min_pu=0.99).feeder
    limit_price = np.zeros((2, feeder.node_count, 4))
    assert audit_passive(feeder, loss_price).gap_mw.max() * 1000 < 0.01
    limit_price[1, 1, UP] = limit_price[1, -1, LOW] = 10_000
    assert audit_passive(feeder, loss_price, limit_price).gap_mw.max() * 1000 < 0.01


def test_a_gap_opens_once_the_voltage_ceiling_outweighs_the_loss_price():
    feeder = with_band(calm_day(), 0.9, 1.01).feeder
    limit_price = np.zeros((2, feeder.node_count, 4))
    limit_price[:, -1, HIGH] = [5, 5000]
    gap_kw = audit_passive(feeder, 80.0, limit_price, np.array([-1.0, -1.0])).gap_mw * 1000
    assert gap_kw[0] < 0.01
    assert gap_kw[1] > 10


def test_a_step_with_no_power_flow_is_nan_and_spares_the_others():
    found = audit_passive(calm_day().feeder, 80.0, shares=np.array([1.0, 100.0, np.nan]))
    assert np.isnan(found.gap_mw).tolist() == [False, True, True]
    assert np.isnan(found.loss_mw).tolist() == [False, True, True]


def step_problem(day, load_kw):
    p_mw, q_mvar = own_demand(day.feeder, np.array([0.5, 1.2]), np.zeros(2))
    bid_slope = np.zeros(p_mw.shape)
    bid_slope[:, -2:] = load_kw / 1000 * 1e-3
    return p_mw, q_mvar, 100 * bid_slope, bid_slope, np.array([60.0, 90.0])


@pytest.mark.parametrize(("load_kw", "cap"), [(50.0, 1e6), (50_000.0, np.inf)])
@pytest.mark.parametrize("is_current", [False, True])
def test_step_equals_a_nonlinear_solve_of_the_ac_equations(load_kw, cap, is_current):
    day = congested(calm_day(load_kw=load_kw), share=1.0, is_current=is_current)
    grid, size_mw = build_grid(day.feeder), load_kw / 1000
    p_mw, q_mvar, target_mw, bid_slope, loss_price = problem = step_problem(day, load_kw)
    found = SocpStep(grid).solve(*problem, cap)
    assert found.exact.all()
    assert found.limit_price_per_mwh[0].max() == 0 < 1 < found.limit_price_per_mwh[1].max()

    for step in range(2):

        def flow(shares, step=step):
            demand = p_mw[step] + np.append(np.zeros(4), shares * size_mw)
            return power_flow(grid, demand[None], q_mvar[[step]])

        def cost(shares, step=step):
            pull = (shares * size_mw - target_mw[step, -2:]) ** 2 / (2 * bid_slope[step, -2:])
            return (loss_price[step] * flow(shares).loss_mw[0] + pull.sum()) / size_mw

        room = {"type": "ineq", "fun": lambda s, flow=flow: -flow(s).excess[0, 1, :2] / size_mw}
        best = optimize.minimize(cost, np.zeros(2), constraints=room, jac="3-point", tol=1e-13).x
        price = (target_mw[step, -2:] - best * size_mw) / bid_slope[step, -2:]
        assert found.network_price_per_mwh[step, -2:] == pytest.approx(price, abs=1e-3)
        assert found.loss_mw[step] == pytest.approx(flow(best).loss_mw[0], rel=1e-5)


def test_step_caps_the_price_of_a_limit_that_it_cannot_keep():
    day = congested(calm_day(), share=0.1)
    found = SocpStep(build_grid(day.feeder)).solve(*step_problem(day, 2000), 70.0)
    assert found.exact.all()
    assert (found.limit_price_per_mwh[:, 1, UP] == 70).all()


def test_step_reports_where_it_is_inexact():
    day = with_band(calm_day(), 0.9, 1.001)
    p_mw, q_mvar, target_mw, bid_slope, _ = step_problem(day, 2000)
    step = SocpStep(build_grid(day.feeder))
    negative = step.solve(p_mw, q_mvar, target_mw, bid_slope, np.array([50.0, -5.0]), 1e4)
    assert negative.exact.tolist() == [True, False]
    exporting = p_mw * np.array([[1.0], [-2.0]])
    too_high = step.solve(exporting, q_mvar, target_mw, bid_slope / 1e3, np.full(2, 50.0), 1e4)
    assert too_high.exact.tolist() == [True, False]


def test_a_branch_with_no_impedance_carries_power_for_nothing():
    feeder = calm_day().feeder
    wired = np.arange(feeder.node_count) != 2
    feeder = replace(feeder, r_pu=feeder.r_pu * wired, x_pu=feeder.x_pu * wired)
    flow = power_flow(build_grid(feeder), *own_demand(feeder, LOAD_SHARES, np.zeros(2)))
    assert audit_passive(feeder, 80.0).loss_mw == pytest.approx(flow.loss_mw, abs=1e-6)
