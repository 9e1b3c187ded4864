"""Prices, limits and evidence of a cleared day."""

import time
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.judge import judge
from benchmarks.random_days import (
    EV,
    random_day,
    random_devices,
    random_feeder,
    small_day,
    stress_day,
    unmanaged_flow,
)
from market.clearing import clear
from market.day import Settings
from market.methods.convex.central import exact_cost
from market.network import assessment
from market.network.radial.model import RadialNetwork
from scenarios.inputs.study.load import load_study


def with_rating(day, share):
    """The first line rated at a share of its unmanaged peak."""
    flow = unmanaged_flow(day, with_pv=False)
    kva = np.full(day.feeder.node_count, np.inf)
    kva[1] = share * 1000 * np.hypot(flow.p, flow.q)[:, 1].max()
    return replace(day, feeder=replace(day.feeder, rating_up_kva=kva, rating_down_kva=kva))


def with_floor(day, share):
    drop_pu = 1 - np.sqrt(unmanaged_flow(day, with_pv=False).v.min())
    v_min_pu = (day.feeder.parent >= 0) * (1 - share * drop_pu)
    return replace(day, feeder=replace(day.feeder, v_min_pu=v_min_pu))


def flat_price(day):
    """With nothing to gain from moving power, only limits make devices act."""
    return replace(day, price_per_mwh=40 + 0.01 * day.price_per_mwh)


BASE = flat_price(small_day(1, buses=8, prosumers=6))
DAYS = {
    "calm": (BASE, Settings()),
    "congestion": (with_rating(BASE, 0.93), Settings()),
    "voltage": (with_floor(BASE, 0.93), Settings()),
    "fee": (replace(BASE, pv=BASE.pv * 3, load=BASE.load / 4), Settings(import_fee_per_mwh=40)),
}


def cost_with_more_load(day, settings, step, bus, kw=0.0, kvar=0.0):
    """A generator that runs in one step only stands in for the extra load."""
    here = np.arange(len(day.feeder.bus_ids)) == bus
    feeder = replace(day.feeder, generation_kw=-kw * here, generation_kvar=-kvar * here)
    generation = 1.0 * (np.arange(len(day.horizon)) == step)
    return clear(replace(day, feeder=feeder, generation=generation), settings).cost


@pytest.mark.parametrize("name", DAYS)
def test_a_dlmp_is_the_cost_of_one_more_mwh(name):
    day, settings = DAYS[name]
    cleared = clear(day, settings)
    assert cleared.status == "cleared"
    step, bus = np.unravel_index(cleared.prices.dlmp.argmax(), cleared.prices.dlmp.shape)
    for at in [(step, bus), (12, 3)]:
        for unit, price in (("kw", cleared.prices.dlmp), ("kvar", cleared.prices.reactive)):
            up, down = (cost_with_more_load(day, settings, *at, **{unit: d}) for d in (4, -4))
            # The cost is convex, so its slope lies between those of the two chords.
            rise, fall = (up - cleared.cost) / 0.004, (cleared.cost - down) / 0.004
            assert fall - 0.3 <= price[at] <= rise + 0.3
            assert rise - fall < 5


@pytest.mark.parametrize("name", DAYS)
def test_parts_add_up_and_show_what_binds(name):
    cleared = clear(*DAYS[name])
    prices = cleared.prices
    parts = prices.energy + prices.loss + prices.congestion + prices.voltage
    np.testing.assert_allclose(parts, prices.dlmp, atol=1e-8)
    assert (np.abs(prices.congestion).max() > 1) == (name == "congestion")
    assert (np.abs(prices.voltage).max() > 1) == (name == "voltage")
    kinds = {"congestion": {"line_rating"}, "voltage": {"voltage_low"}}.get(name, set())
    assert {binding.kind for binding in cleared.binding} == kinds
    assert 0 <= cleared.gap.total < 0.02
    assert not cleared.gap.is_local


@pytest.mark.parametrize("name", ["congestion", "voltage"])
def test_a_shadow_price_is_what_easing_the_limit_saves(name):
    day, settings = DAYS[name]
    feeder, cleared = day.feeder, clear(day, settings)
    ease = 0.002 if name == "congestion" else 5e-5  # MVA or p.u.

    def cost(sign):
        kva = feeder.rating_up_kva + sign * 1000 * ease
        v_min_pu = (feeder.v_min_pu > 0) * (feeder.v_min_pu - sign * ease)
        eased = replace(feeder, rating_up_kva=kva, rating_down_kva=kva, v_min_pu=v_min_pu)
        return clear(replace(day, feeder=eased), settings).cost

    saving = (cost(-1) - cost(1)) / (2 * ease)
    assert sum(b.shadow_price for b in cleared.binding) == pytest.approx(saving, rel=0.03)


def test_the_fee_is_settled_in_the_inner_loop():
    day, settings = DAYS["fee"]
    cleared = clear(day, settings)
    surcharge = cleared.prices.energy[:, 0] - day.price_per_mwh
    np.testing.assert_allclose(surcharge[cleared.import_kw > 0.1], 40)
    np.testing.assert_allclose(surcharge[cleared.import_kw < -0.1], 0, atol=1e-12)
    between = (surcharge > 0.1) & (surcharge < 39.9)
    assert between.any()
    assert np.abs(cleared.import_kw[between]).max() < 0.1
    assert max(one.inner_rounds for one in cleared.rounds) > 1


@pytest.mark.parametrize("parts", [2, 4])
def test_prices_do_not_scale_with_the_step(parts):
    hourly, settings = DAYS["congestion"]
    on_the_hour = {n: getattr(hourly.devices, n) // 60 * 60 for n in ("arrive", "depart")}
    hourly = replace(
        hourly,
        devices=hourly.devices.with_values(**on_the_hour, trip_kwh=hourly.devices.trip_kwh / 2),
    )
    clock = np.arange(24 * parts) * (60 // parts)
    horizon = replace(
        hourly.horizon, step_hours=1 / parts, committed=len(clock), clock_minute=clock
    )
    series = ("price_per_mwh", "load", "pv", "generation")
    fine = replace(hourly, horizon=horizon, **{n: getattr(hourly, n).repeat(parts) for n in series})
    expected, found = clear(hourly, settings), clear(fine, settings)
    np.testing.assert_allclose(found.prices.dlmp, expected.prices.dlmp.repeat(parts, 0), atol=0.05)
    assert found.cost == pytest.approx(expected.cost, abs=0.02)


def test_the_socp_step_agrees_with_the_sweep():
    day, settings = DAYS["congestion"]
    sweep, socp = clear(day, settings), clear(day, replace(settings, dso="socp"))
    assert socp.status == "cleared"
    np.testing.assert_allclose(socp.prices.dlmp, sweep.prices.dlmp, atol=0.05)
    assert socp.cost == pytest.approx(sweep.cost, abs=0.02)


@pytest.mark.parametrize("dso", ["sweep", "socp"])
def test_negative_prices_invent_no_losses_and_say_so(dso):
    negative = (np.arange(24) >= 11) & (np.arange(24) < 14)
    day = replace(BASE, price_per_mwh=np.where(negative, -150.0, 40.0))
    cleared = clear(day, Settings(dso=dso, audit="full"))
    assert cleared.status == "cleared"
    assert cleared.gap.is_local
    assert cleared.audited.all()
    np.testing.assert_array_equal(cleared.socp_exact, ~negative)
    assert cleared.relaxation_gap_kw[negative].min() > 100 > cleared.loss_kw.max() / 3
    assert np.abs(cleared.relaxation_gap_kw[~negative]).max() < 0.1
    assert any("inexact at 11:00, 12:00, 13:00" in note for note in cleared.notes)


def test_an_impossible_day_names_its_line_hours_and_excess():
    day = with_rating(BASE, 0.5)
    cleared = clear(day, Settings())
    assert cleared.status == "limits_relaxed"
    assert {(v.kind, v.element) for v in cleared.violations} == {("line_rating", "1-2")}
    assert all(
        v.excess == pytest.approx(v.value - day.feeder.rating_up_kva[1]) for v in cleared.violations
    )
    assert 10_000 < cleared.prices.dlmp.max() < 30_000
    assert any("Limits are soft at 10000" in note for note in cleared.notes)


def test_a_limit_that_can_be_kept_is_kept_whatever_the_penalty():
    day, settings = DAYS["congestion"]
    expected = clear(day, settings)
    assert max(binding.shadow_price for binding in expected.binding) > 2
    found = clear(day, replace(settings, limit_penalty_per_mwh=0.5))
    assert (found.status, found.violations) == ("cleared", [])
    assert found.cost == pytest.approx(expected.cost, abs=0.02)


def test_a_car_that_cannot_reach_its_trip_is_named():
    devices = BASE.devices
    car = np.flatnonzero(devices.kind == EV)[2]
    trip_kwh, kw = devices.trip_kwh.copy(), devices.kw.copy()
    trip_kwh[car], kw[car] = 0.8 * devices.kwh[car], 1.0
    cleared = clear(
        replace(BASE, devices=devices.with_values(trip_kwh=trip_kwh, kw=kw)), Settings()
    )
    hours = devices.depart[car] // 60
    usable_kwh = devices.initial_kwh[car] + hours * devices.efficiency[car] - devices.min_kwh[car]
    (short,) = cleared.violations
    assert (cleared.status, short.element, short.step) == ("limits_relaxed", "p2/car", hours)
    assert short.excess == pytest.approx(trip_kwh[car] - usable_kwh)


def test_running_out_of_rounds_is_reported_with_a_gap_that_bounds_the_loss():
    day, settings = DAYS["calm"]
    early = clear(day, replace(settings, max_rounds=2))
    assert early.status == "not_converged"
    assert any("No convergence in 2 rounds" in note for note in early.notes)
    assert 0.01 < early.cost - clear(day, settings).cost <= early.gap.total


@pytest.mark.parametrize("rounds", [1, 2, 3])
def test_the_lmos_gap_is_its_exchange_at_the_wrong_price(rounds):
    day, settings = DAYS["fee"]
    early = clear(day, replace(settings, max_rounds=rounds))
    paid_per_mwh = day.price_per_mwh + 40 * (early.import_kw > 0)
    regret = np.abs((paid_per_mwh - early.prices.energy[:, 0]) * early.import_kw).sum() / 1000
    assert early.gap.lmo == pytest.approx(regret)
    assert regret > 0.1


@pytest.mark.parametrize("rounds", [3, 4, 5])
def test_the_dsos_gap_is_what_it_charges_for_a_limit_that_the_schedule_misses(rounds):
    """One line, whose flow has a closed form."""
    day = with_rating(flat_price(small_day(1, buses=2, prosumers=3)), 0.8)
    early = clear(day, Settings(max_rounds=rounds))
    feeder, loads = day.feeder, day.devices.kind == 0
    p_mw = (feeder.load_kw[1] * day.load + early.device_kw.sum(axis=0)) / 1000
    q_mvar = day.load * (feeder.load_kvar[1] + day.devices.kw[loads].sum() * 0.619744) / 1000
    z, s = feeder.r_pu[1] + 1j * feeder.x_pu[1], p_mw + 1j * q_mvar
    half = 0.5 - (z * s.conj()).real
    v_squared = half + np.sqrt(half**2 - np.abs(z * s) ** 2)
    off_mva = np.abs(s + z * np.abs(s) ** 2 / v_squared) - feeder.rating_up_kva[1] / 1000
    regret = sum(b.shadow_price * abs(off_mva[b.step]) for b in early.binding)
    assert early.gap.dso == pytest.approx(regret, rel=1e-3)
    assert regret > 0.01


@pytest.mark.parametrize("name", [*DAYS, "negative"])
def test_the_sampled_audit_finds_what_the_full_one_does(name):
    price = np.where(np.arange(24) % 9 == 2, -150.0, BASE.price_per_mwh)
    day, settings = DAYS.get(name) or (replace(BASE, price_per_mwh=price), Settings())
    sampled, full = (clear(day, replace(settings, audit=audit)) for audit in ("sample", "full"))
    assert full.audited.all()
    assert sampled.audited[~sampled.socp_exact].all()
    assert sampled.audited[sampled.socp_exact].sum() == 1
    assert not sampled.relaxation_gap_kw[~sampled.audited].any()
    np.testing.assert_allclose(sampled.relaxation_gap_kw, full.relaxation_gap_kw, 1e-4, 0.01)


def test_clearing_seconds_cover_the_prices_and_not_the_audit(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])

    def taking(seconds, method):
        def slow(*arguments, **named):
            now[0] += seconds
            return method(*arguments, **named)

        return slow

    monkeypatch.setattr(RadialNetwork, "audit", taking(100, RadialNetwork.audit))
    monkeypatch.setattr(assessment, "Prices", taking(10, assessment.Prices))
    assert clear(*DAYS["calm"]).clearing_seconds == 10


def test_a_collapsing_feeder_is_diagnosed_quickly():
    day = replace(BASE, load=np.where(np.arange(24) == 18, 30.0, BASE.load))
    cleared = clear(day, Settings())
    assert cleared.status == "not_converged"
    assert len(cleared.rounds) < 200
    assert any("no AC power flow at 18:00" in note for note in cleared.notes)


def test_a_day_without_prosumers():
    day = small_day(0, prosumers=0)
    cleared = clear(day, Settings(import_fee_per_mwh=5))
    assert cleared.status == "cleared"
    np.testing.assert_allclose(cleared.prices.dlmp[:, 0], day.price_per_mwh + 5)
    assert clear(with_rating(day, 0.9), Settings()).status == "limits_relaxed"


@pytest.mark.parametrize(("seed", "flex_hours", "dip"), [(0, 3, 0), (1, 2, 0), (2, np.inf, -250)])
def test_binaries_are_close_to_the_exact_mixed_integer_optimum(seed, flex_hours, dip):
    rng = np.random.default_rng(seed)
    devices = random_devices(rng, np.array([2]), np.array([300.0]), flex_hours=flex_hours)
    day = random_day(rng, random_feeder(rng, 3), devices)
    day = replace(day, price_per_mwh=day.price_per_mwh + dip * (np.abs(np.arange(24) - 12) < 4))
    settings = Settings(loss_cost_per_mwh=50 - dip)  # keeps the SOCP exact
    cleared, best = clear(day, settings), exact_cost(day, settings)
    assert any(one.stage == "binaries" for one in cleared.rounds)
    assert cleared.cost - cleared.binary_gap - 0.02 <= best <= cleared.cost + 0.02
    assert cleared.cost - best <= 5e-4 * np.abs(day.price_per_mwh) @ day.load * 2


@pytest.mark.parametrize("seed", [5, 9, 13, 14, 15, 17, 31, 37, 49, 79, 136])
def test_a_sample_of_stress_days(seed, ieee69):
    assert judge(*stress_day(seed, ieee69))[0].passed


@pytest.mark.parametrize("seed", [8, 10, 15, 170])
def test_a_sample_of_stress_days_with_real_homes(seed, ieee69):
    judgement = judge(*stress_day(seed, ieee69, homes=True))[0]
    assert judgement.passed and judgement.is_compared


def test_voltage_ceilings_at_neighbouring_buses_share_out_their_price():
    # Their normals are nearly parallel. With soft springs the DSO took thousands of rounds on it.
    day, settings = stress_day(7150, load_study(None).source.feeder)
    cleared = clear(day, replace(settings, max_rounds=500))
    assert cleared.status == "cleared" and len(cleared.binding) > 1


def test_negative_prices_clear_where_no_limit_bounds_the_losses():
    day = small_day(3)
    day = replace(day, price_per_mwh=np.where(np.arange(24) == 3, -2000.0, 5.0))
    assert clear(day, Settings(loss_cost_per_mwh=0)).status == "cleared"


@pytest.mark.parametrize("seed", [31114, 31164, 20456])
def test_retuning_does_not_keep_a_day_with_connections_from_settling(seed, ieee69):
    # Blocks that stiffen without end, or that retune in step with a slow swing, take thousands.
    day, settings = stress_day(seed, ieee69, homes=True)
    assert judge(day, replace(settings, max_rounds=1500), compares=False)[0].converged
