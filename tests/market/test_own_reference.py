"""Every kind of device and of limit, from files to tables, against a model that shares no code."""

import numpy as np
import pytest

import twoloop
from tests.market.apart import Street

STREETS = {
    "calm": (Street(), set()),
    "congested": (Street(rating_kva=47), {"line_rating"}),
    "low voltage": (Street(v_min_pu=0.966), {"voltage_low"}),
    "high voltage": (Street(pv_kw=70, v_max_pu=1.025), {"voltage_high"}),
    "fee": (Street(pv_kw=45, fee=40), set()),
    "tariff": (Street(rating_kva=47, network=30, peak=0.05), {"line_rating"}),
}


def cost_with_tariffs(street, tables):
    net_kw = tables["devices"].groupby(["prosumer", "time"]).scheduled_kw.sum().clip(lower=0)
    tariffs = (
        street.network * net_kw.sum() / 1000 + street.peak * net_kw.groupby(level=0).max().sum()
    )
    return tables["days"].cost[0] + tariffs


@pytest.mark.parametrize(
    ("name", "method"),
    [*((name, "admm") for name in STREETS), ("tariff", "central"), ("tariff", "bilevel")],
)
def test_cost_and_prices(name, method, tmp_path):
    street, binding = STREETS[name]
    tables = twoloop.clear_day(street.write(tmp_path), method=method)
    cost, *prices = street.solve()
    assert tables["days"].status[0] == "cleared"
    assert set(tables["binding"].kind) == binding
    assert cost_with_tariffs(street, tables) == pytest.approx(cost, abs=3e-3)
    assert 0 <= tables["days"].optimality_gap[0] < 0.01
    for column, expected in zip(("dlmp", "dlmp_reactive"), prices, strict=True):
        found = tables["buses"].pivot(index="bus", columns="time", values=column).loc[2:]
        np.testing.assert_allclose(found, expected, atol=0.1)


@pytest.mark.parametrize("method", ["paper", "operator", "independent"])
def test_the_other_methods_keep_the_homes_limits_and_cost_more(method, tmp_path):
    street = Street(network=30, peak=0.05)
    tables = twoloop.clear_day(street.write(tmp_path), method=method)
    kw = tables["devices"].pivot(
        index="time", columns=["prosumer", "device"], values="scheduled_kw"
    )
    assert tables["days"].status[0] == "cleared"
    assert kw["anna"].sum(axis=1).max() <= 16 + 1e-6
    assert kw["ben", "charger"].sum() == pytest.approx(63)
    assert cost_with_tariffs(street, tables) > street.solve()[0] + 0.01
    if method == "independent":
        assert tables["days"].prosumer_gap[0] < 0.01


def test_a_connection_that_is_too_small_is_passed_by_as_little_as_can_be(tmp_path):
    study = Street().write(tmp_path)
    (tmp_path / "devices.csv").write_text(
        "prosumer,bus,device,kind,kw,kwh,efficiency,import_limit_kw\n"
        "anna,4,home,load,10,,,6\nanna,4,store,battery,1,50,1,\nben,5,charger,ev,11,,,\n"
    )
    tables = twoloop.clear_day(study)
    broken = tables["violations"]
    assert tables["days"].status[0] == "limits_relaxed"
    assert set(zip(broken.kind, broken.element, strict=True)) == {("connection_limit", "anna")}
    # The load peaks at 10 kW, and the battery takes off 1 kW.
    assert 3 <= broken.excess.max() <= 3.002
