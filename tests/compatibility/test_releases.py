"""The two promises. Each folder here was written by the release that it is named after.

Never edit one. A release that adds a stored format or a public name adds a folder.
"""

import contextlib
import hashlib
import importlib
import json
import shutil
import sqlite3
from pathlib import Path
from typing import get_args
from urllib.parse import unquote

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support import surface
from tests.support.broker import Mosquitto, Subscriber
from tests.support.processes import free_port, vrqoe, wait_for
from vrqoe.agent import Alert, Config, Estimate, Scorer
from vrqoe.agent.commands.service.manager import load_launch_settings
from vrqoe.agent.estimate import Flag
from vrqoe.collectors import Sample
from vrqoe.collectors.sample import SourceFlag


def stored(name):
    """Parametrise `path` over the releases that wrote a file of this name."""
    paths = sorted(Path(__file__).parent.glob(f"*/{name}"))
    assert paths
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.parent.name)


RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def released(release):
    return json.loads((release / "surface.json").read_text())


@pytest.fixture
def state(tmp_path):
    (tmp_path / "state").mkdir()
    return tmp_path / "state"


def score(release, output, *flags):
    flags += ("--config", release / "vrqoe.toml", "--output", output)
    done = vrqoe("score", release / "recording.jsonl", *flags)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def json_lines(path):
    return [json.loads(line) for line in path.read_bytes().splitlines()]


def assert_holds(new, old, where):
    """`new` may have more fields than `old`, and no other difference."""
    if isinstance(old, dict):
        for name, value in old.items():
            assert_holds(new[name], value, f"{where}.{name}")
    elif isinstance(old, list):
        for index, pair in enumerate(zip(new, old, strict=True)):
            assert_holds(*pair, f"{where}[{index}]")
    else:
        assert abs(new - old) <= 1e-9 if isinstance(old, float) else new == old, where


def test_stored_files_give_the_released_estimates(release):
    """The configuration names the catalogue, the coefficient files and the trees."""
    new = [json.loads(line) for line in score(release, "jsonl", "--headline", "papers")]
    assert_holds(new, json_lines(release / "estimates.jsonl"), "estimates")


@stored("default_estimates.jsonl")
def test_the_default_headline_gives_the_released_estimates(path):
    new = [json.loads(line) for line in score(path.parent, "jsonl")]
    assert_holds(new, json_lines(path), "estimates")


@stored("refit")
def test_a_labs_coefficient_files_give_the_released_estimates(path):
    flags = [f"--coefficients={file}" for file in path.glob("*.json")]
    done = vrqoe("score", path / "samples.jsonl", "--host-id=lab", "--output=jsonl", *flags)
    new = [json.loads(line) for line in done.stdout.splitlines()]
    assert_holds(new, json_lines(path / "estimates.jsonl"), "estimates")


def test_new_csv_columns_come_after_the_released_ones(release, released):
    assert (score(release, "csv")[0] + ",").startswith(released["csv_header"] + ",")


def test_every_flag_remains(released):
    for command, flags in released["flags"].items():
        assert set(flags.split()) <= set(surface.flags(command)), command


def test_every_field_remains(released):
    fields = surface.fields()
    for name, old in released["fields"].items():
        assert set(old.split()) <= set(fields[name]), name


def test_estimates_have_no_flag_that_a_released_fleet_agent_would_refuse():
    released = """stalls_unknown resolution_assumed simulated gap viewport_assumed extrapolated
        display_assumed distance_assumed quality_unknown picture_assumed"""
    assert {flag for group in get_args(Flag) for flag in get_args(group)} == set(released.split())
    estimate = Scorer().score(Sample(state="stalled", flags=get_args(SourceFlag)))
    assert set(estimate.flags) <= set(released.split())
    assert (estimate.native, estimate.disconnected) == (True, True)


def test_every_route_and_metric_remains(release, released, start_agent, tmp_path):
    agent = start_agent(
        *("--config", release / "vrqoe.toml", "--record", tmp_path / "recording"),
        *("--mqtt", f"mqtt://127.0.0.1:{free_port()}"),
    )
    assert agent.post((release / "recording.jsonl").read_bytes()).json()["rejected"] == 0
    assert released["metrics"].items() <= surface.metrics(agent).items()
    for route in released.get("routes", ("/", "/ready", "/vrqoe.js", "/v1/sessions")):
        assert agent.get(route).status == 200, route
    assert agent.post(b'sid="a",sta=p,e=t,v=2', "/v1/cmcd").status < 300


def series(text):
    return {
        (sample.name, *sorted(sample.labels.items())): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


@stored("metrics.txt")
def test_the_recording_gives_the_released_metrics(path, start_agent, tmp_path):
    agent = start_agent(
        *("--config", path.with_name("vrqoe.toml"), "--host-id", "venue"),
        *("--record", tmp_path / "recording", "--mqtt", f"mqtt://127.0.0.1:{free_port()}"),
    )
    agent.post(path.with_name("recording.jsonl").read_bytes())
    agent.get("/metrics")  # a first scrape shows new counters at zero
    new = series(agent.get("/metrics").body.decode())
    depends_on_the_run = ("process_", "vrqoe_mqtt_", "vrqoe_history_", "vrqoe_connections")
    for key, value in series(path.read_text(encoding="utf-8")).items():
        assert key in new
        assert key[0].startswith(depends_on_the_run) or new[key] == pytest.approx(value), key


def test_the_outbox_is_delivered_whole(release, start_agent, state, tmp_path):
    """Its messages come first, and then those that close what a killed agent left open."""
    outbox = shutil.copy(release / "outbox.db", state)
    with contextlib.closing(sqlite3.connect(outbox)) as db:
        waiting = db.execute("SELECT topic, payload FROM messages ORDER BY id").fetchall()
        closing = []
        if db.execute("SELECT 1 FROM sqlite_master WHERE name = 'debts'").fetchone():
            closing = db.execute("SELECT topic, payload FROM debts").fetchall()
            assert {topic.rpartition("/")[2] for topic, _ in closing} == {"alert", "summary"}
    assert {topic.rpartition("/")[2] for topic, _ in waiting} == {"estimate", "alert", "summary"}
    _, host, player, _ = waiting[0][0].split("/")
    with Mosquitto(tmp_path / "broker") as broker, Subscriber(broker.port, "+/+/+/+") as seen:
        agent = start_agent("--mqtt", broker.url, "--state-dir", state, "--host-id", host)
        agent.post({"player": unquote(player)})
        wait_for(lambda: len(seen.messages) > len(waiting) + len(closing))
    *old, new = [(message.topic, message.payload) for message in seen.messages]
    assert old[: len(waiting)] == waiting
    assert sorted(old[len(waiting) :]) == sorted(closing)
    assert new[0] == waiting[0][0]  # today's topic is the released one


@stored("history.db")
def test_the_history_opens_whole(path, start_agent, state):
    """The agent that wrote it was killed, with its last session open and an alert firing."""
    shutil.copy(path, state)
    agent = start_agent("--config", path.with_name("vrqoe.toml"), "--state-dir", state)
    agent.post([{"player": "new"}, {"player": "new", "state": "ended"}])
    *ended, left_open = json_lines(path.with_name("history.jsonl"))

    def summaries():
        found = {summary["player"]: summary for summary in agent.get("/v1/history").json()}
        return "new" in found and found

    kept = wait_for(summaries)
    for summary in ended:
        assert_holds(kept[summary["player"]], summary, summary["player"])
    for field in ("reason", "started_ts", "alerts", "content"):
        assert kept[left_open["player"]][field] == left_open[field]
    ranking = agent.get("/v1/history?by=content").json()
    sessions = {row["content"]: row["sessions"] for row in ranking}
    assert (sessions["reef"], sessions["Café"]) == (3, 1)


@stored("bookmark.json")
def test_a_followed_log_goes_on_from_its_bookmark(path, start_agent, state, tmp_path):
    log = tmp_path / "player.csv"
    log.write_bytes(path.with_name("followed.csv").read_bytes() + b"kiosk,5,5000,1920,1080\n")
    (state / "followed").mkdir()
    name = hashlib.sha256(bytes(log)).hexdigest()[:16]
    shutil.copy(path, state / "followed" / f"{name}.json")
    agent = start_agent("--follow", log, "--state-dir", state)
    [estimate] = wait_for(agent.sessions)
    assert (estimate["player"], estimate["played_s"]) == ("kiosk", 1)


@stored("refused.jsonl")
def test_refused_messages_are_added_to_in_the_released_form(path, start_agent, state, tmp_path):
    refused = Path(shutil.copy(path, state))
    with Mosquitto(tmp_path / "broker", "max_packet_size 1400") as broker:
        agent = start_agent("--mqtt", broker.url, "--state-dir", state)
        agent.post([{"player": "€" * 128, "session": "€" * 128}, *[{"player": "p"}] * 8])
        wait_for(lambda: refused.read_bytes().count(b"\n") > 1)
    old, new, *_ = json_lines(refused)
    assert [old] == json_lines(path)
    assert (new.keys(), new["v"]) == (old.keys(), old["v"])


@stored("service.json")
def test_the_windows_services_settings_are_read(path):
    flags = ["--quest", "--config", r"C:\VR\vrqoe.toml"]
    assert load_launch_settings(path) == (flags, {"VRQOE_LOG_LEVEL": "debug"}, r"C:\VR")


@pytest.mark.parametrize(
    "name",
    [
        *(f"agent.{name}" for name in ("Alert", "Config", "Estimate", "Scorer", "Summary")),
        *(f"collectors.{name}" for name in ("Sample", "SampleError", "client.Client")),
    ],
)
def test_public_names_keep_their_paths(name):
    module, _, attribute = name.rpartition(".")
    assert getattr(importlib.import_module(f"vrqoe.{module}"), attribute).__name__ == attribute


def test_structs_can_still_be_built_by_position():
    """New fields go last, with a default."""
    for struct, last, place in (
        (Sample, "v", 24),
        (Estimate, "predicted", 23),
        (Alert, "message", 10),
        (Config, "limits", 11),
    ):
        assert struct.__struct_fields__.index(last) == place
        assert len(struct.__struct_defaults__) >= len(struct.__struct_fields__) - place - 1
