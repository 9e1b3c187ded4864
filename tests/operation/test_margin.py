"""`market.risk`, against a hand calculation and against drawn errors."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from market.clearing import clear
from market.devices import physics
from market.network.choice import network_of
from simulators import weather
from tests.operation import three_buses as tb

RISK = {"market.risk": 0.05, "actuals.load_error": 0.1}
PRICE = [10] * 2 + [90] * 22


def test_the_margin_is_the_normal_quantile_of_the_flow_and_its_cost_is_the_days_rise(tmp_path):
    rows = [tb.battery(2, 40, 400), tb.load(2, 6), tb.load(3, 8)]
    options = {"ratings": (40, ""), "passive_kw": 5, "price": PRICE}
    results = tb.run(tmp_path / "margin", rows, RISK, **options)
    kw_2 = 6 + tb.by_hour(results, "scheduled_kw")["store 2"][0]
    first_kw = tb.flow(kw_2, 13)[0]
    by_2 = (tb.flow(kw_2 + 1e-4, 13)[0] - first_kw) / 1e-4
    by_3 = (tb.flow(kw_2, 13 + 1e-4)[0] - first_kw) / 1e-4
    deviation_kw = 0.1 * np.linalg.norm([6 * by_2, 8 * by_3, 5 * by_3])
    assert 40 - first_kw == pytest.approx(norm.isf(0.05) * deviation_kw, rel=0.01)

    study = tb.study(tmp_path / "plain", rows, {}, **options)
    rise = results.days["cost"][0] - clear(study.day(study.dates[0]), study.settings).cost
    assert results.days["margin_cost"][0] == pytest.approx(rise, abs=1e-3)
    assert rise > 0.2 and f"Risk margin     cost {rise:.2f}" in results.summary()


@pytest.mark.parametrize("exports", [False, True])
def test_errors_break_a_binding_limit_as_often_as_accepted(tmp_path, exports):
    """A cloud adds to the import. Against export, only PV that is not curtailed needs a margin."""
    rows = [tb.pv(2 + n % 2, 4, f"roof {n} at") + f",{n}" for n in range(24)]
    rows += [tb.load(3, 1.5, name=f"home {n} at") + "," for n in range(8)]
    rows += [] if exports else [tb.battery(2, 200, 2000) + ","]
    options = {"header": f"{tb.HEADER},cost_per_mwh", "ratings": (30, ""), "pv": 0.6}
    keys = RISK | {"actuals.pv_error": 0.15}
    study = tb.study(tmp_path, rows, keys, price=np.add(PRICE, 30), **options)
    day = study.day(study.dates[0])
    clearing, fleet = clear(day, study.settings), day.fleet()
    assert clearing.status == "cleared" and clearing.binding[0].step == 0

    demand_kw = []
    for draw in range(3000):
        shares, drawn = physics.forecast_shares(fleet, 0), weather.Weather(draw, study.dates[0], 0)
        for stream, group in enumerate(fleet.groups):
            shares[group.rows] *= drawn.factors(
                stream, len(group.rows), *day.errors.of(group.follows)
            )
        power_kw = physics.respond(fleet, 0, clearing.device_kw[:, 0], day.state, shares)
        demand_kw.append(np.bincount(day.devices.bus, power_kw, 3))
    flow = network_of(day.feeder).flow(np.array(demand_kw), np.zeros((3000, 3)))
    assert np.mean(flow.excess_mw.max(axis=1) > 0) == pytest.approx(0.05, abs=0.02)


def test_a_margin_that_cannot_be_kept_is_neither_billed_nor_a_violation(tmp_path):
    rows = [tb.battery(2, 0.5, 2), tb.load(3, 19)]
    demand = [0.5] * 18 + [1] * 3 + [0.5] * 3
    price = [50] * 18 + [30] * 3 + [50] * 3
    study = tb.study(tmp_path, rows, RISK, ratings=(20, ""), load=demand, price=price)
    day = study.day(study.dates[0])
    clearing = clear(day, study.settings)
    assert (clearing.status, clearing.terms.rule, clearing.violations) == ("cleared", "nodal", [])
    assert clearing.prices.dlmp.max() < 200
    assert ["cut to what can be kept" in note for note in clearing.notes] == [True]
    plain = clear(day, replace(study.settings, risk=None))
    assert clearing.import_kw[18:21].max() < plain.import_kw[18:21].max() - 0.1
