import contextlib

import pytest
from playwright.sync_api import expect

from tests.support.browser import chromium

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def visit(browser):
    """Open a page. A script's error or a breach of the page's policy fails the test."""
    faults = []
    with contextlib.ExitStack() as stack:

        def visit(url, **options):
            page = stack.enter_context(browser.new_page(**options))
            page.on("pageerror", faults.append)
            page.on("console", lambda m: "Failed to load" in m.text or faults.append(m.text))
            page.goto(url)
            return page

        yield visit
    assert faults == []
