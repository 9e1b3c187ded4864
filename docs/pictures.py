"""Draw the manual's pictures from the example winter-street: `python docs/pictures.py`.

It needs the dev extra, and Chromium on the PATH.
"""

import shutil
import tempfile
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

import twoloop
from scenarios.inputs.study.template import write_sample_study

IMAGES = Path(__file__).with_name("images")
DRAWING_MS = 1500


def save(page: Page, name: str, first: str, last: str | None = None) -> None:
    """From the top left of one element to the bottom right of another."""
    page.wait_for_timeout(DRAWING_MS)
    a, b = (page.locator(selector).first.bounding_box() for selector in (first, last or first))
    assert a and b
    size = {"width": b["x"] + b["width"] - a["x"], "height": b["y"] + b["height"] - a["y"]}
    page.screenshot(path=IMAGES / f"{name}.png", clip={"x": a["x"], "y": a["y"], **size})


def show(page: Page, path: Path) -> None:
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-drawn]")


def draw(page: Page, folder: Path) -> None:
    study = write_sample_study(folder, "winter-street")[0]
    twoloop.run(study, folder / "winter-street")
    twoloop.assess(study, folder / "assess")

    show(page, folder / "winter-street/report.html")
    save(page, "report", "header", "nav")
    save(page, "tutorial-feeder", "figure:has(#feeder-chart)")
    page.select_option("#window", index=5)  # the last day
    save(page, "tutorial-parts", "figure:has(#parts-chart)")
    save(page, "tutorial-import", "figure:has(#import-chart)")
    show(page, folder / "assess/assessment.html")
    save(page, "tutorial-assess", "figure:has(.chart)", "figure:has(.chart) >> nth=2")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1180, "height": 4000}, offline=True)
        page.set_default_timeout(120_000)
        draw(page, Path(scratch))
