"""Days that once diverged, hung or misled, each for its kind."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks.judge import judge
from benchmarks.mixed_studies import try_study
from benchmarks.random_days import small_day, stress_day
from benchmarks.random_studies import write_study
from market.admm import lmo, stages
from market.admm.options import OPTIONS
from market.admm.progress import watching
from market.clearing import clear
from market.day import Settings
from market.methods.convex import plan
from market.network.radial.dispatcher import RadialDispatcher
from scenarios.inputs.feeders.formats.load import load_feeder
from scenarios.inputs.study.load import load_study
from scenarios.progress import SlowDay
from tests.market.test_clearing import with_rating
from tests.shared import shared


def first_day(kind, name, **keys):
    study = load_study(shared("faults", "open", kind, name, "study.toml"), keys)
    return study.day(study.dates[0]), study.settings


def negative_noon():
    day = small_day(1)
    return replace(day, price_per_mwh=np.where(np.arange(24) // 2 == 6, -150, day.price_per_mwh))


def test_an_impossible_day_comes_back_from_the_hard_cap(monkeypatch):
    day, settings = first_day("days", "three-phase-diverges", **{"time.lookahead_hours": 6})
    monkeypatch.setattr(stages.Admm, "_cannot_keep_limits", lambda self, verdict: False)
    clearing = clear(day, settings)
    assert {"feasibility"} < {each.stage for each in clearing.rounds}
    assert (clearing.status, clearing.has_soft_limits) == ("limits_relaxed", True)
    assert len(clearing.rounds) < 500
    assert clearing.gap.total < 0.05


def test_an_impossible_day_with_connection_limits_needs_one_stage_by_either_dso():
    day, settings = first_day("days", "slow-socp")
    by_socp, by_sweep = (clear(day, replace(settings, dso=dso)) for dso in ("socp", "sweep"))
    for clearing in (by_socp, by_sweep):
        assert clearing.has_soft_limits
        assert {each.stage for each in clearing.rounds} == {"relaxation"}
    assert by_socp.cost == pytest.approx(by_sweep.cost, abs=0.01)


def test_a_collapsed_feeder_is_named_after_few_rounds():
    clearing = clear(*first_day("days", "impossible-two-buses", **{"time.lookahead_hours": 0}))
    assert len(clearing.rounds) <= OPTIONS.patience_rounds
    assert any("voltage collapses" in note for note in clearing.notes)


def test_a_price_that_hangs_on_a_tenth_of_a_watt():
    judgement, _ = judge(*stress_day(40059, load_feeder("ieee69", base=Path()).feeder))
    assert judgement.is_compared
    assert judgement.price_error_per_mwh < 0.1


def test_a_stage_that_lasts_says_that_its_prices_are_uncertain(monkeypatch):
    day = with_rating(small_day(3), 0.97)
    exact = clear(day, Settings())
    monkeypatch.setattr(lmo, "OPTIONS", replace(OPTIONS, exact_rounds=4))
    hurried = clear(day, Settings())
    assert len(hurried.rounds) < len(exact.rounds)
    assert [any("uncertain" in n for n in c.notes) for c in (exact, hurried)] == [False, True]
    assert hurried.status == "cleared"  # its limits hold as closely as ever


def test_wasted_energy_wears_a_relaxed_battery(tmp_path):
    row = {"prosumer": "a", "bus": 2, "kind": "battery", "kw": 9, "kwh": 10, "initial_kwh": 10}
    row |= {"efficiency": 0.9, "cost_per_mwh": 20}
    pd.DataFrame([row]).to_csv(tmp_path / "devices.csv", index=False)
    study = load_study(None, {"prosumers.devices": str(tmp_path / "devices.csv")})
    (batteries,) = study.day(study.dates[0]).fleet().groups
    power_kw = np.zeros(batteries.shape)
    power_kw[0, 5] = 1
    # Full, it draws 1 kW by charging d + 1 and discharging d, with 0.9 (d + 1) = d / 0.9.
    assert batteries.relaxation_cost(power_kw) == pytest.approx(0.81 / 0.19 * 20 / 1000)
    assert batteries.relaxation_cost(-power_kw) == 0


def test_a_margin_costs_what_it_adds_with_the_tariffs():
    keys = {"time.step_minutes": 60, "tariff.peak_per_kw_day": 0, "tariff.network_per_mwh": 200}
    day, settings = first_day("verdicts", "negative-margin", **keys)
    with_margin, without = (clear(day, replace(settings, risk=risk)) for risk in (0.2, None))

    def total(clearing):
        drawn_kw = day.devices.sum_by_prosumer(clearing.device_kw).clip(0)
        return clearing.cost + drawn_kw.sum() * 200 / 1000

    assert with_margin.margin_cost > 0.001
    assert with_margin.margin_cost == pytest.approx(total(with_margin) - total(without), abs=1e-6)


def test_the_papers_own_prices_are_the_sum_of_their_parts():
    clearing = clear(*first_day("verdicts", "paper-parts"))
    prices = clearing.prices
    parts = prices.energy + prices.loss + prices.congestion + prices.voltage
    np.testing.assert_allclose(parts, prices.dlmp, atol=1e-9)
    assert any("but not the prices" in note for note in clearing.notes)


@pytest.mark.parametrize("method", ["admm", "unmanaged", "independent", "central"])
def test_every_method_says_where_the_socp_is_inexact(method):
    notes = clear(negative_noon(), Settings(method)).notes
    assert any("inexact at 12:00, 13:00: " in note and "2 of 24" in note for note in notes)


def test_the_convex_concave_iteration_ends_at_the_solvers_noise(monkeypatch):
    expected = clear(negative_noon(), Settings("central"))
    monkeypatch.setattr(plan, "_SETTLED", -1.0)
    clearing = clear(negative_noon(), Settings("central"))
    assert clearing.status == "cleared"
    assert clearing.cost == pytest.approx(expected.cost, rel=1e-4)


def test_the_bar_shows_the_rounds_of_a_slow_day_alone():
    class Bar:
        def __init__(self):
            self.shown, self.days = [], 0

        def set_postfix_str(self, text, refresh=True):
            self.shown.append(text)

        def update(self):
            self.days += 1

    quick, slow, ticks = Bar(), Bar(), iter(range(1000))
    with watching(SlowDay(quick, lambda: 0.0)), watching(slow_day := SlowDay(slow, ticks.__next__)):
        rounds = len(clear(small_day(1), Settings()).rounds)
    slow_day.day_done()
    assert quick.shown == []
    assert (slow.shown[-2:], slow.days) == ([f"relaxation, round {rounds}", ""], 1)


def test_a_study_of_the_mixed_benchmark_runs(tmp_path):
    assert try_study(203, tmp_path).status == "cleared"


def test_a_day_that_is_not_convex_does_not_cycle(tmp_path):
    study = load_study(write_study(70542, tmp_path / "study")[0])
    clearing = clear(study.day(study.dates[0]), replace(study.settings, max_rounds=600))
    assert clearing.status == "cleared"


def test_an_impossible_day_ends_though_its_other_limits_are_never_exact(monkeypatch):
    day = with_rating(small_day(3), 0.3)
    monkeypatch.setattr(lmo, "OPTIONS", replace(OPTIONS, penalised_rounds=(25, 25)))
    monkeypatch.setattr(RadialDispatcher, "scaled_residual", lambda self, kw, *_: 9 + 0 * kw[0])
    clearing = clear(day, Settings(max_rounds=300))
    assert (clearing.status, clearing.has_soft_limits) == ("limits_relaxed", True)
    assert any("uncertain" in note for note in clearing.notes)
