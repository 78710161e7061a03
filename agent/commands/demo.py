"""Run the agent with an MQTT broker and seven simulated players, all on this machine.

Something goes wrong for each player in turn, and the agent names it. The story repeats every
three minutes. The demo uses none of your configuration, and keeps nothing but compiled models.

  vrqoe demo
  vrqoe demo --speed 10 --duration 180
"""

import argparse
import math
import os

from . import flag_types


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, duration = parser.add_argument, flag_types.number_flag_type(1, 10**9)
    about = "stop after this much simulated time (default: at Ctrl-C)"
    add("--duration", type=duration, default=math.inf, metavar="SECONDS", help=about)
    about = "simulated seconds to each real one (1)"
    add("--speed", type=flag_types.number_flag_type(1, 1000), default=1.0, metavar="N", help=about)
    add("--free-ports", action="store_true", help="leave the usual ports alone, even if unused")


def run(arguments: argparse.Namespace) -> int:
    from ..config.settings import Config
    from ..demo import runner
    from ..server import process

    # A token or a password meant for the user's own agent would lock the demo's page.
    for name in list(os.environ):
        if name.startswith("VRQOE_") and name != "VRQOE_CACHE_DIR":
            del os.environ[name]
    process.set_priority_and_limits(Config())
    ports = runner.FREE_PORTS if arguments.free_ports else runner.USUAL_PORTS
    process.run_until_stopped(runner.DemoRunner(ports, arguments.duration, arguments.speed).run)
    return 0
