"""From a sample's sending to an MQTT subscriber, with 1,000 players at 1 Hz; and the scrape."""

import contextlib
import json
import socket
import statistics
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.support.broker import Mosquitto
from tests.support.processes import wait_for

from .common import Environment, agent, cpu_s, lines, report, scratch

PLAYERS = 1000
SECONDS = 15
AS_PROMETHEUS = {"Accept-Encoding": "gzip", "X-Prometheus-Scrape-Timeout-Seconds": "5"}


def delays_ms(live: Any, port: int) -> list[float]:
    """Without an agent, the samples are published straight to the broker."""
    delays: list[float] = []

    def arrived(_client: object, _data: object, message: Any) -> None:
        delays.append((time.time() - json.loads(message.payload)["ts"]) * 1000)

    subscribed, client = threading.Event(), Client(CallbackAPIVersion.VERSION2)
    client.on_message, client.on_subscribe = arrived, lambda *_: subscribed.set()
    client.connect("127.0.0.1", port)
    client.subscribe("vrqoe/+/+/estimate", qos=1)
    client.loop_start()
    subscribed.wait()
    with sender(live, port) as send:
        samples, start = list(lines(PLAYERS * SECONDS, PLAYERS)), time.monotonic()
        for index, line in enumerate(samples):
            time.sleep(max(start + index / PLAYERS - time.monotonic(), 0))
            send(b'{"ts":%.6f,%b' % (time.time(), line[1:]))
        wait_for(lambda: len(delays) == PLAYERS * SECONDS)
    client.disconnect()
    client.loop_stop()
    return delays


@contextlib.contextmanager
def sender(live: Any, port: int) -> Iterator[Callable[[bytes], object]]:
    if live is not None:
        with socket.create_connection(live.address("tcp")) as connection:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            yield connection.sendall
        return
    publisher = Client(CallbackAPIVersion.VERSION2)
    publisher.connect("127.0.0.1", port)
    publisher.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # type: ignore[union-attr]
    publisher.loop_start()
    yield lambda line: publisher.publish("vrqoe/floor/player/estimate", line, qos=1)
    publisher.disconnect()
    publisher.loop_stop()


def scrape_ms(live: Any) -> float:
    start = time.monotonic()
    live.get("/metrics", headers=AS_PROMETHEUS)
    return (time.monotonic() - start) * 1000


def scraped(live: Any, times: int) -> tuple[float, float]:
    """A scrape's median time, and the agent's CPU time for each, in ms."""
    before = cpu_s(live.process.pid)
    median_ms = statistics.median(scrape_ms(live) for _ in range(times))
    return median_ms, (cpu_s(live.process.pid) - before) / times * 1000


def summary(delays: list[float]) -> str:
    percentiles = statistics.quantiles(delays, n=100)
    return f"median {percentiles[49]:.1f} ms, p99 {percentiles[98]:.1f} ms"


class FleetCost(NamedTuple):
    p99_ms: float  # while the sessions open
    steady_percent: float  # of a core, afterwards


def opening_and_steady(env: Environment) -> FleetCost:
    with (
        scratch() as folder,
        Mosquitto(folder) as broker,
        agent("--mqtt", broker.url, env=env) as live,
    ):
        wait_for(lambda: live.metric("vrqoe_mqtt_connected"))
        p99_ms = statistics.quantiles(delays_ms(live, broker.port), n=100)[98]
        return FleetCost(p99_ms, steady_load(live, broker.port)[1])


def steady_load(live: Any, port: int) -> tuple[list[float], float]:
    """Return the delays, and the percentage of a core that the agent took."""
    before_s = cpu_s(live.process.pid)
    delays = delays_ms(live, port)
    return delays, (cpu_s(live.process.pid) - before_s) / SECONDS * 100


def main() -> None:
    with (
        scratch() as folder,
        Mosquitto(folder) as broker,
        agent("--mqtt", broker.url) as live,
    ):
        wait_for(lambda: live.metric("vrqoe_mqtt_connected"))
        report("the floor: publisher to subscriber", summary(delays_ms(None, broker.port)))
        report("sample to subscriber, as the sessions open", summary(delays_ms(live, broker.port)))
        delays, percent = steady_load(live, broker.port)
        report("the same, steady", f"{summary(delays)}, {percent:.0f}% of a core")

        scrapes, done = list[float](), threading.Event()

        def keep_scraping() -> None:
            while not done.wait(1):
                scrapes.append(scrape_ms(live))

        scraper = threading.Thread(target=keep_scraping)
        scraper.start()
        try:
            report("the same, scraped every second", summary(delays_ms(live, broker.port)))
        finally:
            done.set()
            scraper.join()
        report("a scrape during that", f"median {statistics.median(scrapes):.0f} ms")

        quiet_ms, cost_ms = scraped(live, 20)
        series = live.get("/metrics").body.count(b'player="')
        figure = f"median {quiet_ms:.0f} ms, {cost_ms:.0f} ms of CPU, {series} series"
        report("a scrape alone", figure)


if __name__ == "__main__":
    main()
