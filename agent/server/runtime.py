"""The running agent: listeners first, then the models, then everything until it is stopped."""

import asyncio
import contextlib
import errno
import functools
import gc
import logging
import subprocess
import sys
from collections import Counter
from collections.abc import Awaitable, Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from aiohttp.web import AppRunner

from vrqoe.collectors.errors import InputError
from vrqoe.collectors.intake import Intake
from vrqoe.collectors.sample import Sample
from vrqoe.collectors.transports import tcp, udp
from vrqoe.collectors.transports.cmcd import Endpoint
from vrqoe.collectors.transports.connections import Connections

from ..config.address import Address
from ..config.settings import Config
from ..estimate import Alert
from ..exporters.recorder import Recorder
from ..page.recent import History
from . import web
from .access import Access

if TYPE_CHECKING:
    from ..exporters.mqtt.link import MqttLink
    from ..scorer import Scorer

log = logging.getLogger(__name__)

Service: TypeAlias = Callable[[], Awaitable[None]]

_TICK_S, _LONGEST_TICK_S = 0.5, 10.0
_LONGEST_BACK_OFF_S = 30.0


class Agent:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.host = config.host
        self.access = Access(config.listen)
        self.bound: dict[str, Address] = {}  # with the port that was given for a 0
        self.ready = asyncio.Event()
        self.scorer: Scorer | None = None
        self.intakes: dict[str, Intake] = {}
        self.failures: Counter[str] = Counter()
        self.alerts_fired: Counter[tuple[str, ...]] = Counter()
        self.connections = {
            name: Connections(config.limits.connections, config.limits.connection_timeout_s)
            for name in ("http", "tcp")
        }
        self.access.warn = self._intake("http").warn
        self.cmcd = Endpoint(self._intake("cmcd"))
        self.history = History(config.limits.players)
        self.recorder = Recorder(Path(config.record)) if config.record else None
        self.mqtt: MqttLink | None = None
        if config.mqtt.url:
            from ..exporters.mqtt import link

            inbound = self._intake("mqtt") if config.mqtt.subscribe else None
            self.mqtt = link.MqttLink(config, self.host, inbound)
        elif config.mqtt.subscribe:
            raise InputError("mqtt.subscribe needs a broker: set mqtt.url or --mqtt")

    async def run(self, stop: asyncio.Event) -> None:
        # The stack unwinds in reverse: inputs stop, sessions end, and then the outputs flush.
        async with contextlib.AsyncExitStack() as stack:
            runner = AppRunner(web.application(self), access_log=None, shutdown_timeout=1.0)
            await runner.setup()
            if self.mqtt is not None:
                await self.mqtt.start()
                stack.push_async_callback(self.mqtt.stop)
            if self.recorder is not None:
                stack.push_async_callback(self.recorder.flush)
            stack.callback(self._end_sessions)
            stack.push_async_callback(runner.cleanup)
            if "http" in self.access.addresses:
                stack.callback((await self._listen("http", runner)).close)
            tasks = [asyncio.create_task(self._supervise(*entry)) for entry in self._services()]
            stack.push_async_callback(_cancel, tasks)

            self._start_scoring(await asyncio.to_thread(_load_scorer, self.config))
            await self._tick_until(stop)

    def _intake(self, name: str) -> Intake:
        return self.intakes.setdefault(name, Intake(name))

    def _services(self) -> Iterator[tuple[str, Service]]:
        """Each runs until it is cancelled, and is started again if it fails."""
        inputs = self.config.inputs
        yield "cmcd", self.cmcd.run
        for name in ("udp", "tcp"):
            if name in self.access.addresses:
                self._intake(name)
                yield name, functools.partial(self._serve, name)
        for path in inputs.follow:
            from vrqoe.collectors.transports.follow import follow

            yield "file", functools.partial(follow, Path(path), self._intake("file"))
        if inputs.stdin:
            from vrqoe.collectors.transports.stdin import read_stdin

            yield "stdin", functools.partial(read_stdin, self._intake("stdin"))
        for player, address in inputs.mpv.items():
            from vrqoe.collectors.transports.mpv import watch

            yield "mpv", functools.partial(watch, address, player, self._intake("mpv"))
        if self.recorder is not None:
            yield "record", self._keep_recording

    async def _supervise(self, name: str, service: Service) -> None:
        delay_s, last_fault = 1.0, ""
        while True:
            try:
                return await service()
            except Exception as error:  # one collector's fault is no other's
                self.failures[name] += 1
                if str(error) != last_fault:
                    expected = isinstance(error, InputError | OSError)
                    message = "%s: %s. The agent goes on, and will try again"
                    log.error(message, name, error, exc_info=not expected)
                last_fault = str(error)
            await asyncio.sleep(delay_s)
            delay_s = min(2 * delay_s, _LONGEST_BACK_OFF_S)

    async def _serve(self, name: str) -> None:
        with contextlib.closing(await self._listen(name)):
            try:
                await asyncio.Future()
            finally:
                if name in self.connections:
                    self.connections[name].close_all()

    async def _listen(self, name: str, runner: AppRunner | None = None) -> Any:
        address = self.access.addresses[name]
        listener: Any
        try:
            if runner is not None:
                listener = await web.listen(*address, runner, self.connections[name])
            elif name == "tcp":
                listener = await tcp.listen(*address, self.intakes[name], self.connections[name])
            else:
                listener = await udp.listen(*address, self.intakes[name])
        except OSError as error:
            why = error.strerror
            if error.errno in (errno.EADDRINUSE, getattr(errno, "WSAEADDRINUSE", None)):
                why = f"the port is in use. Is another agent running? Choose another with --{name}"
            raise InputError(f"cannot listen for {name.upper()} on {address}: {why}") from None
        bound = listener.get_extra_info("socket") if name == "udp" else listener.sockets[0]
        self.bound[name] = Address(address.host, bound.getsockname()[1])
        log.info("listening on %s://%s", name, self.bound[name])
        return listener

    async def _keep_recording(self) -> None:
        while self.recorder is not None:
            await asyncio.sleep(_TICK_S)
            await asyncio.shield(self.recorder.flush())

    def _start_scoring(self, scorer: "Scorer") -> None:
        self.scorer = scorer
        scorer.on_alert.append(self._note_alert)
        self.history.attach(scorer)
        if self.mqtt is not None:
            scorer.on_estimate.append(self.mqtt.publish_estimate)
            scorer.on_alert.append(self.mqtt.publish_alert)
            scorer.on_summary.append(self.mqtt.publish_summary)
        score, recorder = scorer.score, self.recorder

        def score_and_record(sample: Sample, arrival: float) -> None:
            assert recorder is not None
            recorder.add(sample, score(sample, arrival).ts)

        for intake in self.intakes.values():
            intake.open(score if recorder is None else score_and_record)
        # A full collection would otherwise walk all of numba, and stop everything for 100 ms.
        gc.freeze()
        self.ready.set()
        page = f"; the live page is at http://{self.bound['http']}/" if "http" in self.bound else ""
        log.info("ready%s", page)

    def _note_alert(self, alert: Alert) -> None:
        firing = alert.status == "firing"
        if firing:
            self.alerts_fired[alert.rule, alert.cause or "none"] += 1
        level = logging.WARNING if firing else logging.INFO
        log.log(
            level, "alert %s %s for %r: %s", alert.rule, alert.status, alert.player, alert.message
        )

    async def _tick_until(self, stop: asyncio.Event) -> None:
        """The housekeeping shares this one timer, since a wake-up costs more than its work."""
        assert self.scorer is not None
        stopping = asyncio.create_task(stop.wait())
        longest_s, due_s = min(self.config.limits.connection_timeout_s / 4, _LONGEST_TICK_S), 0.0
        while not stopping.done():
            await asyncio.wait([stopping], timeout=max(min(due_s, longest_s), _TICK_S))
            due_s = self.scorer.tick()
            self.history.sweep()
            for pool in self.connections.values():
                pool.close_overdue()

    def _end_sessions(self) -> None:
        if self.mqtt is not None:
            self.mqtt.stop_receiving()
        if self.scorer is not None:
            self.scorer.close()


def _load_scorer(config: Config) -> "Scorer":
    """Importing numba and loading the kernels takes a second, or ten the first time."""
    from vrqoe.models.jit import cache_is_empty

    from ..scorer import Scorer

    if cache_is_empty():
        # The compiler never gives its memory back, so it runs in a process of its own.
        log.info("compiling the models, which is needed only once; samples are kept meanwhile")
        command = [sys.executable, "-P", "-c", "from vrqoe.agent import Scorer; Scorer()"]
        with contextlib.suppress(OSError):  # whatever it fails to do is done, or reported, below
            subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
    return Scorer(config)


async def _cancel(tasks: list[asyncio.Task[None]]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
