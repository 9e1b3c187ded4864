"""Whose money is whose, by hand."""

import dataclasses
import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import twoloop
from scenarios.inputs.study.load import load_study
from scenarios.results.manifest import changed_inputs, describe_run, keys_to_keep
from scenarios.run import run_study
from scenarios.studies.assess.verdict import Verdict
from tests.experiments.here import assess_here
from tests.prosumers.street import LOAD, noted, run, street

# Buses 2 and 3 have passive loads of 20 and 15 kW, here at half of that but for one hour.
SERIES = {"price": [40] * 12 + [100] * 12, "load": [0.5] * 23 + [1]}
HOME = LOAD | {"prosumer": "near", "bus": 2, "kw": 2}
STORE = {"prosumer": "far", "bus": 4, "kind": "battery", "kw": 1, "kwh": 5, "initial_kwh": 0}
STORE |= {"efficiency": 1}
TARIFF = "tariff = { energy_per_mwh = 300, network_per_mwh = 10, peak_per_kw_day = 0.01 }\n"


@pytest.fixture(scope="module")
def assessed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("money")
    path = street(folder, HOME, STORE, keys=TARIFF + "time.lookahead_hours = 0", **SERIES)
    policies = ["unmanaged", "wholesale", "market"]
    return assess_here(path, folder / "out", policies), folder / "out"


def test_passive_customers_pay_the_charges_and_the_retailer_keeps_its_margin(assessed):
    results = twoloop.load(assessed[1] / "unmanaged")
    amounts = results.accounts.set_index(["account", "item"]).amount
    assert amounts["passive", "network_charge"] == pytest.approx(-35 * 12.5 * 0.010)
    assert amounts["passive", "peak_charge"] == pytest.approx(-35 * 0.01)
    assert amounts["retailer"].sum() == pytest.approx(12 * 0.260 + 13 * 0.200)
    lost = results.system.actual_loss_kw @ results.system.price / 1000
    assert amounts["dso", "network_surplus"] == pytest.approx(-lost)
    assert amounts.sum() == pytest.approx(0, abs=1e-9) == amounts["lmo"].sum()


def test_each_customer_s_gain_follows_from_its_bills(assessed):
    findings, out = assessed
    passive = 6 * 0.040 + 6.5 * 0.100 + 12.5 * 0.010 + 0.01  # for each kW of load
    charges = 25 * 0.010 + 2 * 0.01
    # The battery buys 5 kWh evenly over the twelve cheap hours, and sells them in the dear ones.
    stored = 5 * (0.040 + 0.010 - 0.100) + 5 / 12 * 0.01
    bills = {
        "unmanaged": [25 * 0.300 + charges, 0, 20 * passive, 15 * passive],
        "wholesale": [2 * passive, stored, 20 * passive, 15 * passive],
    }
    costs = {}
    for policy, bill in bills.items():
        imported_kwh = np.array([25, 5 * (policy == "wholesale"), 250, 187.5])
        income = twoloop.load(out / policy).accounts.query("account == 'dso'").amount.sum()
        costs[policy] = bill - income * imported_kwh / imported_kwh.sum()
    gain = costs["unmanaged"] - costs["wholesale"]

    rows = pd.read_csv(out / "customers.csv").query("policy == 'wholesale'")
    assert rows.customer.tolist() == ["prosumer near", "prosumer far", "bus 2", "bus 3"]
    np.testing.assert_allclose(rows.bill, bills["wholesale"], atol=1e-3)
    np.testing.assert_allclose(rows.gain, gain, atol=1e-3)

    winners = pd.read_csv(out / "winners.csv")
    groups = winners.query("policy == 'wholesale' and by == 'distance'").set_index("group")
    expected = {
        "Near the substation": gain[0] + gain[2],
        "Far from the substation": gain[1] + gain[3],
        "The retailer": -5.72,
    }
    assert groups.gain.to_dict() == pytest.approx(expected, abs=1e-3)
    assert groups.worse_off.tolist() == [(gain[[0, 2]] < 0).sum(), (gain[[1, 3]] < 0).sum(), 0]
    total = findings.table.total_cost
    for (policy, _), rows in winners.groupby(["policy", "by"]):
        assert rows.gain.sum() == pytest.approx(total["unmanaged"] - total[policy])


def test_a_customer_bears_what_it_went_without(tmp_path):
    """The car can draw 4 of the 11 kWh that it drives."""
    car = LOAD | {"kind": "ev", "kw": 1, "kwh": 40, "initial_kwh": 0, "efficiency": 1}
    car |= {"arrive": "00:00", "depart": "04:00", "trip_kwh": 11}
    findings = assess_here(street(tmp_path, car, **SERIES), tmp_path / "out", ["unmanaged"])
    assert findings.customers.unserved_cost.tolist() == pytest.approx([7, 0, 0])
    assert findings.customers.cost.sum() == pytest.approx(findings.table.total_cost.item())


def test_the_headline_sets_the_market_against_its_best_rival(assessed):
    table = assessed[0].table.assign(total_cost=[100, 92, 90])
    headline = Verdict(dataclasses.replace(assessed[0], table=table)).headline()
    assert headline.startswith("The market costs 2.00 (2.2 %) less than wholesale")


def sentences(findings, **columns):
    table = findings.table.assign(**columns)
    return Verdict(dataclasses.replace(findings, table=table)).sentences()


def test_the_answer_says_where_the_saving_comes_from(assessed):
    findings = assessed[0]
    said = sentences(findings, total_cost=[100, 92, 90])
    assert "market, saves 8.00 (80 % of the market's saving). The local signal adds 2.00" in said[1]
    assert (
        "costs 5.00 more. The local signal adds 15.00"
        in sentences(findings, total_cost=[100, 105, 90])[1]
    )
    assert "The local signal takes away 3.00" in sentences(findings, total_cost=[100, 92, 95])[1]
    assert "margin falls by 5.72" in " ".join(said)
    assert all("far/battery" in noted(findings, words) for words in ("is idle", "wear for free"))


@pytest.mark.parametrize(("gain_kwh", "price"), [(-100, 100), (100, 40), (-50, None), (0, None)])
def test_a_ranking_that_hangs_on_the_stores_is_named(assessed, gain_kwh, price):
    """The market leads by 2 with its stores valued at 70, between prices of 40 and 100."""
    gains = np.array([0, 0, gain_kwh])
    columns = {"stored_gain_kwh": gains, "stored_value": gains * 0.070}
    said = " ".join(sentences(assessed[0], total_cost=[100, 92, 90], **columns))
    assert ("hangs on" in said) == (price is not None)
    assert price is None or (
        f"cost {price} per MWh" in said and "wholesale would come before m" in said
    )


@pytest.mark.parametrize("rule", ["auto", "nodal"])
def test_a_day_that_did_not_converge_is_billed_at_wholesale(tmp_path, rule):
    keys = f"market = {{ max_rounds = 3, settlement = '{rule}' }}\ntime.lookahead_hours = 0\n"
    keys += "feeder.ratings = [{ from_bus = 3, to_bus = 4, kva = 0.2 }]"
    results = run(street(tmp_path, HOME, STORE, keys=keys, **SERIES))
    (day,) = results.days.itertuples()
    assert (day.status, day.settlement) == ("not_converged", "redispatch")
    assert "only the wholesale price" in day.notes
    np.testing.assert_allclose(results.bills.bill, [1.78, -5 * 0.060], atol=1e-6)
    passive = results.accounts.query("account == 'passive'").amount.sum()
    assert passive == pytest.approx(-35 * 0.89)


def test_prices_that_the_ac_check_contradicts_are_not_billed(tmp_path):
    study = load_study(street(tmp_path, HOME, **SERIES))
    feeder = dataclasses.replace(study.source.feeder, r_pu=2 * study.source.feeder.r_pu)
    study = dataclasses.replace(study, source=dataclasses.replace(study.source, feeder=feeder))
    results = run_study(study, tmp_path / "out", report=False)
    assert results.days.status.item() == "not_converged"
    assert results.bills.bill.item() == pytest.approx(1.78)


@pytest.fixture
def with_storage(tmp_path):
    """Bus 1 has load, sun and a store. Bus 2 has two stores alone."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 0.4)
    pp.create_ext_grid(net, 0)
    pp.create_lines(net, [0, 1], [1, 2], 0.05, "NAYY 4x150 SE")
    pp.create_load(net, 1, 0.004)
    pp.create_sgen(net, 1, 0.02, type="PV")
    for bus, mw in ((1, 0.002), (2, 0.01), (2, 0.03)):
        pp.create_storage(net, bus, mw, 1.0, soc_percent=50)
    pp.to_json(net, tmp_path / "net.json")
    keys = "prosumers.from_feeder = true\nmarket.method = 'unmanaged'"
    path = street(tmp_path, keys=keys, load=[1], pv=[0] * 10 + [0.5] * 4 + [0] * 10)
    path.write_text(path.read_text().replace("feeder.csv", "net.json"))
    return path


def test_the_feeder_s_storage_serves_its_bus_or_the_feeder_and_wears(with_storage):
    results = run(with_storage)
    kw = results.devices.query("kind == 'battery'").actual_kw.to_numpy().reshape(24, 3)
    np.testing.assert_allclose(kw[[0, 11]], [[-2, -0.5, -1.5], [2, 1, 3]])
    assert results.bills.device_cost.sum() == pytest.approx(20 * 4 * 0.050)
    assert noted(load_study(with_storage, {"prosumers.wear_per_mwh": 7}), "assumed 7 per MWh")


def test_a_run_that_began_without_wear_goes_on_so(with_storage, tmp_path):
    study = load_study(with_storage)
    manifest = json.loads(json.dumps(describe_run(study, tmp_path, None)))
    assert not keys_to_keep(study, manifest)
    del manifest["study"]["prosumers"]["wear_per_mwh"]
    kept = keys_to_keep(study, manifest)
    assert kept == {"prosumers.wear_per_mwh": 0} and changed_inputs(study, manifest)
    assert not changed_inputs(load_study(with_storage, kept), manifest)
