"""The agent's CPU for each sample over TCP, from 1,000 sessions."""

import socket
import time

from tests.support.broker import Mosquitto
from tests.support.processes import wait_for

from .baseline import compare
from .common import Picture, agent, bare_server, cpu_s, grid_of_48, high_low, lines, report, scratch

PLAYERS = 1000
ROUNDS = 5


def cost_us(pid: int, port: int, picture: Picture, count: int) -> float:
    """The best of a few rounds, after one that fills every session's window."""

    def cost_s(data: bytes) -> float:
        start = used = cpu_s(pid)
        connection.sendall(data)
        while True:  # until the server has nothing left to do
            time.sleep(0.2)
            used, before = cpu_s(pid), used
            if used - before < 0.015:
                return used - start

    with wait_for(lambda: socket.create_connection(("127.0.0.1", port))) as connection:
        cost_s(b"".join(lines(PLAYERS, PLAYERS, picture)).replace(b'{"p', b'{"duration_s":60,"p'))
        data = b"".join(lines(count, PLAYERS, picture))
        return min(cost_s(data) for _ in range(ROUNDS)) / count * 1e6


def measure(name: str, picture: Picture, count: int, *flags: str) -> None:
    def cost(env: dict[str, str]) -> float:
        with agent(*flags, env=env) as live:
            each_us = cost_us(live.process.pid, live.address("tcp")[1], picture, count)
            sent = PLAYERS + ROUNDS * count
            assert live.metric("vrqoe_samples_total") == sent
            assert not flags or live.metric("vrqoe_mqtt_delivered_total") >= sent
            return each_us

    compare(name, cost, "µs")


if __name__ == "__main__":
    measure("high and low", high_low, 100_000)
    measure("48 tiles", grid_of_48, 30_000)
    with scratch() as folder, Mosquitto(folder) as broker:
        measure("high and low, with a QoS 1 message each", high_low, 10_000, "--mqtt", broker.url)
    with bare_server() as server:
        for name, picture in ("high and low", high_low), ("48 tiles", grid_of_48):
            each_us = cost_us(*server, picture, 100_000)
            report(f"bare asyncio and msgspec, {name}", f"{each_us:.1f} µs")
