"""The tree's power flow, its derivatives and the DSO's step, on feeders with every feature."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from benchmarks.random_days import random_feeder
from market.network.radial.dispatch import dispatch_steps, empty_dispatch
from market.network.radial.flow import marginals, power_flow
from market.network.radial.grid import build_grid


def featured(seed, buses=9):
    """A grid with taps, shunts and limits close to its flows, and one step's demand."""
    rng = np.random.default_rng(seed)
    feeder = random_feeder(rng, buses)
    fed = feeder.parent >= 0
    shunts = ("g_up_pu", "b_up_pu", "g_down_pu", "b_down_pu", "g_shunt_pu", "b_shunt_pu")
    feeder = replace(
        feeder,
        ratio=1 + fed * rng.uniform(-0.01, 0.01, buses),
        v_set_pu=np.full(buses, 1.02),
        **{name: fed * rng.uniform(0, 0.002 if name[0] == "g" else 0.02, buses) for name in shunts},
    )
    p_mw, q_mvar = feeder.load_kw[None] / 1000, feeder.load_kvar[None] / 1000
    flow = power_flow(build_grid(feeder), p_mw, q_mvar)
    kva = 1000 * np.hypot(flow.p[0], flow.q[0]) * rng.uniform(0.85, 1.3, buses)
    vm_pu = np.sqrt(flow.v[0])
    feeder = replace(
        feeder,
        rating_up_kva=kva,
        rating_down_kva=kva,
        rating_is_current=rng.random(buses) < 0.5,
        v_min_pu=fed * (vm_pu.min() + 0.003),
        v_max_pu=np.where(fed, vm_pu.max() + 0.02, np.inf),
    )
    return rng, build_grid(feeder), p_mw, q_mvar


def test_two_buses_match_the_closed_form():
    feeder = random_feeder(np.random.default_rng(0), 2)
    r, x, p, q = feeder.r_pu[1], feeder.x_pu[1], 2.0, 0.8
    half = 0.5 - (r * p + x * q)
    v = half + np.sqrt(half**2 - (r**2 + x**2) * (p**2 + q**2))
    flow = power_flow(build_grid(feeder), [[0, p]], [[0, q]])
    assert flow.v[0, 1] == pytest.approx(v, abs=1e-11)
    assert flow.loss_mw[0] == pytest.approx(r * (p**2 + q**2) / v, abs=1e-11)


def test_a_load_beyond_collapse_has_no_flow():
    grid = build_grid(random_feeder(np.random.default_rng(0), 2))
    flow = power_flow(grid, [[0, 2.0], [0, 200.0]], np.zeros((2, 2)))
    assert flow.converged.tolist() == [True, False]
    assert np.isnan(flow.loss_mw[1])


@pytest.mark.parametrize("seed", range(5))
def test_marginals_are_the_derivatives_of_the_flow(seed):
    rng, grid, p_mw, q_mvar = featured(seed)
    limit_price = rng.uniform(0, 50, (1, *grid.has_limit.shape)) * grid.has_limit
    found = marginals(grid, power_flow(grid, p_mw, q_mvar), np.array([80.0]), limit_price)

    def cost(p_mw, q_mvar):
        flow = power_flow(grid, p_mw, q_mvar)
        excess = np.where(grid.has_limit, flow.excess, 0)
        return 80 * flow.loss_mw + (limit_price * excess).sum(axis=(1, 2))

    nudge = 1e-5 * np.eye(p_mw.shape[1])
    same = np.zeros_like(nudge)
    active = (cost(p_mw + nudge, q_mvar + same) - cost(p_mw - nudge, q_mvar + same)) / 2e-5
    reactive = (cost(p_mw + same, q_mvar + nudge) - cost(p_mw + same, q_mvar - nudge)) / 2e-5
    np.testing.assert_allclose(found.active[0], active, atol=1e-3)
    np.testing.assert_allclose(found.reactive[0], reactive, atol=1e-3)


@pytest.mark.parametrize("loss_price", [90.0, 0.0, -60.0])
@pytest.mark.parametrize("seed", range(6))
def test_the_dsos_step_matches_a_general_nonlinear_solver(seed, loss_price):
    rng, grid, p_mw, q_mvar = featured(seed)
    nodes = p_mw.shape[1]
    softness = rng.uniform(1e-4, 1e-3, (1, nodes))
    answer, prices = empty_dispatch(1, nodes), np.array([loss_price])
    problem = (np.stack([p_mw, q_mvar], axis=-1), softness, prices, 1e6, np.array([1e-7]))
    dispatch_steps(0, 1, np.array([0]), grid, *problem, answer)
    assert answer.solved[0]
    moved_mw = -softness[0] * (answer.price[0, :, 0] - loss_price)

    def flow(moved_mw):
        return power_flow(grid, p_mw + moved_mw, q_mvar)

    best = minimize(
        lambda y: (loss_price * flow(y).loss_mw[0] + np.sum(y**2 / (2 * softness))) / 100,
        np.zeros(nodes),
        method="SLSQP",
        jac="3-point",
        constraints={"type": "ineq", "fun": lambda y: -flow(y).excess[0][grid.has_limit]},
        options={"ftol": 1e-12, "maxiter": 300},
    )
    assert answer.limit_price.max() > 0
    np.testing.assert_allclose(moved_mw, best.x, atol=2e-5)
    assert answer.loss_mw[0] == pytest.approx(flow(moved_mw).loss_mw[0], abs=1e-7)


def test_a_current_rating_scales_with_the_voltage_before_the_tap():
    feeder = random_feeder(np.random.default_rng(0), 2)
    kva = np.array([np.inf, 2000.0])
    feeder = replace(
        feeder,
        ratio=np.array([1, 1.1]),
        v_set_pu=np.full(2, 1.05),
        rating_up_kva=kva,
        rating_is_current=np.ones(2, bool),
    )
    flow = power_flow(build_grid(feeder), [[0, 2.0]], [[0, 0.8]])
    sent_mva = np.hypot(flow.p[0, 0], flow.q[0, 0])
    assert flow.excess[0, 1, 0] == pytest.approx(sent_mva - 2 * 1.05)
