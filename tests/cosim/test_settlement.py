"""Bills and accounts, recomputed from the other tables and by hand."""

import numpy as np
import pytest

import twoloop
from tests.cosim.studies import DEVICES, run, write_study
from tests.cosim.test_foreign_scenario import play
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

    passive_forecast = by_day(buses, buses.passive_kw * buses.dlmp)
    fee = by_day(system, imported_kw.clip(lower=0) * 12)
    scheduled, paid = (amounts.groupby(level=0).sum() for amounts in (scheduled, paid))
    expected = {
        ("prosumers", "energy"): -scheduled,
        ("prosumers", "deviation"): scheduled - paid,
        ("passive", "energy"): -passive_forecast,
        ("passive", "deviation"): passive_forecast - passive,
        ("lmo", "energy"): scheduled + passive_forecast,
        ("lmo", "deviation"): paid - scheduled + passive - passive_forecast,
        ("lmo", "purchase"): fee - bought,
        ("lmo", "fee"): -fee,
        ("lmo", "network_surplus"): -surplus,
        ("wholesale", "purchase"): bought - fee,
        ("wholesale", "fee"): fee,
        ("dso", "network_surplus"): surplus,
        ("dso", "loss_cost"): -losses,
        ("losses", "loss_cost"): losses,
    }
    entries = results.accounts.pivot(index="date", columns=["account", "item"], values="amount")
    assert set(entries) == set(expected)
    for entry, amounts in expected.items():
        np.testing.assert_allclose(entries[entry], amounts, atol=CENT, err_msg=str(entry))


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
    kw = results.devices.pivot(index="time", columns=["prosumer", "device"], values="actual_kw")
    kw = kw.reset_index(drop=True)
    running = [
        4 * abs(kw.anna.home - 60 * load) - kw.anna.roof - 3 * kw.anna.store.clip(upper=0),
        2 * abs(kw.ben.home - 30 * load) - 5 * kw.ben.car.clip(upper=0),
    ]
    running = np.sum(running, axis=1) / 1000
    energy = np.array([kw.anna.sum(axis=1) @ dlmp[61], kw.ben.sum(axis=1) @ dlmp[27]]) / 1000
    np.testing.assert_allclose(bills.device_cost, running, atol=1e-6)
    assert results.days.device_cost[0] == pytest.approx(running.sum())
    saving = np.array([anna, ben]) / 1000 - energy - running
    np.testing.assert_allclose(bills.saving, saving, atol=1e-6)
    assert (bills.saving > 0).all()


def test_a_late_arrival_charges_past_midnight(tmp_path):
    late = DEVICES.replace("18:00,07:30,18", "22:30,07:30,27")
    study = open_study(write_study(tmp_path, devices=late))
    cars = study.day(study.dates[0], lookahead_hours=0).fleet().groups[-1]
    (car_kw,) = cars.unmanaged_kw(cars.rest_kw(), cars.rest_kw())
    assert car_kw == pytest.approx([11, 8, *[0] * 21, 11])


def test_a_foreign_load_is_billed_and_the_schedule_keeps_its_own_flow(study, results, tmp_path):
    """The grid is sent 500 kW more at bus 12, and no schedule."""

    async def wire(world, entity):
        market = await entity("Market", study=study)
        devices = await entity("Devices", study=study)
        passive = await entity("Devices", "PassiveLoads", study=study)
        grid = await entity("Grid", study=study)
        recorder = await entity("Recorder", study=study, out=tmp_path / "out")
        world.connect(market, devices, "schedule_kw")
        for source in (devices, passive):
            world.connect(source, grid, "bus_kw", "bus_kvar")
        world.connect(await entity("Probe", value=500.0 * np.eye(69)[11]), grid, ("x", "bus_kw"))
        world.connect(market, recorder, "clearing")
        world.connect(devices, recorder, "actual_kw", "unchanged_kw", "stored_kwh", "shortfall_kwh")
        world.connect(passive, recorder, ("bus_kw", "passive_kw"))
        world.connect(grid, recorder, "flows")

    with pytest.warns(RuntimeWarning, match="1 of the study"):
        play(wire, 24)
    own = twoloop.load(tmp_path / "out")
    system, usual = own.system, results.system[:24]
    amounts = own.accounts.set_index(["account", "item"]).amount
    assert (system.actual_import_kw > usual.actual_import_kw + 500).all()
    purchase = system.actual_import_kw @ system.price / 1000
    assert amounts["wholesale", "purchase"] == pytest.approx(purchase, abs=CENT)
    assert amounts["other"].sum() == pytest.approx(-0.5 * own.buses.query("bus == 12").dlmp.sum())
    np.testing.assert_allclose(system.ac_import_kw, usual.ac_import_kw, atol=1e-6)
