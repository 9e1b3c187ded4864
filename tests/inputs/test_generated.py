"""Generated households and synthetic series."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.random_days import EV, LOAD
from market.devices.ev import Cars
from market.devices.forecasts import Forecasts
from market.devices.table import Rows
from market.model.horizon import Horizon
from market.network.radial.flow import power_flow
from market.network.radial.grid import at_nodes, build_grid
from scenarios.inputs.prosumers import households
from scenarios.inputs.series.synthetic import synthetic_series
from scenarios.inputs.study.load import load_study
from tests.demand import own_demand
from tests.inputs.files import refusal, steps_of


def generate_households(*arguments, **options):
    passive, population = households.generate_households(*arguments, **options)
    return passive, population.devices


@pytest.fixture(scope="module")
def feeder():
    return load_study(None, {"prosumers.share": 0}).source.feeder


@pytest.fixture(scope="module")
def many(feeder):
    """About 20,000 households."""
    return generate_households(replace(feeder, load_kw=feeder.load_kw * 26), 1, seed=1)[1]


@pytest.mark.parametrize("share", [0, 0.001, 0.3, 1])
@pytest.mark.parametrize("aggregate", [True, False])
def test_load_is_conserved_at_every_bus(feeder, share, aggregate):
    rng = np.random.default_rng(0)
    kw, kvar = rng.normal(10, 20, (2, 69)) * (rng.random((2, 69)) < 0.8)
    kw[:2], kvar[:2] = 1e-6, (50, -50)
    passive, devices = generate_households(
        replace(feeder, load_kw=kw, load_kvar=kvar), share, 1, aggregate=aggregate
    )
    loads = devices.kind == LOAD
    bus = devices.prosumer_bus[devices.prosumer[loads]]
    taken_kvar = devices.kw[loads] * np.sqrt(1 / devices.power_factor[loads] ** 2 - 1)
    taken_kw = np.bincount(bus, devices.kw[loads], 69)
    np.testing.assert_allclose(taken_kw, share * np.maximum(kw, 0), atol=1e-12)
    np.testing.assert_allclose(passive.load_kw + taken_kw, kw, atol=1e-12)
    np.testing.assert_allclose(
        passive.load_kvar + np.bincount(bus, taken_kvar, 69), kvar, atol=1e-9
    )
    assert len(devices.prosumer_names) == (len(set(bus)) if aggregate else len(bus))
    assert len(set(zip(devices.prosumer, devices.name, strict=True))) == len(devices)


def test_the_built_in_households(feeder):
    passive, devices = generate_households(feeder, 0.3, 1)
    assert (len(devices.prosumer_names), *np.bincount(devices.kind)) == (48, 239, 239, 239, 239)
    loads = devices.kind == LOAD
    np.testing.assert_allclose(devices.power_factor[loads], 0.85)
    np.testing.assert_allclose(passive.load_kvar, 0.7 * feeder.load_kvar)
    assert set(devices.flex_share[loads]) == {0.05}
    assert set(devices.min_energy_share[loads]) == {0.95, 1}


def test_a_seed_fixes_the_households_and_a_larger_share_keeps_them(feeder):
    def arrivals(share, seed):
        devices = generate_households(feeder, share, seed)[1]
        names = zip(devices.prosumer_names[devices.prosumer], devices.name, strict=True)
        return set(zip(names, np.nan_to_num(devices.arrive), strict=True))

    assert arrivals(0.3, 1) == arrivals(0.3, 1) != arrivals(0.3, 2)
    assert arrivals(0.3, 1) < arrivals(0.6, 1)


def test_cars_follow_the_travel_survey(many):
    cars = many.kind == EV
    moves = cars & (many.arrive != many.depart)
    assert moves.sum() / cars.sum() == pytest.approx(0.5, abs=0.015)
    quartiles = np.percentile(many.arrive[moves], [25, 50, 75])
    assert quartiles == pytest.approx([14 * 60 + 20, 16 * 60 + 45, 18 * 60 + 30], abs=10)
    assert many.trip_kwh[cars].mean() / 0.30 == pytest.approx(15.2, rel=0.03)
    assert not many.trip_kwh[cars & ~moves].any()


@pytest.mark.parametrize("minutes", [15, 30, 60])
def test_every_car_can_recharge_its_trip_on_the_shortest_day(many, minutes):
    rows = np.flatnonzero(many.kind == EV)
    clock = np.arange(0, 1440, minutes)
    clock = clock[(clock < 120) | (clock >= 180)]
    forecasts = Forecasts(Horizon(minutes / 60, len(clock), clock), *[None] * 4)
    plugged, _ = Cars(Rows(many, rows), forecasts, many.initial_kwh[rows]).presence
    charged_kwh = plugged.sum(axis=1) * minutes / 60 * (many.kw * many.efficiency)[rows]
    assert (charged_kwh >= many.trip_kwh[rows] - 1e-9).all()
    assert (many.initial_kwh - many.min_kwh >= many.trip_kwh - 1e-9)[rows].all()


@pytest.mark.parametrize("share", [0.3, 0.75])
def test_the_feeder_carries_full_load_and_the_cars_at_night(feeder, share):
    passive, devices = generate_households(feeder, share, 1)
    load = np.array([1.0, 0.7])
    kw = np.outer(devices.kw * (devices.kind == LOAD), load)
    kvar = kw * np.tan(np.arccos(0.85))
    kw[:, 1] += (
        np.nan_to_num(devices.trip_kwh / devices.efficiency) / 5
    )  # five hours are every car's own
    buses = devices.prosumer_bus[devices.prosumer]
    p, q = own_demand(passive, load, np.zeros(2))
    p, q = p + at_nodes(passive, buses, kw), q + at_nodes(passive, buses, kvar)
    assert power_flow(build_grid(passive), p, q).v.min() > 0.9**2


def test_a_load_in_the_wrong_unit_is_refused_quickly(feeder):
    huge = replace(feeder, load_kw=feeder.load_kw * 1e6)
    assert "limit is 500,000" in refusal(generate_households, huge, 0.3, 1)


def synthetic(start, days=1, step=60, zone="Europe/Berlin"):
    steps = steps_of(start, days, step, zone)
    series = synthetic_series(steps)
    return pd.DataFrame({role: s.values for role, s in series.items()}, steps.index())


def test_a_synthetic_day_depends_on_its_date_alone():
    week = synthetic("2024-10-24", 7)
    pd.testing.assert_frame_equal(week.loc["2024-10-27"], synthetic("2024-10-27"))
    quarters = synthetic("2024-10-24", 7, 15)
    np.testing.assert_allclose(quarters.to_numpy().reshape(-1, 4, 3).mean(axis=1), week)


@pytest.mark.parametrize(
    ("zone", "summer", "winter"),
    [
        ("Europe/Berlin", 6, 12),
        ("America/New_York", 6, 12),
        ("Australia/Sydney", 12, 6),
        ("UTC", 6, 12),
    ],
)
def test_synthetic_seasons(zone, summer, winter):
    year = synthetic("2045-01-01", 365, zone=zone)
    assert len(year) == 8760
    assert year["load"].between(0.3, 1).all()
    assert year["pv"].between(0, 1).all()
    assert year["price"].between(-50, 200).all()
    assert 900 < year["pv"].sum() < 1800  # kWh a year per kW
    by_month, by_hour = year.groupby(year.index.month).mean(), year.groupby(year.index.hour).mean()
    assert by_month["pv"][summer] > 1.3 * by_month["pv"][winter]
    assert by_month["load"][summer] < by_month["load"][winter]
    assert 11 <= by_hour["pv"].idxmax() <= 13
    assert by_hour["pv"][0] == 0
    assert 17 <= by_hour["price"].idxmax() <= 20
