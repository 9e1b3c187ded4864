"""The cost by which runs are compared, against hand calculations."""

import shutil

import numpy as np
import pandas as pd
import pytest

import twoloop
from scenarios.results.cost import total_cost
from scenarios.results.stored import StoredRun
from scenarios.studies.measures import measure
from tests.cosim.studies import ERRORS, run, write_prices, write_study
from tests.experiments.conftest import FEEDER
from tests.report.test_run_page import read
from tests.shared import ROOT

# The car can draw 2 kW for 4 hours, which is 3 kWh short of its trip. The pump is too small.
DEVICES = """\
prosumer,bus,device,kind,kw,cost_per_mwh,kwh,initial_kwh,efficiency,arrive,depart,trip_kwh,\
loss_kw_per_k,heat_kwh_per_k,cop,kva,import_limit_kw
anna,3,store,battery,50,2,300,200,0.8,,,,,,,60,
anna,3,roof,pv,30,1,,,,,,,,,,,
ben,4,car,ev,2,,40,0,1,00:00,04:00,11,,,,,
ben,4,pump,heat_pump,1,,,,,,,,0.5,6,2.5,,
carl,4,home,load,10,,,,,,,,,,,,1
"""
PRICES = 150 - 5.0 * np.arange(24)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    times = pd.date_range("2024-07-08", periods=24, freq="h", tz="Europe/Berlin")
    pd.DataFrame({"time": times, "temperature": 10.0}).to_csv(folder / "cold.csv", index=False)
    (folder / "feeder.csv").write_text(FEEDER)
    more = write_prices(folder, PRICES) + 'temperature = { file = "cold.csv" }\n' + ERRORS
    more += "[market]\nimport_fee_per_mwh = 12\n[tariff]\nnetwork_per_mwh = 7\n"
    more += "[costs]\nunserved_per_mwh = 700\n"
    feeder = 'source = "feeder.csv"\nratings = [{ from_bus = 1, to_bus = 2, kva = 85 }]'
    study = write_study(folder, time="days = 1", feeder=feeder, devices=DEVICES, more=more)
    return run(study, folder / "out")


def test_the_total_cost_by_hand(results):
    system, of = results.system, results.devices.set_index("device").loc
    imported_kw, indoors_c = system.actual_import_kw, of["pump"].temperature_c
    spent = imported_kw @ PRICES + 12 * imported_kw.clip(lower=0).sum()
    spent += 50 * system.actual_loss_kw.sum()
    spent -= 2 * of["store"].actual_kw.clip(upper=0).sum() + of["roof"].actual_kw.sum()
    unserved_kwh = 3 + ((20 - indoors_c).clip(lower=0) * 0.5 / 2.5).sum()
    kwh_per_k = 0.5 / 2.5 / (1 - np.exp(-0.5 / 6))  # what it takes to add 1 K within an hour
    gains_kwh = {
        "store": (of["store"].stored_kwh.iloc[-1] - 200) / 0.8,
        "pump": (indoors_c.iloc[-1] - 21) * kwh_per_k,
    }
    paid = {
        name: np.average(PRICES, weights=of[name].actual_kw.clip(lower=0)) for name in gains_kwh
    }
    stored = sum(kwh * (paid[name] + 12) for name, kwh in gains_kwh.items())
    total = (spent + 700 * unserved_kwh - stored) / 1000

    row = measure(results.folder)
    assert (
        unserved_kwh > 5 and abs(gains_kwh["store"]) > 20 and abs(paid["store"] - PRICES.mean()) > 5
    )
    assert row["unserved_kwh"] == pytest.approx(unserved_kwh, abs=1e-3)
    assert row["total_cost"] == pytest.approx(total, abs=1e-3)
    assert f"Total cost      {total:.2f}" in results.summary()


def test_the_report_and_the_summary_show_what_happened(results):
    lines = results.lines.dropna(subset="loading_percent")
    peak, hours = lines.actual_loading_percent.max(), (lines.actual_loading_percent > 100.1).sum()
    text, data = read(results.folder)

    assert peak > 101 > lines.loading_percent.max()
    assert f"Highest loading {peak:.1f} % 100.0 as scheduled; line 1-2" in text
    assert f"Beyond a limit {hours} h" in text
    assert f"Highest loading {peak:.1f} % at line 1-2" in results.summary()
    for words in ("house of ben/pump cooled to", "connection of carl carried", "Network charge"):
        assert words in text
    assert "Temperatures" in text and "Reactive power traded by inverters" in text
    assert "Heat pumps" in [total["name"] for total in data["deviceTotals"]]


def test_a_run_in_format_1_has_the_total_cost_of_the_same_day_today(tmp_path):
    begun = shutil.copytree(ROOT / "tests/cosim/format_1_begun", tmp_path / "begun")
    today = run(begun / "study.toml", tmp_path / "today", days=1)
    old, new = (total_cost(StoredRun(folder)) for folder in (begun / "out", today.folder))
    assert twoloop.load(begun / "out").days.actual_cost.isna().all()
    assert abs(new.stored_gain_kwh) > 1
    at_mean_price = new.stored_gain_kwh * today.system.price.mean() / 1000
    assert old == pytest.approx(new._replace(stored_value=at_mean_price), abs=0.02)
