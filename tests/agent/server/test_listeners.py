"""Listeners outlive their clients' faults, their own, and the machine's sleep."""

import asyncio
import contextlib
import json
import socket
import struct
import time
import types

import pytest

from tests.support.processes import WINDOWS, wait_for
from tests.support.scoring import FLAT
from vrqoe.agent.config.settings import Config, ListenSettings
from vrqoe.agent.server import runtime
from vrqoe.collectors.transports import connections, tcp_listener

LINE = json.dumps(FLAT).encode() + b"\n"
REQUEST = b"POST /v1/samples HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n" % len(LINE)


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():
            await asyncio.sleep(0.01)


@pytest.fixture
async def agent(tmp_path, monkeypatch):
    monkeypatch.setattr(runtime, "_FIRST_BACK_OFF_S", 0.01)
    monkeypatch.setattr(runtime, "_MAX_TICK_S", 0.1)
    config = Config(state_dir=str(tmp_path), listen=ListenSettings(*["127.0.0.1:0"] * 3))
    agent, stopping = runtime.Agent(config), asyncio.Event()
    running = asyncio.create_task(agent.run(stopping))
    await agent.ready.wait()
    await until(lambda: len(agent.bound) == 3)
    yield agent
    stopping.set()
    await running


def test_clients_that_reset_before_they_are_accepted_cost_nothing(start_agent):
    agent = start_agent()
    at_once = struct.pack("hh" if WINDOWS else "ii", 1, 0)
    for address in (agent.address("http"), agent.address("tcp")):
        for _ in range(100):
            with socket.create_connection(address) as client:
                client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, at_once)
    with socket.create_connection(agent.address("tcp")) as client:
        client.sendall(LINE)
    wait_for(lambda: agent.metric("vrqoe_samples_total", collector="tcp") == 1)
    assert agent.metric("vrqoe_collector_failures_total") == 0
    assert agent.stop() == 0
    assert "Traceback" not in agent.log


@pytest.mark.parametrize("name", ["http", "tcp", "udp"])
async def test_a_listener_that_dies_is_counted_and_opened_again(agent, caplog, name):
    address, dying = agent.bound[name], agent._listeners.open[name]
    if name == "udp":
        dying.error_received(ConnectionResetError())
    elif WINDOWS:
        dying.sockets[0].close()
    else:
        dying.sockets[0].shutdown(socket.SHUT_RDWR)
    await until(lambda: agent._listeners.open.get(name, dying) is not dying)
    kind = socket.SOCK_DGRAM if name == "udp" else socket.SOCK_STREAM
    with socket.socket(type=kind) as client:
        client.connect(address)
        client.sendall(REQUEST + LINE if name == "http" else LINE)
        await until(lambda: agent.intakes[name].accepted == 1)
    (failures,) = (m for m in agent._health_metrics() if m.name == "vrqoe_collector_failures")
    assert {s.labels["collector"] for s in failures.samples if s.value} == {name}
    assert "will try again" in caplog.text


async def test_an_hour_of_sleep_closes_no_connection(agent, monkeypatch):
    pool = agent._listeners.connections["tcp"]
    with socket.create_connection(agent.bound["tcp"]) as client:
        await until(lambda: len(pool) == 1)
        later = types.SimpleNamespace(monotonic=lambda: time.monotonic() + 3600)
        for module in (runtime, connections):
            monkeypatch.setattr(module, "time", later)
        checked, check = asyncio.Event(), pool.close_overdue
        monkeypatch.setattr(pool, "close_overdue", lambda: (check(), checked.set()))
        await checked.wait()
        assert pool.closed["timeout"] == 0
        client.sendall(LINE)
        await until(lambda: agent.intakes["tcp"].accepted == 1)


async def test_a_name_is_listened_for_on_one_port_at_each_of_its_addresses(monkeypatch):
    async def two_addresses(host, port, **_):
        return [(socket.AF_INET, socket.SOCK_STREAM, 0, "", (f"127.0.0.{n}", port)) for n in (1, 2)]

    monkeypatch.setattr(asyncio.get_running_loop(), "getaddrinfo", two_addresses)
    with contextlib.closing(
        await tcp_listener.open_tcp_listener("localhost", 0, asyncio.Protocol)
    ) as listener:
        for host in ("127.0.0.1", "127.0.0.2"):
            socket.create_connection((host, listener.port)).close()
