"""Run Android's `adb` with commands that only read, and parse its answers."""

import asyncio
import contextlib
import re
import shutil

from .. import limits
from ..errors import InputError
from ..players.logcat import PACKAGE_PATTERN
from ..players.readings import number_in_range
from ..sample import Device
from .child_process import run_child_process

_SERVER_TIMEOUT_S = 30.0  # the first command starts adb's server
_SHELL_TIMEOUT_S = 5.0  # a sleeping headset stays listed, and does not answer
_MAX_DEVICES = 64
_DEVICE_LINE = re.compile(r"^([^\t\r\n]{1,100})\t(no permissions|\w+)", re.MULTILINE)
_NETWORK_SERIAL = re.compile(r".*(?::\d+|\._tcp\.?)")
_MDNS_SERIAL = re.compile(r"adb-(\w+)[-. ]")
_HARDWARE_SERIAL = re.compile(r"^([\w.-]{1,100})\s*$", re.MULTILINE)
_PROCESS_NAME = re.compile(rf"^\s*({PACKAGE_PATTERN})(?::\S*)?\s*$", re.MULTILINE)
_DUMPSYS_FIELD = re.compile(r"^[ \t]*([A-Za-z ]+): *(\S+)", re.MULTILINE)
_CHARGING_BY_STATUS = {"2": True, "3": False, "4": False, "5": True}  # 5 is full
_WORN_BY_STATE = {"HEADSET_MOUNTED": True, "HEADSET_UNMOUNTED": False}


async def list_adb_devices(adb: str) -> dict[str, str]:
    """Return the state of each connection, by the serial under which adb lists it."""
    try:
        async with run_adb(adb, "devices") as process, asyncio.timeout(_SERVER_TIMEOUT_S):
            output = (await process.communicate())[0].decode(errors="replace")
    except TimeoutError:
        raise InputError(f"`{adb} devices` does not answer; try `adb kill-server`") from None
    if process.returncode:
        raise InputError(f"`{adb} devices` failed: {output.strip()[-300:]!r}")
    return dict(_DEVICE_LINE.findall(output)[:_MAX_DEVICES])


def is_wireless_adb_serial(serial: str) -> bool:
    return bool(_NETWORK_SERIAL.fullmatch(serial))


async def read_hardware_serial(adb: str, serial: str) -> str | None:
    """Return the headset's own serial number, as USB lists it. None if it does not answer."""
    if not is_wireless_adb_serial(serial):
        return serial
    answer = await _run_adb_shell(adb, serial, "getprop", "ro.serialno")
    if found := _HARDWARE_SERIAL.search(answer or "") or _MDNS_SERIAL.match(serial):
        return found[1]
    return None if answer is None else serial


async def read_package_name(adb: str, serial: str, pid: str) -> str | None:
    found = _PROCESS_NAME.search(
        await _run_adb_shell(adb, serial, "ps", "-o", "NAME=", "-p", pid) or ""
    )
    return found[1] if found else None


async def read_device_state(adb: str, serial: str) -> Device:
    """Return the battery's state and whether the headset is worn, as far as it answers."""
    answer = await _run_adb_shell(adb, serial, "dumpsys battery; dumpsys vrpowermanager")
    fields = dict(reversed(_DUMPSYS_FIELD.findall(answer or "")))  # the first of a name counts
    scale = number_in_range(fields.get("scale"), 1, 1e9) or 100
    level = number_in_range(fields.get("level"), 0, scale)
    tenths_c = number_in_range(fields.get("temperature"), 1, 1500)
    wearing_is_faked = fields.get("Virtual proximity state") == "CLOSE"
    return Device(
        battery_ratio=None if level is None else level / scale,
        charging=_CHARGING_BY_STATUS.get(fields.get("status", "")),
        temperature_c=tenths_c and tenths_c / 10,
        worn=None if wearing_is_faked else _WORN_BY_STATE.get(fields.get("State", "")),
    )


async def _run_adb_shell(adb: str, serial: str, *command: str) -> str | None:
    """Return what a command on the headset prints, or None if it does not finish in time."""
    with contextlib.suppress(TimeoutError):
        async with (
            run_adb(adb, "-s", serial, "shell", *command) as process,
            asyncio.timeout(_SHELL_TIMEOUT_S),
        ):
            assert process.stdout is not None
            try:
                output = await process.stdout.readexactly(limits.LINE_BYTES)
            except asyncio.IncompleteReadError as whole:
                output = whole.partial
            return output.decode(errors="replace")
    return None


def run_adb(
    adb: str, *arguments: str
) -> contextlib.AbstractAsyncContextManager[asyncio.subprocess.Process]:
    program = shutil.which(adb)
    if program is None:
        raise InputError(
            f"cannot find the program {adb!r}. Install Android's platform tools, "
            "and put adb on the PATH or set `inputs.adb` to where it is"
        )
    return run_child_process(program, *arguments)
