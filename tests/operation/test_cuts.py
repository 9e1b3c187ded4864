"""What a cut does to reactive power, to the day's figures and to bills."""

import numpy as np
import pytest

from tests.operation import three_buses as tb
from tests.operation.test_clearing_again import MARKET, OPTIONS, ROWS
from tests.operation.test_curtailment import UNMANAGED


def test_a_load_that_is_cut_loses_its_reactive_power_too(tmp_path):
    """At a power factor of 0.8 it draws 3 kvar for 4 kW, so 20 kVA carry about 16 kW."""
    results = tb.run(tmp_path, ["mill,2,motor,load,30,0.8,,,,,,,"], UNMANAGED, ratings=(20, ""))
    kw, kvar = results.devices.actual_kw, results.devices.actual_kvar
    np.testing.assert_allclose(kvar, 0.75 * kw)
    np.testing.assert_allclose(kw, 16, rtol=0.01)
    assert tb.broken_limits(results) == 0


def test_the_floor_spares_no_output_and_cuts_either_way_add_up(tmp_path):
    """The roof may feed 2 kW into its line. The car may then draw that, and 10 kW more."""
    keys = UNMANAGED | {"operation.floor_kw": 5}
    results = tb.run(tmp_path, [tb.car(2, 22), tb.pv(3, 9)], keys, ratings=(10, 2))
    assert list(tb.by_hour(results).loc[18]) == pytest.approx([12, -2], abs=0.05)
    assert results.system.curtailed_kw[18] == pytest.approx(10 + 7, abs=0.05)
    assert results.days.unserved_kwh.item() == 0


def test_a_window_s_compensation_is_what_it_cost(tmp_path):
    """The battery is made to give 30 kW in the first hour, and buys that back when it is dearer."""
    keys = MARKET | tb.measured(tmp_path, load=[7] + [1] * 23)
    bills = tb.run(tmp_path, ROWS, keys, **OPTIONS).bills.set_index("prosumer")
    store = bills.loc["store 2"]
    assert store.compensation == pytest.approx(store.deviation_cost, rel=0.01)
    assert store.compensation > 1
