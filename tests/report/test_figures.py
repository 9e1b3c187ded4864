"""The summary, the table of runs and the report give the same figures, and say what they are."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

import twoloop
from scenarios.results import stored
from scenarios.results.figures import Figures
from scenarios.studies.measures import measure
from simulators.stores import reading
from simulators.stores.parquet import store_day
from tests.experiments.conftest import CONGESTED, write_study
from tests.report.made_up import add_phases, add_violation, make_run
from tests.report.test_run_page import read
from twoloop.cli import main


def test_the_highest_price_is_that_of_a_single_phase_everywhere(tmp_path):
    def change(day, tables):
        add_phases(tables)
        tables["phases"].loc[40, "dlmp"] = 300.25 + day

    folder = make_run(tmp_path, change=change)
    assert measure(folder)["max_dlmp"] == 301.25
    assert " to 301.25 EUR per MWh" in twoloop.load(folder).summary()
    assert " to 301 EUR/MWh" in read(folder)[0]


def test_a_full_phase_is_named(tmp_path):
    assert main(["init", str(tmp_path), "--example", "three-phase"]) == 0
    results = twoloop.run(tmp_path / "study.toml", tmp_path / "out", days=1)
    full = results.lines.query("loading_percent > 99.9")
    assert set(full["fullest_phase"]) == set(results.binding["phase"]) == {"1"}
    assert "% at transformer grid-station, phase 1" in results.summary()
    assert "Rating transformer grid-station (phase 1)" in read(results.folder)[0]


def test_planned_and_real_figures_have_their_own_columns(tmp_path):
    def change(day, tables):
        tables["system"].loc[5, ["import_kw", "actual_import_kw"]] = 248.7, 163.6
        tables["buses"].loc[3, ["vm_pu", "actual_vm_pu"]] = 0.85, 0.91
        tables["days"]["status"] = "limits_relaxed"

    row = measure(make_run(tmp_path, change=change))
    assert (row["peak_import_kw"], row["actual_peak_import_kw"]) == (248.7, 163.6)
    assert (row["min_vm_pu"], row["actual_min_vm_pu"]) == (0.85, 0.91)
    assert row["violation_hours"] == 0 and "broke" not in row["message"]


def test_a_run_is_measured_with_each_file_read_once(tmp_path, monkeypatch):
    folder, opened, checked = make_run(tmp_path, days=3), Counter(), reading._checked
    monkeypatch.setattr(reading, "_checked", lambda *at: opened.update([at]) or checked(*at))
    measure(folder)
    assert [table for (_, table, *_), times in opened.items() if times > 1] == ["days"]


def test_a_run_that_has_changed_is_measured_anew(tmp_path):
    assert measure(make_run(tmp_path, days=1))["days"] == 1
    assert measure(make_run(tmp_path, days=2))["days"] == 2


def test_an_inexact_socp_is_put_in_words(tmp_path):
    def change(day, tables):
        tables["system"] = tables["system"].assign(socp_exact=True, audited=True, ac_converged=True)
        tables["system"]["relaxation_gap_kw"] = 0.002
        tables["system"].loc[11:12, ["socp_exact", "relaxation_gap_kw"]] = False, 2.6e6

    folder = make_run(tmp_path, change=change)
    summary = twoloop.load(folder).summary()
    assert "inexact in 4 of 48 steps" in summary and "elsewhere 0.002 kW" in summary
    assert "2,600" not in summary and "inexact in 4 steps" in read(folder)[0]


def test_a_small_excess_does_not_read_as_zero(tmp_path):
    def change(day, tables):
        add_violation(tables, "connection_limit", "anna", 5, 5.003, "kW")

    folder = make_run(tmp_path, change=change)
    assert "limit by up to 0.003 kW, for 2 h" in twoloop.load(folder).summary()
    assert "carried 5.003 kW against a limit of 5.000 kW" in read(folder)[0]


@pytest.mark.parametrize("batch_rows", [1, 1000])
def test_spells_agree_with_a_count_by_hand(tmp_path, monkeypatch, batch_rows):
    is_broken = np.random.default_rng(4).random((3, 24, 2)) < 0.7
    is_broken[0, -1] = is_broken[1, 0] = True  # one goes on over midnight

    def change(day, tables):
        add_violation(tables, "voltage_low", "", 0.9, 0.8, "p.u.")
        steps, buses = np.nonzero(is_broken[day])
        rows = tables["violations"].loc[[0] * len(steps)].reset_index(drop=True)
        times = tables["system"]["time"][steps].reset_index(drop=True)
        tables["violations"] = rows.assign(time=times, element=buses.astype(str))

    monkeypatch.setattr(stored, "_BATCH_ROWS", batch_rows)
    spells = Figures(stored.StoredRun(make_run(tmp_path, days=3, change=change))).broken_spells
    for bus, steps in enumerate(is_broken.reshape(-1, 2).T):
        lengths = [len(run) for run in "".join(" x"[int(x)] for x in steps).split()]
        assert list(spells[spells["element"] == str(bus)].sort_values("first")["steps"]) == lengths


@pytest.mark.parametrize(
    ("kva", "keys", "is_soft"),
    [
        (15, "", True),
        (15, 'settlement = "nodal"', True),
        (15, 'method = "independent"', False),
        (90, 'settlement = "redispatch"', False),
    ],
)
def test_soft_limits_are_derived_for_days_stored_without_them(tmp_path, kva, keys, is_soft):
    text = CONGESTED.replace(
        "to_bus = 3, kva = 90", f"to_bus = {3 if kva > 15 else 4}, kva = {kva}"
    )
    results = twoloop.run(write_study(tmp_path, f"{text}[market]\n{keys}"), tmp_path / "out")
    assert list(pd.read_parquet(results.folder / "days")["soft_limits"]) == [is_soft]
    day = results.days["date"][0]
    tables = {
        name: reading.read_table(results.folder, name, day)
        for name in reading.tables_of(results.folder, day)
    }
    days = tables["days"].drop_columns("soft_limits")
    days = days.set_column(days.column_names.index("notes"), "notes", [[""]])
    store_day(results.folder, day, tables | {"days": days})
    old = twoloop.load(results.folder)
    assert list(old.days["soft_limits"]) == [is_soft]
    assert ("hold the penalty" in old.summary()) == is_soft
