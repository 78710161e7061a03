"""Recordings of real players, against what their video elements did."""

import json

import pytest

from tests.support import needs
from tests.support.cmcd import Collector, logged
from tests.support.scoring import score


def lines_of(name):
    return needs.shared(f"captures/{name}.jsonl").read_text(encoding="utf-8").splitlines()


def through_posts(lines):
    collector = Collector()
    for post in map(json.loads, lines):
        collector.post(post["body"], post["wall"])
    collector.playbacks.finish()
    return collector.samples


def true_stalls(name):
    """The length of each finished wait, other than at start-up or in a seek."""
    stalls, played, since = [], False, None
    for event in map(json.loads, lines_of(f"{name}.truth")):
        if event["ev"] == "waiting" and played and not event["seeking"]:
            since = event["wall"]
        elif event["ev"] == "playing":
            stalls += [] if since is None else [event["wall"] - since]
            played, since = True, None
    return stalls


def last_while_playing(samples):
    """hls.js ends in a stall that never closes."""
    return [estimate for estimate in score(samples) if estimate.state == "playing"][-1]


both_ways = pytest.mark.parametrize("collect", [through_posts, logged])


@both_ways
@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("dashjs-v2", 1),
        ("hlsjs-v2", 1),
        ("dashjs-v2-flaky", 0),
        ("dashjs-v2-batch-nokeys", 0),
        ("hlsjs-v2-batch-nokeys", 0),
    ],
)
def test_version_2(name, count, collect):
    last = last_while_playing(collect(lines_of(f"{name}.events")))
    assert last.stall_count == len(true_stalls(name)) == count
    assert last.stall_s == pytest.approx(sum(true_stalls(name)), abs=0.02)
    assert set(last.flags) <= {"resolution_assumed"}


@both_ways
def test_shaka_never_tells_its_state(collect):
    estimates = score(collect(lines_of("shaka-v2.events")))
    assert all("stalls_unknown" in estimate.flags for estimate in estimates)
    assert 1 <= estimates[-1].mos <= 5


@both_ways
def test_retries_count_nothing_twice(collect):
    lines = lines_of("dashjs-v2-flaky.events")
    once = list({json.loads(line)["body"]: line for line in lines}.values())
    accepted = [line for line in lines if json.loads(line)["status"] == 204]
    assert len(once) < len(lines)
    assert collect(lines) == collect(once) == collect(accepted)
    assert score(collect(lines))[-1].played_s == pytest.approx(21.03 - 1.55, abs=0.1)


@pytest.mark.parametrize("name", ["dashjs-v1-query", "hlsjs-v1-header"])
def test_version_1(name):
    last = score(logged(lines_of(f"{name}.requests")))[-1]
    assert [last.stall_s] == pytest.approx(true_stalls(name), abs=0.15)
    assert last.stall_count == 1
    assert "stalls_unknown" in last.flags


@pytest.mark.parametrize("name", ["dashjs-v1-query", "hlsjs-v1-header"])
def test_version_1_in_whole_seconds(name):
    requests = map(json.loads, lines_of(f"{name}.requests"))
    last = score(logged(json.dumps(r | {"wall": int(r["wall"])}) for r in requests))[-1]
    assert [last.stall_s] == pytest.approx(true_stalls(name), abs=1)
    assert last.stall_count == 1
