import contextlib
import re

import pytest
from playwright.sync_api import expect

from tests.support.agent_thread import AgentThread
from tests.support.browser import chromium

NOT_WORDS = r"\[object \w+\]|\b(?:undefined|NaN|null)\b"

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def serve(tmp_path):
    """Start an agent in this process, with these settings. It is stopped after the test."""
    with contextlib.ExitStack() as stack:
        yield lambda **config: stack.enter_context(AgentThread(tmp_path / "state", **config))


@pytest.fixture
def agent(serve):
    """An agent that takes no player for silent, however slowly the test runs."""
    return serve(alerts={"silent": {"enabled": False}}, scoring={"idle_timeout_s": 600})


@pytest.fixture
def visit(browser):
    """Open a page. A script's error, a breach of the policy or a raw value fails the test."""
    faults = []
    with contextlib.ExitStack() as stack:

        def visit(url, **options):
            page = stack.enter_context(browser.new_page(**options))
            page.on("pageerror", faults.append)
            page.on("console", lambda m: "Failed to load" in m.text or faults.append(m.text))
            page.goto(url)
            stack.callback(lambda: faults.extend(re.findall(NOT_WORDS, page.inner_text("body"))))
            return page

        yield visit
    assert faults == []
