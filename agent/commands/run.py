"""Run the agent until Ctrl-C or SIGTERM.

It takes samples over HTTP, UDP and TCP, and serves /metrics and a live page:

  vrqoe run --mqtt mqtt://127.0.0.1
  vrqoe run --print-config > vrqoe.toml
"""

import argparse

from .. import logs
from . import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--print-config", action="store_true", help="print a commented configuration and exit"
    )
    parser.add_argument("--stop-event", help=argparse.SUPPRESS)  # for `service`, on Windows
    options.add_agent_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.print_config:
        from ..config.loading import SAMPLE_CONFIG_PATH

        print(SAMPLE_CONFIG_PATH.read_text(encoding="utf-8"), end="")
        return 0

    from ..server import process
    from ..server.runtime import Agent

    config = options.load_configuration(arguments)
    process.reduce_numba_startup_cost()
    process.set_priority_and_limits(config)
    with logs.log_in_background_thread():
        process.run_until_stopped(Agent(config).run, arguments.stop_event)
    return 0
