"""The agent as a process: its priority, its event loop, and the signals that stop it."""

import asyncio
import contextlib
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Coroutine
from typing import Any

import psutil

from vrqoe.collectors.transports.tcp_listener import is_client_disconnect_error

from ..config.settings import Config

log = logging.getLogger(__name__)

_NICENESS = 10


def set_priority_and_limits(config: Config) -> None:
    """Call this before any thread starts: on Linux each thread has a priority of its own."""
    # While a scrape is rendered in its thread, ingest waits this long for each turn.
    sys.setswitchinterval(0.001)
    if config.priority == "low":
        process = psutil.Process()
        try:
            if sys.platform == "win32":
                process.nice(psutil.BELOW_NORMAL_PRIORITY_CLASS)
            else:
                process.nice(max(process.nice(), _NICENESS))
        except (psutil.Error, OSError) as error:
            log.warning("could not lower the agent's priority: %s", error)
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = 2 * config.limits.connections + 256
        with contextlib.suppress(ValueError, OSError):
            allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, allowed), hard))


def reduce_numba_startup_cost() -> None:
    """Call this before numba is imported."""
    os.environ.setdefault("NUMBA_OPT", "1")  # more takes a quarter longer, for much the same code
    modules: dict[str, Any] = sys.modules
    for name in ("scipy", "cffi"):  # it loads them where installed; the kernels use none
        modules.setdefault(name, None)


def run_until_stopped(
    main: Callable[[asyncio.Event], Coroutine[Any, Any, None]], stop_event: str | None = None
) -> None:
    """Run `main` with an event that Ctrl-C or SIGTERM sets. A second signal kills.

    On Windows, so do the end of the user's session and the system's event named `stop_event`.
    """
    stopped = threading.Event()

    async def run_with_signal_handlers() -> None:
        stop, loop = asyncio.Event(), asyncio.get_running_loop()

        def ask_to_stop(message: str = "stopping") -> None:
            with contextlib.suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(log.info, message)
                loop.call_soon_threadsafe(stop.set)

        def on_signal(number: int, _: object) -> None:
            signal.signal(number, signal.SIG_DFL)
            ask_to_stop("stopping; a second signal would kill it at once")

        for name in ("SIGINT", "SIGTERM", "SIGBREAK"):
            if hasattr(signal, name):
                signal.signal(getattr(signal, name), on_signal)
        if sys.platform == "win32":
            from . import windows

            loop.set_exception_handler(_log_unless_client_disconnected)
            windows.stop_on_logoff_or_shutdown(ask_to_stop, stopped)
            if stop_event:
                windows.stop_on_named_event(stop_event, ask_to_stop)
        await main(stop)

    try:
        with asyncio.Runner(loop_factory=_event_loop_factory()) as runner:
            runner.run(run_with_signal_handlers())
    finally:
        stopped.set()


def _log_unless_client_disconnected(
    loop: asyncio.AbstractEventLoop, context: dict[str, Any]
) -> None:
    """Windows's event loop would log a traceback for each client that resets."""
    if not is_client_disconnect_error(context.get("exception")):
        loop.default_exception_handler(context)


def _event_loop_factory() -> Callable[[], asyncio.AbstractEventLoop]:
    try:
        import uvloop
    except ImportError:
        return asyncio.new_event_loop
    factory: Callable[[], asyncio.AbstractEventLoop] = uvloop.new_event_loop
    return factory
