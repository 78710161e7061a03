"""Follow every Quest headset that adb lists: its log, its apps' names and its battery."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Iterable

from ..errors import SampleError
from ..intake import SampleIntake
from ..players import logcat
from ..players.quest import PAUSED_AFTER_S, STATISTICS_LINE, QuestSampler
from .adb import (
    is_wireless_adb_serial,
    list_adb_devices,
    read_device_state,
    read_hardware_serial,
    read_package_name,
    run_adb,
)

log = logging.getLogger(__name__)

_POLL_S, _TICK_S = 2.0, 0.25
_DEVICE_POLL_S = 31.0  # so that no minute holds three questions
_WIRELESS_LOSS_NOTICED_S = 15.0  # adb gives a dead link about 10 s before it says so
_PACKAGE_WAIT_S = 1.0
_MAX_PACKAGES = 256
# `-T 1` leaves out all the old lines that the headset has kept, but for the last.
_LOGCAT_COMMAND = ("logcat", "-v", "threadtime", "-T", "1", "-s", "VrApi")
_ADVICE_BY_STATE = {
    "unauthorized": "put the headset on, and allow USB debugging from this computer",
    "no permissions": "add a udev rule for it, join the group plugdev, and plug it in anew",
    "offline": "wake the headset, or plug it in anew",
}


async def collect_from_quests(adb: str, intake: SampleIntake) -> None:
    """Report on every headset that `adb` reaches, until cancelled. They may come and go."""
    states: dict[str, str] | None = None
    identities: dict[str, asyncio.Task[str]] = {}  # the hardware serial, by the listed one
    readers: dict[str, _QuestReader] = {}  # by hardware serial
    polled_at: dict[str, float] = {}  # by player; it outlasts a reader, since a cable may be loose
    try:
        while True:
            earlier, states = states, await list_adb_devices(adb)
            _log_headset_changes(states, earlier)
            ready = [serial for serial, state in states.items() if state == "device"]
            await _cancel_tasks([identities.pop(serial) for serial in identities.keys() - ready])
            for serial in set(ready) - identities.keys():
                identities[serial] = asyncio.create_task(_wait_for_hardware_serial(adb, serial))
            if unknown := [task for task in identities.values() if not task.done()]:
                await asyncio.wait(unknown, timeout=_TICK_S)
            connections: dict[str, list[str]] = {}
            for serial in sorted(ready, key=is_wireless_adb_serial):
                if identities[serial].done():
                    connections.setdefault(identities[serial].result(), []).append(serial)
            for gone in readers.keys() - connections.keys():
                await readers.pop(gone).close(dropped_off=True)
            for identity, serials in connections.items():
                if identity not in readers:
                    readers[identity] = _QuestReader(adb, f"quest-{identity}", intake, polled_at)
                await readers[identity].read_from_connections(serials)
            await asyncio.sleep(_POLL_S)
    except BaseException as error:
        adb_failed = isinstance(error, Exception)  # and not the agent's own stop
        await _cancel_tasks(identities.values())
        await asyncio.gather(*(reader.close(adb_failed) for reader in readers.values()))
        raise


class _QuestReader:
    """Reads one headset. Its sessions go on when it changes between USB and Wi-Fi."""

    def __init__(
        self, adb: str, player: str, intake: SampleIntake, polled_at: dict[str, float]
    ) -> None:
        """`polled_at` holds when each player was last asked for its battery."""
        self._adb, self._player, self._intake, self._polled_at = adb, player, intake, polled_at
        self._sampler, self._serial = QuestSampler(player), ""
        self._packages: dict[str, asyncio.Task[str | None]] = {}  # by pid
        self._log_task: asyncio.Task[None] | None = None
        self._device_task: asyncio.Task[None] | None = None
        self._listening_at = 0.0  # the last moment at which the log was open

    async def read_from_connections(self, serials: list[str]) -> None:
        """Keep reading over one of these connections, and prefer the first."""
        if self._log_task and self._log_task.done():
            self._log_task.result()
            self._intake.submit_items(self._sampler.flush_due_samples(time.monotonic()))
        elif self._log_task and self._serial in serials:
            return
        await _cancel_tasks([self._log_task])
        if self._serial != serials[0]:
            log.info("watching headset %s as %r", serials[0], self._player)
        self._serial = serials[0]
        self._log_task = asyncio.create_task(self._read_logcat())
        self._device_task = self._device_task or asyncio.create_task(self._poll_device())

    async def close(self, dropped_off: bool) -> None:
        """End the sessions. If the headset `dropped_off`, those in play end as disconnected."""
        try:
            await _cancel_tasks([self._log_task, self._device_task, *self._packages.values()])
        finally:
            delay_s = (
                _WIRELESS_LOSS_NOTICED_S if is_wireless_adb_serial(self._serial) else PAUSED_AFTER_S
            )
            lost_after = self._listening_at - delay_s if dropped_off else None
            self._intake.submit_items(self._sampler.close(lost_after))

    async def _poll_device(self) -> None:
        while True:
            if self._player in self._polled_at:
                due_at = self._polled_at[self._player] + _DEVICE_POLL_S
                await asyncio.sleep(due_at - time.monotonic())
            self._polled_at[self._player] = time.monotonic()
            self._sampler.set_device(await read_device_state(self._adb, self._serial))

    async def _read_logcat(self) -> None:
        """Samples take the host's time: a headset's own clock and zone may be anything."""
        may_be_old, last_line = True, ""
        async with run_adb(self._adb, "-s", self._serial, *_LOGCAT_COMMAND) as process:
            assert process.stdout is not None
            while not process.stdout.at_eof():
                line = await _read_logcat_line(process.stdout)
                last_line = line.strip() or last_line
                pid, has_statistics = logcat.logcat_line_pid(line), STATISTICS_LINE.search(line)
                if may_be_old and has_statistics:
                    may_be_old = False
                    continue
                package = await self._package_name_for_pid(pid) if pid and has_statistics else None
                now = time.monotonic()
                try:
                    self._intake.submit_items(
                        self._sampler.feed_message(line, pid, now, None, package)
                    )
                except SampleError as error:
                    self._intake.reject(error)
                self._intake.submit_items(self._sampler.flush_due_samples(now))
                self._listening_at = now
        if may_be_old:
            said = last_line[:200]
            self._intake.warn(f"adb gave no statistics for {self._serial}, and said {said!r}")

    async def _package_name_for_pid(self, pid: str) -> str | None:
        """Return the name of a process's app. The headset is asked once, with a short wait."""
        if pid not in self._packages:
            if len(self._packages) >= _MAX_PACKAGES:
                self._packages.pop(next(iter(self._packages))).cancel()
            self._packages[pid] = asyncio.create_task(
                read_package_name(self._adb, self._serial, pid)
            )
            await asyncio.wait([self._packages[pid]], timeout=_PACKAGE_WAIT_S)
        return self._packages[pid].result() if self._packages[pid].done() else None


async def _wait_for_hardware_serial(adb: str, serial: str) -> str:
    while (identity := await read_hardware_serial(adb, serial)) is None:
        log.info("headset %s does not answer; waiting until it wakes", serial)
        await asyncio.sleep(_DEVICE_POLL_S)
    return identity


async def _cancel_tasks(tasks: Iterable[asyncio.Task[object] | None]) -> None:
    running = [task for task in tasks if task]
    for task in running:
        task.cancel()
    await asyncio.gather(*running, return_exceptions=True)


def _log_headset_changes(states: dict[str, str], earlier: dict[str, str] | None) -> None:
    for serial in sorted((earlier or {}).keys() - states.keys()):
        log.info("headset %s has gone", serial)
    if not states and earlier != {}:
        log.info("waiting for a Quest: turn on its developer mode, and connect it by USB")
    for serial, state in states.items():
        if state not in ("device", (earlier or {}).get(serial)):
            advice = _ADVICE_BY_STATE.get(state, "waiting until it is ready")
            log.warning("adb lists headset %s as %r: %s", serial, state, advice)


async def _read_logcat_line(output: asyncio.StreamReader) -> str:
    """Return the next line, or an empty one if none comes soon or it is too long."""
    with contextlib.suppress(TimeoutError, ValueError):
        async with asyncio.timeout(_TICK_S):
            return (await output.readline()).decode(errors="replace")
    return ""
