"""The two promises. Each folder here was written by the release that it is named after.

Never edit one. A release that adds a stored format or a public name adds a folder.
"""

import contextlib
import importlib
import json
import shutil
import sqlite3
from pathlib import Path

import pytest

from tests.support import surface
from tests.support.broker import Mosquitto, Subscriber
from tests.support.processes import free_port, vrqoe, wait_for
from vrqoe.agent import Alert, Config, Estimate
from vrqoe.collectors import Sample

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def released(release):
    return json.loads((release / "surface.json").read_text())


def score(release, output):
    flags = ["--config", release / "vrqoe.toml", "--headline", "papers", "--output", output]
    done = vrqoe("score", release / "recording.jsonl", *flags)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def assert_holds(new, old, where):
    """`new` may have more fields than `old`, and no other difference."""
    if isinstance(old, dict):
        for name, value in old.items():
            assert_holds(new[name], value, f"{where}.{name}")
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_holds(*pair, where)
    else:
        assert abs(new - old) <= 1e-9 if isinstance(old, float) else new == old, where


def test_stored_files_give_the_released_estimates(release):
    """The configuration names the catalogue, the coefficient files and the trees."""
    old = (release / "estimates.jsonl").read_text().splitlines()
    for line, pair in enumerate(zip(score(release, "jsonl"), old, strict=True), 1):
        assert_holds(*map(json.loads, pair), f"line {line}")


def test_new_csv_columns_come_after_the_released_ones(release, released):
    assert (score(release, "csv")[0] + ",").startswith(released["csv_header"] + ",")


def test_every_flag_remains(released):
    for command, flags in released["flags"].items():
        assert set(flags.split()) <= set(surface.flags(command)), command


def test_every_field_remains(released):
    fields = surface.fields()
    for name, old in released["fields"].items():
        assert set(old.split()) <= set(fields[name]), name


def test_every_route_and_metric_remains(release, released, start_agent, tmp_path):
    agent = start_agent(
        *("--config", release / "vrqoe.toml", "--record", tmp_path / "recording"),
        *("--mqtt", f"mqtt://127.0.0.1:{free_port()}"),
    )
    assert agent.post((release / "recording.jsonl").read_bytes()).json()["rejected"] == 0
    assert released["metrics"].items() <= surface.metrics(agent).items()
    for route in ("/", "/ready", "/vrqoe.js", "/v1/sessions"):
        assert agent.get(route).status == 200, route
    assert agent.post(b'sid="a",sta=p,e=t,v=2', "/v1/cmcd").status < 300


def test_the_outbox_is_delivered_whole(release, start_agent, tmp_path):
    (tmp_path / "state").mkdir()
    outbox = shutil.copy(release / "outbox.db", tmp_path / "state")
    with contextlib.closing(sqlite3.connect(outbox)) as db:
        stored = db.execute("SELECT topic, payload FROM messages ORDER BY id").fetchall()
    assert {topic.rpartition("/")[2] for topic, _ in stored} == {"estimate", "alert", "summary"}
    with Mosquitto(tmp_path / "broker") as broker, Subscriber(broker.port, "+/+/+/+") as seen:
        agent = start_agent("--mqtt", broker.url, "--state-dir", tmp_path / "state")
        agent.post({"player": "hmd/1"})
        wait_for(lambda: len(seen.messages) > len(stored))
    *old, new = [(message.topic, message.payload) for message in seen.messages]
    assert old == stored
    assert new[0] == stored[0][0]  # today's topic is the released one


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
