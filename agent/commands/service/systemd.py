"""The service as a systemd unit. Its log is the journal, which rotates by itself."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import platformdirs

from vrqoe.collectors.errors import InputError

from ... import files
from .manager import AGENT_ARGUMENTS, LOG_LINES, RESTART_S, STOP_S, LaunchSettings

_NAME = "vrqoe.service"
_SYSTEM_UNITS = Path("/etc/systemd/system")
_HIDDEN_FOLDERS = ("/home/", "/root/", "/run/user/", "/tmp/", "/var/tmp/")  # by a confined service

_UNIT = f"""\
# Written by `vrqoe service install`. To add to it, use `systemctl edit`.
[Unit]
Description=vrqoe: quality of experience for immersive video
After=network.target

[Service]
Type=exec
ExecStart={{command}}
Restart=on-failure
RestartSec={RESTART_S}
# Only the agent is told to stop, since it may be waiting for its compiler.
KillMode=mixed
TimeoutStopSec={STOP_S}

# The player comes first.
CPUWeight=20
IOWeight=20
OOMScoreAdjust=500

{{settings}}
[Install]
WantedBy={{target}}
"""

_CONFINED = """\
# VRQOE_TOKEN and VRQOE_MQTT_PASSWORD. systemd reads the file as root, so keep it at mode 600.
EnvironmentFile=-/etc/vrqoe/secrets.env
Environment=VRQOE_STATE_DIR=%S/vrqoe VRQOE_CACHE_DIR=%C/vrqoe
StateDirectory=vrqoe
CacheDirectory=vrqoe

DynamicUser=yes
UMask=0077
CapabilityBoundingSet=
NoNewPrivileges=yes
ProtectSystem=strict
ProtectHome=yes
PrivateTmp=yes
PrivateDevices=yes
PrivateUsers=yes
ProtectClock=yes
ProtectControlGroups=yes
ProtectHostname=yes
ProtectKernelLogs=yes
ProtectKernelModules=yes
ProtectKernelTunables=yes
ProtectProc=invisible
LockPersonality=yes
RestrictAddressFamilies=AF_INET AF_INET6 AF_UNIX
RestrictNamespaces=yes
RestrictRealtime=yes
RestrictSUIDSGID=yes
SystemCallArchitectures=native
SystemCallFilter=@system-service
SystemCallErrorNumber=EPERM
# numba writes machine code and then runs it.
MemoryDenyWriteExecute=no
# The agent's start time is worked out from /proc/stat.
ProcSubset=all
"""


def unit_file_text(python: str, launch: LaunchSettings, system: bool) -> str:
    if not launch.folder.isprintable() or launch.folder.endswith(("\\", " ")):
        raise InputError(f"systemd cannot start in {launch.folder!r}; install from another folder")
    # In an argument, though not in the program's path, systemd would expand a `$`.
    words = [python, *AGENT_ARGUMENTS, *(flag.replace("$", "$$") for flag in launch.flags)]
    settings = _CONFINED if system else f"WorkingDirectory=-{launch.folder.replace('%', '%%')}\n"
    for name, text in sorted(launch.variables.items()):
        settings += f"Environment={_quote_for_systemd(f'{name}={text}')}\n"
    target = "multi-user.target" if system else "default.target"
    return _UNIT.format(
        command=" ".join(map(_quote_for_systemd, words)), settings=settings, target=target
    )


def _quote_for_systemd(word: str) -> str:
    if re.fullmatch(r"[\w./=:,+-]+", word):
        return word
    escaped = re.sub(r'[\x00-\x1f\x7f"\\]', lambda found: f"\\x{ord(found[0]):02x}", word)
    return '"' + escaped.replace("%", "%%") + '"'


class SystemdService:
    def __init__(self, system: bool) -> None:
        program = shutil.which("systemctl")
        if program is None:
            raise InputError("this machine has no systemd; have its own manager start `vrqoe run`")
        self._system = system
        self._systemctl = [program, "--system" if system else "--user", "--no-pager"]
        folder = _SYSTEM_UNITS if system else platformdirs.user_config_path("systemd") / "user"
        self._path = folder / _NAME

    def install(self, launch: LaunchSettings) -> None:
        if self._system:
            _check_paths_visible_to_service(launch)
        text = unit_file_text(sys.executable, launch, self._system)
        self._run_systemctl("daemon-reload")  # if systemd cannot be reached, leave nothing behind
        self._path.parent.mkdir(parents=True, exist_ok=True)
        files.write_atomically(self._path, text.encode(errors="surrogateescape"))
        self._run_systemctl("daemon-reload")
        self._run_systemctl("enable", _NAME)
        self._run_systemctl("restart", _NAME)

    def uninstall(self) -> None:
        self._run_systemctl("disable", "--now", _NAME)
        self._path.unlink()
        self._run_systemctl("daemon-reload")

    def is_installed(self) -> bool:
        return self._path.exists()

    def is_running(self) -> bool:
        return self._systemctl_result("is-active", _NAME).returncode == 0

    def command_and_log_tail(self) -> str:
        answer = self._systemctl_result("status", "--full", f"--lines={LOG_LINES}", _NAME)
        journal = "journalctl -u vrqoe" if self._system else "journalctl --user -u vrqoe"
        return f"{answer.stdout}{answer.stderr}The whole log: {journal}"

    def _systemctl_result(self, *words: str) -> subprocess.CompletedProcess[str]:
        command = [*self._systemctl, *words]
        return subprocess.run(command, capture_output=True, errors="replace", check=False)

    def _run_systemctl(self, *words: str) -> None:
        if (answer := self._systemctl_result(*words)).returncode:
            who = "as root" if self._system else "in your own log-in, not through su or sudo"
            said = " ".join(answer.stderr.split()).rstrip(".")
            raise InputError(f"systemctl {words[0]} failed: {said}. Run this {who}")


def _check_paths_visible_to_service(launch: LaunchSettings) -> None:
    given = [part for flag in launch.flags for part in flag.split("=")]
    for path in (sys.executable, sys.base_prefix, *given, *launch.variables.values()):
        if f"{path}/".startswith(_HIDDEN_FOLDERS):
            raise InputError(f"a system service cannot see {path}; move it, or leave out --system")
