"""What each system's way of running a service must offer."""

from typing import NamedTuple, Protocol

AGENT = ["-P", "-m", "vrqoe.agent", "run"]  # after a Python
RESTART_S = 5
STOP_S = 60  # before it is killed; a first start may still be compiling
LOG_LINES = 10


class Launch(NamedTuple):
    flags: list[str]
    variables: dict[str, str]
    folder: str  # where relative paths start


class Manager(Protocol):
    def install(self, launch: Launch) -> None:
        """Start it too, in place of any that runs."""

    def uninstall(self) -> None: ...
    def is_installed(self) -> bool: ...
    def is_running(self) -> bool: ...

    def details(self) -> str:
        """Its command, and the end of its log."""
