"""Estimates and summaries on standard output: as a table to read, as JSON Lines, or as CSV."""

import codecs
import csv
import functools
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, BinaryIO

import msgspec

from ..alerts.alert import Alert
from ..estimate import Estimate, Loss, Summary, largest_loss
from ..exporter import Exporter
from ..logs import escape_unprintable
from .columns import EstimateColumns, summary_table

if TYPE_CHECKING:
    from ..sessions.scorer import Scorer

MAX_DETAILED_SESSIONS = 5  # a table of more has only their summaries

_LINE = "{} {:>8}  {:<8} {:>5} {:>10} {:>9}  {:<16} {}"
_DETAIL_MARK = "\0"  # marks a held line that only a table of a few sessions shows
_BATCH_ROWS = 100
_encoder = msgspec.json.Encoder()


def format_two_decimals(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f}"


def describe_main_loss(estimate: Estimate) -> str:
    return _describe_largest_loss(estimate.loss)


def _describe_largest_loss(loss: Loss | None) -> str:
    if loss is None:
        return "-"
    cause = largest_loss(loss)
    return f"{cause} {getattr(loss, cause):.2f}"


def escape_formula(cell: Any) -> Any:
    """Keep a spreadsheet from running a name as a formula."""
    if isinstance(cell, str):
        cell = escape_unprintable(cell)
        return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
    return cell


class EstimateWriter(Exporter):
    """Writes the estimates of one log to `out`, each with those of its labels that are named."""

    is_buffered = False  # `out` is then a temporary file, for `deliver`

    def __init__(self, out: BinaryIO, labels: Sequence[str] = (), file: str = "") -> None:
        self.out, self._labels, self._file = out, labels, file

    @functools.cached_property
    def columns(self) -> EstimateColumns:
        return EstimateColumns(Estimate, self._labels)

    def begin(self) -> None:
        """Write the header, once, before the first log."""

    def attach(self, scorer: "Scorer") -> None:
        if not self._labels:
            scorer.on_estimate.append(self.write)
            return
        common = {"file": self._file} if self._file else {}
        scorer.on_sample.append(lambda sample, row: self.write(row, common | (sample.labels or {})))

    def write(self, estimate: Estimate, labels: Mapping[str, str] | None = None) -> None:
        raise NotImplementedError

    def flush(self) -> None:
        """Write out what is held, before each read of a log (a pipe may block) and at its end."""
        self.out.flush()

    def deliver(self, to: BinaryIO, sessions: int) -> None:
        """Copy the result to `to` after the last log, if the writer `is_buffered`."""


class JsonLinesWriter(EstimateWriter):
    """Writes JSON Lines. It encodes many rows in one call, which halves the cost of each."""

    def __init__(self, out: BinaryIO, labels: Sequence[str] = (), file: str = "") -> None:
        super().__init__(out, labels, file)
        self._rows: list[Estimate | msgspec.Raw] = []

    def write(self, estimate: Estimate, labels: Mapping[str, str] | None = None) -> None:
        self._rows.append(_with_labels(estimate, labels) if labels else estimate)
        if len(self._rows) >= _BATCH_ROWS:
            self.flush()

    def flush(self) -> None:
        self.out.write(_encoder.encode_lines(self._rows))
        self._rows.clear()
        super().flush()


def _with_labels(estimate: Estimate, labels: Mapping[str, str]) -> msgspec.Raw:
    encode = _encoder.encode
    return msgspec.Raw(b'%s,"labels":%s}' % (encode(estimate)[:-1], encode(labels)))


class CsvWriter(EstimateWriter):
    @functools.cached_property
    def _write_row(self) -> Callable[[Iterable[Any]], None]:
        return _csv_row_writer(self.out)

    def begin(self) -> None:
        self._write_row(self.columns.types)

    def write(self, estimate: Estimate, labels: Mapping[str, str] | None = None) -> None:
        self._write_row(self.columns.row(estimate, labels))


def _csv_row_writer(out: BinaryIO) -> Callable[[Iterable[Any]], None]:
    write = csv.writer(codecs.getwriter("utf-8")(out)).writerow
    return lambda cells: write([escape_formula(c) if type(c) is str else c for c in cells])


class TerminalTableWriter(EstimateWriter):
    """Prints rows as they come, as a pipe needs, and only summaries once sessions are many."""

    _sessions = _name_width = 0

    def attach(self, scorer: "Scorer") -> None:
        scorer.on_estimate.append(self.write)
        scorer.on_alert.append(self._print_alert)
        scorer.on_summary.append(self._print_summary)

    def write(self, estimate: Estimate, labels: Mapping[str, str] | None = None) -> None:
        self._sessions += estimate.seq == 0
        if self._sessions > MAX_DETAILED_SESSIONS:
            return
        name = escape_unprintable(estimate.player)
        if len(name) > self._name_width:
            self._name_width = max(len(name), 16)
            titles = "played", "state", "MOS", "video MOS", "stalled", "main loss", "flags"
            self._print(_LINE.format("player".ljust(self._name_width), *titles), is_detail=True)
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
        self._print(line.rstrip(), is_detail=True)

    def flush(self) -> None:
        sys.stdout.flush()

    def _print_alert(self, alert: Alert) -> None:
        if self._sessions <= MAX_DETAILED_SESSIONS:
            line = f"  ! {alert.player}: {alert.rule} {alert.status}: {alert.message}"
            self._print(escape_unprintable(line), is_detail=True)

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
        self._print(escape_unprintable(line), is_detail=False)

    def _print(self, line: str, is_detail: bool) -> None:
        print(line)


class BufferedTableWriter(TerminalTableWriter):
    """Holds the table until the end, so that it can leave out the rows of many sessions."""

    is_buffered = True

    def _print(self, line: str, is_detail: bool) -> None:
        self.out.write(f"{_DETAIL_MARK * is_detail}{line}\n".encode())

    def deliver(self, to: BinaryIO, sessions: int) -> None:
        for line in map(bytes.decode, self.out):
            if sessions <= MAX_DETAILED_SESSIONS or not line.startswith(_DETAIL_MARK):
                sys.stdout.write(line.lstrip(_DETAIL_MARK))
        if sessions > MAX_DETAILED_SESSIONS:
            sys.stdout.flush()
            print(
                f"{sessions} sessions; --sessions tabulates them, and --output csv has every row",
                file=sys.stderr,
            )


def print_summaries(output: str, summaries: Iterable[Summary], labels: Sequence[str] = ()) -> None:
    """`output` is `table`, `jsonl` or `csv`. `labels` get a column even if no session has them."""
    if output == "jsonl":
        sys.stdout.buffer.writelines(_encoder.encode(summary) + b"\n" for summary in summaries)
    elif output == "csv":
        columns, rows = summary_table(list(summaries), labels)
        write = _csv_row_writer(sys.stdout.buffer)
        write(columns.types)
        for row in rows:
            write(row)
    else:
        _print_summary_table(list(summaries))


def _print_summary_table(summaries: list[Summary]) -> None:
    """Print one line for each session. A column with nothing in it is left out."""
    labels = dict.fromkeys(name for summary in summaries for name in summary.labels or ())
    columns: list[tuple[str, Callable[[str, int], str], list[str]]] = [
        (name, str.ljust, [(s.labels or {}).get(name, "") for s in summaries]) for name in labels
    ]
    has_hosts = len({summary.host for summary in summaries}) > 1
    for title, align, cell in _SUMMARY_COLUMNS:
        if title != "host" or has_hosts:
            columns.append((title, align, list(map(cell, summaries))))
    aligned = []
    for title, align, cells in columns:
        if any(cells):
            texts = list(map(escape_unprintable, (title, *cells)))
            width = max(map(len, texts))
            aligned.append([align(text, width) for text in texts])
    for line in zip(*aligned, strict=True):
        print("  ".join(line).rstrip())


def _format_start_time(ts: float) -> str:
    """Return the local date and time, or nothing if `ts` is not Unix time."""
    return time.strftime("%Y-%m-%d %H:%M", time.localtime(ts)) if 1e8 < ts < 3e10 else ""


_SUMMARY_COLUMNS: list[tuple[str, Callable[[str, int], str], Callable[[Summary], str]]] = [
    ("started", str.ljust, lambda s: _format_start_time(s.started_ts)),
    ("host", str.ljust, lambda s: s.host),
    ("player", str.ljust, lambda s: s.player),
    ("session", str.ljust, lambda s: "" if s.session == s.player else s.session),
    ("content", str.ljust, lambda s: s.content or ""),
    ("session MOS", str.rjust, lambda s: format_two_decimals(s.session_mos)),
    ("lowest", str.rjust, lambda s: format_two_decimals(s.min_mos)),
    ("played", str.rjust, lambda s: f"{s.played_s:.1f} s"),
    ("stalls", str.rjust, lambda s: str(s.stall_count)),
    ("stalled", str.rjust, lambda s: f"{s.stall_s:.2f} s"),
    ("alerts", str.rjust, lambda s: str(s.alerts)),
    ("main loss", str.ljust, lambda s: _describe_largest_loss(s.mean_loss or s.loss)),
    ("flags", str.ljust, lambda s: " ".join(s.flags)),
]
