"""The methods `unmanaged` and `envelopes`."""

import numpy as np
import pytest

from tests.operation import three_buses as tb

ENVELOPES = {"market.method": "envelopes"}


def test_a_battery_left_alone_answers_the_real_sun_of_its_own_home(tmp_path):
    sun = np.array([0] * 10 + [1] * 4 + [0] * 10)
    rows = [tb.load(2, 1), tb.pv(2, 8, "home"), tb.battery(2, 5, 12, "home"), tb.pv(3, 50)]
    keys = {"market.method": "unmanaged"} | tb.measured(tmp_path, pv=sun / 2)
    store = tb.run(tmp_path, rows, keys, pv=sun).devices.query("kind == 'battery'")
    night, evening = [-1] * 6 + [0] * 4, [-1] * 10
    assert list(store["scheduled_kw"]) == pytest.approx([*night, 5, 5, 2, 0, *evening])
    assert list(store["actual_kw"]) == pytest.approx([*night, 3, 3, 3, 3, *evening])


def test_a_car_charges_on_arrival_and_a_thermostat_holds_its_temperature(tmp_path):
    header = f"{tb.HEADER},loss_kw_per_k,heat_kwh_per_k,cop"
    rows = [tb.car(2, 11, trip_kwh=15) + ",,,", "house,3,pump,heat_pump,9,,,,,,,,,0.3,6,3"]
    keys = {
        "market.method": "unmanaged",
        "series.temperature": {"file": "series.csv", "column": "temperature"},
    }
    price = np.arange(24) % 19 * 10
    results = tb.run(tmp_path, rows, keys, header=header, price=price, temperature=1)
    drawn = tb.by_hour(results)
    assert list(drawn["car 2"]) == pytest.approx([0] * 18 + [11, 4] + [0] * 4)
    assert list(drawn["house"]) == pytest.approx([0.3 * (21 - 1) / 3] * 24)


def test_envelopes_are_the_largest_equal_share_that_the_feeder_carries(tmp_path):
    rows, demand = [tb.battery(2, 30, 200), tb.battery(3, 10, 200)], np.linspace(0.2, 1, 24)
    price = [10] * 3 + [50] * 18 + [200] * 3
    keys = ENVELOPES | {"feeder.v_max_pu": 1.003}
    results = tb.run(tmp_path, rows, keys, ratings=(25, ""), passive_kw=8, price=price, load=demand)
    envelopes, drawn = results.envelopes.set_index("prosumer"), tb.by_hour(results)
    for hour in (0, 23):
        passive_kw = 8 * demand[hour]
        up = tb.root(lambda k, kw=passive_kw: tb.flow(30 * k, 10 * k + kw)[0] - 25)
        down = tb.root(lambda k, kw=passive_kw: max(tb.flow(-30 * k, kw - 10 * k)[2:]) - 1.003)
        for name, size_kw in (("store 2", 30), ("store 3", 10)):
            own = envelopes.loc[name].iloc[hour]
            limits_kw = (own["import_limit_kw"], own["export_limit_kw"])
            assert limits_kw == pytest.approx((size_kw * up, size_kw * down), abs=1e-3)
            assert drawn[name][hour] == pytest.approx(size_kw * (-down if hour else up), abs=0.01)
    assert results.days["status"][0] == "cleared"
    assert tb.broken_limits(results) == 0


def test_a_load_beyond_its_envelope_is_named(tmp_path):
    results = tb.run(tmp_path, [tb.battery(2, 30, 60), tb.load(3, 10)], ENVELOPES, ratings=(20, ""))
    share = tb.root(lambda k: tb.flow(30 * k, 10 * k)[0] - 20)
    broken = results.violations
    assert set(zip(broken["kind"], broken["element"], strict=True)) == {
        ("connection_limit", "home 3")
    }
    assert list(broken["excess"]) == pytest.approx([10 * (1 - share)] * 24, abs=1e-3)
    assert results.days["status"][0] == "limits_relaxed"
