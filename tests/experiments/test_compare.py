import contextlib
import io

import pandas as pd
import pytest

import twoloop
from scenarios.studies.compare.page import verdict
from scenarios.studies.output import write_csv
from tests.experiments.conftest import write_study, written_at
from tests.report.browser import browser, opened, undrawn_charts  # noqa: F401
from twoloop.cli import main


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    """The study, the folder of its comparison, and what the command printed."""
    study = write_study(tmp_path_factory.mktemp("study"))
    out = tmp_path_factory.mktemp("comparison")
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(["compare", str(study), "--out", str(out)]) == 0
    return study, out, printed.getvalue()


def rows(out):
    return pd.read_csv(out / "comparison.csv", index_col="method")


def test_a_method_that_fails_is_a_row_among_the_others(compared):
    _, out, printed = compared
    table = rows(out)
    assert table["status"].to_dict() == {
        **dict.fromkeys(("admm", "operator", "bilevel", "central"), "cleared"),
        "independent": "limits_relaxed",
        "paper": "failed",
    }
    assert "2-3" in table.loc["paper", "message"] and table.loc["paper", "message"] in printed
    assert list(table.index[table["privacy"] == "no"]) == ["operator", "bilevel", "central"]
    assert table.loc["admm", "violations"] == 0 < table.loc["independent", "violations"]


@pytest.mark.parametrize("method", ["admm", "independent"])
def test_the_costs_follow_from_prices_and_powers(compared, method):
    _, out, _ = compared
    row, run = rows(out).loc[method], twoloop.load(out / method)
    system = run.system
    devices = run.devices.merge(run.buses, on=["time", "bus"]).merge(system, on="time")
    price = devices["dlmp" if method == "admm" else "price"]
    cost_per_mwh = devices["device"].map({"roof": 1, "store": 2, "home": 0})
    paid = devices["actual_kw"] * price - devices["actual_kw"].clip(upper=0) * cost_per_mwh

    assert row["dso_cost"] == pytest.approx(50 * system["ac_loss_kw"].sum() / 1000, abs=1e-3)
    assert row["lmo_cost"] == pytest.approx(system["import_kw"] @ system["price"] / 1000)
    assert row["mean_prosumer_cost"] == pytest.approx(paid.sum() / 1000 / 2)
    assert row["peak_import_kw"] == pytest.approx(system["ac_import_kw"].max(), abs=0.01)


def test_repeating_runs_only_what_is_missing(compared):
    study, out, _ = compared
    before, table = written_at(out / "admm"), rows(out)
    (out / "independent" / "days" / "2024-07-08.parquet").unlink()
    again = twoloop.compare(study, out).set_index("method")
    assert written_at(out / "admm") == before
    pd.testing.assert_series_equal(again["cost"], table["cost"])


def test_changed_inputs_are_refused_before_anything_runs(compared, study):
    _, out, _ = compared
    before = written_at(out)
    study.write_text(study.read_text().replace("90", "95"))
    with pytest.raises(twoloop.InputError, match=r"feeder\.ratings"):
        twoloop.compare(study, out)
    assert written_at(out) == before


def test_the_page_draws_its_charts(compared, browser):  # noqa: F811
    with opened(browser, compared[1] / "comparison.html") as page:
        assert page.locator(".chart").count() == 8 and undrawn_charts(page) == []
        assert "paper did not finish" in page.text_content("header")


def test_exit_codes(study, tmp_path, capsys):
    command = ["compare", str(study), "--out", str(tmp_path / "out")]
    assert main([*command, "--methods", "admm,best"]) == 2
    assert "'best' is not a method" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
    assert main([*command, "--methods", "paper"]) == 1


def test_text_in_a_table_cannot_be_a_formula(tmp_path):
    write_csv(pd.DataFrame({"file": ["=1+1", "ok"], "cost": [-1.5, 2]}), tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_text().split() == ["file,cost", "'=1+1,-1.5", "ok,2.0"]


@pytest.mark.parametrize(
    ("cost", "words"),
    [(90, "10.00 EUR less than"), (101, "1.00 EUR more than"), (100.001, "the same as")],
)
def test_the_verdict_rests_on_the_total_cost_and_names_broken_limits(compared, cost, words):
    table = rows(compared[1]).loc[["admm", "independent", "central"]].reset_index()
    table = table.assign(total_cost=[cost, 100, 200], violation_hours=[0, 3, 0])
    table.attrs["currency"] = "EUR"
    market, _, cheapest, _ = verdict(table)
    assert f"total cost is {words} with prosumers" in market
    assert market.endswith("acting alone broke limits for 3 hours.")
    assert ("independent broke limits for 3 hours" in cheapest) == (cost >= 100)


def test_without_a_market_the_dso_bears_the_losses(compared):
    _, out, printed = compared
    system = twoloop.load(out / "independent").system
    borne = system["actual_loss_kw"] @ (system["price"] + 50) / 1000
    assert rows(out).loc["independent", "dso_income"] == pytest.approx(-borne)
    assert f"The DSO bears them, and is left {borne:.2f} short" in printed
