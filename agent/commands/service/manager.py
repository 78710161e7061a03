"""What each system's way of running a service must offer."""

import contextlib
from pathlib import Path
from typing import NamedTuple, Protocol

import msgspec

from vrqoe.collectors.errors import InputError

from ... import files

SETTINGS_VERSION = 1
AGENT_ARGUMENTS = ["-P", "-m", "vrqoe.agent", "run"]  # after a Python
RESTART_S = 5
STOP_S = 60  # before it is killed; with --engine numba, a first start may still be compiling
LOG_LINES = 10


class LaunchSettings(NamedTuple):
    flags: list[str]
    variables: dict[str, str]
    folder: str  # where relative paths start


class _StoredLaunchSettings(msgspec.Struct):
    version: int
    flags: list[str]
    variables: dict[str, str]
    folder: str


def save_launch_settings(path: Path, launch: LaunchSettings) -> None:
    files.write_atomically(
        path, msgspec.json.encode(_StoredLaunchSettings(SETTINGS_VERSION, *launch))
    )


def load_launch_settings(path: Path) -> LaunchSettings:
    with contextlib.suppress(msgspec.DecodeError, FileNotFoundError):
        stored = msgspec.json.decode(path.read_bytes(), type=_StoredLaunchSettings)
        if stored.version == SETTINGS_VERSION:
            return LaunchSettings(stored.flags, stored.variables, stored.folder)
    raise InputError(f"cannot read {path}; run `vrqoe service install` again")


class ServiceManager(Protocol):
    def install(self, launch: LaunchSettings) -> None:
        """Install the service and start it, in place of any that runs."""

    def uninstall(self) -> None: ...
    def is_installed(self) -> bool: ...
    def is_running(self) -> bool: ...

    def command_and_log_tail(self) -> str:
        """Return the service's command and the end of its log."""
