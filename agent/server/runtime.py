"""The running agent: listeners first, then the models, then everything until it is stopped."""

import asyncio
import contextlib
import functools
import gc
import logging
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Iterator, Sequence
from typing import TYPE_CHECKING, TypeAlias

from aiohttp.web import AppRunner
from prometheus_client import Metric

from vrqoe.collectors.errors import InputError
from vrqoe.collectors.intake import IntakesByCollector
from vrqoe.collectors.transports.cmcd import CmcdEndpoint

from ..config.settings import Config
from ..estimate import Estimate
from . import health, web
from .access import AccessControl
from .compiling import load_kernels, needs_compiling, queue_samples_while_loading
from .inputs import enabled_input_readers
from .listeners import Listeners
from .outputs import OUTPUTS, OutputDependencies

if TYPE_CHECKING:
    from vrqoe.models.jit import BoundJitKernel

    from ..sessions.scorer import Scorer

log = logging.getLogger(__name__)

Service: TypeAlias = Callable[[], Awaitable[None]]

_TICK_S, _MAX_TICK_S = 0.5, 10.0
_FIRST_BACK_OFF_S, _MAX_BACK_OFF_S = 1.0, 30.0


class Agent:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.ready = asyncio.Event()
        self.scorer: Scorer | None = None
        self.intakes = IntakesByCollector()
        self._failures: Counter[str] = Counter()
        self._access = AccessControl(config.listen)
        self._access.warn = self.intakes["http"].warn
        self._cmcd = CmcdEndpoint(self.intakes["cmcd"])
        self._listeners = Listeners(self._access.addresses, config.limits, self.intakes)
        self.bound = self._listeners.bound
        self._inputs = list(enabled_input_readers(config))
        parts = OutputDependencies(config, self.intakes, self._health_metrics)
        self._outputs = [output for build in OUTPUTS if (output := build(parts))]

    async def run(self, stop: asyncio.Event) -> None:
        # The stack unwinds in reverse: inputs stop, sessions end, and then the outputs flush.
        async with contextlib.AsyncExitStack() as stack:
            routes = web.core_http_routes(
                self.intakes["http"], self._cmcd, self.ready, self._latest_estimates
            )
            routes += [route for output in self._outputs for route in output.routes()]
            app = web.build_web_application(
                routes, self._access, self._listeners.connections["http"]
            )
            runner = AppRunner(app, access_log=None, shutdown_timeout=1.0)
            await runner.setup()
            for output in self._outputs:
                await output.start()
                stack.push_async_callback(output.stop)
            stack.push_async_callback(self._end_sessions)
            stack.push_async_callback(runner.cleanup)
            stack.callback(self._listeners.close)
            if "http" in self._access.addresses:  # without it, there is no use in going on
                await self._listeners.listen("http", runner)
            tasks = [
                asyncio.create_task(self._restart_on_failure(*s))
                for s in self._collector_services(runner)
            ]
            stack.push_async_callback(_cancel_tasks, tasks)

            scorer = await asyncio.to_thread(_new_scorer, self.config)
            tasks += await self._start_scoring_engine(scorer)
            self._start_scoring(scorer)
            await self._run_periodic_work(stop)

    async def _start_scoring_engine(self, scorer: "Scorer") -> list[asyncio.Task[None]]:
        """Make the kernels ready to score. Return the task that compiles them, if one goes on."""
        kernels, scoring = scorer.estimator.kernels, self.config.scoring
        if scoring.engine == "python":
            return []
        if needs_compiling(kernels):
            meanwhile = "scoring in Python" if scoring.engine == "auto" else "samples are kept"
            log.info("compiling the models, which is needed only once; %s meanwhile", meanwhile)
            if scoring.engine == "auto":
                for kernel in kernels:
                    kernel.use_engine("python")
                return [asyncio.create_task(self._switch_to_compiled_kernels(kernels))]
        await load_kernels(kernels, scoring.headline)
        return []

    async def _switch_to_compiled_kernels(self, kernels: "Sequence[BoundJitKernel]") -> None:
        # HTTP answers with each sample's errors and a file keeps a bookmark, so those just wait.
        queued = [self.intakes[name] for name in ("udp", "tcp", "mqtt") if name in self.intakes]
        try:
            await queue_samples_while_loading(
                load_kernels(kernels, self.config.scoring.headline), queued
            )
        except Exception:
            log.exception("the models could not be compiled; scoring goes on in Python")
            return
        gc.freeze()
        log.info("the models are compiled, and in use")

    def _latest_estimates(self) -> list[Estimate]:
        return [session.estimate for session in self.scorer.sessions()] if self.scorer else []

    def _health_metrics(self) -> Iterator[Metric]:
        yield from health.process_metrics(self.config.host, self.ready.is_set())
        yield from health.collector_metrics(self.intakes, self._failures)
        yield from health.listener_metrics(self._listeners.connections, self._access.refused)
        for output in self._outputs:
            yield from output.metrics()

    def _collector_services(self, runner: AppRunner) -> Iterator[tuple[str, Service]]:
        """Yield the named collectors. Each runs until cancelled, and is restarted if it fails."""
        yield "cmcd", self._cmcd.run
        for name in self._access.addresses:
            yield name, functools.partial(self._listeners.serve, name, runner)
        for name, read in self._inputs:
            yield name, functools.partial(read, self.intakes[name])

    async def _restart_on_failure(self, name: str, service: Service) -> None:
        delay_s, last_fault = _FIRST_BACK_OFF_S, ""
        while True:
            started_at = time.monotonic()
            try:
                return await service()
            except Exception as error:  # one collector's fault is no other's
                self._failures[name] += 1
                if time.monotonic() - started_at > _MAX_BACK_OFF_S:  # it had recovered
                    delay_s, last_fault = _FIRST_BACK_OFF_S, ""
                if repr(error) != last_fault:
                    expected = isinstance(error, InputError | OSError)
                    message = "%s: %s. The agent goes on, and will try again"
                    log.error(message, name, error, exc_info=not expected)
                last_fault = repr(error)
            await asyncio.sleep(delay_s)
            delay_s = min(2 * delay_s, _MAX_BACK_OFF_S)

    def _start_scoring(self, scorer: "Scorer") -> None:
        self.scorer = scorer
        for output in self._outputs:
            output.attach(scorer)
        for intake in self.intakes.values():
            intake.open(scorer.score)
        # A full collection would otherwise walk all of numba, and stop everything for 100 ms.
        gc.freeze()
        self.ready.set()
        page = f"; the live page is at http://{self.bound['http']}/" if "http" in self.bound else ""
        log.info("ready%s", page)

    async def _run_periodic_work(self, stop: asyncio.Event) -> None:
        """Do all periodic work on one timer, since a wake-up costs more than its work."""
        assert self.scorer is not None
        stopping = asyncio.create_task(stop.wait())
        longest_s, due_s = min(self.config.limits.connection_timeout_s / 4, _MAX_TICK_S), 0.0
        while not stopping.done():
            wait_s = max(min(due_s, longest_s), _TICK_S)
            expected_at = time.monotonic() + wait_s
            await asyncio.wait([stopping], timeout=wait_s)
            late_s = time.monotonic() - expected_at  # on Windows this clock runs on during sleep
            if late_s > _TICK_S:
                self.scorer.extend_deadlines(late_s)
                for pool in self._listeners.connections.values():
                    pool.extend_deadlines(late_s)
            if any(intake.waiting for intake in self.intakes.values()):
                self.scorer.extend_deadlines(wait_s)  # a player that is queued is not silent
            due_s = self.scorer.tick()
            for output in self._outputs:
                output.tick()
            for pool in self._listeners.connections.values():
                pool.close_overdue()

    async def _end_sessions(self) -> None:
        for output in self._outputs:
            await output.stop_receiving()
        if self.scorer is not None:
            for intake in self.intakes.values():
                intake.submit_waiting()
            self.scorer.close()


def _new_scorer(config: Config) -> "Scorer":
    """The models take a while to import, so they wait until the listeners are open."""
    from ..sessions.scorer import Scorer

    return Scorer(config)


async def _cancel_tasks(tasks: list[asyncio.Task[None]]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
