"""Kill the agent and its broker at random under load, and see that nothing is left open.

python -m benchmarks.kills [KILLS]
"""

import contextlib
import http.client
import itertools
import json
import random
import sys
import tempfile
import threading
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from prometheus_client.parser import text_string_to_metric_families

from tests.support.agent import AgentProcess, fetch
from tests.support.broker import Mosquitto, Subscriber
from tests.support.processes import wait_for

PLAYERS = 30
SAMPLES_PER_S = 10  # of each player
LONGEST_LIFE_S = 1.0
PICTURE = {"video": {"bitrate_kbps": 8000, "width": 1920, "height": 1080}}
# What a broker has acknowledged is its own to keep.
DURABLE = (
    "persistence true\npersistence_location {}/\nautosave_on_changes true\nautosave_interval 1"
)


def playbacks(player: int) -> Iterator[dict[str, Any]]:
    """One session after another, each with a stall that raises an alert."""
    rng = random.Random(player)
    for session in itertools.count():
        states = ["playing"] * rng.randint(1, 5) + ["stalled"] * rng.randint(3, 8)
        for state in [*states, *["playing"] * rng.randint(0, 6), "ended"]:
            yield PICTURE | {"player": str(player), "session": str(session), "state": state}


class Run:
    def __init__(self, folder: Path, broker: Any) -> None:
        self._folder, self._broker = folder, broker
        self.faults: list[str] = []
        self.done = threading.Event()

    def start_agent(self) -> None:
        self.agent = AgentProcess(self._folder / "agent", ["--mqtt", self._broker.url])
        self.agent.wait_until_ready()
        self._url = self.agent.url

    def stop_agent(self) -> None:
        self.agent.stop()

    def play(self) -> None:
        players = [playbacks(number) for number in range(PLAYERS)]
        samples = [next(player) for player in players]
        while not self.done.wait(1 / SAMPLES_PER_S):
            with contextlib.suppress(OSError, http.client.HTTPException):
                fetch(f"{self._url}/v1/samples", json.dumps(samples).encode())
                samples = [next(player) for player in players]

    def counters(self) -> dict[str, float]:
        """From one scrape, and checked against each other."""
        count: dict[str, float] = {}
        for family in text_string_to_metric_families(self.agent.get("/metrics").body.decode()):
            count[family.name.removeprefix("vrqoe_")] = sum(s.value for s in family.samples)
        for whole, *parts in (
            ("samples_received", "samples", "samples_rejected"),
            ("mqtt_produced", "mqtt_delivered", "mqtt_waiting", "mqtt_dropped"),
        ):
            if count[whole] != sum(count[part] for part in parts):
                self.faults.append(f"{whole} is not the sum of {parts}: {count}")
        if count["mqtt_dropped"]:
            self.faults.append(f"{count['mqtt_dropped']:.0f} messages were dropped")
        return count

    def kill(self, victim: str, rng: random.Random) -> None:
        self.counters()
        self.done.wait(rng.uniform(0, LONGEST_LIFE_S))
        if victim == "broker":
            self._broker.kill()
            self._broker.start()
        else:
            self.agent.process.kill()
            self.agent.process.wait()
            self.start_agent()


def left_open(seen: Any) -> tuple[set[str], set[tuple[str, str]]]:
    """The alerts never resolved, and the sessions never summarised."""
    alerts = seen.of("alert")
    resolved = {alert["id"] for alert in alerts if alert["status"] == "resolved"}
    heard = {(m["player"], m["session"]) for m in alerts + seen.of("estimate")}
    summarised = {(summary["player"], summary["session"]) for summary in seen.of("summary")}
    return {alert["id"] for alert in alerts} - resolved, heard - summarised


def main(kills: int) -> int:
    rng = random.Random(0)
    victims = rng.choices(("agent", "broker"), k=kills)
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Mosquitto(folder, DURABLE.format(folder)))
        seen = stack.enter_context(Subscriber(broker.port, persistent=True))
        run = Run(folder, broker)
        stack.callback(run.stop_agent)
        stack.callback(run.done.set)
        run.start_agent()
        players = threading.Thread(target=run.play)
        players.start()
        for number, victim in enumerate(victims, 1):
            run.kill(victim, rng)
            print(f"{number} of {kills}", end="\r", file=sys.stderr)
        run.done.set()
        players.join()
        wait_for(lambda: run.counters()["mqtt_waiting"] == 0, 120, "the outbox to empty")
        run.stop_agent()
        seen.publish("last/mark", {})  # the broker hands on all that came before it
        seen.wait_for("mark")
        alerts, sessions = left_open(seen)
    fired = len({alert["id"] for alert in seen.of("alert")})
    print(f"Kills: {dict(Counter(victims))}. Estimates: {len(seen.of('estimate'))}.")
    print(f"Alerts: {fired}, of which {len(alerts)} were never resolved.")
    print(f"Summaries: {len(seen.of('summary'))}. Sessions with none: {len(sessions)}.")
    print(*run.faults or ["The counters added up before each kill."], sep="\n")
    return int(bool(alerts or sessions or run.faults or not fired))


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 200))
