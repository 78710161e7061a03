"""Samples on standard input, in any format that a log may have."""

import asyncio
import contextlib
import functools
import logging
import os
import threading
import time
from collections.abc import Mapping

from ..errors import InputError, SampleError
from ..intake import SampleIntake
from ..logs.log_format import LogContext, NumberedSamples
from ..logs.reader import LogReader

log = logging.getLogger(__name__)

_POLL_S = 0.2
_READ_BYTES = 16 * 1024  # a few milliseconds of scoring, so a backlog holds up no other input
_READS_AHEAD = 1024  # 16 MB at most; a player's writes block only beyond that


async def read_stdin(intake: SampleIntake, manifests: Mapping[str, str] | None = None) -> None:
    """Return at the end of the input. The agent goes on."""
    pieces: asyncio.Queue[bytes] = asyncio.Queue()
    room = threading.Semaphore(_READS_AHEAD)
    try:
        source = _detach_stdin()
    except OSError as error:
        log.warning("cannot read standard input: %s", error.strerror)
        return
    # No event loop can watch a Windows console or a file, and an executor would wait at exit.
    arguments = asyncio.get_running_loop(), source, pieces, room
    threading.Thread(
        target=_read_stdin_into_queue, args=arguments, name="stdin", daemon=True
    ).start()
    while not intake.is_open:  # noqa: ASYNC110 (meanwhile the queue holds the input)
        await asyncio.sleep(_POLL_S)

    reader: LogReader | None = LogReader(
        LogContext("standard input", manifests or {}, intake.decoder)
    )
    heard_at, data = time.monotonic(), None
    while data != b"":
        try:
            async with asyncio.timeout(_POLL_S):
                data = await pieces.get()
            heard_at = time.monotonic()
            room.release()
        except TimeoutError:
            data = None
        if reader is not None:
            try:
                for line, item in _feed_log_reader(reader, data, time.monotonic() - heard_at):
                    intake.submit_items([item], line)
            except InputError as error:  # the rest is drained, so that the writer never blocks
                intake.reject(SampleError("syntax", str(error)))
                reader = None
        await asyncio.sleep(0)
    log.info("standard input has ended")


def _feed_log_reader(reader: LogReader, data: bytes | None, quiet_s: float) -> NumberedSamples:
    if data is None:
        return reader.flush_due_samples(quiet_s)
    return reader.feed(data) if data else reader.finish()


@functools.cache
def _detach_stdin() -> int:
    """Move standard input to a descriptor that only we know.

    On Windows whatever touches a pipe waits for the read in progress, and a DLL that is loading,
    such as numpy's, touches standard input.
    """
    taken = os.dup(0)
    with open(os.devnull, "rb") as nothing:  # noqa: PTH123
        os.dup2(nothing.fileno(), 0)
    return taken


def _read_stdin_into_queue(
    loop: asyncio.AbstractEventLoop,
    source: int,
    pieces: asyncio.Queue[bytes],
    room: threading.Semaphore,
) -> None:
    data = None
    with contextlib.suppress(RuntimeError):  # the loop has closed
        while data != b"":
            room.acquire()
            data = _read_stdin_chunk(source)
            loop.call_soon_threadsafe(pieces.put_nowait, data)


def _read_stdin_chunk(source: int) -> bytes:
    while True:
        try:
            # Not `sys.stdin`: Python aborts at exit if a thread holds its lock.
            return os.read(source, _READ_BYTES)
        except BlockingIOError:  # whoever shares the pipe has made it non-blocking
            time.sleep(_POLL_S / 10)
        except OSError as error:
            log.warning("cannot read standard input: %s", error.strerror)
            return b""
