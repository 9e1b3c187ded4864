import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from market.day import Settings
from market.errors import RunError
from market.methods.convex import central, plan
from market.methods.convex.central import exact_cost
from market.network.radial.flow import marginals
from market.network.radial.grid import build_grid
from market.solvers import cvx as solvers
from scenarios.inputs.study.load import load_study
from tests.methods.days import (
    SETTINGS,
    ac_cost,
    assert_devices_can_follow,
    calm_day,
    congested,
    flow_of,
    tiny_day,
    with_band,
    with_feeder,
    with_noon_price,
)
from tests.shared import CASES, shared


def assert_valid(day, solution, settings=SETTINGS):
    """Devices and feeder keep their limits, and the prices are those of the AC equations."""
    assert solution.converged
    assert_devices_can_follow(day, solution.device_kw)
    flow = flow_of(day, solution.device_kw)
    if not solution.soft_limits:
        assert flow.excess.max() < 1e-5 * np.abs(flow.import_mw).max()
    energy, limits = solution.energy_price_per_mwh, solution.limit_price_per_mwh
    network = marginals(build_grid(day.feeder), flow, energy + settings.loss_cost_per_mwh, limits)
    assert solution.dlmp_per_mwh == pytest.approx(
        energy[:, None] + network.active, abs=0.1, rel=1e-4
    )


@pytest.mark.parametrize("case", CASES)
def test_reference_case(case):
    folder = shared("cases", case)
    study = load_study(folder / "study.toml")
    day, expected = study.day(study.dates[0]), json.loads((folder / "expected.json").read_text())
    solution = central.solve(day, study.settings)

    assert_valid(day, solution, study.settings)
    assert not solution.soft_limits
    cost, tolerance = ac_cost(day, solution.device_kw, study.settings), expected.pop("tolerance")
    [(kind, target)] = expected.items()
    assert cost <= target + tolerance
    assert kind == "feasible_cost" or cost >= target - tolerance
    if kind == "cost":
        dlmp = pd.read_csv(folder / "dlmp.csv", index_col="bus").loc[day.feeder.bus_ids]
        assert solution.dlmp_per_mwh[:, day.feeder.bus_node] == pytest.approx(
            dlmp.T.values, abs=0.1
        )


@pytest.mark.parametrize("load_kw", [50.0, 50_000.0])
def test_dlmp_is_the_finite_difference_of_the_cost(load_kw):
    day, settings = congested(calm_day(load_kw=load_kw)), Settings(import_fee_per_mwh=15)
    solution = central.solve(day, settings)
    assert_valid(day, solution, settings)
    step = solution.limit_price_per_mwh.max(axis=(1, 2)).argmax()
    assert solution.limit_price_per_mwh[step].max() > 1

    def cost(extra_kw):
        feeder_generation_kw = -extra_kw * (np.arange(6) == 5)
        probed = replace(day, generation=1.0 * (np.arange(24) == step))
        probed = with_feeder(probed, generation_kw=feeder_generation_kw)
        return ac_cost(probed, central.solve(probed, settings).device_kw, settings)

    probe_kw = 0.002 * load_kw
    slope = (cost(probe_kw) - cost(-probe_kw)) / (2 * probe_kw / 1000)
    assert solution.dlmp_per_mwh[step, 5] == pytest.approx(slope, abs=0.1)


def test_prices_do_not_scale_with_the_step_length():
    hourly = tiny_day()
    series = {
        n: np.repeat(getattr(hourly, n), 4) for n in ("price_per_mwh", "load", "pv", "generation")
    }
    horizon = replace(
        hourly.horizon, step_hours=0.25, committed=16, clock_minute=600 + 15 * np.arange(16)
    )
    quarters = replace(hourly, horizon=horizon, **series)
    coarse, fine = (central.solve(congested(day, 0.8), SETTINGS) for day in (hourly, quarters))
    assert coarse.limit_price_per_mwh.max() > 1
    assert fine.dlmp_per_mwh[::4] == pytest.approx(coarse.dlmp_per_mwh, abs=0.01)
    assert fine.limit_price_per_mwh[::4] == pytest.approx(coarse.limit_price_per_mwh, abs=0.01)


def test_a_negative_price_buys_no_invented_losses():
    day = with_noon_price(with_band(calm_day(), 0.8, 1.1), -150)
    relaxed, solution = central.solve_relaxation(day, SETTINGS), central.solve(day, SETTINGS)
    with pytest.raises(AssertionError):
        assert_valid(day, relaxed)
    assert_valid(day, solution)
    assert "convex-concave" in solution.notes[0]


def test_a_voltage_ceiling_is_kept_by_curtailing_and_not_by_burning():
    day, settings = with_band(calm_day(pv_size=12), 0.8, 1.005), Settings(loss_cost_per_mwh=0)
    day = replace(day, devices=day.devices.with_values(cost_per_mwh=np.tile([10.0, -80, 5, 5], 2)))
    assert flow_of(day, central.solve_relaxation(day, settings).device_kw).excess.max() > 0.01
    solution = central.solve(day, settings)
    assert not solution.soft_limits
    assert_valid(day, solution, settings)


@pytest.mark.parametrize(
    "impossible",
    [lambda day: congested(day, 0.5), lambda day: with_band(day, 0.5, 0.97)],
    ids=["rating", "ceiling that only burning can keep"],
)
def test_limits_that_no_schedule_keeps_become_soft(impossible):
    day, settings = impossible(calm_day()), Settings(limit_penalty_per_mwh=2000)
    solution = central.solve(day, settings)
    assert solution.soft_limits
    assert_valid(day, solution, settings)
    broken = flow_of(day, solution.device_kw).excess > 1e-3
    assert broken.any()
    assert solution.limit_price_per_mwh[broken] == pytest.approx(2000, rel=1e-4)


def test_limits_stay_hard_where_breaking_them_would_be_cheaper():
    day, settings = congested(calm_day()), Settings(limit_penalty_per_mwh=0.01)
    solution = central.solve(day, settings)
    assert not solution.soft_limits
    assert_valid(day, solution, settings)


def test_a_feeder_that_collapses_is_explained():
    day = tiny_day()
    with pytest.raises(RunError, match="cannot carry"):
        central.solve(replace(day, load=20 * day.load), SETTINGS)


@pytest.mark.parametrize(
    "day",
    [tiny_day((20, 45, 90, 30), flex_hours=2), tiny_day((-900, -800, -950, -700))],
    ids=["flex_hours", "stores"],
)
def test_binary_gap_brackets_the_exact_mixed_integer_cost(day):
    pytest.importorskip("pyscipopt")
    settings = Settings(loss_cost_per_mwh=1000)  # keeps the SOCP exact
    solution = central.solve(day, settings)
    assert_valid(day, solution, settings)
    assert solution.binary_gap > 0.01
    cost, exact = ac_cost(day, solution.device_kw, settings), exact_cost(day, settings)
    assert cost - solution.binary_gap + 0.005 < exact < cost + 0.005


def test_a_day_without_prosumers_has_prices():
    day = calm_day()
    day = replace(day, devices=day.devices.subset(slice(0, 0)), state=np.zeros(0))
    solution = central.solve(day, SETTINGS)
    assert solution.device_kw.shape == (0, 24)
    assert solution.dlmp_per_mwh[:, 0] == pytest.approx(day.price_per_mwh, abs=1e-4)
    assert (solution.dlmp_per_mwh[:, -1] > day.price_per_mwh).all()


def test_a_fallback_to_the_second_solver_is_stated(monkeypatch):
    day = congested(calm_day())
    first = central.solve(day, SETTINGS)
    monkeypatch.setitem(solvers._OPTIONS, "QOCO", {"max_iters": 2})
    second = central.solve(day, SETTINGS)
    assert first.notes == []
    assert second.notes == [
        "The central problem was solved by CLARABEL, because QOCO failed on it."
    ]
    assert second.dlmp_per_mwh == pytest.approx(first.dlmp_per_mwh, abs=0.02)


def test_an_unfinished_iteration_is_not_converged(monkeypatch):
    monkeypatch.setattr(plan, "_MOST_SOLVES", 1)
    solution = central.solve(tiny_day((20, -200, 90, 30)), SETTINGS)
    assert not solution.converged
    assert "after 1 convex solves" in solution.notes[0]


def test_two_substations_share_one_fee_behind_a_tapped_transformer_with_shunts():
    day, settings = calm_day(buses=8, pv_size=9), Settings(import_fee_per_mwh=30)
    fed, first = np.arange(8) >= 2, np.arange(8) == 2
    day = with_feeder(
        day,
        parent=np.array([-1, -1, 0, 1, 2, 3, 4, 5]),
        v_set_pu=np.tile([1.02, 0.99], 4),
        r_pu=day.feeder.r_pu * fed,
        x_pu=day.feeder.x_pu * fed,
        ratio=np.where(first, 0.975, 1),
        g_up_pu=0.004 * first,
        b_up_pu=-0.02 * first,
        b_down_pu=0.01 * fed,
        g_shunt_pu=0.001 * fed,
    )
    solution = central.solve(day, settings)
    assert_valid(day, solution, settings)
    assert solution.dlmp_per_mwh[:, 0] == pytest.approx(solution.dlmp_per_mwh[:, 1], abs=1e-3)
    fee, import_mw = (
        solution.energy_price_per_mwh - day.price_per_mwh,
        flow_of(day, solution.device_kw).import_mw,
    )
    assert import_mw.min() < -0.01 < 0.01 < import_mw.max()
    assert fee[import_mw > 0.01] == pytest.approx(30, abs=0.01)
    assert fee[import_mw < -0.01] == pytest.approx(0, abs=0.01)


def test_a_current_rating_holds_at_the_terminal_in_front_of_a_tap():
    day = congested(calm_day(), is_current=True)
    day = with_feeder(day, ratio=np.where(np.arange(6) == 1, 0.95, 1))
    flow = flow_of(day, central.solve(day, SETTINGS).device_kw)
    # The substation holds 1 p.u., where the rating is the apparent power.
    peak_kva = np.hypot(flow.p, flow.q)[:, 0].max() * 1000
    assert peak_kva == pytest.approx(day.feeder.rating_up_kva[1], rel=1e-4)
