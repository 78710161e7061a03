"""What happened: the sessions that the agent kept, a ranking of them, or their incidents.

It reads the history in the state directory, whether or not the agent is running.

  vrqoe report --since 7d --by content
  vrqoe report --since yesterday --incidents
  vrqoe report --by labels.condition --label room=2
  vrqoe report --since 2026-03-01 --out march.csv --excel
"""

import argparse
import contextlib
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vrqoe.collectors.errors import InputError

from ..logs import escape_unprintable
from . import options, output
from .table_flags import add_table_flags, csv_style_from_flags

if TYPE_CHECKING:
    from ..config.settings import Config
    from ..estimate import Summary
    from ..exporters.csv_files import CsvStyle
    from ..exporters.history.incidents import Incident
    from ..exporters.history.query import HistoryQuery
    from ..exporters.history.reading import HistoryReader

_COLUMN_TITLES = {
    "watched_s": "watched",
    "mos": "MOS",
    "mos_low": "95% from",
    "mos_high": "to",
    "stall_ratio": "stalled",
    "cause": "main loss",
    "failed_starts": "failed starts",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--since", metavar="TIME", help="as 7d, 12h, yesterday, 2026-03-14 or 2026-03-14T18:00")
    add("--until", metavar="TIME", help="the same; a date means the start of that day")
    instead = parser.add_mutually_exclusive_group().add_argument
    instead("--by", metavar="KEY", help="rank by player, content or host; or compare labels.NAME")
    instead("--incidents", action="store_true", help="list each fault, in place of sessions")
    for key in ("player", "content", "host"):
        add(f"--{key}", metavar="NAME", help=f"only the sessions of this {key}")
    add("--label", action="append", metavar="NAME=VALUE", help="only those with this label")
    add("--find", metavar="TEXT", help="only those with this in a name, a title or a label")
    output.add_output_file_flags(parser, "table", "jsonl", "csv")
    add_table_flags(parser)
    add("--config", type=Path, metavar="FILE", help="the agent's TOML configuration")
    add("--state-dir", metavar="DIR", help="as the agent was given")


def run(arguments: argparse.Namespace) -> int:
    from ..exporters.history.incidents import find_incidents
    from ..exporters.history.notes import missing_data_notes
    from ..exporters.history.ranking import rank_sessions

    query, config = _history_query_from_flags(arguments), options.load_configuration(arguments)
    style, (kind, out) = csv_style_from_flags(arguments), output.output_destination(arguments)
    with _open_history(config) as reader:
        for target in filter(None, (arguments.html, out)):
            other = arguments.html if target is out else None
            options.check_output_path(target, reader.path, arguments.config, other)
        ranking = rank_sessions(reader, query) if query.by else None
        wants_incidents = arguments.incidents or arguments.html
        incidents, omitted = find_incidents(reader, query) if wants_incidents else ([], 0)
        if arguments.html:
            _write_html_report(arguments.html, reader, query, ranking, incidents, omitted)
        with output.redirect_to_file(out):
            if arguments.incidents:
                count = _print_incidents(incidents[::-1], kind, style)
            elif ranking is not None:
                count = _print_ranking(query, ranking, kind, style)
            else:
                count = _print_sessions(reader, query, kind, style)
            sys.stdout.flush()
        notes = missing_data_notes(reader, query, omitted)
    if not count:
        what = "incident" if arguments.incidents else "session"
        path, asked = _history_path(config), str(query)
        notes.insert(0, f"No {what} in {path} matches {asked}" if asked else f"No {what} in {path}")
    for note in notes:
        print(escape_unprintable(note), file=sys.stderr)
    return 0


def _history_query_from_flags(arguments: argparse.Namespace) -> "HistoryQuery":
    from ..exporters.history.query import KEYS, HistoryQuery

    words = {word: getattr(arguments, word) for word in ("since", "until", "by", "find", *KEYS)}
    for text in arguments.label or ():
        name, equals, value = text.partition("=")
        if not (name and equals):
            raise InputError(f"--label is {text!r}; expected NAME=VALUE, as condition=wifi")
        words[f"labels.{name.removeprefix('labels.')}"] = value
    return HistoryQuery.from_parameters(words)


def _history_path(config: "Config") -> Path:
    from ..exporters.history.reading import history_path

    return history_path(config)


@contextlib.contextmanager
def _open_history(config: "Config") -> Iterator["HistoryReader"]:
    """If the file proves to be damaged, answer from a temporary copy of what can be read."""
    from ..exporters.history.reading import HistoryReader
    from ..exporters.history.salvage import salvage_history_file

    path = _history_path(config)
    if not path.exists():
        hint = "give the --state-dir or --config that `vrqoe run` had"
        raise InputError(
            f"there is no history at {path}; "
            + (hint if config.history.enabled else "history.enabled is false")
        )
    with contextlib.ExitStack() as stack:

        def salvage_history_to_copy() -> Path:
            copy = Path(stack.enter_context(tempfile.TemporaryDirectory()), path.name)
            if not salvage_history_file(path, copy)[0]:
                return path  # to fail again
            print(f"{path} is damaged; the agent's next start repairs it", file=sys.stderr)
            return copy

        yield HistoryReader(path, salvage_history_to_copy, config.names)


def _print_sessions(
    reader: "HistoryReader", query: "HistoryQuery", kind: str, style: "CsvStyle"
) -> int:
    from ..exporters.terminal import print_summaries

    ids = reader.session_ids(query, "id" if kind == "jsonl" else "started")

    class SummariesOnDisk:
        """A table goes through them twice, and they are never held whole."""

        def __iter__(self) -> Iterator["Summary"]:
            return reader.summaries(ids)

    labels = () if kind == "jsonl" else reader.label_names(query)
    print_summaries(kind, SummariesOnDisk(), labels, style)
    return len(ids)


def _print_ranking(
    query: "HistoryQuery", ranking: list[dict[str, Any]], kind: str, style: "CsvStyle"
) -> int:
    import msgspec

    from ..exporters.history.ranking import ranking_csv, ranking_fields

    if kind == "jsonl":
        sys.stdout.buffer.write(msgspec.json.Encoder().encode_lines(ranking))
    elif kind == "csv":
        sys.stdout.buffer.writelines(ranking_csv(query, ranking, style))
    elif ranking:
        fields, unnamed = ranking_fields(query, ranking), dict.fromkeys(query.by, "(unnamed)")
        fields.sort(key=lambda name: name not in (*query.by, "name"))
        rows = (unnamed | {k: v for k, v in row.items() if v is not None} for row in ranking)
        output.print_table(
            [_COLUMN_TITLES.get(name, name.removeprefix("labels.")) for name in fields],
            [[_format_ranking_value(name, row.get(name)) for name in fields] for row in rows],
        )
    return len(ranking)


def _print_incidents(incidents: list["Incident"], kind: str, style: "CsvStyle") -> int:
    import msgspec

    from ..exporters.csv_files import format_local_time
    from ..exporters.history.incidents import incidents_csv

    if kind == "jsonl":
        sys.stdout.buffer.write(msgspec.json.Encoder().encode_lines(incidents))
    elif kind == "csv":
        sys.stdout.buffer.writelines(incidents_csv(incidents, style))
    elif incidents:
        columns: dict[str, list[object]] = {
            "began": [format_local_time(i.started_ts) for i in incidents],
            "lasted": [_format_duration(i.duration_s) + " so far" * i.ongoing for i in incidents],
            "host": [i.host for i in incidents],
            "player": [i.name or i.player for i in incidents],
            "content": [i.content for i in incidents],
            "cause": [i.cause for i in incidents],
            "worst MOS": [_format_ranking_value("mos", i.min_mos) for i in incidents],
            "alerts": [" ".join(i.rules) for i in incidents],
            "what happened": [i.message for i in incidents],
        }
        if len(set(columns["host"])) == 1:
            del columns["host"]
        output.print_table(list(columns), list(zip(*columns.values(), strict=True)))
    return len(incidents)


def _format_ranking_value(name: str, value: Any) -> object:
    from ..exporters.terminal import format_two_decimals

    if value is None:
        return None
    if name in ("mos", "mos_low", "mos_high"):
        return format_two_decimals(value)
    if name == "stall_ratio":
        return f"{value:.1%}"
    return _format_duration(value) if name == "watched_s" else value


def _format_duration(duration_s: float) -> str:
    minutes, seconds = divmod(round(duration_s), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def _write_html_report(
    target: Path,
    reader: "HistoryReader",
    query: "HistoryQuery",
    ranking: list[dict[str, Any]] | None,
    incidents: list["Incident"],
    alerts_omitted: int,
) -> None:
    from ..exporters.history.notes import missing_data_notes
    from ..page.page_data import SessionChart
    from ..page.report import MAX_CHARTS, ReportRow, report_row, write_report

    worst = set(reader.session_ids_worst_first(query)[:MAX_CHARTS])
    charts: dict[int, SessionChart] = {}
    notes: list[str] = []

    def session_report_rows() -> Iterator[ReportRow]:
        """`write_report` takes every row before it looks at the charts and the notes."""
        for index, (key, record) in enumerate(reader.records(reader.session_ids(query))):
            if key in worst:
                curve = reader.session_curve(key, record.summary.ts)
                charts[index] = SessionChart(record.summary, record.alerts, curve)
            yield report_row(record.summary)
        notes.extend(missing_data_notes(reader, query, alerts_omitted))

    title, by = f"history {query}".rstrip(), query.group_by_labels
    ranking = None if by else ranking  # the report works out the groups, so that it can filter
    write_report(
        target,
        title,
        session_report_rows(),
        charts,
        ranking,
        by=by,
        notes=notes,
        incidents=incidents,
    )
