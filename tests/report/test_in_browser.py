"""The report as a reader uses it, in headless Chromium."""

import numpy as np
import pandas as pd
import pytest

from scenarios.present.report.run_page import write_report
from tests.report.browser import browser, opened, trace, undrawn_charts  # noqa: F401
from tests.report.made_up import add_violation, make_run

SCRIPT = "</script><script>document.title='ran'</script>"
LINK = '<a href="x">y</a>'
NAMES = ["<script>", SCRIPT, "<b>bold</b>", LINK, "%{y} &amp; <!--"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Text ids that look like markup, a 25-hour day, a diverged flow and a failed day."""

    def spoil(day, tables):
        tables["days"]["notes"] = SCRIPT
        if day == 0:
            tables["days"]["status"] = "not_converged"
            tables["buses"].loc[:5, ["vm_pu", "actual_vm_pu"]] = np.nan
            tables["system"].loc[0, ["ac_loss_kw", "relaxation_gap_kw"]] = np.nan
            add_violation(tables, "voltage_low", LINK, 0.9, 0.88, "p.u.")

    return make_run(
        tmp_path_factory.mktemp("run"),
        start="2024-10-26",
        buses=["hub", *NAMES],
        prosumers=NAMES,
        change=spoil,
    )


@pytest.fixture(scope="module")
def page(browser, folder):  # noqa: F811
    with opened(browser, write_report(folder), timezone_id="Pacific/Auckland") as page:
        yield page


def point(page, chart, share):
    """A share of the way across a chart."""
    area = page.locator(f"#{chart} .nsewdrag").first
    area.scroll_into_view_if_needed()
    box = area.bounding_box()
    return box["x"] + share * box["width"], box["y"] + 0.55 * box["height"]


def hover(page, chart, share):
    page.mouse.move(*point(page, chart, share))
    page.wait_for_selector(f"#{chart} .hoverlayer text")
    return page.locator(f"#{chart} .hoverlayer").text_content()


def test_every_chart_is_drawn(page):
    assert page.locator(".chart").count() == 15
    assert undrawn_charts(page) == []


def test_names_stay_text(page):
    assert page.title() != "ran"
    assert page.locator("script").count() == 3
    assert page.locator(".chart svg a, td a, td b").count() == 0
    assert set(page.locator("#bills td:first-child").all_text_contents()) == set(NAMES)
    labels = page.locator("#savings-chart .xtick").all_text_contents()
    assert set(labels) == {name[:14] for name in NAMES}
    assert f"Bus {NAMES[-1]}" in page.locator("#ends-chart .legendtext").all_text_contents()
    assert "Bus <b>bold</b>:" in hover(page, "heat-chart", 0.3)


def test_read_outs_give_the_study_s_clock_through_the_repeated_hour(page, folder):
    price = pd.read_parquet(folder / "system")["price"]
    for step, hour, zone in ((26, 26.25, "CEST"), (27, 26.75, "CET")):
        page.mouse.move(0, 0)
        page.wait_for_selector("#wholesale-chart .hoverlayer text", state="detached")
        text = hover(page, "wholesale-chart", hour / 48)
        assert "Sun 27 Oct 2024" in text and f"02:00 {zone}" in text
        assert f"{price[step]:.2f} EUR/MWh" in text


def test_the_slider_colours_the_feeder_by_the_stored_values(page, folder):
    buses = pd.read_parquet(folder / "buses")
    page.fill("#moment", "30")
    assert page.text_content("#moment-label") == "Sun 27 Oct 2024, 05:00 CET"
    for mode, column, digit in (("Voltage", "vm_pu", 1e-5), ("Price", "dlmp", 0.01)):
        page.click(f".choice >> text={mode}")
        colours = trace(page, "feeder-chart", "buses")["marker"]["color"]
        np.testing.assert_allclose(colours, buses[column][30 * 6 : 31 * 6], atol=digit, rtol=0)
    page.fill("#moment", "0")
    for mode in ("Loading", "Flow", "Voltage"):
        page.click(f".choice >> text={mode}")
    assert "no solution" in page.text_content("#feeder-title")


def test_zooming_one_chart_zooms_the_others(page):
    hover(page, "import-chart", 0.55)
    page.mouse.down()
    page.mouse.move(*point(page, "import-chart", 0.8), steps=3)
    page.mouse.up()
    page.wait_for_selector("#loss-chart .xtick:first-child:has-text('27 Oct')")
    assert page.locator("#window option:checked").text_content() == "Zoomed"
    page.select_option("#window", label="Whole run")
    page.wait_for_selector("#loss-chart .xtick:first-child:has-text('26 Oct')")


def test_tables_sort_and_fit_a_phone(page):
    page.click("#bills th >> text=Total")
    totals = [
        float(text) for text in page.locator("#bills td:nth-last-child(3)").all_text_contents()
    ]
    assert totals == sorted(totals)
    page.set_viewport_size({"width": 375, "height": 700})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 375")


def test_a_long_run_without_prosumers_draws_fewer_points_but_its_peak(browser, tmp_path):  # noqa: F811
    make_run(tmp_path, days=14, step_minutes=15, prosumers=[], coordinates=True)
    with opened(browser, write_report(tmp_path), width=375) as page:
        assert undrawn_charts(page) == []
        assert "no prosumers" in page.text_content("#answer")
        assert page.is_visible("#thinned")
        drawn = trace(page, "wholesale-chart", "Wholesale")["y"]
        assert len(drawn) < 14 * 96
        assert max(drawn) == round(pd.read_parquet(tmp_path / "system")["price"].max(), 2)
