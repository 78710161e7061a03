"""The agent's CPU for each sample over TCP, from 1,000 sessions."""

import contextlib
import socket
import time
from collections.abc import Callable, Iterator
from statistics import median

from tests.support.broker import Mosquitto
from tests.support.processes import wait_for

from .common import Picture, agent, bare_server, cpu_s, grid_of_48, high_low, lines, report, scratch

PLAYERS = 1000
ROUNDS = 3


@contextlib.contextmanager
def sender(pid: int, port: int, picture: Picture, count: int) -> Iterator[Callable[[], float]]:
    """Fill every session's window. Each call of the result then gives a round's µs a sample."""

    def cost_s(data: bytes) -> float:
        start = used = cpu_s(pid)
        connection.sendall(data)
        while True:  # until the server has nothing left to do
            time.sleep(0.2)
            used, before = cpu_s(pid), used
            if used - before < 0.015:
                return used - start

    with wait_for(lambda: socket.create_connection(("127.0.0.1", port))) as connection:
        data = b"".join(lines(count, PLAYERS, picture))
        cost_s(b"".join(lines(PLAYERS, PLAYERS, picture)).replace(b'{"p', b'{"duration_s":60,"p'))
        yield lambda: cost_s(data) / count * 1e6


def measure(name: str, picture: Picture, count: int, *flags: str) -> None:
    with (
        agent(*flags) as live,
        sender(live.process.pid, live.address("tcp")[1], picture, count) as send,
    ):
        report(name, f"{median(send() for _ in range(ROUNDS)):.0f} µs")
        sent = PLAYERS + ROUNDS * count
        assert live.metric("vrqoe_samples_total") == sent
        assert not flags or live.metric("vrqoe_mqtt_delivered_total") >= sent


def main() -> None:
    measure("high and low", high_low, 50_000)
    measure("48 tiles", grid_of_48, 20_000)
    with scratch() as folder, Mosquitto(folder) as broker:
        measure("high and low, with a QoS 1 message each", high_low, 10_000, "--mqtt", broker.url)
    for name, picture in ("high and low", high_low), ("48 tiles", grid_of_48):
        with bare_server() as server, sender(*server, picture, 100_000) as send:
            each_us = median(send() for _ in range(3))
            report(f"bare asyncio and msgspec, {name}", f"{each_us:.1f} µs")


if __name__ == "__main__":
    main()
