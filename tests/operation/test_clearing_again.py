"""The market as a guard."""

import pytest

from tests.cosim.studies import assert_same_results
from tests.operation import three_buses as tb

MARKET = {"operation.guard": "market"}
ROWS = [tb.battery(2, 30, 100), tb.load(3, 10)]
# The battery takes 50 kWh: all that fits in the two cheapest hours, and the rest in the third.
OPTIONS = {"ratings": (30, ""), "price": [10, 20, 30, 40] + [90] * 20}


def surprised(folder, *later, keys=MARKET, rows=ROWS):
    """The load is 4 kW above its forecast in the first hour."""
    real = [1.4, *later] + [1] * (23 - len(later))
    return tb.run(folder, rows, keys | tb.measured(folder, load=real), **OPTIONS)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return surprised(tmp_path_factory.mktemp("guarded"))


def test_charging_moves_to_the_next_hour_with_room(results):
    planned, drawn = (
        tb.by_hour(results, name)["store 2"] for name in ("scheduled_kw", "actual_kw")
    )
    room_kw = tb.root(lambda kw: tb.flow(kw, 14)[0] - 30, 0, 30)
    moved_kw = planned[0] - room_kw
    assert list(drawn - planned) == pytest.approx([-moved_kw, 0, moved_kw] + [0] * 21, abs=0.02)
    assert list(results.system["recleared"]) == [True] + [False] * 23
    assert results.days["curtailed_kwh"][0] == tb.broken_limits(results) == 0
    assert "Cleared again   in 1 step" in results.summary()


def test_deviations_pay_the_new_price_and_the_money_balances(results):
    prices = results.buses.query("bus == 2").reset_index()
    # The battery is indifferent between the hours in which it charges, at the third one's margin.
    kw = tb.by_hour(results)["store 2"][2]
    by_kw = (tb.flow(kw + 1e-4, 10)[0] - tb.flow(kw, 10)[0]) / 1e-4
    marginal = 30 * by_kw + 50 * (by_kw - 1)
    assert list(prices["deviation_price"][:3]) == pytest.approx([marginal] * 3, abs=0.02)
    assert (prices["deviation_price"] - prices["dlmp"])[:3].min() > 0.1

    rows = results.devices.merge(results.buses, on=["time", "bus"])
    rows["energy_cost"] = rows["scheduled_kw"] * rows["dlmp"] / 1000
    rows["deviation_cost"] = rows.eval("(actual_kw - scheduled_kw) * deviation_price / 1000")
    bills = results.bills.set_index("prosumer").sort_index()
    for name in ("energy_cost", "deviation_cost"):
        assert list(bills[name]) == pytest.approx(list(rows.groupby("prosumer")[name].sum()))
    paid = results.accounts.groupby("account")["amount"].sum()
    assert (paid["prosumers"], paid["lmo"]) == pytest.approx((-bills["bill"].sum(), 0))


def test_it_reads_no_later_actual(results, tmp_path):
    other = surprised(tmp_path, 0.3, 1.9)
    assert list(tb.by_hour(other).loc[0]) == list(tb.by_hour(results).loc[0])
    assert list(other.buses["deviation_price"][:3]) == list(results.buses["deviation_price"][:3])


def test_a_load_shifts_again_and_keeps_its_energy(tmp_path):
    rows = [tb.load(2, 17, flex_share=0.5, name="dairy"), tb.load(3, 10)]
    keys = MARKET | tb.measured(tmp_path, load=[1.25] + [1] * 23)
    price = [10, 20, 50, 60] + [90] * 6 + [40] * 14
    results = tb.run(tmp_path, rows, keys, ratings=(32, ""), price=price)
    assert results.system["recleared"][0] and tb.broken_limits(results) == 0
    assert results.days["curtailed_kwh"][0] == 0
    drawn, planned = (
        tb.by_hour(results, name)["dairy 2"] for name in ("actual_kw", "scheduled_kw")
    )
    assert drawn[0] == pytest.approx(tb.root(lambda kw: tb.flow(kw, 12.5)[0] - 32, 0, 30), abs=0.01)
    assert drawn.sum() == pytest.approx(planned.sum() + 0.25 * 17)


def test_a_limit_that_no_price_keeps_is_curtailed_and_its_penalty_not_billed(tmp_path):
    keys = MARKET | {"market.settlement": "nodal"} | tb.measured(tmp_path, load=[7] + [1] * 23)
    results = tb.run(tmp_path, ROWS, keys, **OPTIONS)
    assert tb.by_hour(results)["store 2"][0] == pytest.approx(-30, abs=0.01)
    assert results.days["unserved_kwh"][0] > 5 and tb.broken_limits(results) == 0
    assert results.buses["deviation_price"].max() < 200
    assert results.bills.set_index("prosumer")["compensation"]["store 2"] > 0
    assert "no penalty is billed" in results.summary()


@pytest.mark.parametrize("guard", ["curtail", "market"])
def test_without_errors_a_guard_changes_nothing(tmp_path, guard):
    rows = [*ROWS, tb.car(3, 11), tb.pv(3, 60)]
    keys = {"time.lookahead_hours": 6}
    options = OPTIONS | {"pv": [0] * 10 + [1] * 4 + [0] * 10}
    plain = tb.run(tmp_path / "plain", rows, keys, **options)
    guarded = tb.run(tmp_path / "guarded", rows, keys | {"operation.guard": guard}, **options)
    assert len(plain.binding) > 1
    assert_same_results(plain.folder, guarded.folder)


def test_an_excess_waits_through_a_limit_that_binds_for_longer_than_a_window(tmp_path):
    keys = MARKET | tb.measured(tmp_path, load=[1.4] + [1] * 23)
    rows, price = [tb.battery(2, 30, 300), tb.load(3, 10)], [*range(10, 20)] + [90] * 14
    results = tb.run(tmp_path, rows, keys, ratings=(30, ""), price=price)
    assert len(results.binding) > 6 and results.days["recleared_steps"][0] > 1
    assert results.days["curtailed_kwh"][0] == tb.broken_limits(results) == 0
    assert "redispatch" not in results.days["notes"][0]
    assert results.devices["stored_kwh"].max() == pytest.approx(300, abs=0.01)
