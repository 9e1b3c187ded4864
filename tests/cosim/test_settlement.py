"""Bills and accounts, recomputed from the other tables and by hand."""

import numpy as np
import pytest

from tests.cosim.studies import DEVICES, run, write_study
from twoloop._api import open_study

CENT = 0.005


def by_day(rows, values, *keys):
    return (values / 1000).groupby([rows.time.dt.date, *keys]).sum()


def test_money_balances_to_a_cent(results):
    buses, system = results.buses, results.system
    devices = results.devices.merge(buses[["time", "bus", "dlmp"]])
    imported_kw = system.actual_import_kw
    scheduled = by_day(devices, devices.scheduled_kw * devices.dlmp, devices.prosumer)
    paid = by_day(devices, devices.actual_kw * devices.dlmp, devices.prosumer)
    passive = by_day(buses, buses.actual_passive_kw * buses.dlmp)
    bought = by_day(system, imported_kw * system.price + imported_kw.clip(lower=0) * 12)
    surplus = paid.groupby(level=0).sum() + passive - bought
    losses = by_day(system, system.actual_loss_kw * 50)

    bills = results.bills.set_index(["date", "prosumer"])
    np.testing.assert_allclose(bills.energy_cost, scheduled, atol=CENT)
    np.testing.assert_allclose(bills.deviation_cost, paid - scheduled, atol=CENT)
    assert bills.deviation_cost.abs().min() > CENT

    net = results.accounts.groupby(["account", "date"]).amount.sum()
    np.testing.assert_allclose(net["prosumers"], -paid.groupby(level=0).sum(), atol=CENT)
    np.testing.assert_allclose(net["passive"], -passive, atol=CENT)
    np.testing.assert_allclose(net["wholesale"], bought, atol=CENT)
    np.testing.assert_allclose(net["lmo"], 0, atol=CENT)
    np.testing.assert_allclose(net["dso"], surplus - losses, atol=CENT)
    np.testing.assert_allclose(net.groupby("date").sum(), 0, atol=CENT)


def test_savings_against_devices_left_alone(tmp_path):
    study = write_study(tmp_path, time="days = 1\nlookahead_hours = 0", more="")
    results = run(study, tmp_path / "out")
    series = open_study(study).series
    load, pv = series.load.to_numpy(), series.pv.to_numpy()
    dlmp = results.buses.pivot(index="time", columns="bus", values="dlmp").reset_index(drop=True)
    anna = (60 * load - 90 * pv) @ dlmp[61] + 90 * pv.sum() * 1
    ben = 30 * load @ dlmp[27] + 11 * dlmp[27][18] + 9 * dlmp[27][19]  # 18 kWh at 90 %

    bills = results.bills
    np.testing.assert_allclose(bills.unmanaged_cost, np.array([anna, ben]) / 1000, atol=1e-6)
    np.testing.assert_allclose(bills.saving, bills.unmanaged_cost - bills.bill - bills.device_cost)
    assert bills.device_cost.sum() == pytest.approx(results.days.device_cost[0])
    assert (bills.saving > 0).all()


def test_a_late_arrival_charges_past_midnight(tmp_path):
    late = DEVICES.replace("18:00,07:30,18", "22:30,07:30,27")
    study = open_study(write_study(tmp_path, devices=late))
    cars = study.day(study.dates[0], lookahead_hours=0).fleet().groups[-1]
    (car_kw,) = cars.unmanaged_kw(cars.rest_kw(), cars.rest_kw())
    assert car_kw == pytest.approx([11, 8, *[0] * 21, 11])
