"""Keep the agent running in the background, from each time that you log in.

`install` takes the flags of `vrqoe run`, and starts the agent at once. Repeat it to change them:

  vrqoe service install --config vrqoe.toml
  vrqoe service status
  vrqoe service uninstall

It runs as you, so it can read your player's logs, sockets and pipes. Windows and systemd only.
"""

import argparse
import contextlib
import logging
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from vrqoe.collectors.errors import InputError

from .. import options
from .manager import LaunchSettings, ServiceManager

if TYPE_CHECKING:
    from ...config.settings import Config

log = logging.getLogger(__name__)

_NOT_RUNNING = 3  # as systemctl has it
_SECRETS = {"VRQOE_TOKEN": "listen.token_file", "VRQOE_MQTT_PASSWORD": "mqtt.password_file"}
_ACTIONS = {
    "install": "start the agent now and at each log-in",
    "uninstall": "stop the agent and remove the service; its data stays",
    "status": f"say whether it runs; the exit status is {_NOT_RUNNING} if not",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", metavar="ACTION", required=True)
    for name, summary in _ACTIONS.items():
        action = actions.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        action.add_argument(
            "--system", action="store_true", help="systemd: from boot, as a user of its own"
        )
        if name == "install":
            options.add_agent_flags(action)


def run(arguments: argparse.Namespace) -> int:
    manager = _service_manager(arguments.system)
    if arguments.action == "install":
        manager.install(_checked_launch_settings(arguments))
        print("Installed and started. `vrqoe service status` shows how it is doing.")
    elif not manager.is_installed():
        print("The service is not installed.")
        return _NOT_RUNNING if arguments.action == "status" else 0
    elif arguments.action == "uninstall":
        manager.uninstall()
        print("Stopped and removed. Its history and its log stay.")
    else:
        running = manager.is_running()
        print(f"The service is installed, and {'running' if running else 'not running'}.")
        print(manager.command_and_log_tail())
        return 0 if running else _NOT_RUNNING
    return 0


def _service_manager(system: bool) -> ServiceManager:
    if sys.platform == "win32":
        from .windows import WindowsLoginService

        if system:
            raise InputError("--system is for systemd; on Windows the service runs as you")
        return WindowsLoginService()
    else:  # noqa: RET505, since mypy skips another platform's code only in a branch
        from .systemd import SystemdService

        return SystemdService(system)


def _checked_launch_settings(arguments: argparse.Namespace) -> LaunchSettings:
    """Load what `vrqoe run` would, so that a mistake is found while somebody is looking."""
    from ...server.runtime import Agent
    from ...sessions.scorer import Scorer

    for variable, key in _SECRETS.items():
        if os.environ.pop(variable, None):
            log.warning("%s is not passed on to the service; use %s", variable, key)
    folder = Path("/") if arguments.system else Path.cwd()
    with contextlib.chdir(folder):
        config = options.load_configuration(arguments)
        if not arguments.system:  # whose secrets only systemd reads
            Scorer(config)
            Agent(config)
    if config.inputs.stdin:
        raise InputError("a service has no standard input; use --follow")
    flags = [word for word in arguments.words[1:] if word != "--system"]
    variables = {name: text for name, text in os.environ.items() if name.startswith("VRQOE_")}
    if vars(arguments)["notify.urls"] or "VRQOE_NOTIFY_URLS" in variables:
        flags = _move_notify_urls_to_a_file(config, flags, variables, arguments.system)
    return LaunchSettings(flags, variables, str(folder))


def _move_notify_urls_to_a_file(
    config: "Config", flags: list[str], variables: dict[str, str], system: bool
) -> list[str]:
    """A service's command is shown in its status and its log. Returns the other flags."""
    if system or config.notify.urls_file:
        where = config.notify.urls_file or "VRQOE_NOTIFY_URLS in /etc/vrqoe/secrets.env"
        raise InputError(f"a notify URL is a secret, so a service takes it only from {where}")
    path = config.state_path.absolute() / "notify-urls"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch(0o600)
    path.write_text("\n".join(config.notify.urls), encoding="utf-8")
    variables |= {"VRQOE_NOTIFY_URLS": "", "VRQOE_NOTIFY_URLS_FILE": str(path)}
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--notify")
    return parser.parse_known_args(flags)[1]
