"""The delivery promise, with Mosquitto and the agent killed or frozen under load."""

import itertools
import random
import time
from collections import defaultdict

import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.broker import Mosquitto, Subscriber
from tests.support.processes import wait_for
from tests.support.scoring import FLAT

PLAYERS = 20
PROMISE_S = 1.0


@pytest.fixture
def broker(tmp_path):
    config = f"persistence true\npersistence_location {tmp_path}/\nqueue_qos0_messages true"
    with Mosquitto(tmp_path / "broker", config) as broker:
        yield broker


@pytest.fixture
def seen(broker):
    """Hears all that the broker acknowledges, even across kill -9, so any loss is the agent's.

    Its session is on the broker's disk, and at QoS 0 Mosquitto forwards before it acknowledges.
    """
    with Subscriber(broker.port, "vrqoe/#", qos=0, persistent=True) as seen:
        broker.stop()
        broker.start()
        yield seen


def counters(agent):
    totals = defaultdict(float)
    for family in text_string_to_metric_families(agent.get("/metrics").body.decode()):
        for sample in family.samples:
            totals[sample.name.removeprefix("vrqoe_").removesuffix("_total")] += sample.value
    assert totals["samples_received"] == totals["samples"] + totals["samples_rejected"]
    ends = totals["mqtt_delivered"] + totals["mqtt_waiting"] + totals["mqtt_dropped"]
    assert totals["mqtt_produced"] == ends
    return totals


def settle(agent, seen):
    """Wait until the agent has delivered everything, and the subscriber has heard it."""
    wait_for(lambda: counters(agent)["mqtt_waiting"] == 0, 60, "the backlog to drain")
    mark = str(time.monotonic()).encode()
    seen.publish("vrqoe/mark", mark)
    wait_for(lambda: seen.messages and mark in [m.payload for m in seen.messages[-5:]])


class Load:
    """About 1,000 samples a second, with a bad one in each request and sessions that end."""

    def __init__(self):
        self.scored_at = {}  # by session and the sample's `ts`, which its estimate repeats
        self.ended_at = {}
        self._ticks = itertools.count()

    def run(self, agent, duration_s):
        deadline = time.monotonic() + duration_s
        while time.monotonic() < deadline:
            tick = next(self._ticks)
            samples = [
                {
                    "player": f"p{player}",
                    "session": f"{player}-{(tick + player) // 25}",
                    "ts": 1e9 + tick,
                    "state": "ended" if (tick + player) % 25 == 24 else "playing",
                    **FLAT,
                }
                for player in range(PLAYERS)
            ]
            reply, now = agent.post([*samples, {"fps": -1}]).json(), time.monotonic()
            assert (reply["accepted"], reply["rejected"]) == (PLAYERS, 1)
            self.scored_at |= {(s["session"], s["ts"]): now for s in samples}
            self.ended_at |= {s["session"]: now for s in samples if s["state"] == "ended"}
            time.sleep(0.02)


@pytest.mark.slow
def test_twenty_rounds_of_kill_9(broker, seen, start_agent, tmp_path):
    def start():
        return start_agent("--mqtt", broker.url, "--state-dir", tmp_path / "state")

    rng, load, agent, kills = random.Random(1), Load(), start(), []
    rounds = ["broker", "agent", "broker", "both", "broker", "frozen"] * 3 + ["broker", "agent"]
    for victim in rounds:
        load.run(agent, rng.uniform(0.2, 0.6))
        if victim != "agent":
            if victim == "frozen":  # it holds the connection open and acknowledges nothing
                psutil.Process(broker.process.pid).suspend()
            else:
                broker.kill()
            load.run(agent, rng.uniform(0.3, 0.8) if victim == "broker" else rng.uniform(1.5, 2))
            assert counters(agent)["mqtt_waiting"] > 0
        if victim != "broker":
            load.run(agent, 0.05)
            agent.process.kill()
            kills.append(time.monotonic())
            agent.process.wait()
            assert "Traceback" not in agent.log
            agent = start()
        if victim != "agent":
            broker.kill()
            broker.start()
        load.run(agent, 0.2)  # new messages must queue behind the backlog
        settle(agent, seen)
        assert counters(agent)["mqtt_dropped"] == 0
    agent.stop()

    estimates = seen.of("estimate")
    first_heard = list(dict.fromkeys((e["session"], e["ts"]) for e in estimates))
    by_session = defaultdict(list)
    for session, ts in first_heard:
        by_session[session].append(ts)
    assert all(times == sorted(times) for times in by_session.values())

    lost = [load.scored_at[key] for key in load.scored_at.keys() - set(first_heard)]
    summarised = {s["session"] for s in seen.of("summary")}
    lost += [at for session, at in load.ended_at.items() if session not in summarised]
    ages_s = [min((kill - at for kill in kills if kill >= at), default=1e9) for at in lost]
    print(
        f"{len(load.scored_at)} estimates, {len(estimates) - len(first_heard)} repeated; "
        f"{len(lost)} messages lost, the oldest {max(ages_s, default=0):.2f} s before a kill"
    )
    assert max(ages_s, default=0) <= PROMISE_S


def test_a_frozen_broker_holds_up_neither_scoring_nor_stopping(broker, seen, start_agent, tmp_path):
    flags = "--mqtt", broker.url, "--state-dir", tmp_path / "state"
    agent = start_agent(*flags, config="mqtt.outbox_mb = 1")
    wait_for(lambda: counters(agent)["mqtt_connected"])
    psutil.Process(broker.process.pid).suspend()
    assert agent.post([FLAT] * 5000).json()["accepted"] == 5000
    agent.wait_for_log("messages were dropped")
    assert 0 < counters(agent)["mqtt_outbox_bytes"] <= 1e6
    assert agent.stop() == 0
    assert "Traceback" not in agent.log
    psutil.Process(broker.process.pid).resume()

    agent = start_agent(*flags)
    (summary,) = seen.wait_for("summary")
    assert seen.of("estimate")[-1]["seq"] == summary["seq"]  # the newest were kept
    assert 500 < counters(agent)["mqtt_recovered"] < 2000


@pytest.mark.parametrize("restarts", [2, pytest.param(20, marks=pytest.mark.slow)])
def test_samples_that_waited_at_the_broker_are_answered_at_once(
    restarts, broker, start_agent, tmp_path
):
    flags = "--mqtt", broker.url, "--state-dir", tmp_path / "state", "--subscribe=in"
    agent, expected, waits_s = start_agent(*flags), [], []
    agent.wait_for_log("connected to")
    with Subscriber(broker.port, "vrqoe/#") as seen:
        for restart in range(restarts):
            agent.stop()
            for seq in range(1 + 49 * restart // (restarts - 1)):
                seen.publish("in", {"player": f"p{restart}", "seq": seq, **FLAT})
                expected.append((f"p{restart}", seq))
            agent = start_agent(*flags)
            ready_at = time.monotonic()
            estimates = seen.wait_for("estimate", len(expected))
            waits_s.append(time.monotonic() - ready_at)
    print(f"the slowest restart delivered {max(waits_s):.2f} s after ready")
    assert [(e["player"], e["seq"]) for e in estimates] == expected
    assert max(waits_s) < 2


def test_a_stop_amid_a_stream_of_samples_loses_none(broker, start_agent, tmp_path):
    flags = "--mqtt", broker.url, "--state-dir", tmp_path / "state", "--subscribe=in"
    agent, sent = start_agent(*flags), 0
    agent.wait_for_log("connected to")
    with Subscriber(broker.port, "vrqoe/#") as seen:
        while agent.process.poll() is None:
            seen.publish("in", {"ts": 1e9 + sent, **FLAT})
            sent += 1
            if sent == 200:
                agent.process.terminate()
        wait_for(lambda: seen.statuses()[-1] == "offline")
        assert seen.of("summary")[0]["ts"] == seen.of("estimate")[-1]["ts"]
        start_agent(*flags)
        wait_for(lambda: seen.of("estimate")[-1]["ts"] == 1e9 + sent - 1)
    assert {e["ts"] - 1e9 for e in seen.of("estimate")} == set(range(sent))
