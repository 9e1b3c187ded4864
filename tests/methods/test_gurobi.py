"""Gurobi for real, on days that fit the licence bundled with gurobipy."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from market.clearing import clear
from market.day import Settings
from market.devices.mixed_integer import choose_binaries
from market.errors import RunError
from market.methods.convex import central
from market.methods.convex.central import exact_cost
from market.methods.independent import Independent
from market.methods.registry import METHODS
from market.network.radial.grid import build_grid
from market.network.radial.socp import SocpStep, audit
from market.solvers import gurobi
from tests.demand import own_demand
from tests.methods.days import (
    SETTINGS,
    ac_cost,
    assert_devices_can_follow,
    calm_day,
    congested,
    tiny_day,
    with_noon_price,
)
from tests.shared import ROOT

gurobipy = pytest.importorskip("gurobipy")
GUROBI = Settings(solver="gurobi")


@pytest.fixture
def limited_licence():
    with gurobi.new_model() as model:
        model.addVars(5000)
        try:
            model.optimize()
        except gurobipy.GurobiError:
            return
    pytest.skip("needs a size-limited Gurobi licence")


def test_socp_step_and_audit_equal_clarabels():
    day = congested(calm_day(), share=1.0)
    grid = build_grid(day.feeder)
    p_mw, q_mvar = own_demand(day.feeder, np.array([0.5, 1.2]), np.zeros(2))
    inverse_penalty = np.outer([1e-3, 2e-3], np.arange(6) >= 4)
    problem = (p_mw, q_mvar, 100 * inverse_penalty, inverse_penalty, np.array([60.0, 90.0]), 1e4)
    free, found = (SocpStep(grid, solver).solve(*problem) for solver in ("free", "gurobi"))
    assert found.exact.all()
    assert free.limit_price_per_mwh.max() > 1
    assert found.network_price_per_mwh == pytest.approx(free.network_price_per_mwh, abs=0.01)
    assert found.limit_price_per_mwh == pytest.approx(free.limit_price_per_mwh, abs=0.01)

    schedule = (grid, p_mw, q_mvar, np.array([-60.0, 90.0]), np.zeros((2, 6, 4)))
    free, found = (audit(*schedule, solver) for solver in ("free", "gurobi"))
    assert found.gap_mw[0] > 0.1 > 1e-5 > found.gap_mw[1]
    assert found.loss_mw == pytest.approx(free.loss_mw, rel=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_each_method_equals_its_run_on_the_free_solvers(method):
    day = tiny_day(flex_hours=2)
    if method == "bilevel":  # twice the variables
        day = tiny_day((20, 90), buses=2)
    if method != "paper":
        day = congested(day, share=0.8)
    free, found = (clear(day, replace(s, method=method)) for s in (SETTINGS, GUROBI))
    assert found.status == free.status
    assert found.cost == pytest.approx(free.cost, rel=1e-4)
    assert found.prices.dlmp == pytest.approx(free.prices.dlmp, abs=0.1)


def test_an_impossible_day_gets_soft_limits():
    day = congested(tiny_day(), share=0.3)
    free, found = (central.solve(day, settings) for settings in (SETTINGS, GUROBI))
    assert found.soft_limits
    assert found.dlmp_per_mwh == pytest.approx(free.dlmp_per_mwh, rel=1e-4)


def test_mixed_integer_costs_equal_the_free_solvers():
    pytest.importorskip("pyscipopt")
    day = tiny_day((20, 45, 90, 30), flex_hours=2)
    best = exact_cost(day, SETTINGS, "SCIP")
    assert exact_cost(day, SETTINGS, "GUROBI") == pytest.approx(best, abs=1e-3)

    day = with_noon_price(calm_day(flex_hours=3), np.linspace(-300, -200, 24))
    free, found = (Independent().solve(day, settings).device_kw for settings in (SETTINGS, GUROBI))
    assert_devices_can_follow(day, found)
    assert ac_cost(day, found) == pytest.approx(ac_cost(day, free), rel=1e-5)


def test_chosen_binaries_are_the_best_of_all_choices():
    day = tiny_day((-400, 60, -500, -450), flex_hours=2)
    fleet, price = day.fleet(), np.tile(day.price_per_mwh, (4, 1))
    centre_kw, inverse_penalty = fleet.rest_kw() + 20, np.outer(fleet.size_kw, np.full(4, 0.05))

    def objective(narrowed):
        """Of the load and of the battery."""
        power_kw, broken = narrowed.step(centre_kw - inverse_penalty * price, inverse_penalty)
        assert not broken.any()
        total = price * power_kw + (power_kw - centre_kw) ** 2 / (2 * inverse_penalty)
        return (total + 1000 * fleet.cost(power_kw, power_kw[:0])).sum(axis=1)[[0, 2]]

    def with_pattern(on):
        choices = (on * (on.sum() <= 2), on, on, on)
        groups = zip(fleet.groups, choices, strict=True)
        return replace(fleet, groups=[g.choose(np.ones(1, bool), c[None]) for g, c in groups])

    patterns = [np.array([bit >> step & 1 for step in range(4)], bool) for bit in range(16)]
    best = np.min([objective(with_pattern(on)) for on in patterns], axis=0)
    assert objective(choose_binaries(fleet, price, centre_kw, inverse_penalty)) == pytest.approx(
        best
    )


@pytest.mark.parametrize(
    ("method", "what"),
    [("admm", "The DSO's SOCP"), ("central", "The central problem"), ("paper", "The prosumers'")],
)
def test_a_model_too_large_for_the_licence_says_so(limited_licence, method, what):
    with pytest.raises(RunError, match=f"{what} .*too large for this Gurobi licence"):
        clear(calm_day(buses=40), replace(GUROBI, method=method))


def test_a_prosumers_problem_too_large_for_the_licence_says_so(limited_licence):
    fleet = calm_day(step_minutes=15).fleet()
    ones = np.ones(fleet.rest_kw().shape)
    with pytest.raises(
        RunError, match=r"mixed-integer problem .*too large for this Gurobi licence"
    ):
        choose_binaries(fleet, ones, ones, ones)


def test_a_missing_gurobipy_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    with pytest.raises(RunError, match=r"pip install gurobipy"):
        gurobi.environment.__wrapped__()


@pytest.mark.parametrize("method", METHODS)
def test_having_gurobipy_changes_no_default(monkeypatch, method):
    def refuse(*args, **kwargs):
        pytest.fail("Gurobi was started")

    monkeypatch.setattr(gurobipy, "Model", refuse)
    day = tiny_day((20, -120, 90, 30), flex_hours=2)
    assert clear(day, Settings(method=method)).status == "cleared"


def test_the_daily_audit_loads_neither_cvxpy_nor_gurobi():
    code = "import sys, market.network.radial.socp; print({'cvxpy', 'gurobipy'} & set(sys.modules))"
    run = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert run.stdout.strip() == "set()"
