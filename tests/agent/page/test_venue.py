"""A venue's page in Chromium: the fleet, the history, and a report of it."""

import csv
import datetime
import re

import pytest
from playwright.sync_api import expect

from tests.support.agent_thread import AgentThread
from tests.support.broker import Mosquitto
from tests.support.history import fill
from tests.support.processes import vrqoe, wait_for
from tests.support.scoring import FLAT, stream

PATIENT = "[alerts.silent]\nenabled = false\n[scoring]\nidle_timeout_s = 600.0"
PHONE = {"width": 360, "height": 740}
MARKUP = "<img src=x>&a=#%20+"


def column(page, table, number):
    return page.locator(f"#{table} td:nth-child({number})")


def scrolls_sideways(page):
    return page.evaluate("document.documentElement.scrollWidth > innerWidth")


@pytest.mark.slow
def test_five_hosts_are_on_one_page_and_one_goes_offline(start_agent, visit, tmp_path):
    with Mosquitto(tmp_path / "broker") as broker:
        hosts = [f"booth-{number}" for number in range(5)]
        agents = [
            start_agent(
                "--mqtt", broker.url, "--host-id", host, *flags, config=PATIENT, ready=False
            )
            for host, flags in zip(hosts, [["--fleet"], [], [], [], []], strict=True)
        ]
        for agent in agents:
            agent.wait_until_ready()
        pages = [visit(agents[0].url), visit(agents[0].url, viewport=PHONE)]
        expect(pages[0].locator("#hosts bdi")).to_have_text(hosts)
        for agent in agents:  # the same four names on each
            agent.post([FLAT | {"player": f"hmd-{n}", "state": "playing"} for n in range(4)] * 5)
            agent.post([FLAT | {"player": f"hmd-{n}", "state": "paused"} for n in range(4)])
        agents[3].post([FLAT | {"player": "hmd-2", "state": "stalled"}] * 9)
        for page in pages:
            expect(page.locator("#rows a")).to_have_count(20)
            expect(page.locator("#hosts .tile")).to_have_count(20)
            expect(page.locator("#rows a").first).to_contain_text("hmd-2 on booth-3")
            assert not scrolls_sideways(page)

        agents[1].process.kill()
        for page in pages:
            expect(page.locator("#hosts .offline")).to_contain_text("booth-1offline since")
            expect(page.locator("#rows .score", has_text="offline")).to_have_count(4)
            page.locator("#hosts a", has_text="booth-3").click()
            expect(page.locator("#rows a")).to_have_count(4)
            page.locator("#rows a").first.click()
            expect(page.locator("#head .firing")).to_contain_text("Frozen for 9.0 s")
            assert not scrolls_sideways(page)

        agents[3].stop()
        wait_for(lambda: len(agents[0].get("/v1/history?host=booth-3").json()) == 4)
        pages[0].goto(f"{agents[0].url}/#history=1h&by=host")
        expect(column(pages[0], "ranking", 2)).to_have_text(["booth-3", "booth-0"])


@pytest.fixture(scope="module")
def venue(tmp_path_factory):
    folder = tmp_path_factory.mktemp("venue")
    fill(folder / "state", 1200)
    with AgentThread(folder / "state") as agent:
        names = {"player": MARKUP, "content": "=1+1", "labels": {"room": "north"}}
        states = ["playing"] * 20 + ["stalled"] * 9 + ["ended"]
        agent.post([names | {"video": stream(100, 320, 180), "state": s} for s in states])
        wait_for(lambda: agent.get("/v1/history?content=%3D1%2B1").json())
        yield agent, folder / "state"


@pytest.mark.parametrize("viewport", [None, PHONE], ids=["desktop", "phone"])
def test_the_history_leads_from_a_ranking_to_a_session(venue, visit, viewport):
    page = visit(venue[0].url, viewport=viewport, timezone_id="Asia/Kolkata")
    page.get_by_role("link", name="History").click()
    expect(page.locator("#listed-title")).to_have_text("The worst 1,000 of 1,201 sessions")
    expect(column(page, "ranking", 2).nth(1)).to_have_text("hmd-13")
    page.locator("#keys").get_by_text("Content").click()
    expect(column(page, "ranking", 2).nth(1)).to_have_text("title-7")
    page.locator("#keys").get_by_text("Player").click()
    page.locator("#ranking").get_by_text(MARKUP).click()
    expect(page.locator("#listed-title")).to_have_text("1 session")
    assert not scrolls_sideways(page)
    page.locator("#sessions a").click()
    [summary] = venue[0].get("/v1/history?content=%3D1%2B1").json()
    india = datetime.timezone(datetime.timedelta(hours=5.5))
    ended = datetime.datetime.fromtimestamp(int(summary["ts"]), india)
    expect(page.locator("#head")).to_contain_text(f"to {ended:%H:%M:%S}")
    expect(page.locator("#head")).to_contain_text("room north")
    expect(page.locator("#chart .stall")).to_have_count(1)
    expect(page.locator("#resolved")).to_contain_text("Frozen for 2.0 s")
    expect(page.locator("img")).to_have_count(0)
    page.get_by_text("All sessions").click()
    page.get_by_role("link", name="Yesterday").click()
    expect(page.locator("#listed-title")).to_have_text("0 sessions")
    page.locator("#only a").click()
    expect(page.locator("#listed-title")).to_have_text(re.compile(r"^17\d sessions"))
    page.get_by_label("to", exact=True).fill("2020-01-01T00:00")
    expect(page.get_by_text("No session was kept")).to_be_visible()


def test_the_history_says_what_it_lacks_finds_any_session_and_downloads_it(venue, visit):
    best = max(venue[0].get("/v1/history").json(), key=lambda summary: summary["session_mos"])
    page = visit(f"{venue[0].url}/#history=30d&by=labels.condition", locale="de-DE")
    expect(page.locator("#notes")).to_contain_text("nothing earlier was kept")
    expect(page.locator("#groups .interval")).to_have_count(3)
    page.fill("#find", best["session"].upper())
    expect(page.locator("#listed-title")).to_have_text("1 session found")
    expect(column(page, "sessions", 1)).to_have_text(f"{best['session_mos']:.2f}")
    for table, field, values in [
        ("sessions", "session", [best["session"]]),
        ("incidents", "content", ["'=1+1"]),
        ("ranking", "sessions", ["1", "400", "400", "400"]),
    ]:
        with page.expect_download() as download:
            page.click(f"#{table}-file")
        lines = download.value.path().read_text(encoding="utf-8-sig").splitlines()
        assert [row[field] for row in csv.DictReader(lines, delimiter=";")] == values


def test_an_incident_appears_by_itself_and_leads_to_its_sessions_alerts(serve, visit):
    agent = serve(names={"hmd": "Seat 4"})
    page = visit(f"{agent.url}/#history=1h")
    page.clock.install()
    page.reload()
    expect(page.get_by_text("No session was kept")).to_be_visible()
    states = ["playing"] * 30 + ["stalled"] * 20 + ["ended"]
    agent.post([FLAT | {"player": "hmd", "state": state} for state in states])
    [incident] = wait_for(lambda: agent.get("/v1/incidents").json())
    assert len(incident["rules"]) > 1
    page.clock.fast_forward("01:00")
    expect(page.locator("#faults-title")).to_have_text("1 incident")
    cells = ["Seat 4", "Stalled", "Stalling", f"{incident['min_mos']:.2f}"]
    expect(page.locator("#incidents td")).to_contain_text(cells)
    page.locator("#incidents a").click()
    expect(page.locator("#resolved .event")).to_have_count(len(incident["rules"]))
    expect(page.locator("#resolved")).to_contain_text(incident["advice"])
    expect(page.locator("#head")).to_contain_text("Main lossStalling")


def test_a_report_keeps_every_session_in_a_table_that_sorts(venue, visit, tmp_path):
    flags = "--state-dir", venue[1], "--by", "content", "--html", tmp_path / "week.html"
    assert vrqoe("report", *flags).returncode == 0
    page = visit((tmp_path / "week.html").as_uri(), offline=True)
    expect(page.locator("#listed-title")).to_have_text("1,201 sessions")
    expect(page.locator("#plot .dot")).to_have_count(1201)
    expect(column(page, "ranking", 2).nth(1)).to_have_text("title-7")
    expect(column(page, "sessions", 2).first).to_have_text(MARKUP)
    page.locator("#sessions").get_by_role("button", name="Session MOS").click()
    best = max(summary["session_mos"] for summary in venue[0].get("/v1/history").json())
    assert float(column(page, "sessions", 1).first.inner_text()) == pytest.approx(best, abs=0.006)
    page.fill("#find", "north")
    page.locator("#sessions a").click()
    expect(page.locator("#chart .line.mos")).to_be_visible()


def test_the_page_says_when_history_is_off(serve, visit, tmp_path):
    agent = serve(history={"enabled": False})
    expect(visit(f"{agent.url}/#history=7d").get_by_text("keeps no history")).to_be_visible()
    assert not list(tmp_path.rglob("history.*"))
