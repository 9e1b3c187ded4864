"""Pages as they are explored, sent on and printed, in headless Chromium."""

import re
import shutil
import subprocess

import numpy as np
import pytest

import twoloop
from scenarios.present.report import households, overview
from scenarios.present.report.run_page import write_report
from scenarios.results.figures import figures_in
from scenarios.studies.output import side_by_side
from tests.experiments.conftest import CONGESTED, write_study
from tests.report.browser import browser, opened, trace  # noqa: F401
from tests.report.test_condensing import unpack
from tests.report.test_run_page import read
from twoloop.cli import main

DEVICES = """\
prosumer,bus,device,kind,kw,cost_per_mwh,kwh,loss_kw_per_k,heat_kwh_per_k
anna,3,roof,pv,200,1,
anna,3,store,battery,40,2,80
Elm 1a,4,home,load,10,,
Elm 1a,4,heating,heat_pump,4,,,0.2,8
Elm 1a,4,store,battery,5,2,10
Elm 1a,4,cellar,battery,2,3,6
Elm 1a,4,annex,heat_pump,3,,,0.1,5
""" + "".join(f"Elm {n},2,home,load,1,,\n" for n in range(2, 12))
TARIFF = """
[tariff]
network_per_mwh = 50
energy_per_mwh = 300
feed_in_per_mwh = 80
windows = [{ from = "17:00", to = "20:00", network_per_mwh = 120 }]
"""
A4_PX = 703  # within the margins


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    study = write_study(
        tmp_path_factory.mktemp("study"), CONGESTED.replace("= 1\n", "= 2\n") + TARIFF
    )
    study.with_name("devices.csv").write_text(DEVICES)
    twoloop.compare(study, study.parent / "out", methods=["admm", "independent"])
    return study.parent / "out"


@pytest.fixture(scope="module")
def results(out):
    return twoloop.load(out / "admm")


@pytest.fixture(scope="module")
def page(browser, out):  # noqa: F811
    with opened(browser, out / "admm/report.html") as page:
        yield page


def is_in_view(page, selector):
    box = page.locator(selector).bounding_box()
    return box["y"] >= 0 and box["y"] + box["height"] <= page.viewport_size["height"] + 1


def test_a_click_on_a_bill_shows_that_household_s_day(page, results):
    page.select_option("#household-day", index=1)
    page.click("#bills td >> text='Elm 1a'")
    assert page.text_content("#household-title") == "Elm 1a at bus 4, on Tue 9 Jul 2024"
    assert is_in_view(page, "#household-chart")
    rows = results.devices.query("prosumer == 'Elm 1a' and time.dt.day == 9")
    drawn = page.evaluate("document.getElementById('household-chart').data")
    for device, axis, column in (
        ("home", "y", "actual_kw"),
        ("store", "y", "actual_kw"),
        ("store", "y4", "stored_kwh"),
        ("heating", "y5", "temperature_c"),
    ):
        (curve,) = (t for t in drawn if (t.get("name"), t["yaxis"]) == (device, axis))
        np.testing.assert_allclose(curve["y"], rows[rows.device == device][column], atol=0.0051)
    bill = results.bills.query("prosumer == 'Elm 1a'")["bill"].iloc[1]
    assert page.text_content("#household-bill .sum b") == f"{bill:.2f}"


@pytest.mark.parametrize("method", ["admm", "independent"])
def test_a_household_s_power_at_its_prices_gives_its_bill(out, method):
    data, bills = read(out / method)[1]["households"], twoloop.load(out / method).bills
    values = unpack(data["values"]).reshape(-1, 48)
    for household in data["kept"][:3]:
        curves = {curve["name"]: values[curve["row"]] for curve in household["curves"]}
        kw, price = curves["Net power"], curves["Price"]
        paid = kw @ np.where(kw > 0, price, curves["Price of export"]) / 1000
        own = bills[bills.prosumer == household["name"]]
        assert paid == pytest.approx((own.bill + own.compensation).sum(), abs=0.03)


def test_many_devices_are_summed_by_kind(out, results, monkeypatch):
    monkeypatch.setattr(households, "_MOST_DEVICES", 2)
    data, _ = households.Households(figures_in(out / "admm"), ["Elm 1a"]).packed()
    values = unpack(data["values"]).reshape(-1, 48)
    curves = {(c["name"], c["panel"]): values[c["row"]] for c in data["kept"][0]["curves"]}
    own = results.devices.query("prosumer == 'Elm 1a'")
    for key, kind, column in (
        (("Batteries", "kwh"), "battery", "stored_kwh"),
        (("Heat pumps", "c"), "heat_pump", "temperature_c"),
    ):
        by_step = own[own.kind == kind].groupby("time")[column]
        expected = by_step.sum() if kind == "battery" else by_step.mean()
        np.testing.assert_allclose(curves[key], expected, atol=0.0051)


def test_a_large_run_keeps_a_stated_number_and_those_named(out, tmp_path, monkeypatch, capsys):
    folder = shutil.copytree(out / "admm", tmp_path / "copy")
    monkeypatch.setattr(households, "CELLS", 48 * 20)
    text, data = read(folder)
    kept = [household["name"] for household in data["households"]["kept"]]
    assert 1 < len(kept) < 12 and f"holds {len(kept)} of the 12 households" in text
    other = min({f"Elm {n}" for n in range(2, 12)} - set(kept))
    assert main(["report", str(folder), "--household", other]) == 0
    assert f'"kept":[{{"name":"{other}"' in (folder / "report.html").read_text("utf-8")
    assert main(["report", str(folder), "--household", "ana"]) == 2
    assert "no prosumer 'ana'. Did you mean 'anna'?" in capsys.readouterr().err


def test_the_answer_names_the_highest_price_and_the_curtailed_pv(page, results):
    top = results.buses.loc[results.buses.dlmp.idxmax()]
    sun_kwh = results.system.pv_curtailed_kw.sum() - results.system.pv_kw.sum()
    cut_kwh = sun_kwh + results.devices.query("kind == 'pv'").actual_kw.sum()
    text = page.text_content("header")
    assert f"highest on {top.time.day} Jul 2024, {top.time:%H:%M}, at bus {top.bus}" in text
    assert cut_kwh > 1 and f"Really, {cut_kwh:.1f} kWh were curtailed" in text
    assert "DSO: distribution system operator" in text
    assert page.title() == "admm on feeder.csv, 8 Jul 2024 to 9 Jul 2024 · twoloop"


def test_a_click_on_a_cell_shows_that_bus_and_time(page, results):
    area = page.locator("#heat-chart .nsewdrag").first
    box = area.bounding_box()
    area.click(position={"x": box["width"] * 30.5 / 48, "y": box["height"] * 3.5 / 4}, force=True)
    dlmp = results.buses.query("bus == 4").dlmp.iloc[30]
    assert f"Tue 9 Jul 2024, 06:00 CEST: {dlmp:.2f}" in page.text_content("#parts-now")
    assert "at bus 4" in page.text_content("figure:has(#parts-chart) h3")
    assert is_in_view(page, "#parts-chart")


def test_a_saved_chart_says_what_it_is(page):
    page.select_option("#bus", label="3")
    saved = {}
    for kind in ("svg", "png"):
        page.click("figure:has(#parts-chart) summary")
        with page.expect_download() as download:
            page.click(f"figure:has(#parts-chart) [data-format={kind}]")
        assert download.value.suggested_filename.startswith("what-the-price-at-bus-3")
        saved[kind] = download.value.path().read_bytes()
    words = re.sub("<.*?>", " ", saved["svg"].decode())
    for part in ("price at bus 3", "per MWh", "Mon 8 Jul 2024 to Tue 9 Jul 2024", "Congestion"):
        assert part in words
    assert saved["png"].startswith(b"\x89PNG")


def test_values_and_legends_by_keyboard(page, results):
    page.focus("#import-chart")
    for key in ("Home", "ArrowRight", "ArrowRight"):
        page.keyboard.press(key)
    spoken = page.text_content("#spoken").replace("\N{MINUS SIGN}", "-")
    assert (
        "Mon 8 Jul 2024" in spoken
        and "01:00" in spoken
        and f"{results.system.import_kw[1]:.1f} kW" in spoken
    )
    for key in ("Tab", "Enter"):
        page.keyboard.press(key)
    page.wait_for_selector("#import-chart .traces:focus[aria-checked=false]")
    assert trace(page, "import-chart", "Scheduled")["visible"] == "legendonly"
    page.keyboard.press("Enter")
    page.focus("#heat-chart")
    for key in ("Home", "ArrowDown", "Enter"):
        page.keyboard.press(key)
    assert "at bus 2" in page.text_content("figure:has(#parts-chart) h3")
    assert page.locator(".modebar-btn").count() == 0


def overflowing(page, selector, width):
    return page.evaluate(
        "([selector, width]) => [...document.querySelectorAll(selector)].filter(element => {"
        "  const box = element.getBoundingClientRect();"
        "  return box.width && (box.left < -1 || box.right > width + 1);"
        "}).map(element => element.id || element.textContent)",
        [selector, width],
    )


def test_all_of_a_page_fits_the_paper(page, tmp_path):
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert overflowing(page, "table, figure, .main-svg, .chart text", A4_PX) == []
    page.evaluate("dispatchEvent(new Event('afterprint'))")
    assert page.locator("#import-chart .main-svg").first.bounding_box()["width"] > 1000
    if shutil.which("pdftotext"):  # the last label of an axis, and the last column of a table
        page.pdf(path=tmp_path / "page.pdf", format="A4")
        command = ["pdftotext", "-bbox", tmp_path / "page.pdf", "-"]
        words = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        for word in ("Jul", "Balance"):
            ends = re.findall(rf'xMax="([\d.]+)"[^>]*>{word}<', words)
            assert 520 < max(map(float, ends)) < 565  # of 595 points: neither shrunk nor cut


def test_a_phone_keeps_labels_and_follows_links_there_and_back(browser, out):  # noqa: F811
    with opened(browser, out / "comparison.html", 390, has_touch=True, only_itself=False) as page:
        assert overflowing(page, "figure, .chart text", 390) == []
        label, heading = page.locator("#comparison td").first, page.locator("#comparison th").last
        left = label.bounding_box()["x"]
        page.add_style_tag(content="#comparison { min-width: 500px }")
        page.evaluate("document.getElementById('comparison').parentElement.scrollLeft = 999")
        assert label.bounding_box()["x"] == pytest.approx(left, abs=1)
        assert heading.locator("a").evaluate("link => link.getClientRects().length") == 1

        page.click("#comparison a >> text=independent")
        page.wait_for_selector("body[data-drawn]:has(#bills)")
        assert overflowing(page, "figure, .chart text", 390) == []
        for figure in page.locator("figure:has(.legend)").all():
            tools, legend = (figure.locator(s).first.bounding_box() for s in (".tools", ".legend"))
            assert tools["y"] + tools["height"] <= legend["y"]
        page.fill("[data-filters=bills]", "nobody")
        assert page.text_content("#bills-found") == "No row has “nobody”."
        page.fill("[data-filters=bills]", "Elm 1a ")
        assert page.locator("#bills tbody tr:visible").count() == 1
        page.click("text=Back to the comparison")
        page.wait_for_selector("#comparison")
        page.go_back()
        page.wait_for_selector("#bills-found >> text=1 of 12 rows")
        assert page.locator("#bills tbody tr:visible").count() == 1


def test_reports_keep_their_link_and_are_not_written_twice(out, monkeypatch):
    assert 'href="../comparison.html"' in write_report(out / "independent").read_text("utf-8")
    monkeypatch.setattr(overview, "report_of", None)
    links = overview.write_reports(out / "comparison.html", {"alone": out / "independent"})
    assert links == {"alone": "independent/report.html"}


def test_a_terminal_s_table_of_ten_runs_fits_and_loses_nothing():
    names = [f"a-policy-{n}" for n in range(10)]
    text = side_by_side([["", *names], ["A label of many words " * 3, *map(str, range(50, 60))]])
    assert max(map(len, text.splitlines())) <= 100
    assert re.findall(r"a-policy-\d", text) == names
    assert re.findall(r"5\d", text) == list(map(str, range(50, 60)))


def test_a_study_without_a_grid_shows_none(tmp_path):
    study = write_study(
        tmp_path, 'time.days = 1\nfeeder.source = "none"\nprosumers.devices = "d.csv"'
    )
    study.with_name("d.csv").write_text(
        "prosumer,device,kind,kw\nanna,roof,pv,5\nben,home,load,3\n"
    )
    results = twoloop.run(study, tmp_path / "out", method="unmanaged")
    text = read(results.folder)[0].split("The study as it was run")[0] + results.summary()
    assert (
        re.findall(
            r"(?i)voltage|p\.u\.|SOCP|substation|loading|\bbus\b|feeder|passive|surplus", text
        )
        == []
    )
