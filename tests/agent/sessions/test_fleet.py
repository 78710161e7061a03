import contextlib
import json
import sqlite3
import time
from pathlib import Path

import msgspec
import pytest

from tests.support.scoring import FLAT, sample, scorer
from vrqoe.agent.config.settings import Config, ResourceLimitSettings
from vrqoe.agent.exporters.mqtt.topics import KINDS, TopicNames
from vrqoe.agent.sessions import fleet as module
from vrqoe.agent.sessions.fleet import Fleet

RELEASED = Path(__file__).parents[2] / "compatibility/343753d/outbox.db"


def published(host, player="hmd/1"):
    """What an agent says of a session that plays, stalls until an alert fires, and ends."""
    scoring, messages = scorer(host_id=host), []
    for kind in KINDS:
        topic = TopicNames("site/vrqoe", host).player_topic(player, kind)
        getattr(scoring, f"on_{kind}").append(
            lambda message, topic=topic: messages.append((topic, msgspec.json.encode(message)))
        )
    for fields in [FLAT] * 2 + [{"state": "stalled"}] * 3:
        scoring.score(sample({"player": player, **fields}))
    playing = messages[:]
    scoring.close()
    return playing, messages[len(playing) :]


def fleet_and_heard(**settings):
    fleet, heard = Fleet(Config(host_id="own", **settings)), []
    for kind in KINDS:
        getattr(fleet, f"on_{kind}").append(heard.append)
    return fleet, heard


def take(fleet, messages):
    for message in messages:
        fleet.receive_mqtt_message(*message)


def test_another_hosts_session_is_heard_once_and_its_own_never():
    (fleet, heard), (playing, ending) = fleet_and_heard(), published("lab/2")
    take(fleet, [*playing, *published("own")[0], *playing])
    player = fleet.players["lab/2", "hmd/1"]
    assert player.estimate.state == "stalled"
    assert "stalled" in {alert.rule for alert in player.firing.values()}
    take(fleet, ending * 2)
    assert (player.estimate.reason, player.firing) == ("stopped", {})
    assert [msgspec.json.encode(m) for m in heard] == [p for _, p in playing + ending]
    assert +fleet.messages == {"accepted": len(heard), "repeat": len(heard)}
    assert list(fleet.hosts) == ["lab/2"]


def test_the_releases_messages_are_read():
    fleet, heard = fleet_and_heard()
    with contextlib.closing(sqlite3.connect(f"{RELEASED.as_uri()}?immutable=1", uri=True)) as db:
        take(fleet, db.execute("SELECT topic, payload FROM messages"))
    assert [type(m).__name__ for m in heard] == ["Estimate"] * 2 + ["Alert"] * 2 + ["Summary"]


def test_a_status_is_kept_until_it_is_cleared():
    fleet, heard = fleet_and_heard()
    take(fleet, [("vrqoe/a/status", b"online"), *published("a")[0]])
    assert fleet.hosts["a"].online
    fleet.receive_mqtt_message("vrqoe/a/status", b"offline")
    assert not fleet.hosts["a"].online
    fleet.receive_mqtt_message("vrqoe/a/status", b"")
    assert not fleet.hosts
    assert not fleet.players
    assert (heard[-1].status, heard[-1].reason) == ("resolved", "expired")


@pytest.mark.parametrize(
    ("change", "result"),
    [
        ({"v": 2, "mos": "of another shape"}, "newer"),
        ({"a_field_of_next_year": 1}, "accepted"),
        ({"mos": 7}, "bad"),
        ({"played_s": 1e308}, "bad"),
        ({"ts": -1e300}, "bad"),
        ({"host": "forged"}, "bad"),
        ({"session": "x" * 40_000}, "bad"),
        (b"\xff", "bad"),
        (b"[]", "bad"),
        (b'{"x":' + b"[" * 20_000, "bad"),
        (b"", "bad"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_or_newer_message_is_counted_and_skipped(change, result):
    (fleet, heard), (topic, payload) = fleet_and_heard(), published("a")[0][0]
    if isinstance(change, dict):
        change = json.dumps(json.loads(payload) | change).encode()
    fleet.receive_mqtt_message(topic, change)
    assert +fleet.messages == {result: 1}
    assert len(heard) == len(fleet.players) == (result == "accepted")


def test_it_is_bounded_and_swept(monkeypatch):
    monkeypatch.setattr(module, "MAX_HOSTS", 2)
    fleet, _ = fleet_and_heard(limits=ResourceLimitSettings(players=2))
    for host, player in ("ap", "aq", "bp", "cp"):
        fleet.receive_mqtt_message(*published(host, player)[0][0])
    assert list(fleet.players) == [("a", "q"), ("b", "p")]
    assert fleet.messages["limit"] == 1
    fleet.receive_mqtt_message("vrqoe/b/status", b"offline")
    fleet.forget_stale_players_and_hosts()
    assert len(fleet.players) == len(fleet.hosts) == 2
    fleet.players["a", "q"].heard_at -= 121
    fleet.hosts["b"].changed_ts = time.time() - 86401
    fleet.forget_stale_players_and_hosts()
    assert (list(fleet.hosts), list(fleet.players)) == (["a"], [])
