"""The DSO's cut, against a hand calculation and on random feeders."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.circuits import as_nodal
from benchmarks.random_days import small_day
from market.control.curtail import Cuttable, curtail
from market.network.choice import network_of
from market.network.limits import excess_tolerance_mw
from tests.operation import three_buses as tb

UNMANAGED = {"market.method": "unmanaged", "operation.guard": "curtail"}
CARS = [tb.car(2, 22), tb.car(3, 11)]


def test_cars_lose_the_same_share_and_catch_up(tmp_path):
    results = tb.run(tmp_path, [*CARS, tb.load(3, 4)], UNMANAGED, ratings=(20, ""))
    share = tb.root(lambda k: tb.flow(22 * k, 11 * k + 4)[0] - 20)
    drawn, cut = tb.by_hour(results), tb.by_hour(results, "curtailed_kw")
    assert list(drawn.loc[18]) == pytest.approx([22 * share, 11 * share, 4], abs=1e-3)
    assert list(cut.loc[18]) == pytest.approx([22 * (1 - share), 11 * (1 - share), 0], abs=1e-3)
    assert list(drawn.sum()[:2]) == pytest.approx([22, 22])
    (day,) = results.days.itertuples()
    assert (day.curtailed_kwh, day.unserved_kwh) == pytest.approx((cut.sum().sum(), 0))
    assert day.curtailed_steps == np.count_nonzero(cut.sum(axis=1)) == 2
    assert f"Curtailed       {day.curtailed_kwh:.1f} kWh in 2 steps" in results.summary()
    assert tb.broken_limits(results) == 0


def test_the_floor_spares_the_small_car_and_the_large_one_gives_more(tmp_path):
    results = tb.run(tmp_path, CARS, UNMANAGED | {"operation.floor_kw": 8}, ratings=(20, ""))
    large_kw = tb.root(lambda kw: tb.flow(kw, 8)[0] - 20, 0, 22)
    assert list(tb.by_hour(results).loc[18]) == pytest.approx([large_kw, 8], abs=1e-3)


def test_a_deep_cut_on_one_line_counts_towards_the_line_above(tmp_path):
    results = tb.run(tmp_path, CARS, UNMANAGED, ratings=(22, 3))
    near_kw, far_kw = tb.by_hour(results).loc[18]
    assert tb.flow(near_kw, far_kw)[:2] == pytest.approx((22, 3), abs=1e-3)


def test_a_voltage_ceiling_cuts_pv_and_nothing_that_draws(tmp_path):
    rows = [tb.load(3, 5), tb.pv(2, 60), tb.pv(3, 40)]
    results = tb.run(tmp_path, rows, UNMANAGED | {"feeder.v_max_pu": 1.02})
    share = tb.root(lambda k: tb.flow(-60 * k, 5 - 40 * k)[2] - 1.02)
    assert list(tb.by_hour(results).loc[12]) == pytest.approx([5, -60 * share, -40 * share], 1e-4)
    assert results.days["spilled_kwh"][0] == pytest.approx(24 * 100 * (1 - share), 1e-4)


def test_import_and_export_are_cut_in_the_same_step(tmp_path):
    results = tb.run(tmp_path, [tb.car(2, 22), tb.pv(3, 9)], UNMANAGED, ratings=(15, 4))
    first_kw, second_kw, *_ = tb.flow(*(drawn := tb.by_hour(results).loc[18]))
    assert (first_kw, drawn["roof 3"]) == pytest.approx((15, -4), abs=1e-3)
    assert -4 < second_kw < 0


def test_household_load_is_cut_last_and_is_lost(tmp_path):
    demand = [0.5] * 18 + [1] + [0.5] * 5
    rows = [tb.car(2, 22, trip_kwh=5), tb.load(3, 24)]
    results = tb.run(tmp_path, rows, UNMANAGED, ratings=(20, ""), load=demand)
    served_kw = tb.root(lambda kw: tb.flow(0, kw)[0] - 20, 0, 24)
    assert list(tb.by_hour(results).loc[18]) == pytest.approx([0, served_kw], abs=1e-3)
    assert results.days["unserved_kwh"][0] == pytest.approx(24 - served_kw, abs=1e-3)
    assert "last resort" in results.summary()


def test_a_limit_that_no_cut_keeps_is_named(tmp_path):
    results = tb.run(tmp_path, CARS[1:], UNMANAGED, ratings=(20, ""), passive_kw=21)
    assert tb.by_hour(results).abs().max().max() == 0
    assert "could not keep every limit" in results.summary()
    assert tb.broken_limits(results) == 24


def test_a_scheduled_car_makes_up_its_cut_as_soon_as_there_is_room(tmp_path):
    price = [90] * 20 + [10, 90, 90, 90]
    keys = {"market.method": "independent", "operation.guard": "curtail"}
    row = "car 2,2,car,ev,11,,,80,60,1,18:00,07:00,9,0"
    header = f"{tb.HEADER},discharge_kw"
    results = tb.run(tmp_path, [row], keys, ratings=(8, ""), price=price, header=header)
    most_kw = tb.root(lambda kw: tb.flow(kw, 0)[0] - 8, 0, 11)
    assert list(tb.by_hour(results)["car 2"][19:23]) == pytest.approx(
        [0, most_kw, 9 - most_kw, 0], abs=1e-3
    )


@pytest.mark.parametrize("seed", range(12))
def test_on_random_feeders_the_cut_keeps_every_limit_and_ends_at_one(seed):
    """From mild overloads to demand that has no AC flow at all."""
    random, feeder = np.random.default_rng(seed), small_day(seed, buses=12).feeder
    ratings, below = random.uniform(500, 4000, 12), np.where(feeder.parent < 0, np.nan, 1)
    feeder = replace(
        feeder,
        rating_up_kva=np.nan_to_num(below * ratings, nan=np.inf),
        v_min_pu=np.nan_to_num(below * 0.97),
        v_max_pu=np.nan_to_num(below * 1.03, nan=np.inf),
    )
    network = network_of(as_nodal(feeder) if seed % 2 else feeder)
    point = random.integers(1, 12, 30)
    kw = random.uniform(-0.5, 1, 30) * (-1 if seed % 3 == 0 else 1) * 10 ** random.uniform(3, 4.5)

    def excess(kw):
        demand = (np.bincount(point, power, 12)[None] for power in (kw, 0.2 * kw))
        return (
            network.flow(*demand).excess_mw[0, exists] / excess_tolerance_mw(network.limits)[exists]
        )

    exists = network.limits.exists
    devices = Cuttable(point, kw, 0.2 * kw, np.ones(30), random.random(30) < 0.2)
    totals = (np.bincount(point, power, 12) for power in (kw, 0.2 * kw))
    cut = curtail(network, 0, *totals, devices)
    assert cut.holds and cut.share.any()
    assert excess(kw * (1 - cut.share)).max() == pytest.approx(0, abs=1)
