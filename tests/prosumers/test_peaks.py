"""Peak charges, the look-ahead, and what they do to each other."""

import cvxpy as cp
import numpy as np
import pytest

from market.devices.connection import Connections, step_connections
from scenarios.inputs.study.load import load_study
from tests.prosumers.street import LOAD, load, noted, run, street

HOME = LOAD | {"kw": None, "profile": "home"}
CAR = LOAD | {"kind": "ev", "kw": 11, "kwh": 75, "initial_kwh": 45, "discharge_kw": 0}
CAR |= {"efficiency": 1, "arrive": "18:00", "depart": "07:00", "trip_kwh": 8}
ALONE = "market.method = 'independent'\n"


def with_peaks(*peaks_kw):
    return np.concatenate([[1] * 18 + [kw] + [1] * 5 for kw in peaks_kw])


@pytest.mark.parametrize("seed", range(6))
def test_a_connection_s_step_agrees_with_a_general_solver(seed):
    rng, steps = np.random.default_rng(seed), 12
    most, charge = rng.uniform(2, 9, (4, steps)), rng.uniform(0, 1, steps)
    daily, monthly = rng.uniform(0, 6, 3) * (seed % 3 > 0), rng.uniform(0, 9)
    paid, edges = np.array([0, 1, 3, 20.0]), np.array([0, 5, 9, steps])
    connections = Connections(np.arange(4), -most, most, charge, edges, daily, monthly, paid)
    target, slope = rng.normal(3, 4, most.shape), rng.uniform(0.2, 2, most.shape)
    found = np.empty(most.shape)
    step_connections(0, 4, connections, target, slope, found)

    net = cp.Variable(most.shape)
    cost = cp.sum(cp.square(net - target) / (2 * slope)) + cp.sum(cp.pos(net) @ charge)
    for price, first, last in zip(daily, edges, edges[1:], strict=False):
        cost += price * cp.sum(cp.pos(cp.max(net[:, first:last], axis=1)))
    cost += monthly * cp.sum(cp.pos(cp.max(net, axis=1) - paid))
    cp.Problem(cp.Minimize(cost), [cp.abs(net) <= most]).solve(cp.CLARABEL)
    np.testing.assert_allclose(found, net.value, atol=2e-3)


def test_each_month_pays_its_share_of_its_own_peak(tmp_path):
    """Three days of January, whose highest is 6 kW, and two of February 2024 with 3 kW."""
    series = {
        "profiles": {"home": with_peaks(4, 6, 5, 3, 2)},
        "load": with_peaks(2, 4, 2, 2, 1) / 4,
    }
    keys = ALONE + "tariff.peak_per_kw_month = 10"
    results = run(street(tmp_path, HOME, start="2024-01-29", days=5, keys=keys, **series))
    due = np.array([4 / 31, (2 * 6 - 4) / 31, 6 / 31, 3 / 29, 3 / 29])
    np.testing.assert_allclose(results.bills.peak_charge, 10 * due, atol=1e-4)
    np.testing.assert_allclose(results.bills.saving, 0, atol=1e-4)
    passive = results.accounts.query("account == 'passive' and item == 'peak_charge'").amount
    assert passive.sum() == pytest.approx(-10 * (35 * 3 / 31 + 35 / 2 * 2 / 29))


@pytest.mark.parametrize("method", ["admm", "central"])
def test_a_car_charges_up_to_the_peak_that_the_month_has_paid(tmp_path, method):
    """The home sets 6 kW on the first day. On the second, that leaves the car 5 kW at no charge."""
    series = {"profiles": {"home": with_peaks(6, 1)}, "price": [100] * 3 + [50] + [100] * 20}
    keys = f"market.method = '{method}'\ntariff.peak_per_kw_month = 30\ntime.lookahead_hours = 0"
    results = run(street(tmp_path, HOME, CAR, days=2, keys=keys, **series))
    car_kw = results.devices.query("kind == 'ev'").actual_kw.to_numpy()
    assert car_kw[24 + 3] == pytest.approx(5, abs=0.01)
    assert results.bills.month_peak_kw.tolist() == pytest.approx([6, 6], abs=0.01)


@pytest.mark.parametrize("charge", ["peak_per_kw_day = 0.11", "peak_per_kw_month = 3.4"])
def test_a_car_gets_what_it_drives_under_a_peak_charge(tmp_path, charge):
    results = run(street(tmp_path, LOAD | {"kw": 1.3}, CAR, days=3, keys=f"{ALONE}tariff.{charge}"))
    assert results.devices.query("kind == 'ev'").actual_kw.sum() == pytest.approx(24, abs=2)


def test_the_look_ahead_reads_the_series_as_far_as_they_go(tmp_path):
    """The clocks go forward on the second of the file's three days."""
    hours = np.arange(71.0)
    keys = "time.lookahead = 'series'\ntime.lookahead_hours = 30\n"
    keys += "tariff.windows = [{ months = [4], network_per_mwh = 9 }]"
    series = {"price": 100 + hours, "profiles": {"home": 1 + hours}}
    path = street(tmp_path, HOME, start="2024-03-30", days=3, keys=keys, **series)

    short = load_study(path, {"time.days": 1})
    day = short.day(short.dates[0])
    assert day.price_per_mwh.tolist() == (100 + hours[:54]).tolist()
    np.testing.assert_allclose(day.fleet().rest_kw()[0], 1 + hours[:54])
    assert day.horizon.clock_minute[25:27].tolist() == [25 * 60, 27 * 60]
    assert day.tariff.network_per_mwh.tolist() == [0] * 47 + [9] * 7
    assert "look-ahead" not in str(short.notes)

    whole = load_study(path)
    last = whole.day(whole.dates[-1]).price_per_mwh
    assert last.tolist() == np.resize(100 + hours[47:], 54).tolist()
    assert noted(whole, "the day after 2024-04-01")


def test_a_battery_keeps_its_charge_for_a_dear_tomorrow(tmp_path):
    battery = LOAD | {"kind": "battery", "kwh": 8, "initial_kwh": 0, "cost_per_mwh": 5}
    path = street(tmp_path, battery, days=2, keys=ALONE, price=[50, 51] * 12 + [300] * 24)
    for lookahead, kwh in (("repeat", 0), ("series", 8)):
        results = run(path, lookahead, {"time.lookahead": lookahead, "time.days": 1})
        assert results.devices.stored_kwh.iloc[-1] == pytest.approx(kwh, abs=0.01)


def test_no_look_ahead_stays_none_under_a_peak_charge(tmp_path):
    keys = "tariff.peak_per_kw_day = 1\ntime.lookahead = 'series'\ntime.lookahead_hours = "
    assert [load(tmp_path, keys=f"{keys}{h}").lookahead_hours for h in (0, 1, 25)] == [0, 24, 48]
