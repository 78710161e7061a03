"""Five real hosts play while a stock Mosquitto and the fleet agent are stopped and killed."""

import contextlib
import random
import time

import pytest

from tests.support.agent import AgentProcess
from tests.support.broker import Mosquitto
from tests.support.history import kept_in
from tests.support.processes import wait_for
from tests.support.scoring import FLAT, stream
from vrqoe.agent.exporters.sync.requester import POLL_S

HOSTS, ROUNDS, PLAYERS = 5, 10, 4
MOSQUITTO_QUEUE = 1000
PATIENT = "[alerts.silent]\nenabled = false\n[scoring]\nidle_timeout_s = 600.0\nengine = 'python'"


def halves_of_a_session(rng, player, session):
    """An advert and a feature, which may freeze. An outage falls between the halves."""
    advert = {"content": "advert", "video": stream(rng.randint(200, 900), 640, 360)}
    feature = {"content": f"title-{rng.randrange(5)}"}
    first = [advert] * 10 + [feature] * 10 + [feature | {"state": "stalled"}] * rng.choice([0, 4])
    second = [feature] * 40 + [{"state": "ended"}]
    names = {"player": player, "session": session}
    return [[FLAT | names | fields for fields in half] for half in (first, second)]


def cause(fault, desk, broker):
    if fault in ("stop desk", "long absence"):
        desk.stop()
    if fault in ("kill desk", "kill both"):
        desk.process.kill()
        desk.process.wait()
    if fault == "stop broker":
        broker.stop()
    if fault in ("kill broker", "kill both"):
        broker.kill()


def records_in(folder):
    return {
        (k.summary.host, k.summary.player, k.summary.session): (
            k.summary,
            k.alerts,
            k.titles,
            k.curve,
        )
        for k in kept_in(folder / "state" / "history.db")
    }


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_the_fleets_history_equals_the_hosts_own(tmp_path):
    rng = random.Random(21)
    with contextlib.ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(tmp_path / "broker", queue=None))

        def start(name, *flags):
            flags = "--mqtt", broker.url, "--host-id", name, *flags
            agent = AgentProcess(tmp_path / name, flags, PATIENT)
            stack.callback(agent.stop)
            return agent

        desk, hosts = start("desk", "--fleet"), [start(f"host-{n}") for n in range(HOSTS)]
        for agent in (desk, *hosts):
            agent.wait_until_ready()
        faults = ["stop desk", "kill desk", "stop broker", "kill broker", "kill both"] * 2
        rng.shuffle(faults)
        for number, fault in enumerate(["long absence", *faults][:ROUNDS]):
            sessions = [
                (host, halves_of_a_session(rng, f"hmd-{player}", str(number)))
                for host in hosts
                for player in range(PLAYERS)
            ]
            for host, (first, _) in sessions:
                assert host.post(first).status < 300
            time.sleep(rng.uniform(0, 0.5))
            cause(fault, desk, broker)
            for host, (_, second) in sessions:
                assert host.post(second).status < 300
            if fault == "long absence":
                hosts[0].post([FLAT | {"player": "long"}] * MOSQUITTO_QUEUE)
                hosts[0].post([{"player": "long", "state": "ended"}])
                wait_for(lambda: not any(host.metric("vrqoe_mqtt_waiting") for host in hosts))
                assert "being dropped" in (broker.folder / "mosquitto.log").read_text()
            if broker.process.poll() is not None:
                broker.start()
            if desk.process.poll() is not None:
                desk = start("desk", "--fleet")
                if rng.random() < 0.5:  # otherwise the next fault may find it starting
                    desk.wait_until_ready()

        desk.wait_until_ready()
        count = HOSTS * ROUNDS * PLAYERS + 1

        def has_caught_up():
            answer = desk.get("/v1/history")
            states = [summary["state"] for summary in answer.json()]
            return states == ["ended"] * count and "Vrqoe-Notes" not in answer.headers

        wait_for(has_caught_up, 120)
        # An alert from the broker's queue may follow the hosts' answers; the next ones resolve it.
        wait_for(lambda: not desk.get("/v1/page/view").json()["alerting"], 2 * POLL_S)
    own = {k: v for n in range(HOSTS) for k, v in records_in(tmp_path / f"host-{n}").items()}
    assert len(own) == count
    assert records_in(tmp_path / "desk") == own
