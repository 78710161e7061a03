"""The shipped rules and routes, on a real Prometheus and a real Alertmanager."""

import contextlib
import json
import re
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from tests.support import needs
from tests.support.agent import fetch
from tests.support.deploy import DEPLOY, central_prometheus, shipped
from tests.support.processes import wait_for
from tests.support.prometheus import alertmanager, prometheus
from tests.support.scoring import FLAT, stream
from vrqoe.agent.alerts.alert import FAULT_BY_RULE
from vrqoe.agent.alerts.rules import RULES_BY_PRIORITY

PATIENT = "[alerts.silent]\nenabled = false\n[scoring]\nidle_timeout_s = 600.0"
PLAYBACK_RULES = [rule for rule in RULES_BY_PRIORITY if FAULT_BY_RULE[rule] == "playback"]
PLAYER = 'hmd "1" <b>\\ {{ .x }}'
STARVED = {"video": stream(150, 1280, 720)}


def alert_rules():
    groups = shipped("prometheus/rules/alerts.yml")["groups"]
    return [rule for group in groups for rule in group["rules"] if "alert" in rule]


@pytest.fixture
def webhook():
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            server.alerts += [alert | {"path": self.path} for alert in message["alerts"]]
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.alerts = []
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def manager(tmp_path, webhook):
    config = shipped("alertmanager/alertmanager.yml")
    for route in config["route"]["routes"]:
        route["group_interval"] = "1s"  # so that a second notification would not be long in coming
    for receiver in (one for one in config["receivers"] if one["name"] != "nobody"):
        url = f"http://127.0.0.1:{webhook.server_port}/{receiver['name']}"
        receiver["webhook_configs"] = [{"url": url}]
    with alertmanager(tmp_path / "alertmanager", config) as server:
        yield server


def forwarder(folder, agent, central):
    config = shipped("prometheus/agent.yml")
    config["global"]["scrape_interval"] = "1s"
    config["scrape_configs"][0]["static_configs"][0]["targets"] = [agent.url.partition("//")[2]]
    config["remote_write"][0]["url"] = f"{central.url}/api/v1/write"
    folder.mkdir()
    (folder / "remote_write_password").write_text("unchecked")
    return prometheus(folder, config, "--enable-feature=agent")


@pytest.mark.parametrize("way", ["scrape", "remote write"])
def test_a_drop_reaches_the_webhook_with_its_cause(way, start_agent, manager, webhook, tmp_path):
    scraped, folder = way == "scrape", tmp_path / "central"
    agent = start_agent(config=PATIENT, env={"VRQOE_TOKEN": "token"} if scraped else None)
    config = central_prometheus(folder, [agent] if scraped else [], "token", manager)

    def send(picture, seconds):
        agent.post([picture | {"player": PLAYER}] * seconds, "/v1/samples?token=token")

    with contextlib.ExitStack() as stack:
        central = stack.enter_context(
            prometheus(folder, config, "--web.enable-remote-write-receiver")
        )
        if not scraped:
            stack.enter_context(forwarder(tmp_path / "forwarder", agent, central))
        send(FLAT, 60)
        wait_for(lambda: central.value("vrqoe_mos"), 90)
        wait_for(lambda: central.get("/api/v1/alertmanagers")["data"]["activeAlertmanagers"], 90)
        assert central.query("ALERTS") == []
        wait_for(lambda: send(STARVED, 1) or "alert drop firing" in agent.log)
        [alert] = wait_for(lambda: webhook.alerts, 90)
    instance = agent.url.partition("//")[2] if scraped else "lab-1"
    assert (alert["status"], alert["path"]) == ("firing", "/room")
    assert {"player": PLAYER, "cause": "coding"}.items() <= alert["labels"].items()
    assert alert["annotations"]["summary"].startswith(f"{PLAYER} on {instance} fell to MOS")


@pytest.mark.slow
def test_a_fault_that_fires_three_rules_in_turn_is_told_once_and_resolved_once(
    start_agent, manager, webhook, tmp_path
):
    agent, folder = start_agent(config=PATIENT), tmp_path / "central"

    with prometheus(folder, central_prometheus(folder, [agent], alertmanager=manager)) as central:
        wait_for(lambda: central.get("/api/v1/alertmanagers")["data"]["activeAlertmanagers"], 90)
        agent.post([FLAT] * 30 + [{"state": "stalled"}] * 2)
        wait_for(lambda: webhook.alerts, 90)
        agent.post([{"state": "stalled"}] * 40)
        wait_for(lambda: len(manager.get("/api/v2/alerts")) == 3, 90)
        agent.post([FLAT] * 4)
        wait_for(lambda: not central.query('vrqoe_alert{rule="stalled"}'))
        assert central.query('vrqoe_alert{rule="low"}')
        [shown] = manager.get("/api/v2/alerts", inhibited="false")
        agent.post([FLAT] * 60)
        wait_for(lambda: webhook.alerts[-1]["status"] == "resolved", 90)
        wait_for(lambda: not manager.get("/api/v2/alerts/groups"), 90)
    told = [(a["labels"]["alertname"], a["status"], a["path"]) for a in webhook.alerts]
    assert told == [("VrqoePlayerStalled", status, "/room") for status in ("firing", "resolved")]
    assert shown["labels"]["alertname"] == "VrqoePlayerStalled"


@pytest.mark.slow
def test_a_lost_player_is_an_alert_until_it_returns(start_agent, tmp_path):
    agent, folder = start_agent(config="[scoring]\nidle_timeout_s = 1.0"), tmp_path / "central"
    agent.post([FLAT | {"player": "gone", "duration_s": 0.1}] * 2)
    alert = 'ALERTS{alertname="VrqoePlayerSilent", player="gone", follows=""}'
    with prometheus(folder, central_prometheus(folder, [agent])) as central:
        wait_for(lambda: central.query(f'{alert} and on () vrqoe_player_state{{state="lost"}}'), 90)
        agent.post({"player": "gone", "state": "paused"})
        wait_for(lambda: not central.query(alert), 90)


def test_of_a_players_faults_only_the_leading_one_is_heard(manager):
    names = {re.search(r'rule="(\w+)"|$', r["expr"])[1]: r["alert"] for r in alert_rules()}
    fire(
        manager,
        [
            {"alertname": names[rule], "instance": "a", "player": first}
            for place, first in enumerate(PLAYBACK_RULES)
            for rule in PLAYBACK_RULES[place:]
        ],
    )

    def heard():
        alerts = manager.get("/api/v2/alerts", inhibited="false")
        return {(a["labels"]["player"], a["labels"]["alertname"]) for a in alerts}

    wait_for(lambda: heard() == {(rule, names[rule]) for rule in PLAYBACK_RULES})


def fire(manager, labels):
    body = json.dumps([{"labels": one} for one in labels]).encode()
    fetch(f"{manager.url}/api/v2/alerts", body, {"Content-Type": "application/json"})


def test_a_dead_agent_goes_to_the_operators_and_mutes_only_its_own_players(manager):
    labels = [
        {"alertname": "VrqoeAgentDown", "instance": "a"},
        {"alertname": "VrqoeQoeLow", "instance": "a", "player": "p"},
        {"alertname": "VrqoeQoeLow", "instance": "b", "player": "p"},
    ]
    fire(manager, labels)

    def heard():
        alerts = manager.get("/api/v2/alerts", inhibited="false")
        return sorted((a["labels"]["instance"], a["receivers"][0]["name"]) for a in alerts)

    wait_for(lambda: heard() == [("a", "operators"), ("b", "room")])


def test_the_rules_pass_their_cases():
    command = [needs.program("promtool"), "test", "rules", DEPLOY / "prometheus/rules_test.yml"]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr


def test_every_rule_of_the_agent_reaches_prometheus_by_one_alert():
    expressions = [rule["expr"] for rule in alert_rules()]
    named = [name for expr in expressions for name in re.findall(r'rule="(\w+)"', expr)]
    [not_named] = [names for expr in expressions for names in re.findall(r'rule!~"(.*)"', expr)]
    assert sorted(not_named.split("|")) == sorted(named)
    assert {*PLAYBACK_RULES} <= {*named} <= {*FAULT_BY_RULE}


def test_every_alert_has_a_case_that_fires_and_an_entry_in_the_run_book():
    tests = shipped("prometheus/rules_test.yml")["tests"]
    cases = [case for test in tests for case in test.get("alert_rule_test", ())]
    names = {rule["alert"] for rule in alert_rules()}
    assert {case["alertname"] for case in cases if case.get("exp_alerts")} == names
    runbook = (needs.ROOT / "docs/runbook.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^## (Vrqoe\w+)", runbook, re.MULTILINE)) == names
