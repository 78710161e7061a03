"""The demo: a real agent and broker, and simulated players that send to it over TCP."""

import asyncio
import contextlib
import heapq
import itertools
import logging
import socket
import tempfile
import time
from collections.abc import Coroutine, Iterator
from typing import Any, NamedTuple

import msgspec
from msgspec.structs import replace

from vrqoe.collectors.errors import InputError
from vrqoe.collectors.sample import Sample

from ..config.settings import Config, ListenSettings, MqttSettings
from ..estimate import Estimate
from ..exporters import alert_log
from ..server.runtime import Agent
from .broker import HOST, embedded_broker
from .screen import PlainDemoScreen, open_demo_screen
from .simulated_players import CYCLE_S, FAULTS, SEAT_NAMES, demo_players


class DemoPorts(NamedTuple):
    http: int
    udp: int
    tcp: int
    mqtt: int


# Not MQTT's 1883: a real agent whose broker is away would empty its outbox into the demo.
_BROKER = f"{HOST}:10362"
_USUAL_ADDRESSES = ListenSettings().http, ListenSettings().udp, ListenSettings().tcp, _BROKER
USUAL_PORTS = DemoPorts._make(int(address.rpartition(":")[2]) for address in _USUAL_ADDRESSES)
FREE_PORTS = DemoPorts(0, 0, 0, 0)

_SCORING_WAIT_S = 5.0


class DemoRunner:
    def __init__(self, ports: DemoPorts, duration_s: float, speed: float) -> None:
        self._ports, self._duration_s, self._speed = ports, duration_s, speed
        self._unscored = 0
        self._all_scored = asyncio.Event()

    async def run(self, stop: asyncio.Event) -> None:
        kinds = socket.SOCK_STREAM, socket.SOCK_DGRAM, socket.SOCK_STREAM, socket.SOCK_STREAM
        ports = DemoPorts(*map(_port_if_free, self._ports, kinds))
        async with contextlib.AsyncExitStack() as stack:
            screen = open_demo_screen()
            stack.enter_context(_redirect_warnings_to_screen(screen))
            folder = tempfile.TemporaryDirectory(prefix="vrqoe-demo-", ignore_cleanup_errors=True)
            state_dir = stack.enter_context(folder)
            with screen.show_startup_step("Starting an MQTT broker"):
                broker_port = await stack.enter_async_context(embedded_broker(ports.mqtt))
            http, udp, tcp, _ = (f"{HOST}:{port}" for port in ports)
            listen = ListenSettings(http, udp, tcp)
            mqtt = MqttSettings(f"mqtt://{HOST}:{broker_port}")
            config = Config(host_id="demo", state_dir=state_dir, listen=listen, mqtt=mqtt)
            agent = Agent(replace(config, names=SEAT_NAMES))
            stop_agent = asyncio.Event()
            running = asyncio.create_task(agent.run(stop_agent))
            try:
                show = self._send_simulated_samples(
                    agent, screen, broker_port, moved=ports != self._ports
                )
                await _wait_for_first_task(show, stop.wait(), asyncio.wait([running]))
            finally:
                screen.stop_updating()
                stop_agent.set()
                await running
            screen.print_summaries()

    async def _send_simulated_samples(
        self, agent: Agent, screen: PlainDemoScreen, broker_port: int, moved: bool
    ) -> None:
        with screen.show_startup_step("Starting the agent"):
            await agent.ready.wait()
        if agent.scorer is None or "tcp" not in agent.bound:
            raise InputError("another program has just taken the demo's port; try --free-ports")
        agent.scorer.on_estimate.append(self._count_scored_sample)
        screen.start(agent.scorer, f"http://{agent.bound['http']}", broker_port, moved)

        loop = asyncio.get_running_loop()
        _, writer = await asyncio.open_connection(*agent.bound["tcp"])
        with contextlib.closing(writer):
            started, started_ts = loop.time(), time.time()
            for elapsed_s, sample in _demo_samples_in_time_order():
                if elapsed_s > self._duration_s:
                    break
                await asyncio.sleep(started + elapsed_s / self._speed - loop.time())
                if sample is not None:
                    screen.elapsed_s = elapsed_s
                    self._unscored += 1
                    self._all_scored.clear()
                    # At any speed, the players have a clock that agrees with their samples.
                    stamped = replace(sample, ts=started_ts + elapsed_s)
                    writer.write(msgspec.json.encode(stamped) + b"\n")
                else:
                    await self._wait_until_samples_scored()
                    screen.elapsed_s = elapsed_s
                    _announce_simulated_faults(int(elapsed_s), screen)
                    screen.refresh()
            await self._wait_until_samples_scored()

    def _count_scored_sample(self, estimate: Estimate) -> None:
        if estimate.player in FAULTS:
            self._unscored -= 1
            if self._unscored <= 0:
                self._all_scored.set()

    async def _wait_until_samples_scored(self) -> None:
        """Keep the screen's clock in step with the scores, at any speed."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_SCORING_WAIT_S):
                await self._all_scored.wait()
        self._unscored = 0


def _demo_samples_in_time_order() -> Iterator[tuple[float, Sample | None]]:
    """Yield every sample with the time that it is due, and a None after each second."""

    def samples_with_due_times(samples: Iterator[Sample]) -> Iterator[tuple[float, Sample | None]]:
        elapsed_s = 0.0
        for sample in samples:
            elapsed_s += sample.duration_s
            yield elapsed_s, sample

    seconds = ((float(second), None) for second in itertools.count(1))
    return heapq.merge(
        *map(samples_with_due_times, demo_players().values()), seconds, key=lambda due: due[0]
    )


def _announce_simulated_faults(second: int, screen: PlainDemoScreen) -> None:
    for player, fault in FAULTS.items():
        if second % CYCLE_S == fault.start_s:
            screen.show_event("staged", f"{SEAT_NAMES[player]}: {fault.onset}")
        elif second % CYCLE_S == fault.end_s:
            screen.show_event("staged", f"{SEAT_NAMES[player]}: {fault.recovery}")


def _port_if_free(port: int, kind: socket.SocketKind) -> int:
    try:
        if kind == socket.SOCK_STREAM:  # as asyncio does it, so that a port just left is free
            socket.create_server((HOST, port)).close()
        else:
            with socket.socket(type=kind) as probe:
                probe.bind((HOST, port))
    except OSError:
        return 0
    return port


async def _wait_for_first_task(*work: Coroutine[Any, Any, object]) -> None:
    """Wait for one to finish or fail, and cancel the others."""
    tasks = [asyncio.create_task(coroutine) for coroutine in work]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in done:
        task.result()


@contextlib.contextmanager
def _redirect_warnings_to_screen(screen: PlainDemoScreen) -> Iterator[None]:
    """Show warnings among the screen's events, since a log line would break up the table."""

    class ScreenLogHandler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.name != alert_log.log.name:  # the screen has the alerts already
                screen.show_event("warning", record.getMessage())

    logger, handler = logging.getLogger("vrqoe"), ScreenLogHandler(logging.WARNING)
    logger.addHandler(handler)
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.propagate = True
