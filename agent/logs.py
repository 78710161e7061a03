"""Logging to standard error, in which a user's text cannot start a line or steer a terminal."""

import contextlib
import io
import logging
import os
import queue
import sys
import threading
from collections.abc import Iterator

from vrqoe.collectors.log_rate_limiter import LogRateLimiter

_WAITING_LINES = 10_000
_FLUSH_S = 2.0


def escape_unprintable(text: str) -> str:
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


class _EscapingFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:  # noqa: N802
        return escape_unprintable(super().formatMessage(record))


def set_up_logging() -> None:
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # under pythonw
            setattr(sys, name, open(os.devnull, "w", encoding="utf-8"))  # noqa: PTH123, SIM115
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a Windows code page lacks most characters
            stream.reconfigure(errors="backslashreplace")
    handler = logging.StreamHandler()
    handler.setFormatter(
        _EscapingFormatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%d %H:%M:%S")
    )
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    set_log_level("info")


def set_log_level(level: str) -> None:
    logging.getLogger("vrqoe").setLevel(level.upper())


@contextlib.contextmanager
def suppress_repeated_logs() -> Iterator[None]:
    """Log each distinct message once, however many files give rise to it."""
    limiter, handler = LogRateLimiter(most=_WAITING_LINES), logging.getLogger().handlers[0]

    def is_new_message(record: logging.LogRecord) -> bool:
        return limiter.should_log(record.getMessage())

    handler.addFilter(is_new_message)
    try:
        yield
    finally:
        handler.removeFilter(is_new_message)


class _BoundedQueueHandler(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.records: queue.SimpleQueue[logging.LogRecord | None] = queue.SimpleQueue()

    def emit(self, record: logging.LogRecord) -> None:
        if self.records.qsize() < _WAITING_LINES:
            self.records.put(record)


@contextlib.contextmanager
def log_in_background_thread() -> Iterator[None]:
    """Write from a thread. A full pipe, or text selected in a Windows console, stops a writer."""
    root, queued = logging.getLogger(), _BoundedQueueHandler()
    handlers, root.handlers = root.handlers, [queued]

    def write_queued_records() -> None:
        while record := queued.records.get():
            for handler in handlers:
                handler.handle(record)

    writer = threading.Thread(target=write_queued_records, name="log", daemon=True)
    writer.start()
    status = 1
    try:
        yield
        status = 0
    finally:
        queued.records.put(None)
        writer.join(_FLUSH_S)
        if writer.is_alive():  # it holds standard error, on which a normal exit would wait
            os._exit(status)
        root.handlers = handlers
