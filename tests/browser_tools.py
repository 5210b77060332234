"""Headless Chromium, for the tests of the page."""

import shutil

import pytest

playwright = pytest.importorskip("playwright.sync_api", reason="Playwright is missing; set WLIDOA_ALL_TESTS=1")
PHONE, LAPTOP = {"width": 360, "height": 780}, {"width": 1366, "height": 768}
LANDSCAPE = {"width": 780, "height": 360}
expect = playwright.expect
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    if not shutil.which("chromium"):
        pytest.skip("Chromium is missing; set WLIDOA_ALL_TESTS=1")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture
def page(browser):
    """It must raise no error, and ask no one but its own server."""
    page, faults = browser.new_page(viewport=PHONE), []
    page.on("pageerror", faults.append)
    page.on(
        "request", lambda request: request.url.startswith(("http://127.0.0.1:", "data:")) or faults.append(request.url)
    )
    yield page
    page.close()
    assert not faults


def submit(page, form, **fields):
    for name, text in fields.items():
        page.fill(f"#{form} [name={name}]", text)
    page.click(f"#{form} button:not(.quiet)")
