"""The DSO's step, its verdict and its assessment, on every network model."""

from functools import cache

import numpy as np
import pytest
from scipy.optimize import minimize

from market.admm.dso import Dso
from market.admm.messages import Connections, ReactiveDemand, Request, Schedule
from market.day import Settings
from market.network.choice import network_of
from market.network.interface import RATING
from tests.network.feeders import featured, featured_as_nodal, limited

MODELS = pytest.mark.parametrize("make", [featured, featured_as_nodal, limited])


class OneStep:
    """Every load's place trades active power, and with `reactive` every second one kvar too."""

    def __init__(self, rng, feeder, *, reactive, margin, dso="sweep"):
        self.feeder, self.network = feeder, network_of(feeder)
        limits, loads = self.network.limits, np.flatnonzero(feeder.load_kw)
        active = np.array(
            [feeder.point(feeder.point_bus[p], feeder.point_phases[p]) for p in loads]
        )
        self.points = np.concatenate([active, active[::2] if reactive else active[:0]])
        self.is_reactive = np.arange(len(self.points)) >= len(active)
        self.bid_slope = rng.uniform(0.1, 1, (len(self.points), 1))
        size = np.where(limits.kind == RATING, 0.02 * limits.bound, 0.001) * limits.mw_per_unit
        self.margin_mw = np.where(limits.exists, size, 0)[None] * margin
        own = (feeder.load_kw[None], feeder.load_kvar[None])
        self.dso = Dso(feeder, 1.0, *own, Settings(loss_cost_per_mwh=30, dso=dso), self.margin_mw)
        nothing = ReactiveDemand(np.zeros(0, int), np.zeros((0, 1)))
        self.dso.connect(Connections(self.points, self.is_reactive), nothing)

    def dispatch(self, energy_price, cap=1e6):
        zeros, prices = 0 * self.bid_slope, np.array([energy_price])
        rest = (np.array([1e-7]), 0.01, np.array([0]), cap)
        return self.dso.dispatch(Request(zeros, zeros, prices, self.bid_slope, *rest))

    def flow(self, kw):
        both = np.stack([self.feeder.load_kw, self.feeder.load_kvar])
        np.add.at(both, (1 * self.is_reactive, self.points), kw)
        return self.network.flow(both[:1], both[1:])

    def best_kw(self, energy_price):
        """By a general nonlinear solver, on nothing but the power flow."""

        flow_at = cache(lambda mw: self.flow(1000 * np.array(mw)))

        def cost(mw):
            flow, kw = flow_at(tuple(mw)), 1000 * mw
            bought = flow.import_kw[0] - kw[~self.is_reactive].sum() - self.feeder.load_kw.sum()
            pull = np.sum(kw**2 / (2 * self.bid_slope[:, 0]))
            return (energy_price * bought + 30 * flow.loss_kw[0] + pull) / 1e5

        def room(mw):
            return -(flow_at(tuple(mw)).excess_mw + self.margin_mw)[0, self.network.limits.exists]

        best = minimize(
            cost,
            np.zeros(len(self.points)),
            method="SLSQP",
            jac="3-point",
            constraints={"type": "ineq", "fun": room},
            options={"ftol": 1e-12, "maxiter": 300},
        )
        return 1000 * best.x


@MODELS
@pytest.mark.parametrize(("seed", "energy_price"), [(1, 60.0), (2, -30.0), (3, -90.0)])
def test_the_step_matches_a_general_nonlinear_solver(make, seed, energy_price):
    step = OneStep(*make(seed), reactive=seed % 2, margin=seed % 3 == 1)
    reply = step.dispatch(energy_price)
    assert reply.solved[0]
    assert step.dso.limit_prices().max() > 0
    np.testing.assert_allclose(reply.carried_kw[:, 0], step.best_kw(energy_price), atol=0.02)
    assert reply.loss_kw == pytest.approx(step.flow(reply.carried_kw[:, 0]).loss_kw, abs=1e-4)

    schedule = Schedule(reply.carried_kw, np.array([energy_price]))
    verdict = step.dso.verify(schedule)
    assert verdict.agrees
    assert verdict.network_price_per_mwh == pytest.approx(reply.network_price_per_mwh, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_socp_step_trades_reactive_power_and_keeps_margins(seed):
    steps = [OneStep(*featured(seed), reactive=True, margin=True, dso=d) for d in ("sweep", "socp")]
    exact, relaxed = (step.dispatch(60.0) for step in steps)
    assert not steps[1].dso._dispatcher._answer.state.any()  # the SOCP gave the answer
    assert relaxed.network_price_per_mwh == pytest.approx(exact.network_price_per_mwh, abs=0.02)


@pytest.mark.parametrize("dso", ["sweep", "socp"])
def test_steps_answer_as_if_alone_and_only_when_asked(dso):
    """The prices below zero leave the SOCP's neighbours to the exact equations."""
    before, after = np.linspace(70, -80, 7), np.linspace(-90, 60, 7)
    asked = np.array([1, 2, 6])

    def alone(price):
        return OneStep(*featured(1), reactive=True, margin=True, dso=dso).dispatch(price)

    one = OneStep(*featured(1), reactive=True, margin=True)
    own = (np.tile(load, (7, 1)) for load in (one.feeder.load_kw, one.feeder.load_kvar))
    settings = Settings(loss_cost_per_mwh=30, dso=dso)
    all_steps = Dso(one.feeder, 1.0, *own, settings, np.tile(one.margin_mw, (7, 1)))
    nothing = ReactiveDemand(np.zeros(0, int), np.zeros((0, 7)))
    all_steps.connect(Connections(one.points, one.is_reactive), nothing)
    bid_slope = np.tile(one.bid_slope, 7)
    for prices, steps in ((before, np.arange(7)), (after, asked)):
        rest = (np.full(7, 1e-7), 0.01, steps, 1e6)
        reply = all_steps.dispatch(Request(0 * bid_slope, 0 * bid_slope, prices, bid_slope, *rest))

    for step in range(7):
        expected = alone((after if step in asked else before)[step])
        assert reply.solved[step]
        assert reply.carried_kw[:, step] == pytest.approx(expected.carried_kw[:, 0], abs=0.02)
        assert reply.loss_kw[step] == pytest.approx(expected.loss_kw[0], abs=1e-3)


@MODELS
def test_a_margin_binds_early_and_is_no_violation(make):
    step = OneStep(*make(1), reactive=False, margin=False)
    at_limits = Schedule(step.dispatch(60.0).carried_kw, np.array([60.0]))
    careful = OneStep(*make(1), reactive=False, margin=True)
    careful.dispatch(60.0)
    assert not careful.dso.verify(at_limits).agrees
    assert careful.dso.assess(at_limits, careful.dso.limit_prices(), False, 1).violations == []


@MODELS
def test_reactive_offers_that_miss_a_binding_limit_are_a_misfit(make):
    step = OneStep(*make(1), reactive=True, margin=False)
    carried_kw = step.dispatch(60.0).carried_kw
    rest = (np.array([60.0]), step.bid_slope, np.array([1e-7]), 0.01, np.array([0]), 1e6)
    for off_kvar, misfits in ((0, False), (1, True)):
        offers = carried_kw + off_kvar * step.is_reactive[:, None]
        assert (
            step.dso.dispatch(Request(offers, 0 * offers, *rest)).scaled_residual[0] > 1
        ) == misfits


@MODELS
def test_excess_slopes_are_the_derivatives_of_the_flow(make):
    _, feeder = make(0)
    network, shares = network_of(feeder), np.array([[0.4], [1.0]])
    kw, kvar = shares * feeder.load_kw, shares * feeder.load_kvar
    # A current of zero has no derivative.
    limits = np.flatnonzero(
        network.limits.exists & (network.readings(network.flow(kw, kvar))[1] > 0.5)
    )
    found = network.excess_slopes(network.flow(kw, kvar), np.ones(len(limits), int), limits)
    nudge, same = 0.01 * np.eye(feeder.point_count), np.zeros((feeder.point_count, 1))
    for slopes, (by_kw, by_kvar) in zip(found, [(nudge, same), (same, nudge)], strict=True):
        up, down = (network.flow(kw[1] + s * by_kw, kvar[1] + s * by_kvar) for s in (1, -1))
        expected = (up.excess_mw[:, limits] - down.excess_mw[:, limits]).T / 2e-5
        np.testing.assert_allclose(slopes, expected, atol=1e-4)
