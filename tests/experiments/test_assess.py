"""`twoloop assess` on a four-bus feeder whose battery would overload its line."""

import contextlib
import dataclasses
import io
import shutil

import numpy as np
import pandas as pd
import pytest

import twoloop
from scenarios.studies.assess.assess import assess
from scenarios.studies.assess.capacity import Search, scale_of
from scenarios.studies.assess.policies import choose, read_policies
from scenarios.studies.assess.verdict import Verdict
from scenarios.studies.output import folders_of
from tests.cluster import cluster, running_cluster  # noqa: F401
from tests.cosim.studies import run
from tests.experiments.conftest import CONGESTED, write_study, written_at
from tests.operation import three_buses as tb
from tests.report.browser import browser, opened, undrawn_charts  # noqa: F401
from tests.shared import ROOT
from twoloop._api import open_study
from twoloop.cli import main

EXAMPLE = ROOT / "scenarios/inputs/study/examples"
BUILT_IN = ["unmanaged", "wholesale", "time-of-use", "peak-charge", "envelopes", "market"]
CONTROLS = ["volt-var", "export-cap"]  # the others cannot act on this feeder
RATES = np.full(24, 86.2)
RATES[1:4], RATES[17:19] = 34.5, 108.4
ODD = "=../<b>night, rate</b>"
OWN = f"""
[actuals]
load_error = 0.1
[policies."{ODD}"]
market.method = "independent"
operation.guard = "none"
tariff.windows = [{{ from = "22:00", to = "06:00", network_per_mwh = 2 }}]
[policies."in a hurry"]
market.max_rounds = 1
operation.guard = "none"
[policies.paper]
market.method = "paper"
"""


@pytest.fixture(scope="module")
def assessed(cluster, tmp_path_factory):  # noqa: F811
    """The study, the folder, the table in it, and what the command printed."""
    study = write_study(tmp_path_factory.mktemp("study"), CONGESTED + OWN)
    out = tmp_path_factory.mktemp("assessment")
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(["assess", str(study), "--out", str(out), "--scheduler", cluster.address]) == 1
    return study, out, pd.read_csv(out / "assessment.csv", index_col="policy"), printed.getvalue()


def test_each_policy_meets_the_same_errors_and_keeps_the_limits(assessed):
    _, out, table, _ = assessed
    built_in = [*BUILT_IN[:4], *CONTROLS, *BUILT_IN[4:]]
    assert list(table.index) == [*built_in, f"'{ODD}", "in a hurry", "paper"]
    runs = {name: twoloop.load(out / name) for name in built_in}
    for name, results in runs.items():
        row, loading = table.loc[name], results.lines.actual_loading_percent
        assert row.violation_hours == 0 and row.peak_loading_percent == pytest.approx(loading.max())
        assert row.curtailed_kwh == pytest.approx(results.devices.curtailed_kw.abs().sum())
        assert results.buses.actual_passive_kw.equals(runs["market"].buses.actual_passive_kw)
    assert table.curtailed_kwh["wholesale"] > 10 and table.violation_hours[f"'{ODD}"] > 0


def test_the_tariff_policies_bill_the_published_figures(assessed):
    for name in ("time-of-use", "peak-charge"):
        results = twoloop.load(assessed[1] / name)
        drawn_kw = results.devices.pivot_table("actual_kw", "time", "prosumer", "sum").clip(lower=0)
        charges = results.bills.network_charge + results.bills.peak_charge
        due = RATES @ drawn_kw / 1000 if name == "time-of-use" else drawn_kw.max() * 40.4 / 365
        np.testing.assert_allclose(charges, due)


def test_a_policy_that_fails_or_does_not_converge_is_stated_and_not_ranked(assessed):
    _, _, table, printed = assessed
    assert table.status[["in a hurry", "paper"]].tolist() == ["not_converged", "failed"]
    assert table.share_of_saving[["in a hurry", "paper"]].isna().all()
    assert "in a hurry is not ranked. Did not converge" in printed and "paper is not ran" in printed
    savings = table.total_cost["unmanaged"] - table.total_cost[:-2]
    np.testing.assert_allclose(table.share_of_saving[:-2], savings / savings.max())


def test_the_gains_of_the_groups_add_up_to_the_saving(assessed):
    _, out, table, _ = assessed
    winners = pd.read_csv(out / "winners.csv")
    sums = winners.pivot_table("gain", "policy", "by", "sum")
    for by in ("devices", "distance"):
        savings = table.total_cost["unmanaged"] - table.total_cost[sums.index]
        np.testing.assert_allclose(sums[by], savings, atol=1e-6)

    def passive_cost(policy):
        results = twoloop.load(out / policy)
        passive_kw = results.buses.actual_passive_kw
        net_kw = results.devices.groupby(["time", "prosumer"]).actual_kw.sum()
        share = passive_kw.sum() / (passive_kw.sum() + net_kw.clip(lower=0).sum())
        income = results.accounts.query("account == 'dso'").amount.sum()
        price = results.buses.dlmp + (policy == "time-of-use") * RATES[results.buses.time.dt.hour]
        return passive_kw @ price / 1000 - share * income

    gain = winners.set_index(["policy", "group"]).gain["time-of-use", "Passive customers"]
    assert gain == pytest.approx(passive_cost("unmanaged") - passive_cost("time-of-use"))


def test_a_repeat_runs_nothing_and_a_changed_policy_loses_nothing(assessed, study):
    first, out, table, _ = assessed
    before = written_at(out)
    copy = shutil.copytree(out, study.parent / "out")
    again = twoloop.assess(first, copy, policies=["market", ODD], scheduler="tcp://127.0.0.1:1")
    assert again.total_cost[0] == pytest.approx(table.total_cost["market"])
    assert "2 of 2 policies had been stored" in again.attrs["summary"]
    study.write_text(first.read_text().replace("network_per_mwh = 2", "network_per_mwh = 3"))
    with pytest.raises(twoloop.InputError, match=r"(?s)tariff\.windows.*move or delete"):
        twoloop.assess(study, out)
    assert written_at(out) == before


def test_no_sentence_calls_a_policy_cheap_without_the_limits_it_broke(assessed, tmp_path):
    copy = shutil.copytree(assessed[1], tmp_path / "out")
    findings = assess(assessed[0], copy, policies=BUILT_IN)
    for cheapest in BUILT_IN:
        table = findings.table.assign(total_cost=100.0, violation_hours=0.0)
        table.loc[cheapest, ["total_cost", "violation_hours"]] = 90, 7
        verdict = Verdict(dataclasses.replace(findings, table=table))
        for sentence in (verdict.headline(), verdict.sentences()[0]):
            assert f"but {cheapest} broke limits for 7 hours" in sentence
        assert (" less than " in verdict.headline()) == (cheapest == "market")

    table = findings.table.assign(total_cost=100.0, unserved_kwh=0.0, unserved_cost=0.0)
    table.loc["wholesale", ["total_cost", "unserved_kwh", "unserved_cost"]] = 106, 10, 10
    sentences = Verdict(dataclasses.replace(findings, table=table)).sentences()
    assert "Below 400, wholesale would cost least." in " ".join(sentences)


def test_the_page_draws_and_names_stay_text(assessed, browser):  # noqa: F811
    with opened(browser, assessed[1] / "assessment.html") as page:
        assert undrawn_charts(page) == []
        assert ODD in page.locator("#assessment th").all_text_contents()
        assert ODD in page.locator("#import-chart .legendtext").all_text_contents()
        assert page.locator("h1 b, td b, th b, #answer b").count() == 0


def test_hosting_capacity_by_hand(cluster, study, tmp_path):  # noqa: F811
    """Bus 3 can export what its line carries, and curtailment spills the rest."""
    study.with_name("devices.csv").write_text("prosumer,bus,device,kind,kw\nanna,3,roof,pv,100\n")
    series = open_study(study).series
    room_kw = 30 * series.load + np.sqrt(90**2 - (10 * series.load) ** 2)
    scales = np.arange(1, 4, 0.001)
    sun_kw = np.outer(100 * scales, series.pv)
    lost = (sun_kw - room_kw.to_numpy()).clip(0).sum(axis=1) / sun_kw.sum(axis=1)
    exact = scales[lost <= 0.01].max()

    options = {"policies": ["unmanaged"], "capacity": "pv", "scheduler": cluster.address}
    (row,) = twoloop.assess(study, tmp_path / "out", **options).itertuples()
    assert exact / 1.1 < row.hosting_capacity < exact * 1.01
    assert "of their energy is lost" in row.capacity_limit
    assert len(list((tmp_path / "out" / "capacity").iterdir())) <= 5


@pytest.mark.parametrize("most", [0.01, 0.07, 0.4, 0.95, 1, 1.5, 3.3, 15, 99])
def test_the_search_finds_the_last_scale_that_holds(most):
    search, runs = Search(), 0
    while (rung := search.next_rung()) is not None:
        search.note(rung, "it breaks" * (scale_of(rung) > most))
        runs += 1
    ladder = [0, *map(scale_of, range(-32, 33))]
    assert search.capacity == max(scale for scale in ladder if scale <= most)
    assert runs <= 8 and search.is_lower_bound == (most >= 16)


def test_the_study_s_own_tariff_and_guard(tmp_path):
    tariff = {"network_per_mwh": 43.1, "energy_per_mwh": 300}
    document = {"tariff": tariff, "operation": {"guard": "none"}}
    document["policies"] = {"peak-charge": {"tariff": {"peak_per_kw_day": 2}}}
    keys = {name: each.keys for name, each in read_policies(open_study(document)).items()}
    assert [each["operation.guard"] for each in keys.values()] == [*["curtail"] * 9, "none"]
    assert [w["network_per_mwh"] for w in keys["time-of-use"]["tariff.windows"]] == [17.25, 54.2]
    assert keys["wholesale"]["tariff.energy_per_mwh"] is None
    assert not any(key.startswith("tariff") for key in (*keys["unmanaged"], *keys["market"]))
    assert keys["peak-charge"]["tariff.peak_per_kw_day"] == 2
    assert read_policies(open_study(None))["market"].keys["operation.guard"] == "market"


def test_each_control_differs_from_wholesale_by_itself_and_is_left_out_where_it_cannot_act():
    street, village = (open_study(EXAMPLE / name) for name in ("winter-street", "solar-village"))
    chosen, notes = choose(policies := read_policies(street), None)
    assert {"tap-changer", "dimming"} <= set(chosen) and len(chosen) + len(notes) == 10
    added = {"volt-var": "grid_code.volt_var", "tap-changer": "feeder.tap_changers"}
    added |= {"export-cap": "grid_code.export_share", "dimming": "operation.floor_kw"}
    for name, key in added.items():
        assert policies[name].keys == policies["wholesale"].keys | {key: policies[name].keys[key]}
    assert choose(read_policies(village), None)[1] == [
        "dimming is left out, since no charger or heat pump draws over 4.2 kW."
    ]
    named, notes = choose(read_policies(open_study(None)), ["tap-changer"])
    assert list(named) == ["tap-changer"] and "no transformer" in notes[0]


def test_an_older_studys_policy_keeps_its_meaning_under_a_controls_name():
    own = {"dimming": {"operation": {"floor_kw": 3}}, "export-cap": {"grid_code.export_share": 0.7}}
    policies = read_policies(open_study({"policies": own}))
    assert policies["dimming"].keys == {"operation.floor_kw": 3, "operation.guard": "market"}
    assert policies["export-cap"].keys["market.method"] == "independent"


def test_any_name_gets_a_folder_of_its_own():
    plain = ["market", "night rate", "Wärme"]
    odd = [
        "Market",
        "..",
        "a/b",
        "a\\b",
        "a.b",
        "NUL",
        "capacity",
        "x" * 300,
        "a\n",
        " a",
        "日" * 60,
    ]
    folders = folders_of([*plain, *odd])
    assert [folders[name] for name in plain] == plain
    assert len({folder.casefold() for folder in folders.values()}) == len(folders)
    for name in odd:
        assert folders[name].replace("-", "").isalnum() and len(folders[name].encode()) < 60


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("", ["--policies", "markt"], "Did you mean market?"),
        ("", ["--capacity", "cars"], "takes ev, pv, heat_pump"),
        ("", ["--capacity", "ev"], "has none"),
        ("[policies]\nmine = 3", [], "'mine' is not a named table"),
        ("[policies.a]\ntariff.peak = 1", [], "policy 'a': tariff.peak is not a key"),
        ("[tariff]\npeak = 1", [], "study.toml: tariff.peak is not a key"),
    ],
)
def test_bad_input_is_named_before_anything_is_written(tmp_path, capsys, text, options, words):
    study = write_study(tmp_path, CONGESTED + text)
    assert main(["assess", str(study), "--out", str(tmp_path / "out"), *options]) == 2
    assert capsys.readouterr().err.count(words) == 1
    assert not (tmp_path / "out").exists()


def test_policies_and_prices_of_unserved_energy_do_not_block_resuming(study, tmp_path):
    run(study, tmp_path / "out")
    study.write_text(CONGESTED + "[costs]\nunserved_per_mwh = 5\n[policies.a]\ntime.days = 9")
    assert "Resumed with 1 of 1" in run(study, tmp_path / "out", resume=True).summary()


def test_a_schedule_that_collapses_is_judged_by_what_the_guard_left(cluster, tmp_path):  # noqa: F811
    """At most 400 kW can flow through 0.1 ohm at 400 V. This car would draw 450.

    The guard holds it to 30 kW. Its large battery makes up the rest, which a note must say.
    """
    car = "depot,3,bus,ev,900,,,24000,18000,1,18:00,07:00,450"
    tb.study(tmp_path, [car], {}, (30, ""))
    options = {"policies": ["unmanaged"], "capacity": "ev", "scheduler": cluster.address}
    table = twoloop.assess(tmp_path / "study.toml", tmp_path / "out", **options)
    assert table["status"].item() == "not_converged" and table["violation_hours"].item() == 0
    assert table["hosting_capacity"].item() == 16
    assert "running their stores down" in table.attrs["summary"]
