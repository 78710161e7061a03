"""The service on Windows: a supervisor, started at log-in, that runs the agent and writes its log.

A true Windows service or a task at boot would need an administrator, and runs outside the user's
session, away from the player's files and pipes.
"""

import contextlib
import hashlib
import os
import subprocess
import sys
import threading
import time
import winreg
from collections.abc import Callable
from pathlib import Path

import platformdirs

from vrqoe.collectors.errors import InputError

from ...logs import escape_unprintable
from . import rotated_log
from .manager import (
    AGENT_ARGUMENTS,
    LOG_LINES,
    RESTART_S,
    STOP_S,
    LaunchSettings,
    load_launch_settings,
    save_launch_settings,
)

assert sys.platform == "win32"

from ...server.windows import NamedEvent  # noqa: E402 (mypy must first know the platform)

RUN_KEY = r"Software\Microsoft\Windows\CurrentVersion\Run"
_NAME = "vrqoe"
MAX_COMMAND_LENGTH = 260  # that Windows runs from that key


class WindowsLoginService:
    def __init__(self, home: Path | None = None) -> None:
        self._home = home or platformdirs.user_state_path("vrqoe", appauthor=False)
        self._settings, self._log = self._home / "service.json", self._home / "vrqoe.log"
        # Global, so that it can be stopped from another session of the same user, as over SSH.
        prefix = "Global\\vrqoe-" + hashlib.sha256(os.fsencode(self._home)).hexdigest()[:16]
        self._stop_event, self._agent_event = f"{prefix}-stop", f"{prefix}-agent"

    def install(self, launch: LaunchSettings) -> None:
        python = Path(sys.executable).with_name("pythonw.exe")  # which opens no console
        words = [str(python), "-P", "-m", __name__, str(self._home)]
        command = subprocess.list2cmdline(words)
        if len(command) > MAX_COMMAND_LENGTH:
            raise InputError(f"Windows will not start {command}; install vrqoe at a shorter path")
        self._home.mkdir(parents=True, exist_ok=True)
        save_launch_settings(self._settings, launch)
        self._stop()
        with winreg.CreateKey(winreg.HKEY_CURRENT_USER, RUN_KEY) as key:
            winreg.SetValueEx(key, _NAME, 0, winreg.REG_SZ, command)
        _start_detached_process(words, self._home)
        if not _wait_until(self.is_running):
            raise InputError(f"the service is installed, but did not start; see {self._log}")

    def uninstall(self) -> None:
        with winreg.CreateKey(winreg.HKEY_CURRENT_USER, RUN_KEY) as key:
            winreg.DeleteValue(key, _NAME)
        self._stop()
        self._settings.unlink(missing_ok=True)

    def is_installed(self) -> bool:
        with contextlib.suppress(FileNotFoundError):
            with winreg.OpenKey(winreg.HKEY_CURRENT_USER, RUN_KEY) as key:
                winreg.QueryValueEx(key, _NAME)
            return True
        return False

    def is_running(self) -> bool:
        return NamedEvent.exists(self._agent_event)

    def command_and_log_tail(self) -> str:
        stored = load_launch_settings(self._settings)
        command = subprocess.list2cmdline(["vrqoe", "run", *stored.flags])
        lines = [f"Command: {command}", f"Folder: {stored.folder}", f"Log: {self._log}"]
        with contextlib.suppress(OSError):
            lines += self._log.read_text("utf-8", errors="replace").splitlines()[-LOG_LINES:]
        return "\n".join(map(escape_unprintable, lines))

    def supervise_agent(self) -> None:
        """Run the agent until it stops of its own will, starting it again whenever it fails."""
        if NamedEvent.exists(self._stop_event):  # another supervisor, or its agent, is running
            return
        stop = NamedEvent(self._stop_event)
        try:
            while status := self._run_agent(stop):
                self._log_error(f"the agent exited with status {status}")
                if stop.wait(RESTART_S):
                    break
        except (InputError, OSError) as error:
            self._log_error(str(error))

    def _run_agent(self, stop: NamedEvent) -> int:
        stored = load_launch_settings(self._settings)
        agent = subprocess.Popen(
            [sys.executable, *AGENT_ARGUMENTS, *stored.flags, "--stop-event", self._stop_event],
            cwd=stored.folder if Path(stored.folder).is_dir() else self._home,
            env=os.environ | stored.variables | {"PYTHONIOENCODING": "utf-8"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )

        def copy_agent_output_to_log() -> None:
            for line in agent.stdout or ():
                rotated_log.append_to_rotated_log(self._log, line)

        copier = threading.Thread(target=copy_agent_output_to_log, daemon=True)
        copier.start()
        with contextlib.closing(NamedEvent(self._agent_event)):
            while agent.poll() is None and not stop.wait(1.0):
                pass
            with contextlib.suppress(subprocess.TimeoutExpired):
                agent.wait(STOP_S)
            agent.kill()  # only one that is stuck is still there
        copier.join(1.0)  # a child of the agent, such as adb's server, may keep the pipe open
        return agent.wait()

    def _stop(self) -> None:
        with contextlib.closing(NamedEvent(self._stop_event)) as stop:
            stop.set()
        if not _wait_until(lambda: not NamedEvent.exists(self._stop_event)):
            raise InputError("the agent does not stop; end its pythonw.exe in Task Manager")

    def _log_error(self, message: str) -> None:
        line = f"{time.strftime('%Y-%m-%d %H:%M:%S')} ERROR {message}\r\n"
        rotated_log.append_to_rotated_log(self._log, line.encode(errors="replace"))


def _start_detached_process(words: list[str], folder: Path) -> None:
    """Start a process that outlives this console, and any job object of a terminal or SSH."""
    apart = subprocess.DETACHED_PROCESS | subprocess.CREATE_NEW_PROCESS_GROUP
    try:
        subprocess.Popen(
            words, cwd=folder, creationflags=apart | subprocess.CREATE_BREAKAWAY_FROM_JOB
        )
    except PermissionError:  # the job allows no such thing
        subprocess.Popen(words, cwd=folder, creationflags=apart)


def _wait_until(condition: Callable[[], bool]) -> bool:
    deadline = time.monotonic() + STOP_S + RESTART_S
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.05)
    return True


if __name__ == "__main__":
    WindowsLoginService(Path(sys.argv[1])).supervise_agent()
