"""mpv, over its JSON IPC socket or named pipe. The only command sent is `observe_property`."""

import asyncio
import contextlib
import functools
import json
import logging
import sys
import time
from typing import Any

from ..errors import SampleError
from ..intake import SampleIntake
from ..players.mpv import PROPERTIES, MpvPlayback

log = logging.getLogger(__name__)

_RETRY_S = 0.25
_RECHECK_S = 0.005
_PIPE_PREFIX = "\\\\.\\pipe\\"
_OPTIONAL_FIELDS = ("video", "audio", "codec", "fps", "content", "buffer_s", "dropped_frames")


async def collect_from_mpv(address: str, player: str, intake: SampleIntake) -> None:
    """Report what the mpv at `address` plays, until cancelled. mpv may come and go."""
    announced = False
    while True:
        try:
            reader, writer = await _connect_to_mpv(address)
        except (FileNotFoundError, ConnectionError):
            if not announced:
                log.info("waiting for mpv: start it with --input-ipc-server=%s", address)
            announced = True
        else:
            log.info("watching mpv at %s as %r", address, player)
            announced = False
            playback = MpvPlayback(functools.partial(submit_sample, intake, player))
            with contextlib.closing(writer), contextlib.suppress(OSError):
                commands = (["observe_property", *entry] for entry in enumerate(PROPERTIES, 1))
                writer.write("".join(json.dumps({"command": c}) + "\n" for c in commands).encode())
                await _read_mpv_messages(reader, playback, intake)
            playback.close(time.monotonic())
        await asyncio.sleep(_RETRY_S)


def submit_sample(intake: SampleIntake, player: str, fields: dict[str, Any]) -> None:
    """Submit a sample, leaving out any field that is out of range, such as 90,000 fps."""
    fields = {"player": player, "ts": time.time(), **fields}
    while True:
        try:
            intake.submit_sample(intake.decoder.from_value(fields))
            return
        except SampleError as error:
            name = (error.field or "").partition(".")[0]
            if name not in _OPTIONAL_FIELDS or fields.pop(name, None) is None:
                intake.reject(error)
                return
            intake.warn(f"leaving out {error}")


async def _connect_to_mpv(address: str) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
    if sys.platform == "win32":
        loop: Any = asyncio.get_running_loop()  # the proactor loop, which alone has pipes
        reader = asyncio.StreamReader()
        protocol = asyncio.StreamReaderProtocol(reader)
        pipe = address if address.startswith("\\\\") else _PIPE_PREFIX + address  # as mpv does
        transport, _ = await loop.create_pipe_connection(lambda: protocol, pipe)
        return reader, asyncio.StreamWriter(transport, protocol, reader, loop)
    else:  # noqa: RET505, since mypy skips another platform's code only in a branch
        return await asyncio.open_unix_connection(address)


async def _read_mpv_messages(
    reader: asyncio.StreamReader, playback: MpvPlayback, intake: SampleIntake
) -> None:
    while not reader.at_eof():
        try:
            if (line := await _read_line_with_deadline(playback.next_tick_at, reader)) is None:
                playback.flush_due_samples(time.monotonic())
                continue
            # mpv passes on file names as they are, UTF-8 or not.
            message = json.loads(line.decode(errors="replace")) if line.strip() else {}
        except (ValueError, RecursionError):
            message = None
        if isinstance(message, dict):
            playback.feed_message(message, time.monotonic())
        else:
            intake.reject(SampleError("syntax", "not a message of mpv's JSON IPC"))


async def _read_line_with_deadline(due: float | None, reader: asyncio.StreamReader) -> bytes | None:
    """Return a line, or None at `due`. It tries twice, so a busy agent sees no false freeze."""
    for wait_s in (None if due is None else due - time.monotonic(), _RECHECK_S):
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(wait_s):
                return await reader.readline()
    return None
