"""A user's own `twoloop.Method`, and `devices=` in the commands that run many studies."""

import runpy

import numpy as np
import pandas as pd
import pytest

import twoloop
from tests.cosim.studies import run
from tests.operation.village import village_net
from tests.shared import ROOT

ROWS = [
    {"prosumer": "anna", "bus": 4, "kind": "load", "kw": 6.0, "flex_share": 0},
    {"prosumer": "anna", "bus": 4, "kind": "battery", "kw": 5.0, "kwh": 10, "efficiency": 1},
    {"prosumer": "ben", "bus": 4, "kind": "battery", "kw": 5.0, "kwh": 10, "efficiency": 1},
]
STUDY = {"time.days": 1, "time.lookahead_hours": 0, "prosumers.devices": pd.DataFrame(ROWS)}


class Cheap(twoloop.Method):
    """Each prosumer has a cheap hour of its own."""

    limit_kw = None

    def clear(self, day):
        price = pd.DataFrame(100.0, day.price_per_mwh.index, ["ben", "anna"])
        price.iloc[3, 1], price.iloc[5, 0] = 10, 20
        return twoloop.Offer(price_per_mwh=price, import_limit_kw=self.limit_kw)


class Given(twoloop.Method):
    def __init__(self, offer_for):
        super().__init__("given")
        self.offer_for = offer_for

    def clear(self, day):
        return self.offer_for(day)


class Pump(twoloop.Device):
    def model(self, day, power_kw):
        return 0, [power_kw == 2]


def study(**keys):
    return STUDY | {"feeder.source": village_net()} | keys


@pytest.mark.parametrize("limit_kw", [None, 7.0])
def test_prosumers_plan_against_the_offer_and_are_billed_by_it(limit_kw, tmp_path):
    method = Cheap("cheap hours")
    method.limit_kw = limit_kw
    results = run(study(**{"tariff.energy_per_mwh": 300}), tmp_path, method=method)
    net_kw = results.devices.pivot_table("actual_kw", "time", "prosumer", "sum")
    price = results.offers.pivot(index="time", columns="prosumer", values="price_per_mwh")
    assert (price["anna"].iloc[3], price["ben"].iloc[5]) == pytest.approx((10, 20))
    assert net_kw["ben"].iloc[5] == pytest.approx(5, abs=1e-3)
    assert net_kw["anna"].argmax() == 3 and net_kw["anna"].max() > 6.99
    assert limit_kw is None or net_kw["anna"].max() <= limit_kw + 1e-6
    bills = results.bills.set_index("prosumer")["bill"]
    assert bills.to_dict() == pytest.approx((net_kw * price / 1000).sum().to_dict())
    assert results.accounts["amount"].sum() == pytest.approx(0, abs=1e-9)
    assert results.days["method"][0] == "cheap hours" and results.days["prosumer_gap"][0] < 1e-3


def test_a_days_answer_and_flow_are_those_of_the_run(tmp_path):
    seen = []

    def offer_for(day):
        kw = day.answer(day.price_per_mwh)
        seen.append((kw, day.flow(kw)))
        return twoloop.Offer()

    results = run(study(**{"time.lookahead_hours": 2}), tmp_path, method=Given(offer_for))
    ((kw, flow),) = seen
    assert len(kw) == 26 and (kw.index[:24] == results.system["time"]).all()
    for own, table, key, column in (
        (flow.vm_pu, results.buses, "bus", "vm_pu"),
        (flow.loading_percent, results.lines, "line", "loading_percent"),
    ):
        stored = table.pivot(index="time", columns=key, values=column)[own.columns]
        assert own[:24].to_numpy() == pytest.approx(stored.to_numpy(), abs=1e-6)
    assert flow.loss_kw[:24].to_numpy() == pytest.approx(results.system["ac_loss_kw"], abs=1e-6)


@pytest.mark.parametrize(
    ("offer_for", "words"),
    [
        (lambda day: day.price_per_mwh, "must return a twoloop.Offer"),
        (lambda day: twoloop.Offer(day.price_per_mwh[:20]), "no number for 2024-07-08 20:00"),
        (lambda day: twoloop.Offer(np.ones(3)), "with 24 rows"),
        (lambda day: twoloop.Offer(export_limit_kw=-4), "export_limit_kw is below 0"),
        (lambda day: twoloop.Offer(day.price_per_mwh.to_frame("Anna")), "the column 'Anna'"),
    ],
)
def test_a_bad_offer_is_named(offer_for, words):
    with pytest.raises(twoloop.InputError, match=words):
        twoloop.clear_day(study(), method=Given(offer_for))


def test_a_run_goes_on_only_with_the_same_method(tmp_path):
    run(study(), tmp_path, method=Cheap())
    other = Cheap()
    other.limit_kw = 8
    for method, words in (
        (other, "differs from the start in limit_kw"),
        ("independent", "is missing"),
    ):
        with pytest.raises(twoloop.InputError, match=words):
            run(study(), tmp_path, resume=True, days=2, method=method)
    assert len(run(study(), tmp_path, resume=True, days=2, method=Cheap()).days) == 2


def test_own_methods_and_devices_get_their_rows(tmp_path):
    pump, method = [Pump("pump", "farm", kw=3, bus=2)], Cheap("a/b")
    assessed = twoloop.assess(
        study(), tmp_path / "a", policies=["wholesale"], methods=[method], devices=pump
    )
    compared = twoloop.compare(
        study(), tmp_path / "c", methods=["independent", method], devices=pump
    )
    swept = twoloop.sweep(study(), {"market.method": [method]}, tmp_path / "s", devices=pump)
    assert (
        assessed["policy"].tolist() == ["wholesale", "a/b"] == ["wholesale", compared["method"][1]]
    )
    assert assessed["total_cost"].tolist() == pytest.approx(compared["total_cost"].tolist())
    assert swept["total_cost"][0] == pytest.approx(compared["total_cost"][1])
    farm = twoloop.load(tmp_path / "a" / assessed["folder"][1]).devices.query("prosumer == 'farm'")
    assert farm["actual_kw"].to_numpy() == pytest.approx(2, abs=1e-4)


def test_the_example_tariff_lowers_the_overload():
    tariff = runpy.run_path(str(ROOT / "examples/dynamic_tariff.py"))["DynamicTariff"]
    street = ROOT / "scenarios/inputs/study/examples/winter-street"
    own, plain = (twoloop.clear_day(street, method=m) for m in (tariff(), "independent"))
    assert own["system"]["import_kw"].max() < plain["system"]["import_kw"].max() - 10
