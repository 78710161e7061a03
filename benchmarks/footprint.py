"""The time to start, and what one player costs: 1 Hz, published to MQTT, scraped every 5 s."""

import socket
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import psutil

from tests.support.broker import Mosquitto
from tests.support.processes import VRQOE, wait_for

from . import baseline
from .common import agent, bare_server, cpu_s, lines, report, resident_mb, scratch

SECONDS = 60


def share_of_a_core(pid: int, port: int, scrape: Callable[[], object]) -> float:
    with wait_for(lambda: socket.create_connection(("127.0.0.1", port))) as connection:
        scrape()
        start, start_cpu_s = time.monotonic(), cpu_s(pid)
        for second, line in enumerate(lines(SECONDS, 1), 1):
            connection.sendall(line)
            if second % 5 == 0:
                scrape()
            time.sleep(start + second - time.monotonic())
    return (cpu_s(pid) - start_cpu_s) / SECONDS


def steady(name: str, env: dict[str, str]) -> None:
    with (
        scratch() as folder,
        Mosquitto(folder) as broker,
        agent("--mqtt", broker.url, env=env) as live,
    ):
        pid, gzip = live.process.pid, {"Accept-Encoding": "gzip"}
        share = share_of_a_core(
            pid, live.address("tcp")[1], lambda: live.get("/metrics", headers=gzip)
        )
        assert live.metric("vrqoe_mqtt_delivered_total") >= SECONDS
        memory = f"{resident_mb(pid):.0f} MB resident, {private_mb(pid):.0f} MB private"
        report(name, f"{share:.2%} of a core, {memory}")


def private_mb(pid: int) -> float:
    """What is not mapped from a file, which the system can share or drop."""
    memory: Any = psutil.Process(pid).memory_info()
    return float(memory.private if sys.platform == "win32" else memory.rss - memory.shared) / 1e6


def ready_s(env: dict[str, str]) -> float:
    start = time.monotonic()
    with agent(env=env):
        return time.monotonic() - start


def first_ready_s(env: dict[str, str]) -> float:
    with scratch() as cache:
        return ready_s(env | {"VRQOE_CACHE_DIR": str(cache)})


def help_s() -> float:
    start = time.monotonic()
    subprocess.run([*VRQOE, "--help"], capture_output=True, check=True)
    return time.monotonic() - start


if __name__ == "__main__":
    baseline.compare("ready to score, first start", first_ready_s, "s", rounds=3)
    baseline.compare("ready to score, warm", ready_s, "s", rounds=5)
    report("vrqoe --help", f"{min(help_s() for _ in range(5)):.2f} s")
    steady("one player", {})
    steady(f"one player at {baseline.COMMIT}", baseline.environment())
    with bare_server() as (pid, port):
        share = share_of_a_core(pid, port, lambda: None)
        report("bare asyncio and msgspec, with no MQTT or scrape", f"{share:.2%} of a core")
