"""Pages opened in headless Chromium, watched for errors and requests."""

import shutil
from contextlib import contextmanager

import pytest

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="needs playwright")
    names = ("chromium", "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        pytest.skip("needs chromium on the PATH")
    with playwright.sync_playwright() as driver:
        chromium = driver.chromium.launch(executable_path=program, args=QUIET)
        yield chromium
        chromium.close()


@contextmanager
def opened(browser, path, width=1280, only_itself=True, **options):
    """The drawn page. On leaving, requires that it logged no error and asked for nothing."""
    page = browser.new_page(viewport={"width": width, "height": 800}, offline=True, **options)
    page.set_default_timeout(60_000)
    complaints, requests = [], []
    page.on("console", lambda note: note.type == "error" and complaints.append(note.text))
    page.on("pageerror", lambda error: complaints.append(error.stack))
    page.on("request", lambda request: requests.append(request.url))
    try:
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-drawn], #failure:not([hidden])")
        assert page.locator("#failure").is_hidden(), complaints
        yield page
        assert complaints == []
        sent = [url for url in requests if not url.startswith(("blob:", "data:"))]
        assert sent == [path.as_uri()] if only_itself else all("file:" in url for url in sent)
    finally:
        page.close()


def undrawn_charts(page):
    marks = ".js-line, .point, .hm image"
    return page.evaluate(
        f"[...document.querySelectorAll('.chart')].filter(c => !c.querySelector('{marks}'))"
        ".map(c => c.id)"
    )


def trace(page, chart, name):
    return page.evaluate(
        "([id, name]) => document.getElementById(id).data.find(t => t.name === name)", [chart, name]
    )
