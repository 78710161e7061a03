"""The command line. Only the chosen command's module is imported, which keeps `--help` quick."""

import argparse
import errno
import importlib
import os
import stat
import sys

from vrqoe.collectors.errors import InputError
from vrqoe.models.errors import ModelError

from . import logs
from .extras import missing_extra_message

COMMANDS = {
    "run": "run the agent",
    "service": "keep the agent running in the background",
    "demo": "run the agent with a broker and simulated players, all on this machine",
    "report": "list or rank the sessions that the agent kept",
    "score": "score a player's log",
    "replay": "send a player's log to a running agent",
    "check": "check the configuration, the MQTT broker and messages to people",
    "schema": "print the JSON Schema of samples, estimates and alerts",
    "fit": "fit a model's coefficients to your ratings",
    "features": "measure a title's features and rungs, for the catalogue",
    "pcpsnr": "measure the PCPSNR between point clouds",
    "plan": "choose encodings for a bitrate budget, or a ladder for your screens",
    "predict": "predict tiled playback from the state of the network",
}


def main(argv: list[str] | None = None) -> int:
    # numpy would start a thread for each core, and the cores are the player's.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    logs.set_up_logging()
    try:
        arguments = _parse_command_line(sys.argv[1:] if argv is None else argv)
        status: int = arguments.command_module.run(arguments)
        sys.stdout.flush()
        return status
    except (InputError, ModelError) as error:
        return _print_error(str(error))
    except ModuleNotFoundError as error:
        return _print_error(missing_extra_message(error))
    except OSError as error:
        if _is_closed_pipe(error):  # the reader, such as `head`, has had enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
        return _print_error(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except KeyboardInterrupt:
        return 130


def _is_closed_pipe(error: OSError) -> bool:
    if os.name == "nt" and error.errno == errno.EINVAL and error.filename is None:
        return stat.S_ISFIFO(os.fstat(sys.stdout.fileno()).st_mode)  # Windows says no more than so
    return isinstance(error, BrokenPipeError)


def _parse_command_line(argv: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="vrqoe",
        description="How good does it look in the headset, and what is costing the points?",
        epilog="Start with `vrqoe demo`. `vrqoe COMMAND --help` explains each command.",
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        if argv[:1] == [name]:
            module = importlib.import_module(f"{__package__}.commands.{name}")
            command.description = module.__doc__
            command.set_defaults(command_module=module, words=argv[1:])
            module.add_arguments(command)
    arguments = parser.parse_args(argv)
    if arguments.version:
        from importlib.metadata import version

        print(f"vrqoe {version('vrqoe')}")
        parser.exit()
    if arguments.command is None:
        parser.print_help()
        parser.exit(2)
    return arguments


def _print_error(message: str) -> int:
    print(f"vrqoe: error: {message}", file=sys.stderr)
    return 2
