"""What happened: the sessions that the agent kept, or a ranking of them, worst first.

It reads the history in the state directory, whether or not the agent is running.

  vrqoe report --since 7d --by content
  vrqoe report --since yesterday --until today --player hmd-3
  vrqoe report --since 2026-03-01 --out march.csv
"""

import argparse
import csv
import io
import itertools
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vrqoe.collectors.errors import InputError

from ..logs import escape_unprintable
from . import options, output

if TYPE_CHECKING:
    from ..exporters.history.query import HistoryQuery

_RANK_FIELDS = "sessions", "watched_s", "mos", "stall_ratio", "alerts", "cause"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--since", metavar="TIME", help="as 7d, 12h, yesterday, 2026-03-14 or 2026-03-14T18:00")
    add("--until", metavar="TIME", help="the same; a date means the start of that day")
    add("--by", choices=("player", "content", "host"), help="rank these, in place of sessions")
    for key in ("player", "content", "host"):
        add(f"--{key}", metavar="NAME", help=f"only the sessions of this {key}")
    output.add_file_flags(parser, "table", "jsonl", "csv")
    add("--config", type=Path, metavar="FILE", help="the agent's TOML configuration")
    add("--state-dir", metavar="DIR", help="as the agent was given")


def run(arguments: argparse.Namespace) -> int:
    from ..exporters.history import reading
    from ..exporters.history.query import HistoryQuery
    from ..exporters.terminal import print_summaries

    query, config = HistoryQuery.of(vars(arguments)), options.load_configuration(arguments)
    (kind, out), path = output.output_destination(arguments), reading.history_path(config)
    if not path.exists():
        hint = "give the --state-dir or --config that `vrqoe run` had"
        raise InputError(
            f"there is no history at {path}; "
            + (hint if config.history.enabled else "history.enabled is false")
        )
    if arguments.html:
        options.check_destination(arguments.html, path, arguments.config)
    if out:
        options.check_destination(out, path, arguments.config, arguments.html)
    ranking = reading.rank_sessions(path, query) if query.by else None
    if arguments.html:
        _write_html(arguments.html, path, query, ranking)
    summaries = (kept.summary for page in reading.session_pages(path, query) for kept in page)
    first = list(itertools.islice(summaries, 1))
    if not first:
        print(escape_unprintable(f"No session in {path} matches {query}".rstrip()), file=sys.stderr)
    with output.redirect_to_file(out):
        if query.by:
            _print_ranking(query.by, ranking or [], kind)
        elif kind == "jsonl":  # which is never held whole
            print_summaries(kind, itertools.chain(first, summaries))
        else:
            print_summaries(kind, sorted([*first, *summaries], key=lambda one: one.started_ts))
    return 0


def _print_ranking(by: str, ranking: list[dict[str, Any]], kind: str) -> None:
    import msgspec

    from ..exporters.terminal import escape_formula

    if kind == "jsonl":
        sys.stdout.buffer.write(msgspec.json.Encoder().encode_lines(ranking))
    elif kind == "csv":
        text = io.StringIO()
        rows = [[escape_formula(cell) for cell in rank.values()] for rank in ranking]
        csv.writer(text).writerows([[by, *_RANK_FIELDS], *rows])
        sys.stdout.buffer.write(text.getvalue().encode())
    elif ranking:
        titles = by, "sessions", "watched", "MOS", "stalled", "alerts", "main loss"
        output.print_table(titles, [_for_people(*rank.values()) for rank in ranking])


def _for_people(
    name: str | None,
    sessions: int,
    watched_s: float,
    mos: float | None,
    stall_ratio: float | None,
    *rest: object,
) -> list[object]:
    stalled = None if stall_ratio is None else f"{stall_ratio:.1%}"
    minutes, seconds = divmod(round(watched_s), 60)
    watched = f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return [
        "(unnamed)" if name is None else name,
        sessions,
        watched,
        mos and f"{mos:.2f}",
        stalled,
        *rest,
    ]


def _write_html(
    target: Path, path: Path, query: "HistoryQuery", ranking: list[dict[str, Any]] | None
) -> None:
    from ..exporters.history import reading
    from ..page.page_data import SessionChart
    from ..page.report import MAX_CHARTS, report_row, write_report

    worst = {kept.id for kept in reading.worst_sessions(path, query, MAX_CHARTS)[0]}
    lines, charts = [], {}
    for index, kept in enumerate(itertools.chain.from_iterable(reading.session_pages(path, query))):
        lines.append(report_row(kept.summary))
        if kept.id in worst and (found := reading.session_with_curve(path, kept.id)):
            charts[index] = SessionChart(found[0].summary, found[0].alerts, found[1])
    write_report(target, f"history {query}".rstrip(), lines, charts, ranking)
