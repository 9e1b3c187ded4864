"""Tariffs and reactive power on the bill, by hand."""

import numpy as np
import pytest

from scenarios.inputs.study.load import load_study
from tests.inputs.files import refusal
from tests.prosumers.street import LOAD, load, noted, run, street


def tariff(*windows, more=""):
    listed = ", ".join(f"{{ {window} }}" for window in windows)
    return f"tariff.network_per_mwh = 40\ntariff.windows = [{listed}]\n{more}"


NIGHT = "from = '22:00', to = '03:00', network_per_mwh = 10"


@pytest.mark.parametrize(("start", "hours"), [("2024-03-31", 2), ("2024-10-27", 4)])
def test_a_window_follows_the_local_clock(tmp_path, start, hours):
    charge = load(tmp_path, start=start, keys=tariff(NIGHT)).tariff.network_per_mwh
    assert charge.tolist() == [10] * hours + [40] * 19 + [10] * 2


def test_months_overlaps_and_parts_of_a_step(tmp_path):
    windows = "months = [2], network_per_mwh = 60", "from = 17:30:00, to = 19, network_per_mwh = 80"
    study = load(tmp_path, start="2024-01-31", days=2, keys=tariff(*windows))
    january, february = study.tariff.network_per_mwh.reshape(2, 24).tolist()
    assert january == [40] * 17 + [60, 80] + [40] * 5
    assert february == [60] * 17 + [70, 80] + [60] * 5
    assert noted(study, "the later in the list") and noted(study, "pays their mean")


@pytest.mark.parametrize(
    ("window", "words"),
    [
        ("from = '17:00', network_per_mwh = 1", "time of day for `to`"),
        ("from = 17.30, to = '20:00', network_per_mwh = 1", "time of day for `from`"),
        ("from = '17:00', to = '17:00', network_per_mwh = 1", "equal times"),
        ("from = '17:00', to = '20:00', network_per_mwh = -1", "0 or more"),
        ("from = '17:00', to = '20:00', price = 1", "unknown key 'price'"),
        (NIGHT + ", months = [0]", "months from 1 to 12"),
    ],
)
def test_a_faulty_window_is_named(tmp_path, window, words):
    message = refusal(load, tmp_path, keys=tariff(NIGHT, window))
    assert words in message and "entry 2" in message


def test_retail_prices_are_noted_under_a_market(tmp_path):
    path = street(tmp_path, keys="tariff.feed_in_per_mwh = 80")
    assert noted(load_study(path), "feed_in_per_mwh has no effect")
    assert "feed_in" not in str(load_study(path, {"market.method": "independent"}).notes)


HOME = LOAD | {"kw": None, "profile": "home"}, LOAD | {"kind": "pv", "kw": None, "profile": "roof"}
METERS = {"home": [2] * 18 + [5] + [2] * 5, "roof": [0] * 10 + [6] * 4 + [0] * 10}


@pytest.mark.parametrize("method", ["admm", "central", "independent"])
def test_the_network_and_peak_charges(tmp_path, method):
    """It imports 10 kWh in the five night hours and 33 by day, and exports 16."""
    more = f"tariff.peak_per_kw_day = 0.1\nmarket.method = '{method}'"
    results = run(street(tmp_path, *HOME, profiles=METERS, keys=tariff(NIGHT, more=more)))
    (bill,) = results.bills.itertuples()
    assert bill.network_charge == pytest.approx(10 * 0.010 + 33 * 0.040, abs=1e-4)
    assert bill.peak_charge == pytest.approx(0.5, abs=1e-4)
    assert bill.bill == pytest.approx(bill.energy_cost + 1.42 + 0.5, abs=1e-3)
    assert results.accounts.amount.sum() == pytest.approx(0, abs=1e-9)


def test_retail_prices_replace_wholesale(tmp_path):
    keys = "tariff = { energy_per_mwh = 300, feed_in_per_mwh = 80 }\nmarket.method = 'independent'"
    results = run(street(tmp_path, *HOME, profiles=METERS, keys=keys))
    assert results.bills.bill.item() == pytest.approx(43 * 0.3 - 16 * 0.08, abs=1e-4)


def test_an_inverter_is_paid_the_reactive_price(tmp_path):
    """The lines carry lagging load, so it gives all that it may, at night too."""
    roof = LOAD | {"kind": "pv", "kw": 1, "kva": 5, "max_kvar": 0.5}
    results = run(street(tmp_path, roof, price=[100, 101], load=[1, 0.99]))
    np.testing.assert_allclose(results.devices.actual_kvar, -0.5, atol=1e-3)
    price = results.buses.query("bus == 3").dlmp_reactive
    # Losses are r q^2 / V^2 on each line, and cost the price and 50 more.
    by_hand = 150 * 2 * (0.02 * 8.5 + 0.03 * 3.5) / 0.4**2 / 1000
    assert price.mean() == pytest.approx(by_hand, rel=0.1)
    assert results.bills.reactive_cost.item() == pytest.approx(-0.5 * price.sum() / 1e3, rel=1e-3)
