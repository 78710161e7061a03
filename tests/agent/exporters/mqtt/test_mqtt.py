"""The agent with the embedded broker."""

import asyncio
import contextlib
import threading

import pytest

from tests.support.broker import Subscriber
from tests.support.processes import free_port, wait_for
from tests.support.scoring import FLAT, score
from vrqoe.agent.demo.broker import embedded_broker


@contextlib.contextmanager
def broker(port=0):
    loop, context = asyncio.new_event_loop(), embedded_broker(port)
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        yield asyncio.run_coroutine_threadsafe(context.__aenter__(), loop).result(30)
        asyncio.run_coroutine_threadsafe(context.__aexit__(None, None, None), loop).result(30)
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()


@pytest.fixture
def port():
    with broker() as port:
        yield port


def mqtt(port):
    return f"--mqtt=mqtt://127.0.0.1:{port}"


def test_a_session_is_published_in_order_between_online_and_offline(start_agent, port):
    samples = [{"player": "hmd/1", **FLAT}] * 3 + [{"player": "hmd/1", "state": "stalled"}] * 3
    with Subscriber(port) as seen:
        agent = start_agent(mqtt(port))
        agent.post(samples)
        seen.wait_for("alert")
        assert agent.metric("vrqoe_mqtt_connected") == 1
        assert agent.stop() == 0
        wait_for(lambda: seen.statuses() == ["online", "offline"])

    assert [e["mos"] for e in seen.of("estimate")] == [e.mos for e in score(samples)]
    assert {a["status"] for a in seen.of("alert")} == {"firing", "resolved"}
    assert [(s["reason"], s["samples"]) for s in seen.of("summary")] == [("stopped", 6)]
    assert [m.topic for m in seen.messages[-2:]] == [
        "vrqoe/test/hmd%2F1/summary",
        "vrqoe/test/status",
    ]
    assert {m.qos for m in seen.messages} == {1}
    assert "Traceback" not in agent.log
    with Subscriber(port) as late:
        assert wait_for(lambda: late.messages)[0][:3] == ("vrqoe/test/status", b"offline", True)


def test_it_scores_with_the_broker_down_and_a_later_run_delivers(start_agent, tmp_path):
    port = free_port()
    flags = mqtt(port), f"--state-dir={tmp_path / 'state'}"
    first = start_agent(*flags)
    assert first.post([FLAT] * 250).json()["accepted"] == 250
    assert first.metric("vrqoe_mqtt_connected") == 0
    assert first.metric("vrqoe_mqtt_waiting") == 250
    first.wait_for_log("nothing listens there")
    assert first.stop() == 0
    assert first.log.count("nothing listens there") == 1
    assert "251 messages wait" in first.log

    with broker(port), Subscriber(port) as seen:
        second = start_agent(*flags)
        seen.wait_for("summary")
        seqs = [e["seq"] for e in seen.of("estimate")]
        assert seqs == list(range(seqs[0], seqs[0] + 250))
        wait_for(lambda: second.metric("vrqoe_mqtt_delivered_total") == 251)
        assert second.metric("vrqoe_mqtt_produced_total") == 251
        assert second.metric("vrqoe_mqtt_recovered_total") == 251
        assert second.metric("vrqoe_mqtt_waiting") == 0
        second.stop()


def test_samples_come_in_and_no_agents_output_does(start_agent, port):
    with Subscriber(port) as seen:
        seen.publish("headsets/old", {"player": "old", **FLAT}, retain=True)
        agent = start_agent(mqtt(port), "--subscribe=#", "--subscribe=headsets/+")
        other = start_agent(mqtt(port), "--host-id=other", config="mqtt.prefix = 'site/b'")
        other.post([{"player": "theirs", **FLAT}, {"player": "theirs", "state": "ended"}])
        seen.wait_for("summary")
        wait_for(lambda: seen.statuses() == ["online"] * 2)
        seen.publish("headsets/a", [{"player": "a", **FLAT}] * 2)
        seen.publish("headsets/a", b"{not json")
        seen.wait_for("estimate", 4)
        seen.publish("headsets/b", {"player": "b", **FLAT})  # behind the agent's own estimates
        seen.wait_for("estimate", 5)

        assert [s["player"] for s in agent.sessions()] == ["a", "b"]
        assert agent.metric("vrqoe_samples_total", collector="mqtt") == 3
        retained = agent.metric("vrqoe_samples_rejected_total", collector="mqtt", reason="repeat")
        assert retained >= 1  # amqtt sends it on connecting, and again on subscribing
        assert agent.metric("vrqoe_samples_received_total", collector="mqtt") == 4 + retained
        agent.wait_for_log("without the retain flag")
        agent.stop()
        other.stop()


def test_a_second_agent_on_a_directory_says_so_and_goes_on(start_agent, port, tmp_path):
    flags = mqtt(port), f"--state-dir={tmp_path / 'state'}"
    with Subscriber(port) as seen:
        first, second = start_agent(*flags), start_agent(*flags)
        second.wait_for_log("another agent is using it")
        second.post(FLAT)
        first.post(FLAT)
        seen.wait_for("estimate", 2)
    for agent, writable in ((first, 1), (second, 0)):
        assert agent.metric("vrqoe_mqtt_outbox_writable") == writable
        assert agent.metric("vrqoe_mqtt_connections_total") == 1
        agent.stop()
