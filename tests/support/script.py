"""Fixtures for the tests of vrqoe.js: one agent, one browser, and a new document for each test."""

import contextlib
import json
import uuid

import pytest

from tests.support import stream
from tests.support.agent import AgentProcess
from tests.support.browser import chromium
from tests.support.processes import wait_for

TOKEN = "a long & odd secret"
# Peers meet on 127.0.0.1 alone, under their addresses, so nothing is announced by multicast DNS.
_LOOPBACK_PEERS = (
    "--allow-loopback-in-peer-connection",
    "--disable-features=WebRtcHideLocalIpsWithMdns",
)


class Tab:
    def __init__(self, page, agent, record):
        self.page, self.agent, self._record = page, agent, record
        self.player, self.errors, self.warnings = uuid.uuid4().hex, [], []
        self.listeners = {
            "pageerror": lambda error: self.errors.append(error.stack),
            "console": lambda m: m.type == "warning" and self.warnings.append(m.text),
        }

    def open(self, url):
        self.page.goto(url)
        self.page.add_script_tag(url=f"{self.agent.url}/vrqoe.js")
        self.run("window.options = given", {"player": self.player, "token": TOKEN})

    def run(self, statements, given=None):
        return self.page.evaluate(f"async (given) => {{ {statements} }}", given)

    def samples(self, state=None):
        """Those that the agent has accepted."""
        lines = self._record.read_text().split("\n")[:-1] if self._record.exists() else []
        mine = [{"state": "playing", "duration_s": 1} | json.loads(line) for line in lines]
        return [s for s in mine if s.get("player") == self.player and state in (None, s["state"])]

    def wait_for(self, condition):
        def pumped():  # the browser's events arrive only during a call to it
            return (self.page.is_closed() or self.page.evaluate("true")) and condition()

        return wait_for(pumped, 60)

    def estimates(self):
        return [estimate for estimate in self._sessions() if estimate["player"] == self.player]

    def final_estimate(self):
        self.wait_for(lambda: self.samples("ended"))
        (estimate,) = self.estimates()
        return estimate

    def _sessions(self):
        return self.agent.get("/v1/sessions", headers={"Authorization": f"Bearer {TOKEN}"}).json()


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    record = folder / "record.jsonl"
    agent = AgentProcess(folder, ["--record", record], env={"VRQOE_TOKEN": TOKEN})
    try:
        clips = stream.make_clip(folder / "top.mp4", 20), stream.make_clip(folder / "short.mp4", 1)
        with stream.serve(*clips) as server, chromium(*_LOOPBACK_PEERS) as browser:
            agent.wait_until_ready()
            yield browser, server.url, agent, record
    finally:
        agent.stop()


@pytest.fixture(scope="module")
def shared_page(site):
    """A new page costs a process, and a new document in it very little."""
    return site[0].new_page()


@pytest.fixture(scope="module")
def shared_page_with_stopped_clock(site):
    page = site[0].new_page()
    page.clock.install(time=1_700_000_000)
    page.clock.pause_at(1_700_000_100)
    return page


@contextlib.contextmanager
def _tab_in(page, site):
    _, url, agent, record = site
    tab = Tab(page, agent, record)
    for event, listener in tab.listeners.items():
        page.on(event, listener)
    tab.open(url)
    yield tab
    if not page.is_closed():
        page.goto(url)  # so that the script's goodbye runs within the test
    for event, listener in tab.listeners.items():
        page.remove_listener(event, listener)
    assert not tab.errors, "the script threw into the page"


@pytest.fixture
def tab(site, shared_page):
    with _tab_in(shared_page, site) as tab:
        yield tab


@pytest.fixture
def stopped_tab(site, shared_page_with_stopped_clock):
    """Time passes in it only by `page.clock.run_for`."""
    with _tab_in(shared_page_with_stopped_clock, site) as tab:
        yield tab


@pytest.fixture
def own_tab(site):
    """For a test that closes its page, or changes the page's permissions."""
    with site[0].new_context() as context, _tab_in(context.new_page(), site) as tab:
        yield tab
