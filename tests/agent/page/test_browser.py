"""The live page, and the report of a log, in Chromium."""

import csv
import itertools
import json
import re
from typing import get_args

import msgspec
import pytest
from playwright.sync_api import expect

from tests.support import needs
from tests.support.alerts import ENDED, PAUSED, STALLED, rendered
from tests.support.processes import free_port, vrqoe
from tests.support.scoring import FLAT, sample, scorer, stream
from vrqoe.agent.alerts.rules import RULES
from vrqoe.agent.demo.simulated_players import demo_players
from vrqoe.agent.estimate import CAUSES, Flag, Playout
from vrqoe.agent.page.document import live_page_html
from vrqoe.agent.page.report import HtmlReport
from vrqoe.agent.sessions.groups import summarise_session_groups
from vrqoe.models.outputs import SCORES

MARKUP = "</script><!--<img src=x onerror=\"document.title='ran'\"> $data &amp; #?%20+"
PHONE = {"width": 375, "height": 700}
POOR = {"video": stream(300, 640, 360)}


def stalling(player):
    states = ["playing"] * 20 + ["stalled"] + ["playing"] * 10 + ["stalled"] * 4
    return [FLAT | {"player": player, "state": s, "ts": 1 + n} for n, s in enumerate(states)]


def test_every_name_in_an_estimate_has_words():
    flags = [flag for group in get_args(Flag) for flag in get_args(group)]
    page = live_page_html().decode()
    for name in (*CAUSES, *flags, *SCORES, *RULES):
        assert re.search(rf'\b{name}"?: \[?"', page), name


def test_the_empty_page_gives_a_request_that_fills_it(agent, visit):
    page = visit(agent.url)
    expect(page.get_by_text("No player yet")).to_be_visible()
    url, body = re.findall(r"'(.*?)'", page.inner_text("#curl"))
    assert url == f"{agent.url}/v1/samples"
    agent.post(body.encode())
    expect(page.locator("#rows bdi")).to_have_text(["hmd-1"])
    expect(page.locator("#head .score b")).to_have_text(f"{agent.sessions()[0]['mos']:.1f}")
    expect(page.get_by_text("No player yet")).to_be_hidden()


def test_the_worst_player_is_shown_with_its_stalls_losses_and_alert(agent, visit):
    agent.post([FLAT | {"player": "fine"}, *stalling("frozen")])
    page = visit(agent.url)
    expect(page.locator("#rows bdi")).to_have_text(["frozen", "fine"])
    expect(page.locator("#head .firing")).to_contain_text(re.compile(r"Frozen for 4(\.0)? s"))
    expect(page.locator("#chart .band.stalling")).to_be_visible()
    short, long = (
        float(mark.get_attribute("width")) for mark in page.locator("#chart .stall").all()
    )
    assert long / short == pytest.approx(4)
    loss = next(s for s in agent.sessions() if s["player"] == "frozen")["loss"]
    listed = [f"{lost:.2f}" for lost in loss.values() if lost]
    expect(page.locator("#losses data")).to_have_text(listed)
    assert loss["switching"] == 0
    expect(page.locator("#losses")).not_to_contain_text(re.compile("Switching|waiting for data"))


def test_silent_and_stuck_players_lead_and_one_banner_counts_up(serve, visit):
    agent = serve(alerts={"silent": {"fire_after_s": 0.5}})
    agent.post([{"player": "stuck", "state": "starting"}] * 20)
    agent.post([FLAT | {"player": "silent", "duration_s": 0.1}])
    agent.post([POOR | {"player": "poor"}] * 30 + [POOR | {"player": "poor", "state": "paused"}])
    page = visit(f"{agent.url}/#show=silent")
    expect(page.locator("#rows .score.bad small")).to_have_text(["silent", "stuck"])
    expect(page.locator("#rows bdi")).to_have_text(["silent", "stuck", "poor"])
    banner = page.locator("#head .firing")
    expect(banner).to_contain_text(re.compile(r"sent nothing for \d+ s"))
    expect(banner).not_to_have_text(banner.text_content())


def test_an_alert_that_is_over_or_another_sessions_does_not_stand_for_the_picture(agent, visit):
    agent.post([*stalling("thawed"), FLAT | {"player": "thawed", "ts": 36}])
    old = {"player": "reloaded", "session": "old", "state": "starting"}
    agent.post([old, FLAT | {"player": "reloaded", "session": "new"}, *[old] * 19])
    agent.post([POOR | {"player": "poor"}] * 12)
    page = visit(f"{agent.url}/#show=thawed")
    expect(page.locator("#rows bdi")).to_have_text(["reloaded", "poor", "thawed"])
    expect(page.locator("#head .firing")).to_contain_text("Stalled, recovering")
    expect(page.locator("#rows .score small")).to_have_text(["stuck", "low", "recovering"])
    expect(page.locator("#rows .score b").first).to_have_text("4.0")
    page.locator("#rows a", has_text="reloaded").click()
    expect(page.locator("#head .firing")).to_contain_text("In its session old: The player has been")


def test_a_report_fits_a_phone_and_keeps_a_bound_a_bound(tmp_path, visit):
    quest = {"player": "a headset with a long name" * 2, "remote": {"fps": 20}, "ts": 1.8e9}
    log, report = tmp_path / "log.jsonl", tmp_path / "report.html"
    log.write_text("\n".join(map(json.dumps, [quest, FLAT | {"ts": 1.8e9}])))
    vrqoe("score", log, "--html", report)
    page = visit(report.as_uri(), viewport=PHONE)
    expect(page.locator("#sessions .tile")).to_have_text([re.compile(r"^≤3"), re.compile(r"^4")])
    assert page.locator("#sessions").evaluate("table => table.scrollWidth <= table.clientWidth")


def test_a_headset_shows_its_latency_by_stage_its_band_and_a_bound(agent, visit):
    stages = {"render_ms": 8, "encode_ms": 6, "network_ms": 110, "decode_ms": 9}
    smooth = {"fps": 72, "refresh_hz": 72}
    remote = stream(50_000, 3664, 1920, latency_ms=160, **smooth, **stages)
    agent.post([{"player": "alvr", "remote": remote, "content": "reef"}] * 5)
    agent.post({"player": "quest", "remote": smooth})
    page = visit(f"{agent.url}/#show=alvr")
    expect(page.locator("#head")).to_contain_text("reef · remote rendering")
    expect(page.locator("#scores .card").first.locator("data")).to_have_text(
        ["160 ms", "8 ms", "6 ms", "110 ms", "9 ms"]
    )
    estimate = next(s for s in agent.sessions() if s["player"] == "alvr")
    mos, error = estimate["mos"], estimate["mos_error"]
    expect(page.locator("#head")).to_contain_text(f"{mos - error:.1f} to {min(mos + error, 5):.1f}")
    expect(page.locator("#losses li").last).to_contain_text(f"{estimate['loss']['latency']:.2f}")
    page.locator("#rows a", has_text="quest").click()
    expect(page.locator("#head .score")).to_contain_text("≤")
    expect(page.locator("#losses")).to_contain_text("upper bound")


def test_scores_that_are_not_a_mos_say_so(agent, visit):
    for samples in demo_players().values():
        agent.post(b"\n".join(map(msgspec.json.encode, itertools.islice(samples, 20))))
    page = visit(agent.url)
    for player, words in [
        ("flat", "Q-STAR+0 to 1, not a MOS"),
        ("tile-grid", "PERCEIVEan index, not a MOS"),
        ("tile-grid", "Predicted from the network"),
        ("volumetric", "Decodingcannot keep up"),
    ]:
        page.locator("#rows a", has_text=player).click()
        expect(page.locator("#scores")).to_contain_text(words)


def test_a_prediction_stands_beside_what_was_observed(visit, tmp_path):
    scoring = scorer()
    report = HtmlReport(scoring)
    estimate = scoring.score(sample(FLAT))
    estimate.observed = Playout((6, 3, None), (1, 2, 3), 0, 0.5, 12.5)
    estimate.predicted = Playout((5, 2, 1), (0, 0, 0), 4, 1.5, -3.25)
    scoring.close()
    report.write(tmp_path / "r.html")
    page = visit((tmp_path / "r.html").as_uri())
    for name, cells in {"Index": ["12.50", "-3.25"], "Out of view": ["–", "1.00"]}.items():
        expect(page.locator("tr", has_text=name).locator("td")).to_have_text(cells)


def test_the_keyboard_reaches_a_player_and_a_moment(agent, visit):
    agent.post([*stalling("a"), *stalling("b")])
    page = visit(agent.url)
    expect(page.locator("#head h2")).to_have_text("a")
    for key in ("Tab", "Tab", "Tab", "Tab", "ArrowDown", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#head h2")).to_have_text("b")
    agent.post([FLAT | {"player": "b", "state": "stalled", "ts": 36 + n} for n in range(9)])
    expect(page.locator("#rows bdi")).to_have_text(["b", "a"])
    expect(page.locator("#rows a").first).to_be_focused()
    for key in ("Tab", "Tab", "Tab", "Home", "Shift+ArrowRight"):
        page.keyboard.press(key)
    expect(page.locator("#losses h3").first).to_have_text("Points lost at 0:11")


def test_a_phone_shows_the_list_or_a_player_and_never_scrolls_sideways(agent, visit):
    agent.post(stalling("W" * 128))
    page = visit(agent.url, viewport={"width": 340, "height": 700})
    expect(page.locator("#rows a")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") == 340
    page.click("#rows a")
    expect(page.locator("#chart .line.mos")).to_be_visible()
    expect(page.locator("#rows")).to_be_hidden()
    assert page.evaluate("document.documentElement.scrollWidth") == 340
    page.get_by_text("All players").click()
    expect(page.locator("#rows")).to_be_visible()


def test_a_thousand_players_are_cut_to_the_worst_and_found_by_name(agent, visit):
    agent.post([(POOR if n == 500 else FLAT) | {"player": f"hmd-{n}"} for n in range(1000)])
    page = visit(agent.url)
    expect(page.locator("#more")).to_have_text("The worst 60 of 1,000.")
    expect(page.locator("#head h2")).to_have_text("hmd-500")
    page.fill("#search", "D-999")
    expect(page.locator("#rows bdi")).to_have_text(["hmd-999"])


def test_a_token_is_asked_for_and_passed_on(serve, visit, monkeypatch):
    token = "a+b/c=&d"
    monkeypatch.setenv("VRQOE_TOKEN", token)
    agent = serve()
    agent.post(FLAT, headers={"Authorization": f"Bearer {token}"})
    assert agent.get("/v1/page/view").status == 401
    page = visit(agent.url)
    for typed, answer in [("wrong", "refused that token"), (token, "1 player")]:
        page.get_by_label("Token").fill(typed)
        page.keyboard.press("Enter")
        expect(page.get_by_text(answer)).to_be_visible()


def test_a_lost_agent_is_shown_and_found_again(serve, visit):
    address = f"127.0.0.1:{free_port()}"
    agent = serve(http=address)
    agent.post(FLAT)
    page = visit(agent.url)
    phone = visit(f"{agent.url}/#show=default", viewport=PHONE)
    expect(page.locator("#link")).to_have_text("live")
    expect(phone.locator("#head .score")).to_have_text("4.0good")
    agent.stop()
    expect(page.get_by_role("alert")).to_contain_text("does not answer")
    expect(page.locator("#rows .score")).to_have_text("–unknown")
    expect(page).to_have_title("No answer · vrqoe · test")
    expect(phone.locator("#detail")).to_be_hidden()
    expect(phone.get_by_text("Nothing is known of this player")).to_be_visible()
    serve(http=address)
    expect(page.get_by_text("No player yet")).to_be_visible()
    expect(page.locator("#notice")).to_be_hidden()


def test_a_stutter_is_named_advised_on_and_in_the_tabs_title(serve, visit):
    agent = serve(names={"quest-1": "Seat 4"}, alerts={"silent": {"enabled": False}})
    quest = {"player": "quest-1", "flags": ["native"]}
    quest["device"] = {"battery_ratio": 0.62, "temperature_c": 38.4}
    agent.post([FLAT, *[quest | {"remote": {"fps": 72, "refresh_hz": 72}}] * 5])
    page = visit(agent.url)
    expect(page.locator("#head h2")).to_have_text("default")
    expect(page).to_have_title("vrqoe · test")
    agent.post([quest | {"remote": {"fps": 36, "refresh_hz": 72}}] * 25)
    expect(page).to_have_title("(1) Seat 4: stutter · vrqoe · test")
    expect(page.locator("#head h2")).to_have_text("Seat 4")
    expect(page.locator("#head .score")).to_have_class("score bad")
    expect(page.locator("#head .advice")).to_contain_text("What to do: Restart the app")
    expect(page.locator("#head .who")).to_contain_text("app on the headset")
    expect(page.locator("#side")).not_to_contain_text("remote rendering", ignore_case=True)
    expect(page.locator(".readings dd")).to_have_text(["36 fps", "72 Hz", "50%", "62%", "38 °C"])
    expect(page.locator("#chart .line.fps")).to_have_count(1)
    expect(page.locator("#rows a").first).to_contain_text("battery 62%38 °C")
    with page.expect_download() as download:
        page.get_by_role("link", name="Download CSV").click()
    text = download.value.path().read_text(encoding="utf-8-sig")
    worst = next(csv.DictReader(text.splitlines()))
    assert (worst["name"], worst["status"], worst["fps"]) == ("Seat 4", "stutter", "36")


@pytest.mark.parametrize("viewport", [None, PHONE], ids=["desktop", "phone"])
def test_a_lost_player_stays_until_it_is_dismissed(agent, visit, viewport):
    agent.post([*[rendered()] * 5, ENDED | {"flags": ["disconnected"]}])
    page = visit(agent.url, viewport=viewport)
    expect(page.locator("#rows .score.bad")).to_have_text("–lost")
    page.click("#rows a")
    expect(page.locator("#head .firing")).to_contain_text("Disconnected")
    expect(page.locator("#side")).not_to_contain_text(re.compile(r"\bnow\b"))
    assert agent.metric("vrqoe_player_state", state="lost") == 1
    assert agent.metric("vrqoe_mos") is None
    page.get_by_role("button", name="Dismiss").click()
    expect(page.get_by_text("No player yet")).to_be_visible()
    assert agent.metric("vrqoe_player_state") is agent.metric("vrqoe_alert") is None


def test_long_names_keep_their_ends_and_only_a_fine_player_is_green(agent, visit):
    names = [f"WAREHOUSE-MEZZANINE-{'W' * 30}-{end}" for end in ("frozen", "fine", "paused")]
    for name, last in zip(names, [STALLED, FLAT, PAUSED], strict=True):
        agent.post([fields | {"player": name} for fields in [*[FLAT] * 20, last]])
    page = visit(agent.url, viewport=PHONE)
    expect(page.locator("#rows .score")).to_have_class(
        ["score bad", "score good", "score unscored"]
    )
    expect(page.locator("#rows .score small")).to_have_text(["frozen", "good", "paused"])
    for name, row in zip(names, page.locator("#rows .who").all(), strict=True):
        end, room = row.get_by_text(name[-10:], exact=True).bounding_box(), row.bounding_box()
        assert end["x"] + end["width"] <= room["x"] + room["width"] + 1


def test_a_study_is_drawn_by_group_with_the_terminals_figures_and_filters(visit, tmp_path):
    scoring, summaries = scorer(), []
    report = HtmlReport(scoring)
    scoring.on_summary.append(summaries.append)
    for number in range(24):
        labels = {"link": ("cable", "wifi")[number % 2], "room": "abc"[number % 3]}
        fields = {"player": f"p{number}", "video": stream(400 + 90 * number, 1280, 720)}
        for second in range(10):
            stall_s = 0.9 * (second == 5 and labels["link"] == "wifi")
            scoring.score(sample(fields | {"labels": labels, "stall_s": stall_s}))
    scoring.close()
    report.write(tmp_path / "r.html", by=["link"])
    page = visit((tmp_path / "r.html").as_uri())
    for room, shown in [("", summaries), ("b", summaries[1::3])]:
        page.get_by_label("room").select_option(room)
        expect(page.locator("#groups .dot")).to_have_count(len(shown))
        expect(page.locator("#groups .interval")).to_have_count(2)
        for group in summarise_session_groups(shown, ["link"]):
            cells = page.locator("#ranking tr", has_text=group.labels["link"]).locator("td")
            interval = f"{group.mos_low:.2f} to {group.mos_high:.2f}"
            figures = [f"{group.mos:.2f}", interval, f"{group.stall_ratio:.1%}"]
            expect(cells).to_contain_text([*figures, CAUSES[group.cause].title])


def test_a_report_says_how_many_alerts_it_leaves_out_and_names_its_coefficients(visit, tmp_path):
    scoring = scorer(alerts={name: {"enabled": name == "stalled"} for name in RULES})
    report = HtmlReport(scoring)
    for fields in [*[FLAT] * 70, *[STALLED] * 3] * 45:
        estimate = scoring.score(sample(fields))
    estimate.coefficients = ("lab.json",)
    scoring.close()
    report.write(tmp_path / "r.html")
    page = visit((tmp_path / "r.html").as_uri())
    expect(page.locator("#resolved h3")).to_have_text("Alerts: the last 40 of 45")
    expect(page.locator("#head .score:not(.good) small")).to_have_text("45 alerts")
    expect(page.locator("#scores")).to_contain_text("Scored with the coefficients in lab.json")


def test_the_page_rounds_as_the_terminal_does(visit):
    values = [0.125, 0.375, 2.5, 3.5, 4.25, 2.675, 1.005, 4.995, 3.4449999, 4.0]
    words = (needs.ROOT / "agent/page/words.js").read_text(encoding="utf-8")
    rounded = (
        f"(all) => {{ {words}; return [0, 1, 2].map((n) => all.map((x) => formatNumber(x, n))) }}"
    )
    expected = [[f"{value:.{places}f}" for value in values] for places in range(3)]
    assert visit("about:blank").evaluate(rounded, values) == expected


def test_the_policy_lets_no_other_script_run(agent, browser):
    with browser.new_page() as page:
        page.goto(agent.url)
        page.evaluate("""document.body.append(
            Object.assign(document.createElement('script'), {text: 'window.ran = true'}))""")
        assert page.evaluate("window.ran") is None


@pytest.mark.parametrize("kind", ["live", "report"])
def test_markup_in_a_name_stays_text(kind, request, visit, tmp_path):
    samples = [*stalling("first"), FLAT | {"player": MARKUP, "session": f"<b>{MARKUP}", "ts": 1}]
    if kind == "live":
        agent = request.getfixturevalue("agent")
        agent.post(samples)
        url = agent.url
    else:
        log = "\n".join(map(json.dumps, samples))
        assert vrqoe("score", "-", "--html", tmp_path / "r.html", input=log).returncode == 0
        url = (tmp_path / "r.html").as_uri()
    page = visit(url)
    links = page.locator("#rows a" if kind == "live" else "#sessions a")
    expect(links.locator("bdi")).to_have_text(["first", MARKUP])
    links.last.click()
    expect(page.locator("#head h2")).to_have_text(MARKUP)
    expect(page.locator("#head")).to_contain_text(f"session <b>{MARKUP}")
    expect(page.locator("img")).to_have_count(0)


def test_a_report_needs_nothing_but_itself(visit, tmp_path):
    unscored = {"player": "waiting", "state": "starting"}
    log = "\n".join(map(json.dumps, [*stalling("a"), unscored]))
    (tmp_path / "run.jsonl").write_text(log)
    vrqoe("score", tmp_path / "run.jsonl", "--html", tmp_path / "r.html")
    page = visit((tmp_path / "r.html").as_uri(), offline=True)
    expect(page.locator("#title")).to_have_text("run.jsonl")
    page.locator("#sessions a").first.click()
    expect(page.locator("#chart .stall")).to_have_count(2)
    expect(page.locator("#head")).to_contain_text("2 (5.0 s)")
    expect(page.locator("#resolved")).to_contain_text("Frozen for 2.0 s")
    page.get_by_text("All sessions").click()
    page.locator("#sessions a").last.click()
    expect(page.locator("#head .score")).to_contain_text("unscored")
