"""A fleet agent's history equals its hosts' own, whatever the broker dropped."""

import asyncio
import contextlib
import shutil
import time

import msgspec
import pytest

from tests.support.broker import Mosquitto, Subscriber, doorman
from tests.support.history import fill, kept_in, sql, until
from tests.support.needs import ROOT
from tests.support.scoring import FLAT, sample, stream
from vrqoe.agent.config.settings import Config
from vrqoe.agent.exporters.history.history_exporter import HistoryExporter
from vrqoe.agent.exporters.history.notes import missing_data_notes
from vrqoe.agent.exporters.history.query import HistoryQuery
from vrqoe.agent.exporters.mqtt import connection_manager
from vrqoe.agent.exporters.mqtt.mqtt_exporter import MqttExporter
from vrqoe.agent.exporters.sync import requester
from vrqoe.agent.exporters.sync.requester import SyncRequester
from vrqoe.agent.exporters.sync.responder import SyncResponder
from vrqoe.agent.sessions.fleet import Fleet
from vrqoe.agent.sessions.scorer import Scorer


class InProcessAgent:
    """Without `answers` it is a host of the release before, or one behind an older ACL."""

    def __init__(self, folder, host, url, fleet=False, answers=True, **settings):
        mqtt = {"url": url, "fleet": fleet}
        settings |= {"host_id": host, "state_dir": str(folder / host), "mqtt": mqtt}
        config = msgspec.convert(settings, Config)
        self.host, self.path, self.scorer = host, folder / host / "history.db", Scorer(config)
        self.fleet = Fleet(config) if fleet else None
        self.mqtt = MqttExporter(config, host, fleet=self.fleet)
        self.history = HistoryExporter(config, self.fleet)
        self.outputs = [self.mqtt]
        self.outputs += [SyncResponder(self.mqtt, self.history)] if answers else []
        self.outputs += [SyncRequester(self.mqtt, self.history, self.fleet)] if fleet else []
        self.outputs.append(self.history)

    async def __aenter__(self):
        for output in self.outputs:
            await output.start()
            output.attach(self.scorer)
        await until(lambda: self.metric("connected"))
        return self

    async def __aexit__(self, *_):
        for output in self.outputs:
            await output.stop_receiving()
        self.scorer.close()
        for output in reversed(self.outputs):
            await output.stop()

    def send(self, times=1, **fields):
        for _ in range(times):
            self.scorer.score(sample(FLAT | fields), time.time())

    def play(self, name):
        """Two titles, and a freeze that raises an alert."""
        self.send(3, player=name, content="advert", video=stream(300, 640, 360))
        self.send(3, player=name, content="feature")
        self.send(3, player=name, content="feature", state="stalled")
        self.send(player=name, state="ended")

    def metric(self, name):
        return next(m.samples[0].value for m in self.mqtt.metrics() if m.name.endswith(name))

    async def published(self):
        await until(lambda: not self.metric("waiting"))

    def sessions_of(self, host):
        kept = kept_in(self.path, host=host.host)
        found = [msgspec.json.encode([k.summary, k.alerts, k.curve, k.titles]) for k in kept]
        return sorted(found)

    async def has_all_of(self, host, count):
        def is_equal():
            own = host.sessions_of(host)
            return len(own) == count and self.sessions_of(host) == own

        async with asyncio.timeout(60):
            while not await asyncio.to_thread(is_equal):
                await asyncio.sleep(0.1)

    def notes(self):
        return " ".join(missing_data_notes(self.history.reader(), HistoryQuery()))


@pytest.fixture
def broker(tmp_path, monkeypatch):
    monkeypatch.setattr(connection_manager, "_FIRST_BACK_OFF_S", 0.02)
    monkeypatch.setattr(connection_manager, "_MAX_BACK_OFF_S", 0.1)
    monkeypatch.setattr(requester, "FIRST_RETRY_S", 0.2)
    with Mosquitto(tmp_path / "broker", queue=25) as running:
        yield running


@pytest.fixture
def agent(tmp_path, broker):
    return lambda host, url=broker.url, **more: InProcessAgent(tmp_path, host, url, **more)


async def test_an_absence_longer_than_the_queue_loses_nothing_and_repeats_nothing(agent):
    async with agent("lab/2") as host:
        async with agent("desk", fleet=True) as desk:
            host.play("heard")
            host.send(5, player="in progress", content="first")
            await until(lambda: desk.sessions_of(host))
        for number in range(8):
            host.play(f"missed {number}")
        host.send(5, player="in progress", content="second")
        await host.published()
        async with agent("desk", fleet=True) as desk:
            host.send(player="in progress", state="ended")
            await desk.has_all_of(host, 10)
    assert desk.sessions_of(host) == host.sessions_of(host)
    assert desk.notes() == ""


async def test_the_sessions_that_a_stopping_host_ends_are_copied(agent):
    async with agent("desk", fleet=True) as desk:
        async with agent("lab") as host:
            host.play("first")
            await desk.has_all_of(host, 1)
            host.send(40, player="cut short")
        await desk.has_all_of(host, 2)
    assert desk.notes() == ""


async def test_a_copy_is_named_by_its_host_or_else_by_the_fleet_agent(agent):
    async with agent("lab", names={"a": "Seat 1"}) as host:
        host.play("a")
        host.play("b")
        await host.published()
        async with agent("desk", fleet=True, names={"a": "Booth", "b": "Seat 2"}) as desk:
            await until(lambda: len(kept_in(desk.path)) == 2)
    assert [kept.summary.name for kept in kept_in(desk.path)] == ["Seat 1", "Seat 2"]


async def test_the_shipped_acl_lets_the_fleet_agent_catch_up(agent, tmp_path):
    users, acl = {"lab": "word", "fleet": "word"}, (ROOT / "deploy/mosquitto/acl").read_text()
    with Mosquitto(tmp_path / "guarded", users=users, acl=acl) as broker:
        async with agent("lab", broker.url.replace("//", "//lab:word@")) as host:
            host.play("missed")
            await host.published()
            url = broker.url.replace("//", "//fleet:word@")
            async with agent("fleet", url, fleet=True) as desk:
                await desk.has_all_of(host, 1)


async def test_a_long_history_comes_in_pages_and_survives_a_broker_that_is_killed(
    agent, broker, tmp_path
):
    fill(tmp_path / "lab", 500, host="lab")
    async with agent("lab") as host, agent("desk", fleet=True) as desk:
        await until(lambda: kept_in(desk.path))
        broker.kill()
        await asyncio.to_thread(broker.start)
        await until(lambda: sql(desk.path, "SELECT 1 FROM hosts WHERE complete_ts"))
    assert [k.summary for k in kept_in(desk.path)] == [k.summary for k in kept_in(host.path)]


async def test_a_host_that_cannot_answer_is_heard_and_then_replaced_by_its_own_record(agent):
    async with agent("desk", fleet=True) as desk:
        async with agent("old", answers=False) as host:
            await until(lambda: desk.fleet.hosts)
            host.play("a")
            [heard] = await until(lambda: kept_in(desk.path))
        assert [title.content for title in heard.titles] == ["advert", "feature"]
        assert heard.summary.contents == ("advert", "feature")
        assert "The record of old may be incomplete" in desk.notes()
        async with agent("old") as host:
            await desk.has_all_of(host, 1)
    assert ([kept.id for kept in kept_in(desk.path)], desk.notes()) == ([heard.id], "")


async def test_a_host_that_cannot_answer_is_named_though_none_of_its_sessions_was_heard(agent):
    async with agent("old", answers=False) as host:
        host.play("missed")
        await host.published()
        async with agent("desk", fleet=True) as desk:
            await until(lambda: "The record of old may be incomplete" in desk.notes())
    assert kept_in(desk.path) == []


async def test_many_missed_alerts_are_all_known_before_the_next_poll(agent, monkeypatch):
    monkeypatch.setattr(requester, "POLL_S", 600)
    async with agent("lab") as host:
        for number in range(50):
            host.send(player=str(number))
            host.send(3, player=str(number), state="stalled")
        await host.published()
        assert len(host.mqtt.firing_alerts) >= 50
        async with agent("desk", fleet=True) as desk:
            await until(
                lambda: set(desk.fleet.firing_alert_ids("lab")) == set(host.mqtt.firing_alerts)
            )


async def test_alerts_are_as_on_the_host_whatever_was_missed(agent, broker):
    def firing():
        return {a.id for player in desk.fleet.players.values() for a in player.firing.values()}

    async with agent("lab") as host:
        host.send(3, player="lost")
        host.send(player="lost", state="ended", flags=["disconnected"])
        await host.published()
        async with agent("desk", fleet=True) as desk:
            heard = []
            desk.fleet.on_alert.append(heard.append)
            await until(lambda: firing() == set(host.mqtt.firing_alerts))
            assert desk.fleet.players["lab", "lost"].estimate.state == "ended"
            with pytest.MonkeyPatch.context() as patch:  # the broker acknowledges it, and dies
                patch.setattr(host.mqtt, "publish", lambda *_: None)
                host.scorer.dismiss("lost")
            broker.kill()
            await asyncio.to_thread(broker.start)
            await until(lambda: not firing())
    assert [(alert.rule, alert.status) for alert in heard] == [
        ("disconnected", "firing"),
        ("disconnected", "resolved"),
    ]


async def test_what_a_host_deleted_before_it_was_copied_is_said(agent, tmp_path):
    fill(tmp_path / "lab", 14, host="lab")
    async with agent("lab", history={"days": 3.2}) as host:
        await until(lambda: len(kept_in(host.path)) == 6)
        async with agent("desk", fleet=True) as desk:
            await desk.has_all_of(host, 6)
    assert "The record of lab is incomplete: sessions from" in desk.notes()
    sql(desk.path, "UPDATE hosts SET complete_ts = complete_ts - 600")
    assert "There is no word from lab (since" in desk.notes()


async def test_a_new_file_on_either_side_is_copied_from_its_start(agent, tmp_path):
    async with agent("desk", fleet=True) as desk:
        for name in ("before", "after"):
            shutil.rmtree(tmp_path / "lab", ignore_errors=True)
            async with agent("lab") as host:
                host.play(name)
                await until(lambda name=name: kept_in(desk.path, player=name))
    assert len(kept_in(desk.path)) == 2
    desk.path.write_bytes(b"damaged" * 1000)
    async with agent("lab") as host, agent("desk", fleet=True) as desk:
        await desk.history.read_sync_cursor("lab")  # which waits for the new file
        await desk.has_all_of(host, 1)


async def test_a_host_that_nobody_asks_publishes_only_what_it_did_before(agent, broker):
    with Subscriber(broker.port) as seen:
        async with agent("lab") as host:
            for junk in (b"{", b'{"type":"sync-request","v":9}'):
                await asyncio.to_thread(seen.publish, "vrqoe/lab/sync-request", junk)
            host.send(state="ended")
        await until(lambda: "offline" in seen.statuses())
    kinds = {message.topic.rpartition("/")[2] for message in seen.messages}
    assert kinds == {"status", "estimate", "summary", "sync-request"}


async def test_a_broker_that_hangs_up_on_answers_still_gets_everything_else(agent, broker, caplog):
    with contextlib.ExitStack() as stack:
        url = stack.enter_context(doorman(broker.port, lambda topic, _: topic.endswith("/sync")))
        async with agent("desk", fleet=True) as desk, agent("lab", url) as host:
            await until(lambda: caplog.text.count("hangs up on the fleet's sync messages"))
            host.play("a")
            await until(lambda: kept_in(desk.path))
            await host.published()
    assert host.metric("refused") == 0
