"""Score players' logs. The format of each is detected.

It reads samples as JSON, CSV, Excel or Parquet; access logs with CMCD; the logs of ALVR, Quest,
VR2Gather and VR-EXP; and the input of itu-p1203. A bad line is reported and skipped; the exit
status is then 1.

  vrqoe score session.jsonl
  vrqoe score session.csv --column time=ts --output jsonl > estimates.jsonl
  vrqoe score study/ --sessions --keep participant --output csv > sessions.csv
"""

import argparse
import sys
from pathlib import Path

from vrqoe.collectors.errors import InputError

from .. import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", metavar="FILE", nargs="+", help="a log or a folder of logs; - is standard input")
    add(
        "--output",
        choices=("table", "jsonl", "csv", "parquet"),
        default="table",
        help="default: table",
    )
    add("--sessions", action="store_true", help="print a summary of each session, not estimates")
    add(
        "--keep",
        type=lambda text: [name.strip() for name in text.split(",") if name.strip()],
        action="extend",
        default=[],
        metavar="COLUMN,...",
        help="carry these columns through as labels",
    )
    add_column_flag(parser)
    add("--gaze", type=Path, metavar="FILE", help="a head trace to join to tiled video")
    add("--jobs", type=_jobs, default=1, metavar="N", help="score N files at a time (1)")
    add("--html", type=Path, metavar="FILE", help="also write a report to browse")
    options.add_scoring_flags(parser)


def add_column_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--column",
        type=_rename,
        action="append",
        default=[],
        metavar="THEIRS=OURS",
        help="read a column or key of the log as one of a sample's fields; repeatable",
    )


def _rename(text: str) -> tuple[str, str]:
    theirs, _, ours = text.rpartition("=")
    if not (theirs and ours):
        raise argparse.ArgumentTypeError(f"{text!r} is not THEIRS=OURS, such as time=ts")
    return theirs, ours


def _jobs(text: str) -> int:
    if not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def run(arguments: argparse.Namespace) -> int:
    from .inputs import find_logs
    from .job import Task
    from .study import score_logs

    config = options.configuration(arguments)
    scoring = config.scoring
    settings = [
        arguments.config,
        arguments.gaze,
        scoring.catalogue,
        scoring.trees,
        *scoring.coefficients,
        *scoring.manifests.values(),
    ]
    logs = find_logs(arguments.files, not_logs=settings)
    if arguments.gaze and len(logs) > 1:
        raise InputError("a head trace belongs to one log; score each with its own --gaze")
    if arguments.html:
        options.check_destination(arguments.html, *logs, *settings)
    if arguments.output == "parquet" and sys.stdout.isatty():
        raise InputError("Parquet is not text; send it to a file, as in > estimates.parquet")
    task = Task(
        config,
        arguments.output,
        sessions=arguments.sessions,
        renames=dict(arguments.column),
        keep=list(dict.fromkeys(arguments.keep)),
        gaze=arguments.gaze,
        names_files=logs != arguments.files[:1] or len(arguments.files) > 1,
        is_piped=logs == ["-"],
        title=", ".join(map(_title, arguments.files))[:100] if arguments.html else None,
    )
    return score_logs(task, logs, arguments.jobs, arguments.html)


def _title(name: str) -> str:
    return "standard input" if name == "-" else Path(name).absolute().name
