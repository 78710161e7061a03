"""Score a player's log. The format is detected.

It reads samples as JSON Lines, a JSON array or CSV, VR-EXP per-tile logs, and web-server
access logs with CMCD. A bad line is reported and skipped; the exit status is then 1.

  vrqoe score session.jsonl
  vrqoe score session.csv --output jsonl > estimates.jsonl
"""

import argparse
import sys
from collections import Counter
from pathlib import Path

from vrqoe.collectors.errors import InputError, SampleError

from ..logs import printable
from . import options

_ERRORS_SHOWN, _ALIKE_SHOWN = 100, 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="the log; - is standard input")
    parser.add_argument(
        "--output", choices=("table", "jsonl", "csv"), default="table", help="default: table"
    )
    parser.add_argument("--html", type=Path, metavar="FILE", help="also write a report to browse")
    options.add_scoring_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    from ..server.process import hide_unused_modules

    hide_unused_modules()
    from vrqoe.collectors.logs.files import read_log
    from vrqoe.collectors.logs.log_format import Context
    from vrqoe.collectors.sample import Sample

    from ..exporters.terminal import WRITERS
    from ..progress import open_with_progress
    from ..sessions.scorer import Scorer

    config = options.configuration(arguments)
    if arguments.html:
        scoring = config.scoring
        inputs = (
            scoring.catalogue,
            scoring.trees,
            *scoring.coefficients,
            *scoring.manifests.values(),
        )
        options.check_destination(arguments.html, arguments.file, arguments.config, *inputs)
    name = "standard input" if arguments.file == "-" else Path(arguments.file).name
    context = Context(arguments.file, config.scoring.manifests)
    rejected: Counter[str] = Counter()
    shown: Counter[str] = Counter()
    scored, understood = 0, False
    with open_with_progress(arguments.file) as stream:
        scorer = Scorer(config)
        WRITERS[arguments.output]().attach(scorer)
        if arguments.html:
            from ..page.report import Report

            report = Report(scorer, title=name)
        for line, item in read_log(stream, context):
            try:
                if isinstance(item, SampleError):
                    raise item
                scorer.score(item)
                scored += 1
                understood = understood or item != Sample()
            except SampleError as error:
                error.line = error.line or line
                rejected[error.reason] += 1
                if (
                    error.reason != "repeat"
                    and shown.total() < _ERRORS_SHOWN
                    and shown[error.detail] < _ALIKE_SHOWN
                ):
                    shown[error.detail] += 1
                    print(printable(f"{name}: {error}"), file=sys.stderr)
        scorer.close()

    if rejected:
        reasons = ", ".join(f"{count} {reason}" for reason, count in rejected.items())
        print(f"{scored} scored, {rejected.total()} rejected ({reasons})", file=sys.stderr)
    if not scored:
        raise InputError(f"{name}: found no sample to score")
    if not understood:
        raise InputError(f"{name}: no line has a field of a sample; `vrqoe schema` lists them")
    if arguments.html:
        report.write(arguments.html)
    return 1 if rejected.total() > rejected["repeat"] else 0
