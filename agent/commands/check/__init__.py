"""Check the configuration, every file that it names, and the MQTT broker.

It takes the flags of `run`, and does not disturb a running agent. The broker must return a
message on PREFIX/HOST/check, and on each filter of --subscribe. It exits with 0 if all is well:

  vrqoe check --config vrqoe.toml
  vrqoe check --mqtt mqtts://broker.example.org
"""

import argparse

from .. import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_agent_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    from ...logs import escape_unprintable
    from .checks import findings

    failed = False
    for verdict, subject, text in findings(options.load_configuration(arguments)):
        print(f"{verdict:<7}{subject}: {escape_unprintable(text)}", flush=True)
        failed |= verdict == "FAILED"
    return int(failed)
