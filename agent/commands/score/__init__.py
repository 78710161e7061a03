"""Score players' logs. The format of each is detected.

It reads samples as JSON, CSV, Excel or Parquet; access logs with CMCD; the logs of ALVR, Quest,
VR2Gather and VR-EXP; and the input of itu-p1203. A bad line is reported and skipped; the exit
status is then 1.

  vrqoe score session.jsonl
  vrqoe score session.csv --column time=ts --output jsonl
  vrqoe score study/ --sessions --keep participant --out sessions.csv
  vrqoe score study/ --by condition --html report.html
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from vrqoe.collectors.errors import InputError

from ...logs import suppress_repeated_logs
from .. import options, output
from ..session_sheet import SessionSheet, add_sheet_join_flag, read_session_rows
from ..table_flags import add_table_flags, csv_style_from_flags

if TYPE_CHECKING:
    from ...config.settings import Config
    from .job import ScoreOptions


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", metavar="FILE", nargs="+", help="a log or a folder of logs; - is standard input")
    output.add_output_file_flags(parser, "table", "jsonl", "csv", "parquet")
    add("--sessions", action="store_true", help="print a summary of each session, not estimates")
    add(
        "--by",
        type=_parse_comma_list,
        action="extend",
        default=[],
        metavar="LABEL,...",
        help="compare groups of sessions, by labels or columns, or by player, content or file",
    )
    text = "a table with a row for each session, whose columns become the session's labels"
    add("--labels", type=Path, metavar="SHEET", help=text)
    add_sheet_join_flag(parser)
    add_log_flags(parser)
    add("--jobs", type=_parse_job_count, default=1, metavar="N", help="score N files at a time (1)")
    add_table_flags(parser)
    options.add_scoring_flags(parser)


def add_log_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags that say how logs are read. `score_options_and_log_paths` reads them."""
    add = parser.add_argument
    add(
        "--keep",
        type=_parse_comma_list,
        action="extend",
        default=[],
        metavar="COLUMN,...",
        help="carry these columns through as labels",
    )
    add_column_flag(parser)
    text = "a head trace to join to tiled video, or a folder of traces named as the logs are"
    add("--gaze", type=Path, metavar="FILE", help=text)
    add(
        "--gaze-convention",
        metavar="NAME[+DEG]",
        help="the trace's axes and signs: unity, openxr, unreal, z-up, ros, y-down, right-up or "
        "top-left; +DEG is the yaw in the picture of its straight ahead",
    )


def add_column_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--column",
        type=_parse_column_renames,
        action="extend",
        default=[],
        metavar="THEIRS=OURS",
        help="read a column or key of the log, or of a head trace, under our name; repeatable",
    )


def _parse_comma_list(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _parse_column_renames(text: str) -> list[tuple[str, str]]:
    """Parse THEIRS=OURS. Commas may join several, unless they are in a column's name."""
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
    from .study import score_logs

    style = csv_style_from_flags(arguments)
    kind, out = output.output_destination(arguments)
    config = options.load_configuration(arguments)
    task, logs = score_options_and_log_paths(arguments, arguments.files, config, arguments.labels)
    sheet = _read_session_sheet(arguments)
    inputs = [*logs, arguments.labels, *_settings_files(arguments, config)]
    if arguments.html:
        options.check_output_path(arguments.html, *inputs)
    if out:
        options.check_output_path(out, *inputs, arguments.html)
    elif kind == "parquet" and sys.stdout.isatty():
        raise InputError("Parquet is not text; name a file, as in --out estimates.parquet")
    wanted = arguments.by + (sheet.key_labels if sheet else [])
    task = replace(
        task,
        names_files=task.names_files or "file" in wanted,
        sheet=sheet,
        output=kind,
        style=style,
        sessions=arguments.sessions or bool(arguments.by),
        by=list(dict.fromkeys(arguments.by)),
        title=", ".join(map(_report_title, arguments.files))[:100] if arguments.html else None,
    )
    with output.redirect_to_file(out), suppress_repeated_logs():
        return score_logs(task, logs, arguments.jobs, arguments.html)


def _read_session_sheet(arguments: argparse.Namespace) -> SessionSheet | None:
    if arguments.labels:
        rows = read_session_rows(arguments.labels, arguments.on)
        return SessionSheet(arguments.labels, rows, arguments.on)
    if arguments.on:
        raise InputError("--on joins a sheet to the sessions; name the sheet with --labels")
    return None


def score_options_and_log_paths(
    arguments: argparse.Namespace, names: list[str], config: "Config", *not_logs: Path | None
) -> tuple["ScoreOptions", list[str]]:
    """Return how the flags of `add_log_flags` say to read, and the logs that `names` hold."""
    from .inputs import find_logs, pair_logs_with_head_traces
    from .job import ScoreOptions

    logs = find_logs(names, [*_settings_files(arguments, config), *not_logs])
    if arguments.gaze_convention and not arguments.gaze:
        raise InputError("--gaze-convention describes a head trace; name that with --gaze")
    traces = pair_logs_with_head_traces(logs, arguments.gaze) if arguments.gaze else {}
    logs = list(traces) or logs
    task = ScoreOptions(
        config,
        renames=dict(arguments.column),
        keep=list(dict.fromkeys(arguments.keep)),
        traces=traces,
        gaze_convention=arguments.gaze_convention,
        names_files=logs != names[:1] or len(names) > 1,
        is_piped=logs == ["-"],
    )
    return task, logs


def _settings_files(arguments: argparse.Namespace, config: "Config") -> list[str | Path | None]:
    scoring = config.scoring
    named = [getattr(arguments, "config", None), arguments.gaze, scoring.catalogue, scoring.trees]
    return [*named, *scoring.coefficients, *scoring.manifests.values()]


def _report_title(name: str) -> str:
    return "standard input" if name == "-" else Path(name).absolute().name
