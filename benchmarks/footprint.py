"""The time to start, and what one player costs: 1 Hz, published to MQTT, scraped every 5 s."""

import asyncio
import contextlib
import socket
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import psutil

from tests.support.broker import Mosquitto
from tests.support.headsets import AlvrServer, in_background
from tests.support.processes import free_port, wait_for

from .common import (
    PLAIN_PYTHON,
    Environment,
    agent,
    bare_server,
    cpu_s,
    lines,
    report,
    resident_mb,
    scratch,
)

SECONDS = 60
ALVR_HZ = 120


class SteadyCost(NamedTuple):
    percent: float  # of a core
    resident_mb: float
    private_mb: float  # what is not mapped from a file, which the system can share or drop

    def __str__(self) -> str:
        return "{:.2f}% of a core, {:.0f} MB resident, {:.0f} MB private".format(*self)


def cost_of_one_player(pid: int, port: int, scrape: Callable[[], object]) -> SteadyCost:
    with wait_for(lambda: socket.create_connection(("127.0.0.1", port))) as connection:
        scrape()
        start, start_cpu_s = time.monotonic(), cpu_s(pid)
        for second, line in enumerate(lines(SECONDS, 1), 1):
            connection.sendall(line)
            if second % 5 == 0:
                scrape()
            time.sleep(max(start + second - time.monotonic(), 0))
    memory: Any = psutil.Process(pid).memory_info()
    private = memory.private if sys.platform == "win32" else memory.rss - memory.shared
    return SteadyCost((cpu_s(pid) - start_cpu_s) / SECONDS * 100, resident_mb(pid), private / 1e6)


@contextlib.contextmanager
def beside_a_player(env: Environment) -> Iterator[Any]:
    with (
        scratch() as folder,
        Mosquitto(folder) as broker,
        agent("--mqtt", broker.url, env=env) as live,
    ):
        yield live


def steady_cost(live: Any) -> SteadyCost:
    def scrape() -> None:
        live.get("/metrics", headers={"Accept-Encoding": "gzip"})

    cost = cost_of_one_player(live.process.pid, live.address("tcp")[1], scrape)
    assert live.metric("vrqoe_mqtt_delivered_total") >= SECONDS
    return cost


async def alvr_cost() -> str:
    server = AlvrServer(free_port())
    with agent("--alvr", server.url) as live:
        async with server, in_background(server.stream(ALVR_HZ)):
            await server.answered.wait()
            start_cpu_s = cpu_s(live.process.pid)
            await asyncio.sleep(SECONDS)
            share = (cpu_s(live.process.pid) - start_cpu_s) / SECONDS
            assert live.metric("vrqoe_samples_total", collector="alvr") >= SECONDS - 2
    return f"{share:.2%} of a core"


def first_estimate_s(env: Environment, has_cache: bool = False) -> float:
    """Return the time from the command to the estimate of a sample that is sent at once."""
    with scratch() as cache:
        env = env if has_cache else env | {"VRQOE_CACHE_DIR": str(cache)}
        start = time.monotonic()
        with agent(env={"VRQOE_SCORING_ENGINE": "auto"} | env, waits=False) as live:
            live.post(next(lines(1, 1)))
            wait_for(live.sessions, 300)
            return time.monotonic() - start


def main() -> None:
    report("first estimate, empty cache", f"{min(first_estimate_s({}) for _ in range(3)):.1f} s")
    with (
        beside_a_player({}) as compiled,
        beside_a_player(PLAIN_PYTHON) as plain,
        bare_server() as server,
        ThreadPoolExecutor(4) as pool,
    ):
        costs: dict[str, Future[Any]] = {
            "one player": pool.submit(steady_cost, compiled),
            "one player, --engine python": pool.submit(steady_cost, plain),
            f"an ALVR stream at {ALVR_HZ} Hz": pool.submit(asyncio.run, alvr_cost()),
            "the floor: bare asyncio and msgspec, no MQTT or scrape": pool.submit(
                cost_of_one_player, *server, lambda: None
            ),
        }
        for name, cost in costs.items():
            report(name, str(cost.result()))
    warm_s = min(first_estimate_s({}, has_cache=True) for _ in range(3))
    report("first estimate, models already compiled", f"{warm_s:.1f} s")


if __name__ == "__main__":
    main()
