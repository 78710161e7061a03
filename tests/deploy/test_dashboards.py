"""The dashboards: against Grafana's types, and their queries against a real Prometheus."""

import contextlib
import itertools
import json
import re
import subprocess
import sys
import time

import msgspec
import pytest

from tests.support import needs
from tests.support.agent import AgentProcess
from tests.support.broker import Mosquitto
from tests.support.deploy import DEPLOY, central_prometheus, shipped
from tests.support.processes import wait_for
from tests.support.prometheus import prometheus
from tests.support.scoring import FLAT, stream
from vrqoe.agent.demo.simulated_players import SEAT_NAMES, demo_players

FILES = sorted((DEPLOY / "grafana/dashboards").glob("*.json"))
DASHBOARDS = {path.stem: json.loads(path.read_text(encoding="utf-8")) for path in FILES}
AWKWARD = ['a"} or vector(1) #', "LAB\\pc's (1)", ".*", "a/b|c $1 {x}", "ヘッド"]
BACKTICKED = "a`} or vector(1) #"
POOR, STALL = {"video": stream(100, 1920, 1080)}, {"state": "stalled"}
# Each is sent in one request, so Prometheus never sees it unfold.
STORIES = {
    "brief": [
        fields | {"content": "bad title"}
        for fields in [*[POOR] * 6, STALL, STALL, {"state": "ended"}]
    ],
    # The old one goes on, or else the new one would be taken for its relaunch.
    "two sessions": [
        *[POOR | {"session": "old"}] * 20,
        FLAT | {"session": "new"},
        POOR | {"session": "old"},
    ],
    "frozen": [*[FLAT] * 20, *[STALL] * 40],
    "crashed": [FLAT, {"state": "ended", "flags": ["disconnected"]}],
    "stuck": [{"state": "starting"}] * 20,
}

# Grafana fills in what a panel leaves out, and JSON has the values of enums in place of names.
TYPES = """
import type { Dashboard, Panel, GraphFieldConfig } from "@grafana/schema";
type Json<T> = T extends string ? `${T}` : T extends object ? { [K in keyof T]: Json<T[K]> } : T;
"""
PLUGINS = {
    "stat": "stat/panelcfg/x/StatPanelCfg",
    "table": "table/panelcfg/x/TablePanelCfg",
    "heatmap": "heatmap/panelcfg/x/HeatmapPanelCfg",
    "timeseries": "timeseries/panelcfg/x/TimeSeriesPanelCfg",
    "state-timeline": "statetimeline/panelcfg/x/StateTimelinePanelCfg",
}


def type_errors(dashboards, folder):
    schema, compiler = needs.npm_package("@grafana/schema"), needs.npm_package("typescript")
    lines = []

    def check(kind, value):
        lines.append(f"const _{len(lines)}: Json<{kind}> = {json.dumps(value)};")

    for dashboard in dashboards:
        check("Dashboard", dashboard)
        for panel in dashboard["panels"]:
            plugin = f"@grafana/schema/dist/esm/raw/composable/{PLUGINS[panel['type']]}_types.gen"
            check("Panel", panel)
            check(f'Partial<import("{plugin}").Options>', panel["options"])
            check("GraphFieldConfig", panel["fieldConfig"]["defaults"].get("custom", {}))
    (folder / "node_modules").symlink_to(schema.parents[1], target_is_directory=True)
    (folder / "check.ts").write_text(TYPES + "\n".join(lines), encoding="utf-8")
    command = [needs.program("node"), compiler / "bin/tsc", "check.ts", "--noEmit", "--strict"]
    command += ["--skipLibCheck", "--module", "preserve", "--target", "es2022"]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert bool(result.returncode) == bool(result.stdout), result.stderr
    return result.stdout


def test_the_dashboards_have_grafanas_types(tmp_path):
    assert type_errors(DASHBOARDS.values(), tmp_path) == ""


def test_the_type_check_notices_a_wrong_option_colour_mode_or_key(tmp_path):
    wrong = {'"textMode": "name"': '"textMode": "nmae"', "palette-classic": "rainbow"}
    wrong |= {"lineWidth": "lineWdith"}
    text = json.dumps(DASHBOARDS["player"])
    for right, spoilt in wrong.items():
        text = text.replace(right, spoilt)
    errors = type_errors([json.loads(text)], tmp_path)
    assert all(word in errors for word in ("nmae", "rainbow", "lineWdith")), errors


def test_the_files_are_what_the_script_builds(tmp_path):
    subprocess.run([sys.executable, DEPLOY / "grafana/build.py", tmp_path], check=True)
    built = {path.stem: json.loads(path.read_text()) for path in tmp_path.iterdir()}
    assert built == DASHBOARDS, "run python deploy/grafana/build.py"
    assert built.keys() == {"fleet", "player", "health"}


def test_links_lead_to_variables_that_exist():
    text = json.dumps([DASHBOARDS["fleet"], shipped("prometheus/rules/alerts.yml")])
    assert set(re.findall(r"/d/([\w-]+)", text)) == {DASHBOARDS["player"]["uid"]}
    names = {variable["name"] for variable in DASHBOARDS["player"]["templating"]["list"]}
    assert set(re.findall(r"var-(\w+)=", text)) == names - {"datasource"}


def interpolated(expression, instance=None, player=""):
    """As Grafana would send it. Its `regex` format escapes these characters."""
    escaped = re.compile(r"[\\^$*+?.()|[\]{}/]")
    values = {
        "${instance:regex}": escaped.sub(r"\\\g<0>", instance) if instance else ".*",
        "${player:regex}": escaped.sub(r"\\\g<0>", player),
        "$__rate_interval": "1m",
        "$__range": "1h",
    }
    return re.sub(r"\$\{.*?\}|\$__\w+", lambda match: values[match[0]], expression)


def expressions(name):
    panels = DASHBOARDS[name]["panels"]
    return [(panel, target) for panel in panels for target in panel["targets"]]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """A Prometheus that has watched the demo's players up to their first alerts."""
    folder, players = tmp_path_factory.mktemp("demo"), demo_players()
    with contextlib.ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder / "broker"))
        config = "[alerts.silent]\nenabled = false\n[scoring]\nidle_timeout_s = 600.0"
        names = [f"--name={player}={name}" for player, name in SEAT_NAMES.items()]
        agent = AgentProcess(folder / "agent", ["--mqtt", broker.url, "--fleet", *names], config)
        stack.callback(agent.stop)
        agent.wait_until_ready()
        config = central_prometheus(folder / "prometheus", [agent])
        server = stack.enter_context(prometheus(folder / "prometheus", config))
        agent.post([FLAT | {"player": name, "content": name} for name in [*AWKWARD, BACKTICKED]])
        for name, story in STORIES.items():
            agent.post([fields | {"player": name} for fields in story])
        for played_s in (10, 35):
            for samples in players.values():
                agent.post(b"\n".join(map(msgspec.json.encode, itertools.islice(samples, 20))))
            scraped = f'vrqoe_played_seconds_total{{player="simulated-flat"}} > {played_s}'
            wait_for(lambda scraped=scraped: server.value(scraped), 90)
        wait_for(lambda: server.query("player:vrqoe_stall:ratio5m"))
        yield server


@pytest.mark.parametrize("name", DASHBOARDS)
def test_every_query_returns_data_with_the_labels_that_it_shows(name, demo):
    [(up, _)] = demo.query("up")
    for panel, target in expressions(name):
        hosts = [up["instance"]] if name == "player" else [None, up["instance"]]
        for instance in hosts:
            queries = {interpolated(target["expr"], instance, player) for player in demo_players()}
            series = [one for query in queries for one in demo.query(query)]
            assert any(value == value for _, value in series), (panel["title"], target["expr"])
        shown = re.findall(r"\{\{(\w+)\}\}", target["legendFormat"])
        assert set(shown) <= {label for labels, _ in series for label in labels}


def test_perceive_is_shown_as_observed_and_as_predicted(demo):
    queries = [
        target["expr"] for _, target in expressions("player") if "source" in target["legendFormat"]
    ]
    assert queries
    for query in queries:
        series = demo.query(interpolated(query, player="simulated-tile-grid"))
        assert {labels["source"] for labels, _ in series} == {"observed", "predicted"}


def test_every_recording_rule_and_variable_has_data(demo):
    for rule in shipped("prometheus/rules/recording.yml")["groups"][0]["rules"]:
        wait_for(lambda rule=rule: demo.query(rule["record"]), what=rule["record"])
    for dashboard in DASHBOARDS.values():
        for variable in dashboard["templating"]["list"][1:]:
            assert choices(demo, variable)


def choices(server, variable):
    series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
    return server.get(f"/api/v1/label/{label}/values", **{"match[]": interpolated(series)})["data"]


@pytest.fixture(scope="module")
def tables(demo):
    """The rows of each table by its title, after Grafana's own transformations."""
    needs.npm_package("@grafana/data")
    panels = [panel for panel in DASHBOARDS["fleet"]["panels"] if panel["type"] == "table"]
    now = time.time()  # as in Grafana, all the queries are about one moment

    def result(target):
        answer = demo.get("/api/v1/query", query=interpolated(target["expr"]), time=now)
        return {"refId": target["refId"], "series": answer["data"]["result"]}

    given = json.dumps([p | {"results": list(map(result, p["targets"]))} for p in panels])
    command = [needs.program("node"), needs.ROOT / "tests/support/grafana_tables.mjs"]
    done = subprocess.run(command, input=given.encode(), capture_output=True, check=False)
    assert done.returncode == 0, done.stderr.decode()
    return json.loads(done.stdout)


def test_each_table_has_the_columns_that_it_styles_sorts_and_links_by(tables):
    assert {title: " ".join(rows[0]) for title, rows in tables.items()} == {
        "Worst players": "Name Player Host State link MOS",
        "Alerts firing": "Name Player Host Rule Cause link MOS",
        "Headsets": "Name Player Host link Battery Temperature",
        "Players over the period": "Name Player Host link MOS Watched Frozen Stalls",
        "Content over the period": "Content MOS Watched Frozen Stalls",
    }
    for panel in DASHBOARDS["fleet"]["panels"]:
        if panel["type"] == "table":
            pattern = r'(?:"byName", "options": "|"displayName": "|__data\.fields\.)(\w+)'
            assert set(re.findall(pattern, json.dumps(panel))) <= set(tables[panel["title"]][0])


@pytest.mark.parametrize(
    ("title", "key", "name", "others"),
    [
        ("Players over the period", "Player", "brief", [*AWKWARD, BACKTICKED]),
        ("Content over the period", "Content", "bad title", [*AWKWARD, "(unnamed)"]),
    ],
)
def test_a_viewing_between_two_scrapes_is_ranked_with_its_stall(tables, title, key, name, others):
    rows = {row[key]: row for row in tables[title]}
    assert len(rows) == len(tables[title])
    assert 1 < rows[name]["MOS"] < 2 < min(rows[other]["MOS"] for other in others)
    assert rows[name]["Frozen"] == pytest.approx(2 / 8)
    # increase() extrapolates from the last scrape.
    assert 1 <= rows[name]["Stalls"] < 2
    assert rows[name]["Watched"] == pytest.approx(8 * rows[name]["Stalls"], rel=0.2)


def test_a_stall_before_the_first_scrape_is_in_the_rules(demo):
    ratio = wait_for(lambda: demo.value('player:vrqoe_stall:ratio5m{player="frozen"}'))
    assert ratio == pytest.approx(40 / 60)


def test_a_player_has_one_alert_with_the_mos_of_its_own_session_or_none(tables, demo):
    rows = {row["Player"]: row for row in tables["Alerts firing"]}
    assert len(rows) == len(tables["Alerts firing"])
    assert len(demo.query('vrqoe_alert{player="frozen"}')) > 1
    assert (rows["frozen"]["Rule"], rows["stuck"]["Rule"]) == ("stalled", "stuck")
    assert rows["stuck"]["MOS"] is None
    assert rows["two sessions"]["MOS"] < 2 < demo.value('vrqoe_mos{player="two sessions"}')


def test_a_seat_has_its_name_and_a_lost_player_has_no_mos(tables):
    rows = {row["Player"]: row for row in tables["Worst players"]}
    assert (rows["simulated-stutter"]["Name"], rows["frozen"]["Name"]) == ("Seat 1", "")
    assert (rows["crashed"]["State"], rows["crashed"]["MOS"]) == ("lost", None)
    assert {row["Name"] for row in tables["Headsets"]} == {"Seat 1", "Seat 2"}


def test_the_fleets_losses_add_up_to_its_mos(demo):
    [lost] = [t["expr"] for _, t in expressions("fleet") if "vrqoe_mos_loss" in t["expr"]]
    mean = 'avg(vrqoe_mos and on (player) vrqoe_player_state{state!="ended"})'
    assert demo.value(f"sum({interpolated(lost)}) + {mean}") == pytest.approx(5)


def test_a_name_selects_its_own_player_or_is_neither_listed_nor_linked(demo, tables):
    listed = choices(demo, DASHBOARDS["player"]["templating"]["list"][-1])
    assert set(listed) == {*AWKWARD, *STORIES, *demo_players()}
    links = {row["Player"]: row["link"] for row in tables["Worst players"]}
    assert links == {name: name for name in listed if name != "brief"} | {BACKTICKED: ""}
    for name in AWKWARD:
        found = {
            labels["player"]
            for _, target in expressions("player")
            for labels, _ in demo.query(interpolated(target["expr"], player=name))
        }
        assert found == {name}
