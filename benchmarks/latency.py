"""From a sample's sending to an MQTT subscriber, with 1,000 players at 1 Hz; and the scrape."""

import json
import socket
import statistics
import threading
import time
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.support.broker import Mosquitto
from tests.support.processes import wait_for

from . import baseline
from .common import agent, cpu_s, lines, report, scratch

PLAYERS = 1000
SECONDS = 20
AS_PROMETHEUS = {"Accept-Encoding": "gzip", "X-Prometheus-Scrape-Timeout-Seconds": "5"}


def delays_ms(live: Any, port: int) -> list[float]:
    delays: list[float] = []

    def arrived(_client: object, _data: object, message: Any) -> None:
        if message.topic.endswith("/status"):  # retained, so it proves the subscription
            subscribed.set()
            return
        delays.append((time.time() - json.loads(message.payload)["ts"]) * 1000)

    subscribed, client = threading.Event(), Client(CallbackAPIVersion.VERSION2)
    client.on_message = arrived
    client.connect("127.0.0.1", port)
    client.subscribe([("vrqoe/+/+/estimate", 1), ("vrqoe/+/status", 1)])
    client.loop_start()
    subscribed.wait()
    with socket.create_connection(live.address("tcp")) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        samples, start = list(lines(PLAYERS * SECONDS, PLAYERS)), time.monotonic()
        for index, line in enumerate(samples):
            time.sleep(max(start + index / PLAYERS - time.monotonic(), 0))
            connection.sendall(b'{"ts":%.6f,%b' % (time.time(), line[1:]))
    wait_for(lambda: len(delays) == PLAYERS * SECONDS)
    client.disconnect()
    client.loop_stop()
    return delays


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


def measure(env: dict[str, str]) -> None:
    with (
        scratch() as folder,
        Mosquitto(folder) as broker,
        agent("--mqtt", broker.url, env=env) as live,
    ):
        report("sample to subscriber", summary(delays_ms(live, broker.port)))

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
    measure({})
    print(f"At {baseline.COMMIT}:")
    measure(baseline.environment())
