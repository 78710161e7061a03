"""Brokers that retain nothing, hang up on messages or meter them."""

import asyncio
import contextlib
import itertools
import json
import time

import msgspec
import psutil
import pytest

from tests.support.broker import Mosquitto, Subscriber, doorman
from tests.support.processes import wait_for
from tests.support.scoring import FLAT, score
from vrqoe.agent.commands.check.broker import check_broker
from vrqoe.agent.config.settings import Config, MqttSettings
from vrqoe.agent.exporters.mqtt import connection_manager
from vrqoe.agent.exporters.mqtt.backlog import MessageBacklog
from vrqoe.agent.exporters.mqtt.mqtt_exporter import MqttExporter
from vrqoe.agent.exporters.mqtt.outbox import OutgoingMessage
from vrqoe.collectors.errors import InputError


@pytest.fixture
def broker(tmp_path, request):
    with Mosquitto(tmp_path / "broker", getattr(request, "param", "")) as broker:
        yield broker


@pytest.fixture
def seen(broker):
    with Subscriber(broker.port, "vrqoe/#") as seen:
        yield seen


@pytest.fixture
def configured(tmp_path, monkeypatch):
    monkeypatch.setattr(connection_manager, "_FIRST_BACK_OFF_S", 0.01)
    monkeypatch.setattr(connection_manager, "_MAX_BACK_OFF_S", 0.05)
    state = str(tmp_path / "state")
    return lambda url, **more: Config(host_id="h", state_dir=state, mqtt=MqttSettings(url, **more))


@contextlib.contextmanager
def publishing(config, changes):
    """A link that was given one estimate for each change. It yields a reader of its metrics."""
    link, (estimate,) = MqttExporter(config, config.host), score([FLAT])

    async def start():
        await link.start()
        for seq, change in enumerate(changes):
            link.publish("estimate", msgspec.structs.replace(estimate, seq=seq, **change), None)

    def metric(name):
        (family,) = (family for family in link.metrics() if family.name == f"vrqoe_mqtt_{name}")
        return sum(sample.value for sample in family.samples)

    with asyncio.Runner() as runner:
        runner.run(start())
        try:
            yield metric
        finally:
            runner.run(link.stop())


def first_heard(seen, count):
    wait_for(lambda: len({e["seq"] for e in seen.of("estimate")}) == count)
    return list(dict.fromkeys(e["seq"] for e in seen.of("estimate")))


@pytest.mark.parametrize("broker", ["retain_available false"], indirect=True)
def test_a_broker_that_retains_nothing_gets_a_plain_status_and_will(
    broker, seen, start_agent, configured
):
    agent = start_agent("--mqtt", broker.url)
    agent.post(FLAT)
    seen.wait_for("estimate")
    agent.process.kill()
    wait_for(lambda: seen.statuses() == ["online", "offline"])
    assert "the status is not retained" in agent.log
    assert "TLS" not in agent.log
    assert "will not be retained" in check_broker(configured(broker.url))


def test_a_broker_that_comes_back_mid_greeting_still_retains(broker, configured):
    messages = itertools.count()
    with (
        doorman(broker.port, lambda *_: next(messages) == 0) as url,
        publishing(configured(url), [{}]) as metric,
    ):
        wait_for(lambda: metric("delivered"))
        with Subscriber(broker.port) as late:
            assert wait_for(lambda: late.messages)[0][:3] == ("vrqoe/h/status", b"online", True)


@pytest.mark.parametrize("broker", ["max_packet_size 1200"], indirect=True)
def test_a_message_that_is_too_large_is_set_aside(broker, seen, start_agent, tmp_path):
    agent = start_agent("--mqtt", broker.url, "--state-dir", tmp_path / "state")
    samples = [dict(FLAT) for _ in range(9)]
    samples[4]["player"] = samples[4]["session"] = "€" * 128
    agent.post(samples)
    assert first_heard(seen, 8) == list(range(8))
    wait_for(lambda: agent.metric("vrqoe_mqtt_waiting") == 0)
    assert agent.metric("vrqoe_mqtt_refused_total") == 1
    assert agent.metric("vrqoe_mqtt_dropped_total", kind="estimate") == 1
    assert "set aside in" in agent.log
    assert "outbox_mb" not in agent.log
    kept = json.loads((tmp_path / "state/refused.jsonl").read_bytes())
    assert (kept["v"], kept["topic"]) == (1, f"vrqoe/test/{'€' * 128}/estimate")
    assert json.loads(kept["payload"])["session"] == "€" * 128


@pytest.mark.parametrize("broker", ["max_packet_size 400"], indirect=True)
def test_check_finds_a_limit_that_no_estimate_fits(broker, configured):
    with pytest.raises(InputError, match="max_packet_size"):
        check_broker(configured(broker.url))


def test_an_outbox_of_an_old_host_name_blocks_nothing_and_check_finds_it(broker, seen, configured):
    with doorman(broker.port, lambda topic, _: not topic.startswith("vrqoe/h/")) as url:
        config = configured(url)
        assert check_broker(config)
        backlog = MessageBacklog(config.state_path, 10**7)
        backlog.open()
        for number in range(3000):
            backlog.add(OutgoingMessage("estimate", f"vrqoe/old/p{number % 10}/estimate", b"{}"))
        backlog.close()
        with pytest.raises(InputError, match="the outbox has messages for vrqoe/old"):
            check_broker(config)
        with publishing(config, [{}] * 5) as metric:
            assert first_heard(seen, 5) == [0, 1, 2, 3, 4]
            assert metric("refused") == metric("dropped") == 3000
            assert metric("connections") < 10
        assert check_broker(config)


@pytest.mark.parametrize("carries", [0, 1, 2])
def test_a_broker_that_hangs_up_on_whatever_comes_is_an_outage(carries, broker, seen, configured):
    hang_ups = []

    def hangs_up_on(_topic, carried):
        if carried >= carries and len(hang_ups) < 15:
            hang_ups.append(carried)
            return True
        return False

    with doorman(broker.port, hangs_up_on) as url, publishing(configured(url), [{}] * 30) as metric:
        assert first_heard(seen, 30) == list(range(30))
        assert (len(hang_ups), metric("refused")) == (15, 0)


def test_a_subscriber_that_stops_while_the_broker_is_frozen_ends_offline(broker, seen, configured):
    config, process = configured(broker.url, fleet=True), psutil.Process(broker.process.pid)
    with publishing(config, []) as metric:
        wait_for(lambda: metric("connected"))
        process.suspend()
    process.resume()
    wait_for(lambda: seen.statuses()[-1:] == ["offline"])


def test_a_cap_paces_messages_and_loses_none(broker, seen, configured):
    with publishing(configured(broker.url, messages_per_s=50), [{}] * 60):
        began = time.monotonic()

        def all_came():
            count = len(seen.of("estimate"))
            assert count <= 10 + 50 * (time.monotonic() - began)
            return count == 60

        wait_for(all_came, timeout_s=8)
    assert first_heard(seen, 60) == list(range(60))


def test_a_cap_that_would_hold_alerts_back_is_told(broker, configured, caplog):
    with publishing(configured(broker.url, messages_per_s=1), [{}] * 100):
        wait_for(lambda: "and so does an alert" in caplog.text)


@pytest.mark.slow
@pytest.mark.parametrize("broker", ["max_qos 0"], indirect=True)
def test_a_broker_without_qos_1_is_not_taken_for_one_that_wants_tls(broker, configured):
    with pytest.raises(InputError, match="allows QoS 1"):
        check_broker(configured(broker.url))
