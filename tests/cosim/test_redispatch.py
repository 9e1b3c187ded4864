"""A penalty is not money: bills without it, and compensation against a linear programme."""

import shutil

import numpy as np
import pytest
from scipy.optimize import linprog

from scenarios.present.report.run_page import write_report
from tests.cosim.studies import run, write_prices, write_study
from tests.shared import shared

LINE = "from_bus,to_bus,r_ohm,x_ohm,load_kw,load_kvar,base_kv,rating_kva\n1,2,5,3,20,0,10,{}\n"
BATTERY = """\
prosumer,bus,device,kind,kw,cost_per_mwh,kwh,initial_kwh,efficiency
anna,2,store,battery,100,3,300,100,0.9
"""
PRICES = 80 + 60 * np.sin(np.arange(24) / 24 * 4 * np.pi + 1) + np.arange(24)


def small_run(folder, rating_kva, lookahead_hours=0, more=""):
    series = write_prices(folder, PRICES)
    (folder / "line.csv").write_text(LINE.format(rating_kva))
    study = write_study(
        folder,
        time=f"days = 1\nlookahead_hours = {lookahead_hours}",
        feeder='source = "line.csv"',
        devices=BATTERY,
        more=series + more,
    )
    return run(study, folder / "out")


def least_cost(price, network, peak, end_kwh):
    """Variables: charging, discharging and import per hour, then the peak."""
    one, none, column = np.eye(24), np.zeros((24, 24)), np.ones((24, 1))
    gained = np.hstack([0.9 * np.tri(24), -np.tri(24) / 0.9, none, 0 * column])
    imported = np.hstack([one, -one, -one, 0 * column])
    highest = np.hstack([none, none, one, -column])
    floor_kwh = np.r_[np.zeros(23), end_kwh]
    return linprog(
        np.r_[price / 1000, (3 - price) / 1000, np.full(24, network / 1000), peak],
        np.vstack([gained, -gained, imported, highest]),
        np.r_[np.full(24, 200), 100 - floor_kwh, np.zeros(48)],
        bounds=(0, 100),
    ).fun


@pytest.mark.parametrize("lookahead_hours", [0, 12])
@pytest.mark.parametrize(("network", "peak"), [(0, 0), (15, 0.02)])
def test_compensation_is_what_the_schedule_cost(tmp_path, lookahead_hours, network, peak):
    tariff = f"[tariff]\nnetwork_per_mwh = {network}\npeak_per_kw_day = {peak}\n"
    more = tariff + '[market]\nsettlement = "redispatch"\n'
    results = small_run(tmp_path, 45, lookahead_hours, more)
    bus = results.buses.query("bus == 2")
    price = (bus.dlmp_energy + bus.dlmp_loss).to_numpy()
    kw, end_kwh = results.devices.scheduled_kw.to_numpy(), results.devices.stored_kwh.iloc[-1]
    paid = (price @ kw + network * kw.clip(min=0).sum()) / 1000 + peak * kw.max()
    regret = paid - 3 * kw.clip(max=0).sum() / 1000 - least_cost(price, network, peak, end_kwh)

    (bill,) = results.bills.itertuples()
    assert regret > 1 and bus.dlmp_congestion.abs().max() > 10
    assert bill.compensation == pytest.approx(regret, abs=0.005)
    assert bill.bill == pytest.approx(paid - regret, abs=0.005)
    amounts = results.accounts.set_index(["account", "item"]).amount
    assert amounts["dso", "compensation"] == pytest.approx(-regret, abs=0.005)
    due = bus.actual_passive_kw @ (price + network) / 1000 + peak * bus.actual_passive_kw.max()
    assert amounts["passive"].sum() == pytest.approx(-due)


def test_a_day_that_cannot_keep_its_limits_is_not_billed_the_penalty(tmp_path):
    by_default = small_run(tmp_path / "auto", 2)
    nodal = small_run(tmp_path / "nodal", 2, more='[market]\nsettlement = "nodal"\n')

    def passive_per_mwh(results):
        paid = -results.accounts.query("account == 'passive'").amount.sum()
        return 1000 * paid / results.system.passive_kw.sum()

    assert passive_per_mwh(by_default) < PRICES.max() and passive_per_mwh(nodal) > 5000
    np.testing.assert_array_equal(by_default.buses.dlmp, nodal.buses.dlmp)
    assert (by_default.days.settlement[0], nodal.days.settlement[0]) == ("redispatch", "nodal")
    paid = f"the DSO paid prosumers {by_default.bills.compensation.sum():.2f}"
    assert paid in by_default.summary()
    page = write_report(by_default.folder).read_text(encoding="utf-8")
    assert paid in page and "Prices but no bills of those days include the penalty" in page


def test_the_congested_case_at_1500_kva(tmp_path):
    folder = shutil.copytree(shared("cases", "congested"), tmp_path / "case")
    study = folder / "study.toml"
    study.write_text(study.read_text().replace("kva = 1790", "kva = 1500"))
    results = run(study, tmp_path / "out")
    buses, balances = results.buses, results.accounts.groupby("account").amount.sum()
    billed = buses.actual_passive_kw @ (buses.dlmp_energy + buses.dlmp_loss) / 1000

    assert results.days.settlement[0] == "redispatch" and buses.dlmp.max() > 5000
    assert balances["passive"] == pytest.approx(-billed)
    assert abs(balances["dso"]) < results.days.cost[0]
    assert (results.bills.compensation >= 0).all() and results.bills.compensation.sum() > 0
