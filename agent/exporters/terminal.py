"""Print estimates, sessions and groups of sessions: as tables to read, or in a chosen format."""

import itertools
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import ne, or_
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple

import msgspec

from ..alerts.alert import Alert
from ..estimate import Estimate, Summary
from ..logs import escape_unprintable
from ..sessions.groups import SessionGroup, costliest_cause, session_group_table
from .columns import label_names
from .csv_files import PLAIN_CSV, CsvStyle, format_local_time, summaries_csv
from .writers import EstimateWriter

if TYPE_CHECKING:
    from ..sessions.scorer import Scorer

MAX_DETAILED_SESSIONS = 5  # a table of more has only their summaries

_MAX_TITLES = 5  # named in a session's row
_LINE = "{} {:>8}  {:<8} {:>5} {:>10} {:>9}  {:<16} {}"
_DETAIL_MARK = "\0"  # marks a held line that only a table of a few sessions shows
_encoder = msgspec.json.Encoder()


class TextTableColumn(NamedTuple):
    """A column of a table for people."""

    title: str
    text_of: Callable[[Any], str]
    is_number: bool = False  # it is then aligned to the right
    needs_variety: bool = False  # it is left out if all rows have the same text


def format_two_decimals(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f}"


def describe_main_loss(estimate: Estimate) -> str:
    loss = costliest_cause(estimate)
    return "{} {:.2f}".format(*loss) if loss else "-"


class TerminalTableWriter(EstimateWriter):
    """Prints rows as they come, as a pipe needs, and only summaries once sessions are many."""

    _sessions = _name_width = 0

    def attach(self, scorer: "Scorer") -> None:
        scorer.on_estimate.append(self.write)
        scorer.on_alert.append(self._print_alert)
        scorer.on_summary.append(self._print_summary)

    def write(self, estimate: Estimate) -> None:
        self._sessions += estimate.seq == 0
        if self._sessions > MAX_DETAILED_SESSIONS:
            return
        name = escape_unprintable(estimate.player)
        if len(name) > self._name_width:
            self._name_width = max(len(name), 16)
            titles = "played", "state", "MOS", "video MOS", "stalled", "main loss", "flags"
            self._print_line(
                _LINE.format("player".ljust(self._name_width), *titles), is_detail=True
            )
        line = _LINE.format(
            name.ljust(self._name_width),
            f"{estimate.played_s:.1f} s",
            estimate.state,
            format_two_decimals(estimate.mos),
            format_two_decimals(estimate.video_mos),
            f"{estimate.stall_s:.2f} s",
            describe_main_loss(estimate),
            " ".join(estimate.flags),
        )
        self._print_line(line.rstrip(), is_detail=True)

    def flush(self) -> None:
        sys.stdout.flush()

    def _print_alert(self, alert: Alert) -> None:
        if self._sessions <= MAX_DETAILED_SESSIONS:
            line = f"  ! {alert.player}: {alert.rule} {alert.status}: {alert.message}"
            self._print_line(escape_unprintable(line), is_detail=True)

    def _print_summary(self, s: Summary) -> None:
        name = s.player if s.session == s.player else f"{s.player} ({s.session})"
        stalls = f"{s.stall_count} stall{'s' * (s.stall_count != 1)} for {s.stall_s:.2f} s"
        if "stalls_unknown" in s.flags:
            stalls = f"stalls unknown (at least {stalls})" if s.stall_count else "stalls unknown"
        labels = ", ".join(f"{key} {value}" for key, value in (s.labels or {}).items())
        line = (
            f"{name}: final MOS {format_two_decimals(s.mos)}, "
            f"session MOS {format_two_decimals(s.session_mos)}, "
            f"lowest {format_two_decimals(s.min_mos)}; played {s.played_s:.1f} s; {stalls}; "
            f"start-up {s.startup_s:.2f} s" + f"; {labels}" * bool(labels)
        )
        self._print_line(escape_unprintable(line), is_detail=False)

    def _print_line(self, line: str, is_detail: bool) -> None:
        print(line)


class BufferedTableWriter(TerminalTableWriter):
    """Holds the table until the end, so that it can leave out the rows of many sessions."""

    is_buffered = True

    def _print_line(self, line: str, is_detail: bool) -> None:
        self.out.write(f"{_DETAIL_MARK * is_detail}{line}\n".encode())

    def write_buffered_output(self, to: BinaryIO, sessions: int) -> None:
        for line in map(bytes.decode, self.out):
            if sessions <= MAX_DETAILED_SESSIONS or not line.startswith(_DETAIL_MARK):
                sys.stdout.write(line.lstrip(_DETAIL_MARK))
        if sessions > MAX_DETAILED_SESSIONS:
            sys.stdout.flush()
            print(
                f"{sessions} sessions; --sessions tabulates them, and --output csv has every row",
                file=sys.stderr,
            )


def print_summaries(
    output: str,
    summaries: Iterable[Summary],
    labels: Sequence[str] | None = None,
    style: CsvStyle = PLAIN_CSV,
) -> None:
    """Print sessions as a `table`, as `jsonl` or as `csv`.

    Memory stays flat if the `labels` are named and `summaries` can be iterated twice.
    """
    if output == "jsonl":
        sys.stdout.buffer.writelines(_encoder.encode(summary) + b"\n" for summary in summaries)
    elif output == "csv":
        sys.stdout.buffer.writelines(summaries_csv(summaries, style, labels))
    else:
        summaries = list(summaries) if isinstance(summaries, Iterator) else summaries
        names = label_names(summaries) if labels is None else labels
        columns = [*map(_table_column_for_label, names), *_SUMMARY_COLUMNS]
        _print_text_table(columns, summaries)


def print_groups(
    output: str, groups: Sequence[SessionGroup], by: Sequence[str], style: CsvStyle = PLAIN_CSV
) -> None:
    """Print one row for each group of sessions, as a `table`, as `jsonl` or as `csv`."""
    header, rows = session_group_table(groups, by)
    if output == "jsonl":
        objects = (dict(zip(header, row, strict=True)) for row in rows)
        sys.stdout.buffer.write(_encoder.encode_lines(objects))
    elif output == "csv":
        sys.stdout.buffer.writelines(style.encode_table(header, rows))
    else:
        _print_text_table(
            [*(_table_column_for_label(name, "(none)") for name in by), *_GROUP_COLUMNS], groups
        )


def _print_text_table(columns: Sequence[TextTableColumn], rows: Iterable[Any]) -> None:
    """Print aligned columns, except those that are empty. It goes through `rows` twice."""

    def row_cell_texts(row: Any) -> list[str]:
        return [escape_unprintable(column.text_of(row)) for column in columns]

    widths, varies, first = [0] * len(columns), [False] * len(columns), None
    for texts in map(row_cell_texts, rows):
        first = first or texts
        widths = list(map(max, widths, map(len, texts)))
        varies = list(map(or_, varies, map(ne, texts, first)))
    titles = [escape_unprintable(column.title) for column in columns]
    shown = [
        (at, str.rjust if column.is_number else str.ljust, max(widths[at], len(titles[at])))
        for at, column in enumerate(columns)
        if widths[at] and (varies[at] or not column.needs_variety)
    ]
    for texts in itertools.chain([titles], map(row_cell_texts, rows)) if shown else ():
        print("  ".join([align(texts[at], width) for at, align, width in shown]).rstrip())


def _table_column_for_label(name: str, missing: str = "") -> TextTableColumn:
    return TextTableColumn(name, lambda row: (row.labels or {}).get(name) or missing)


def _format_content_titles(summary: Summary) -> str:
    titles = summary.contents or [summary.content or ""]
    others = len(titles) - _MAX_TITLES
    return " | ".join(titles[:_MAX_TITLES]) + (f" and {others} more" if others > 0 else "")


def _format_confidence_interval(group: SessionGroup) -> str:
    if group.mos_low is None:
        return "-"
    return f"{format_two_decimals(group.mos_low)} to {format_two_decimals(group.mos_high)}"


_SUMMARY_COLUMNS = [
    TextTableColumn("started", lambda s: format_local_time(s.started_ts)[:16]),
    TextTableColumn("host", lambda s: s.host, needs_variety=True),
    TextTableColumn("player", lambda s: s.player),
    TextTableColumn("name", lambda s: s.name or ""),
    TextTableColumn("session", lambda s: "" if s.session == s.player else s.session),
    TextTableColumn("content", _format_content_titles),
    TextTableColumn("session MOS", lambda s: format_two_decimals(s.session_mos), is_number=True),
    TextTableColumn("lowest", lambda s: format_two_decimals(s.min_mos), is_number=True),
    TextTableColumn("played", lambda s: f"{s.played_s:.1f} s", is_number=True),
    TextTableColumn("stalls", lambda s: str(s.stall_count), is_number=True),
    TextTableColumn("stalled", lambda s: f"{s.stall_s:.2f} s", is_number=True),
    TextTableColumn("alerts", lambda s: str(s.alerts), is_number=True),
    TextTableColumn("main loss", describe_main_loss),
    TextTableColumn("flags", lambda s: " ".join(s.flags)),
]
_GROUP_COLUMNS = [
    TextTableColumn("sessions", lambda g: str(g.sessions), is_number=True),
    TextTableColumn("without a MOS", lambda g: str(g.unscored or ""), is_number=True),
    TextTableColumn("MOS", lambda g: format_two_decimals(g.mos), is_number=True),
    TextTableColumn("95% interval", _format_confidence_interval, is_number=True),
    TextTableColumn(
        "stalled", lambda g: "-" if g.stall_ratio is None else f"{g.stall_ratio:.1%}", True
    ),
    TextTableColumn("main loss", lambda g: g.cause or "-"),
]
