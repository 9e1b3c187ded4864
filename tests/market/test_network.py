"""The tree's power flow and its derivatives, on feeders with every feature."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.random_days import random_feeder
from market.network.radial.flow import marginals, power_flow
from market.network.radial.grid import build_grid
from tests.network.feeders import featured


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
    rng, feeder = featured(seed)
    grid, p_mw, q_mvar = (
        build_grid(feeder),
        feeder.load_kw[None] / 1e3,
        feeder.load_kvar[None] / 1e3,
    )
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
