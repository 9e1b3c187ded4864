"""What the report says, read without a browser."""

import html
import json
import re

import numpy as np
import pandas as pd
import pytest

from market.errors import InputError
from scenarios.present.report import steps
from scenarios.present.report.run_page import write_report
from scenarios.results import stored
from scenarios.results.figures import Figures
from tests.report.made_up import add_violation, make_run
from tests.report.test_condensing import unpack


def read(folder):
    """The report's text and its data."""
    page = write_report(folder).read_text(encoding="utf-8")
    body, data = re.search(r'<body>(.*?)<script id="data".*?>(.*?)</script>', page, re.S).groups()
    return " ".join(html.unescape(re.sub("<.*?>", " ", body)).split()), json.loads(data)


def test_the_answer_agrees_with_the_tables(tmp_path):
    text, _ = read(make_run(tmp_path, step_minutes=30))
    days, system, buses, bills = (
        pd.read_parquet(tmp_path / name) for name in ("days", "system", "buses", "bills")
    )
    dlmp = buses.pivot(index="time", columns="bus", values="dlmp")
    widest = (dlmp.max(axis=1) - dlmp.min(axis=1)).idxmax()
    prices = dlmp.loc[widest]
    congestion = buses.set_index(["time", "bus"]).loc[widest, "dlmp_congestion"]

    assert "Both days cleared within the limits" in text
    assert f"cost {days['actual_cost'].sum():,.2f} EUR" in text
    assert f"against {days['cost'].sum():,.2f} as scheduled" in text
    assert f"lost {system['actual_loss_kw'].sum() / 2:,.0f} kWh" in text
    assert f"{widest:%H:%M}, when bus {prices.idxmax()} paid {prices.max():.2f} EUR/MWh" in text
    assert (
        f"{congestion[prices.idxmax()] - congestion[prices.idxmin()]:.2f} from congestion" in text
    )
    assert "sav" not in text.split("The feeder Feeder")[0].lower()
    assert f"{bills.groupby('prosumer')['saving'].sum()['anna']:.2f}" in text
    assert "Every number is made up." in text


def test_failures_come_before_the_figures(tmp_path):
    def spoil(day, tables):
        tables["days"]["status"] = ["not_converged", "limits_relaxed"][day]
        tables["days"]["notes"] = "The audit failed."
        tables["days"]["diverged_flows"] = 2
        add_violation(tables, "line_rating", "9-53", 900, 1000 + day, "kVA")

    text, _ = read(make_run(tmp_path, planned_days=7, change=spoil))
    top, rest = text.split(" Total cost ", 1)
    assert "failed to converge on 1 of 2 days" in top
    assert "Not converged: 8 Jul 2024." in top and "by the schedule: 9 Jul 2024." in top
    assert "4 AC power flows found no solution" in top
    assert "2 of 7 days are stored" in top
    assert "Line 9-53 carried 1,001.0 kVA against a rating of 900.0 kVA on 9 Jul 2024" in rest
    assert "8 Jul 2024 and 9 Jul 2024: The audit failed." in rest


def test_an_unknown_value_is_not_counted_as_zero(tmp_path):
    def spoil(day, tables):
        tables["system"].loc[3, "actual_loss_kw"] = tables["days"].loc[0, "actual_cost"] = np.nan

    text, _ = read(make_run(tmp_path, change=spoil))
    assert "Losses n/a kWh" in text and "Total cost n/a EUR" in text


def test_a_thinned_report_says_so_and_keeps_the_extremes(tmp_path, monkeypatch):
    monkeypatch.setattr(steps, "SNAPSHOT_CELLS", 12 * 20)
    monkeypatch.setattr(steps, "CURVE_STEPS", 50)
    text, data = read(make_run(tmp_path, days=5))
    buses = pd.read_parquet(tmp_path / "buses")
    kept = unpack(data["snapshots"]["step"])

    assert len(kept) <= 20 and f"It holds {len(kept)} of the 120 steps" in text
    assert "chosen to keep the extremes" in text
    assert unpack(data["snapshots"]["dlmp"]).max() == round(buses["dlmp"].max(), 2)
    assert unpack(data["snapshots"]["vm_pu"]).min() == round(buses["vm_pu"].min(), 5)
    assert unpack(data["curves"]["dlmp_min"]).min() == round(buses["dlmp"].min(), 2)


def test_tallies_do_not_depend_on_the_batches(tmp_path, monkeypatch):
    def spoil(day, tables):
        if day != 3:
            add_violation(tables, "voltage_high", "7", 1.1, [1.12, 1.15, 1.11][day], "p.u.")

    monkeypatch.setattr(stored, "_BATCH_ROWS", 1)
    found = Figures(stored.StoredRun(make_run(tmp_path, days=4, change=spoil)))
    (row,) = found.violations.itertuples()
    assert (row.steps, row.value) == (3, 1.15)
    assert (row.first.day, row.time.day, row.last.day) == (8, 9, 10)
    expected = pd.read_parquet(tmp_path / "bills").groupby("prosumer")["bill"].sum()
    np.testing.assert_allclose(found.bills.set_index("prosumer")["bill"].sort_index(), expected)


def test_many_prosumers_leave_the_page_small(tmp_path):
    text, data = read(make_run(tmp_path, days=1, prosumers=[f"p{n}" for n in range(100_000)]))
    assert "Of 100,000 prosumers, the 400 with the largest and smallest savings" in text
    assert sum(data["savings"]["counts"]) == 100_000
    assert (tmp_path / "report.html").stat().st_size < 7e6


def test_what_is_not_a_run_is_named(tmp_path):
    with pytest.raises(InputError, match=r"run\.json"):
        write_report(tmp_path)
    with pytest.raises(InputError, match="no finished day"):
        write_report(make_run(tmp_path / "empty", days=0))
    damaged = make_run(tmp_path / "damaged") / "buses" / "2024-07-09.parquet"
    damaged.write_bytes(b"PAR1")
    with pytest.raises(InputError, match=re.escape(str(damaged))):
        write_report(tmp_path / "damaged")


def test_a_transformer_is_called_one(tmp_path):
    def spoil(day, tables):
        tables["lines"].loc[0, "actual_loading_percent"] = 138
        add_violation(tables, "line_rating", "1-2", 900, 1242, "kVA")

    text, _ = read(make_run(tmp_path, change=spoil))
    assert re.search(r"Highest loading 138.0 % [\d.]+ as scheduled; transformer 1-2", text)
    assert "Transformer 1-2 carried 1,242.0 kVA" in text


def test_a_note_shows_names_as_code_and_stays_text(tmp_path):
    def change(day, tables):
        tables["days"]["notes"] = "See `<i>system</i>` & <b>more</b>."

    page = write_report(make_run(tmp_path, change=change)).read_text(encoding="utf-8")
    assert "See <code>&lt;i&gt;system&lt;/i&gt;</code> &amp; &lt;b&gt;more&lt;/b&gt;." in page
