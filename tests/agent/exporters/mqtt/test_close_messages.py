"""Wherever a kill falls, every alert that was heard is resolved and every session summarised."""

import json
import shutil
import sqlite3

import pytest

from tests.support.scoring import FLAT, sample, scorer
from vrqoe.agent.config.settings import Config, MqttSettings
from vrqoe.agent.exporters.mqtt.mqtt_exporter import MqttExporter
from vrqoe.agent.exporters.mqtt.outbox import Outbox

STALLED = {"state": "stalled"}
SESSION = [FLAT, STALLED, STALLED, STALLED, {"state": "ended"}]


class Run:
    """A link with no history, whose sending thread is the test, one message at a time."""

    def __init__(self, folder, outbox_mb=1.0):
        config = Config(
            state_dir=str(folder), mqtt=MqttSettings("mqtt://127.0.0.1:1", outbox_mb=outbox_mb)
        )
        self.link, self.scorer, self.heard = MqttExporter(config, "h"), scorer(), []
        self.link._wake_due = True  # there is no thread to wake
        self.backlog = self.link._backlog
        self.backlog.open()
        self.link.attach(self.scorer)

    def play(self, samples):
        for fields in samples:
            self.scorer.score(sample(fields))

    def send(self, limit=10_000):
        while limit and (taken := self.backlog.take_for_sending(1)):
            self.heard.append((taken[0].kind, json.loads(taken[0].payload)))
            self.backlog.acknowledge(taken[0])
            limit -= 1

    def killed(self, folder):
        """The next run, on the files as they are at this instant."""
        shutil.copytree(self.backlog.path.parent, folder)
        self.backlog.close()
        after = Run(folder)
        after.link.tick()
        after.send()
        after.backlog.close()
        return after.heard


def of(kind, heard):
    return [message for its_kind, message in heard if its_kind == kind]


@pytest.mark.parametrize("saved", [False, True])
@pytest.mark.parametrize("scored", range(1, 6))
def test_a_kill_after_any_message(tmp_path, scored, saved):
    for sent in range(1, 9):
        run = Run(tmp_path / f"first-{sent}")
        run.play(SESSION[:scored])
        run.send(sent)
        if saved:
            run.backlog.save()
        heard = run.heard + run.killed(tmp_path / f"next-{sent}")
        statuses = {alert["status"] for alert in of("alert", heard)}
        assert statuses in (set(), {"firing", "resolved"})
        assert len({alert["id"] for alert in of("alert", heard)}) <= 1
        assert heard[-1][0] == "summary"
    assert bool(statuses) == (scored >= 3)


def test_the_summary_is_under_a_minute_old_and_is_sent_once(tmp_path):
    run = Run(tmp_path / "first")
    run.play([FLAT] * 150)
    run.send()
    (summary,) = of("summary", run.killed(tmp_path / "second"))
    assert (summary["reason"], summary["samples"]) == ("stopped", 121)
    assert Run(tmp_path / "second").killed(tmp_path / "third") == []


def test_what_the_history_has_announced_is_not_announced_again(tmp_path):
    run = Run(tmp_path)
    run.play([FLAT] * 5)
    run.send()
    run.backlog.close()
    after = Run(tmp_path)
    (hear,) = after.scorer.on_summary
    hear(run.scorer.sessions()[0].summary("stopped"))
    after.link.tick()
    after.send()
    after.backlog.close()
    assert [summary["samples"] for summary in of("summary", after.heard)] == [5]


def test_a_summary_sent_while_the_disk_was_full_is_not_sent_again(tmp_path, monkeypatch):
    def full(*_, **__):
        error = sqlite3.OperationalError("database or disk is full")
        error.sqlite_errorname = "SQLITE_FULL"
        raise error

    run = Run(tmp_path / "first")
    run.play(SESSION[:1])
    run.send()
    with monkeypatch.context() as patch:
        patch.setattr(Outbox, "add", full)
        run.play(SESSION[1:])
        run.send()
    run.backlog.save()
    assert len(of("summary", run.heard + run.killed(tmp_path / "next"))) == 1


def test_close_messages_leave_room_for_messages(tmp_path):
    run = Run(tmp_path / "first", outbox_mb=0.2)
    for number in range(400):
        run.play([FLAT | {"player": str(number)}])
        run.send()
    run.play(SESSION)
    run.backlog.save()
    assert not any(run.backlog.counts().dropped.values())
    assert len(of("summary", run.killed(tmp_path / "next"))) == 200_000 // 8000 + 1
