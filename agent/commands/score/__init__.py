"""Score players' logs. The format of each is detected.

It reads samples as JSON, CSV, Excel or Parquet; access logs with CMCD; the logs of ALVR, Quest,
VR2Gather and VR-EXP; and the input of itu-p1203. A bad line is reported and skipped; the exit
status is then 1.

  vrqoe score session.jsonl
  vrqoe score session.csv --column time=ts --output jsonl
  vrqoe score study/ --sessions --keep participant --out sessions.csv
"""

import argparse
import sys
from pathlib import Path

from vrqoe.collectors.errors import InputError

from ...logs import without_repeats
from .. import options, output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", metavar="FILE", nargs="+", help="a log or a folder of logs; - is standard input")
    output.add_file_flags(parser, "table", "jsonl", "csv", "parquet")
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
    add("--jobs", type=_parse_job_count, default=1, metavar="N", help="score N files at a time (1)")
    options.add_scoring_flags(parser)


def add_column_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--column",
        type=_parse_renames,
        action="extend",
        default=[],
        metavar="THEIRS=OURS",
        help="read a column or key of the log as one of a sample's fields; repeatable",
    )


def _parse_renames(text: str) -> list[tuple[str, str]]:
    """Several may be joined by commas, unless the commas are in a column's name."""
    listed = text.split(",")
    parted = [one.rpartition("=") for one in (listed if all("=" in x for x in listed) else [text])]
    if not all(theirs and ours for theirs, _, ours in parted):
        raise argparse.ArgumentTypeError(f"{text!r} is not THEIRS=OURS, such as time=ts")
    return [(theirs.strip(), ours.strip()) for theirs, _, ours in parted]


def _parse_job_count(text: str) -> int:
    if not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def run(arguments: argparse.Namespace) -> int:
    from .inputs import find_logs
    from .job import ScoreOptions
    from .study import score_logs

    kind, out = output.output_destination(arguments)
    config = options.load_configuration(arguments)
    scoring = config.scoring
    settings = [arguments.config, arguments.gaze, scoring.catalogue, scoring.trees]
    settings += [*scoring.coefficients, *scoring.manifests.values()]
    logs = find_logs(arguments.files, not_logs=settings)
    if arguments.gaze and len(logs) > 1:
        raise InputError("a head trace belongs to one log; score each with its own --gaze")
    if arguments.html:
        options.check_destination(arguments.html, *logs, *settings)
    if out:
        options.check_destination(out, *logs, *settings, arguments.html)
    elif kind == "parquet" and sys.stdout.isatty():
        raise InputError("Parquet is not text; name a file, as in --out estimates.parquet")
    task = ScoreOptions(
        config,
        kind,
        sessions=arguments.sessions,
        renames=dict(arguments.column),
        keep=list(dict.fromkeys(arguments.keep)),
        gaze=arguments.gaze,
        names_files=logs != arguments.files[:1] or len(arguments.files) > 1,
        is_piped=logs == ["-"],
        title=", ".join(map(_report_title, arguments.files))[:100] if arguments.html else None,
    )
    with output.redirect_to_file(out), without_repeats():
        return score_logs(task, logs, arguments.jobs, arguments.html)


def _report_title(name: str) -> str:
    return "standard input" if name == "-" else Path(name).absolute().name
