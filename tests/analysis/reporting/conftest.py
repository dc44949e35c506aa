"""A real browser."""

import os
import shutil
from contextlib import contextmanager

import pytest
import xarray as xr

import cilanalysis

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="module")
def browser():
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if chromium is None:
        stop = pytest.fail if os.environ.get("CILSWEEP_REQUIRE_BROWSER") else pytest.skip
        stop("there is no Chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=[*QUIET, "--disable-quic"])


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a page, or the report on a Dataset, and fails on any message or request."""

    @contextmanager
    def opened(ds, width=1280):
        path = cilanalysis.report(ds, tmp_path / "a.html") if isinstance(ds, xr.Dataset) else ds
        assert path.stat().st_size < 10_000_000
        page = browser.new_page(offline=True, viewport={"width": width, "height": 800})
        faults = []
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("request", lambda request: faults.append(request.url))
        page.goto(path.as_uri())
        yield page
        page.close()
        assert faults == [path.as_uri()]

    return opened
