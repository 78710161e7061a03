"""Check the configuration, every file that it names, the MQTT broker and messages to people.

It takes the flags of `run`, and does not disturb a running agent. The broker must return a
message on PREFIX/HOST/check, and on each filter of --subscribe. A trial message goes to each URL
of --notify, or with --trial-message to those of the configuration. It exits with 0 if all is well:

  vrqoe check --config vrqoe.toml
  vrqoe check --mqtt mqtts://broker.example.org
  vrqoe check --notify ntfys://ntfy.sh/TOPIC
"""

import argparse

from .. import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--trial-message", action="store_true", help="send one to each configured notify URL"
    )
    options.add_agent_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    from ...logs import escape_unprintable
    from .checks import run_setup_checks

    failed, send_trial = False, bool(arguments.trial_message or vars(arguments)["notify.urls"])
    for verdict, subject, text in run_setup_checks(
        options.load_configuration(arguments), send_trial
    ):
        print(f"{verdict:<7}{subject}: {escape_unprintable(text)}", flush=True)
        failed |= verdict == "FAILED"
    return int(failed)
