"""Quest headsets, through adb. It runs `adb devices`, and `adb logcat` for each device."""

import asyncio
import contextlib
import logging
import re
import shutil
import subprocess
import sys
import time
from collections.abc import AsyncIterator
from typing import Any

from .. import limits
from ..errors import InputError, SampleError
from ..intake import SampleIntake
from ..players import logcat
from ..players.quest import STATISTICS_LINE, QuestSampler

log = logging.getLogger(__name__)

_POLL_S, _TICK_S = 2.0, 0.25
_ANSWERS_WITHIN_S = 30.0  # the first command starts adb's server
_MAX_DEVICES = 64
_DEVICE = re.compile(r"^(\S{1,100})\t(no permissions|\w+)", re.MULTILINE)
# `-T 1` leaves out all the old lines that the headset has kept, but for the last.
_LOGCAT = ("logcat", "-v", "threadtime", "-T", "1", "-s", "VrApi")
_ADVICE = {
    "unauthorized": "put the headset on, and allow USB debugging from this computer",
    "no permissions": "add a udev rule for it, join the group plugdev, and plug it in anew",
    "offline": "wake the headset, or plug it in anew",
}


async def watch(adb: str, intake: SampleIntake) -> None:
    """Report on every headset that `adb` reaches, until cancelled. They may come and go."""
    known: dict[str, str] | None = None
    readers: dict[str, asyncio.Task[None]] = {}
    try:
        while True:
            devices = await _list_devices(adb)
            _log_changes(devices, known)
            known = devices
            for serial, reader in list(readers.items()):
                if reader.done():
                    readers.pop(serial).result()
                elif devices.get(serial) != "device":
                    await _cancel([readers.pop(serial)])
            for serial, state in devices.items():
                if state == "device" and serial not in readers:
                    readers[serial] = asyncio.create_task(_read_log(adb, serial, intake))
            await asyncio.sleep(_POLL_S)
    finally:
        await _cancel(list(readers.values()))


async def _cancel(readers: list[asyncio.Task[None]]) -> None:
    for reader in readers:
        reader.cancel()
    await asyncio.gather(*readers, return_exceptions=True)


async def _list_devices(adb: str) -> dict[str, str]:
    """The state of each device, by its serial number."""
    try:
        async with _run_adb(adb, "devices") as process, asyncio.timeout(_ANSWERS_WITHIN_S):
            output = (await process.communicate())[0].decode(errors="replace")
    except TimeoutError:
        raise InputError(f"`{adb} devices` does not answer; try `adb kill-server`") from None
    if process.returncode:
        raise InputError(f"`{adb} devices` failed: {output.strip()[-300:]!r}")
    return dict(_DEVICE.findall(output)[:_MAX_DEVICES])


def _log_changes(devices: dict[str, str], known: dict[str, str] | None) -> None:
    for serial in sorted((known or {}).keys() - devices.keys()):
        log.info("headset %s has gone", serial)
    if not devices and known != {}:
        log.info("waiting for a Quest: turn on its developer mode, and connect it by USB")
    for serial, state in devices.items():
        if state == (known or {}).get(serial):
            continue
        if state == "device":
            log.info("watching headset %s as 'quest-%s'", serial, serial)
        else:
            advice = _ADVICE.get(state, "waiting until it is ready")
            log.warning("adb lists headset %s as %r: %s", serial, state, advice)


async def _read_log(adb: str, serial: str, intake: SampleIntake) -> None:
    """Samples take the host's time: a headset's own clock and zone may be anything."""
    headset, may_be_old, last_line = QuestSampler(f"quest-{serial}"), True, ""
    try:
        async with _run_adb(adb, "-s", serial, *_LOGCAT) as process:
            assert process.stdout is not None
            while not process.stdout.at_eof():
                line = await _next_line(process.stdout)
                if may_be_old and STATISTICS_LINE.search(line):
                    may_be_old = False
                    continue
                last_line, now = line.strip() or last_line, time.monotonic()
                try:
                    intake.items(headset.feed_message(line, logcat.pid_of(line), now, None))
                except SampleError as error:
                    intake.reject(error)
                intake.items(headset.tick(now))
        if may_be_old:
            intake.warn(f"adb gave no statistics for {serial}, and said {last_line[:200]!r}")
    finally:
        intake.items(headset.close())


async def _next_line(output: asyncio.StreamReader) -> str:
    """Empty if none comes soon, or if it is too long."""
    with contextlib.suppress(TimeoutError, ValueError):
        async with asyncio.timeout(_TICK_S):
            return (await output.readline()).decode(errors="replace")
    return ""


@contextlib.asynccontextmanager
async def _run_adb(adb: str, *arguments: str) -> AsyncIterator[asyncio.subprocess.Process]:
    program = shutil.which(adb)
    if program is None:
        raise InputError(
            f"cannot find the program {adb!r}. Install Android's platform tools, "
            "and put adb on the PATH or set `inputs.adb` to where it is"
        )
    hidden: dict[str, Any] = {}
    if sys.platform == "win32":  # or a service would flash a console at the player
        hidden["creationflags"] = subprocess.CREATE_NO_WINDOW
    process = await asyncio.create_subprocess_exec(
        program,
        *arguments,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        limit=limits.LINE_BYTES,
        **hidden,
    )
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            process.kill()
        with contextlib.suppress(TimeoutError):  # a wrapper's child may keep the pipe open
            async with asyncio.timeout(_POLL_S):
                await process.communicate()
