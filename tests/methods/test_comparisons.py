"""What sets each of the other methods apart from `central`."""

from dataclasses import replace

import numpy as np
import pytest

from market.clearing import clear
from market.day import Settings
from market.errors import RunError
from market.methods.convex import bilevel, central, paper
from market.methods.convex.central import exact_cost
from market.methods.convex.day_program import DayProgram
from market.methods.independent import Independent
from market.methods.reference import Operator
from market.methods.registry import METHODS
from market.solvers import cvx as solvers
from scenarios.inputs.study.load import load_study
from tests.methods.days import (
    SETTINGS,
    ac_cost,
    assert_devices_can_follow,
    calm_day,
    congested,
    device_cost,
    flow_of,
    tiny_day,
    with_band,
    with_feeder,
    with_noon_price,
)
from tests.shared import shared


@pytest.mark.parametrize(
    "day",
    [calm_day(), tiny_day((20, 45, 90, 30), flex_hours=2), tiny_day((-900, -800, -950, -700))],
    ids=["convex", "flex_hours", "stores"],
)
def test_independent_is_the_exact_best_answer_to_the_wholesale_price(day):
    pytest.importorskip("pyscipopt")
    nothing = np.zeros(day.feeder.node_count)
    lossless = with_feeder(day, r_pu=nothing, x_pu=nothing)
    solution = Independent().solve(day, SETTINGS)
    assert_devices_can_follow(day, solution.device_kw)
    best = exact_cost(lossless, SETTINGS)
    assert ac_cost(lossless, solution.device_kw) == pytest.approx(best, abs=1e-3)


def test_independent_takes_no_notice_of_the_feeder_or_the_fee():
    day, tight = calm_day(), congested(calm_day(), share=0.8)
    solution = Independent().solve(tight, Settings(import_fee_per_mwh=40))
    assert solution.ignores_network
    assert (solution.energy_price_per_mwh == day.price_per_mwh).all()
    assert (solution.device_kw == Independent().solve(day, SETTINGS).device_kw).all()
    assert flow_of(tight, solution.device_kw).excess.max() > 0.01


def test_operator_buys_cheaper_at_the_prosumers_expense():
    day = congested(calm_day())
    ordered, traded = (method.solve(day, SETTINGS).device_kw for method in (Operator(), central))
    assert_devices_can_follow(day, ordered)
    assert flow_of(day, ordered).excess.max() < 1e-5
    assert ac_cost(day, ordered) > ac_cost(day, traded) + 1

    free = replace(day, devices=day.devices.with_values(cost_per_mwh=np.zeros(len(day.devices))))
    least = ac_cost(free, central.solve(free, SETTINGS).device_kw)
    assert ac_cost(free, ordered) == pytest.approx(least, rel=1e-5)
    assert ac_cost(free, ordered) < ac_cost(free, traded) - 1
    assert device_cost(day, ordered) > device_cost(day, traded)


def test_operator_leaves_devices_alone_where_it_gains_nothing():
    day, nothing = tiny_day((40, 40, 40, 40)), np.zeros(3)
    devices = day.devices.with_values(min_energy_share=np.ones(4), efficiency=np.ones(4))
    devices = devices.with_values(discharge_efficiency=np.ones(4))
    day = with_feeder(replace(day, devices=devices), r_pu=nothing, x_pu=nothing)
    moved_kw = Operator().solve(day, SETTINGS).device_kw - day.fleet().rest_kw()
    assert np.abs(moved_kw[[0, 2]]).max() < 0.01 * devices.kw[0]


@pytest.mark.parametrize(
    "day",
    [
        congested(calm_day(), is_current=True),
        with_band(calm_day(), v_min_pu=0.94),
        congested(calm_day(), share=0.5),
        with_noon_price(calm_day(flex_hours=4), -120),
    ],
    ids=["congested", "low voltage", "impossible", "not convex"],
)
def test_bilevel_equals_central(day):
    settings = Settings(import_fee_per_mwh=10)
    found, expected = bilevel.solve(day, settings), central.solve(day, settings)
    assert_devices_can_follow(day, found.device_kw)
    cost = ac_cost(day, expected.device_kw, settings)
    assert ac_cost(day, found.device_kw, settings) == pytest.approx(cost, rel=1e-4)
    assert found.dlmp_per_mwh == pytest.approx(expected.dlmp_per_mwh, abs=0.1, rel=1e-4)
    assert found.soft_limits == expected.soft_limits


def test_bilevel_holds_its_prices_as_variables_and_closes_the_duality_gap():
    class Watched(solvers.Solvers):
        def solve(self, problem, what, **options):
            self.problem = problem
            return super().solve(problem, what, **options)

    day, watched = congested(calm_day()), Watched("QOCO")
    program = DayProgram(day, SETTINGS, day.fleet())
    point = bilevel.clear_by_duality(program.market, watched)
    assert any(np.array_equal(v.value, point.price) for v in watched.problem.variables())
    assert abs(watched.problem.value) * program.money < 1e-6 * program.cost(point)


def test_paper_stops_after_two_rounds_short_of_the_optimum():
    day = calm_day()
    solution = paper.solve(day, SETTINGS)
    assert_devices_can_follow(day, solution.device_kw)
    assert solution.converged
    assert [entry.inner_rounds for entry in solution.rounds] == [2, 1]
    # The multipliers jump from 0 to minus the wholesale price, and stay there.
    moves = [entry.dual_residual_per_mwh for entry in solution.rounds]
    assert moves == pytest.approx([day.price_per_mwh.max(), 0], abs=1e-9)
    assert solution.dlmp_per_mwh[:, 0] == pytest.approx(day.price_per_mwh, abs=1e-4)
    best = ac_cost(day, central.solve(day, SETTINGS).device_kw)
    assert ac_cost(day, solution.device_kw) > best + 1


def test_paper_obeys_its_tolerances_and_the_round_limit():
    day = tiny_day()
    lax = paper.solve(day, Settings(paper_outer_tolerance=1000, paper_inner_tolerance=1000))
    assert [entry.inner_rounds for entry in lax.rounds] == [1]
    assert not paper.solve(day, Settings(max_rounds=1)).converged


def test_paper_passes_an_import_fee_on():
    day = tiny_day()
    solution = paper.solve(day, Settings(import_fee_per_mwh=30))
    assert flow_of(day, solution.device_kw).import_mw.min() > 0
    assert solution.energy_price_per_mwh == pytest.approx(day.price_per_mwh + 30)


def test_paper_says_where_its_socp_invents_losses():
    day = tiny_day((20, -120, 90, 30), flex_hours=2)
    solution = paper.solve(day, SETTINGS)
    assert_devices_can_follow(day, solution.device_kw)
    assert "invents losses in 1 of 4" in solution.notes[-1]


def test_paper_says_why_it_cannot_clear_a_limit():
    with pytest.raises(RunError, match=r"overload line 1-2 by .* kVA at \d\d:00.*fixed bus powers"):
        paper.solve(congested(calm_day(), share=0.85), SETTINGS)
    with pytest.raises(RunError, match=r"voltage of bus \d to 0\.9.* below its floor"):
        paper.solve(with_band(calm_day(), v_min_pu=0.96), SETTINGS)


def test_paper_cannot_clear_the_congested_reference_case():
    study = load_study(shared("cases", "congested", "study.toml"))
    with pytest.raises(RunError, match=r"cannot clear this day.*overload line"):
        paper.solve(study.day(study.dates[0]), study.settings)


@pytest.mark.parametrize("method", list(METHODS)[1:])
@pytest.mark.parametrize("prosumers", [0, 1])
def test_every_method_is_published_with_the_cost_of_its_schedule(method, prosumers):
    day = tiny_day()
    devices = day.devices.subset(slice(0, prosumers))
    day = replace(day, devices=devices, state=devices.initial_kwh)
    clearing = clear(day, Settings(method=method))
    assert clearing.status == "cleared"
    assert clearing.cost == pytest.approx(ac_cost(day, clearing.device_kw), rel=1e-6)
