"""The same samples give the same estimates over every transport, and from a recording."""

import itertools
import json
import socket
import subprocess

import msgspec
import pytest

from tests.support.broker import Mosquitto, Subscriber
from tests.support.processes import vrqoe, wait_for
from tests.support.scoring import FLAT, score
from vrqoe.agent.demo.simulated_players import demo_players
from vrqoe.collectors.client import Client

# Every kind of picture, through health and trouble.
SAMPLES = [
    json.loads(msgspec.json.encode(sample)) | {"session": "s", "seq": n, "ts": 1.8e9 + n}
    for player in demo_players().values()
    for n, sample in enumerate(itertools.islice(player, 40))
]
LINES = [json.dumps(sample).encode() + b"\n" for sample in SAMPLES]
BAD = b'{"video": {"bitrate_kbps": -1}}\n'
SENT = [*LINES[:10], BAD, LINES[9], *LINES[10:]]


def by_http(agent, **_):
    agent.post(b"".join(SENT[:20]))
    agent.post(json.loads(SENT[20]))
    agent.post(list(map(json.loads, SENT[21:])))


def by_udp(agent, **_):
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for count, line in enumerate(SENT, 1):
            sender.sendto(line, agent.address("udp"))
            if count % 20 == 0:  # UDP has no flow control
                wait_for(lambda n=count: agent.metric("vrqoe_samples_received_total") == n)


def by_tcp(agent, **_):
    data = b"".join(SENT).replace(b"\n", b"\r\n").rstrip()
    with socket.create_connection(agent.address("tcp")) as sender:
        for start in range(0, len(data), 777):
            sender.sendall(data[start : start + 777])


def by_mqtt(agent, seen, **_):
    wait_for(lambda: agent.metric("vrqoe_mqtt_connected") and seen.statuses())
    for line in SENT:
        seen.publish("headsets/one", line)


def by_file(agent, log, **_):
    with log.open("ab") as file:
        file.writelines(SENT)


def by_stdin(agent, **_):
    with agent.process.stdin as pipe:
        pipe.writelines(SENT)


def expected():
    return json.loads(msgspec.json.encode(score(SAMPLES)))


@pytest.fixture
def bench(start_agent, tmp_path):
    with Mosquitto(tmp_path / "broker") as broker, Subscriber(broker.port, "vrqoe/#") as seen:
        log = tmp_path / "followed.jsonl"
        flags = ["--mqtt", broker.url, "--subscribe", "headsets/+", "--follow", log, "--stdin"]
        agent = start_agent(*flags, "--record", tmp_path / "record", stdin=subprocess.PIPE)
        yield {"agent": agent, "seen": seen, "log": log}
        agent.process.stdin.close()


@pytest.mark.parametrize("send", [by_http, by_udp, by_tcp, by_mqtt, by_file, by_stdin])
def test_every_collector_gives_the_same_estimates_and_counts(bench, send):
    send(**bench)
    assert bench["seen"].wait_for("estimate", len(SAMPLES)) == expected()
    metric, collector = bench["agent"].metric, send.__name__.removeprefix("by_")
    assert metric("vrqoe_samples_received_total", collector=collector) == len(SENT)
    assert metric("vrqoe_samples_total", collector=collector) == len(SAMPLES)
    for reason in ("invalid", "repeat"):
        assert metric("vrqoe_samples_rejected_total", collector=collector, reason=reason) == 1


def test_the_client_gives_the_same_estimates(bench):
    for name, samples in itertools.groupby(SAMPLES, lambda sample: sample["player"]):
        client = Client(name, bench["agent"].url)
        for sample in samples:
            client.send(sample)
        client.close(wait_s=30)
    estimates = bench["seen"].wait_for("estimate", len(SAMPLES) + len(demo_players()))
    assert [e for e in estimates if e["state"] != "ended"] == expected()


def test_a_recording_reproduces_the_live_estimates(bench, tmp_path):
    agent = bench["agent"]
    by_http(agent)
    agent.post([FLAT, {"state": "stalled"}, {"state": "ended"}, FLAT])  # timed by their arrival
    live = bench["seen"].wait_for("estimate", len(SAMPLES) + 4)
    agent.stop()
    again = vrqoe("score", tmp_path / "record", "--host-id", "test", "--output", "jsonl")
    assert (again.stderr, list(map(json.loads, again.stdout.splitlines()))) == ("", live)
