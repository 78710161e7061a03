import asyncio

import msgspec

from tests.support.broker import Mosquitto, Subscriber
from tests.support.processes import wait_for
from tests.support.scoring import FLAT, sample, score, scorer
from vrqoe.agent.commands.check.broker import check_broker
from vrqoe.agent.config.settings import Config, MqttSettings
from vrqoe.agent.exporters.mqtt.mqtt_exporter import MqttExporter
from vrqoe.agent.sessions.fleet import Fleet


async def test_other_hosts_are_heard_and_not_published_again(tmp_path):
    def configured(host, **more):
        return Config(
            host_id=host, state_dir=str(tmp_path / host), mqtt=MqttSettings(broker.url, **more)
        )

    async def started(config, fleet=None):
        link, scoring = MqttExporter(config, config.host, fleet=fleet), scorer(host_id=config.host)
        await link.start()
        link.attach(scoring)
        scoring.score(sample({"player": "p", **FLAT}))
        return link, scoring

    async def until(condition):
        await asyncio.to_thread(wait_for, condition)

    with Mosquitto(tmp_path / "broker") as broker, Subscriber(broker.port) as seen:
        config, summaries = configured("desk", fleet=True), []
        fleet = Fleet(config)
        fleet.on_summary.append(summaries.append)
        desk, _ = await started(config, fleet)
        await until(seen.statuses)
        lab, scoring = await started(configured("lab/2"))
        await until(lambda: fleet.players)
        assert list(fleet.players) == [("lab/2", "p")]
        assert fleet.hosts["lab/2"].online
        assert "Other hosts seen: 1" in await asyncio.to_thread(check_broker, config)

        await desk.stop()  # the broker keeps what it misses
        scoring.close()
        await lab.stop()
        desk, _ = await started(config, fleet)
        await until(lambda: summaries and not fleet.hosts["lab/2"].online)
        await desk.stop()
        await until(lambda: seen.statuses().count("offline") == 3)
    assert [e["host"] for e in seen.of("estimate")] == ["desk", "lab/2", "desk"]
    assert [s.host for s in summaries] == ["lab/2"]
    # The desk's first run left its own session open.
    assert [s["host"] for s in seen.of("summary")] == ["lab/2", "desk"]
    assert "vrqoe_fleet_messages" in {family.name for family in desk.metrics()}


def test_run_with_fleet_counts_other_hosts_messages_and_scores_none(start_agent, tmp_path):
    with Mosquitto(tmp_path / "broker") as broker, Subscriber(broker.port) as seen:
        seen.publish("vrqoe/lab/status", b"online", retain=True)
        agent = start_agent("--mqtt", broker.url, "--fleet", "--subscribe=#")
        wait_for(lambda: agent.metric("vrqoe_fleet_messages_total", result="accepted"))
        estimate = msgspec.json.encode(score([FLAT], host_id="lab")[0])
        for payload in (estimate, estimate, b"{"):
            seen.publish("vrqoe/lab/default/estimate", payload)
        wait_for(lambda: agent.metric("vrqoe_fleet_messages_total", result="bad"))
        assert agent.metric("vrqoe_fleet_messages_total", result="accepted") == 2
        assert not agent.metric("vrqoe_samples_received_total")
        assert agent.metric("vrqoe_mqtt_produced_total") == 0
        assert agent.stop() == 0
    assert "Traceback" not in agent.log
