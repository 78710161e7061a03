"""Score one log, with a scorer of its own, so that no session runs into another file's."""

import contextlib
import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from vrqoe.collectors.errors import InputError
from vrqoe.collectors.logs.files import read_log
from vrqoe.collectors.logs.head_trace import HeadTrace
from vrqoe.collectors.logs.log_format import LogContext, NumberedSamples
from vrqoe.collectors.parsing.decode import SampleDecoder
from vrqoe.collectors.parsing.fields import ColumnMapping, normalised_column_name
from vrqoe.collectors.sample import Sample

from ...config.settings import Config
from ...estimate import Estimate, Summary
from ...exporters.csv_files import PLAIN_CSV, CsvStyle
from ...exporters.parquet import ParquetWriter
from ...exporters.terminal import BufferedTableWriter, TerminalTableWriter
from ...exporters.writers import CsvWriter, EstimateWriter, JsonLinesWriter
from ...logs import escape_unprintable
from ...progress import open_with_progress, show_elapsed_time
from ...sessions.groups import SUMMARY_FIELDS
from ..session_sheet import SessionSheet
from .counting import CountingScorer

if TYPE_CHECKING:
    from ...page.report import HtmlReport
    from ...sessions.scorer import Scorer

log = logging.getLogger(__name__)

WRITERS: dict[str, type[EstimateWriter]] = {
    "table": BufferedTableWriter,
    "jsonl": JsonLinesWriter,
    "csv": CsvWriter,
    "parquet": ParquetWriter,
}


@dataclass(frozen=True)
class ScoreOptions:
    """How to read, score and write each log."""

    config: Config
    renames: dict[str, str]
    keep: list[str]
    traces: dict[str, Path]  # the head trace of each log, if any
    names_files: bool  # in the label `file`
    is_piped: bool
    output: str = "table"
    style: CsvStyle = PLAIN_CSV
    gaze_convention: str | None = None
    sessions: bool = True  # summaries are wanted, not estimates
    by: Sequence[str] = ()  # the labels that make groups of the sessions
    title: str | None = None  # of the report, if there is to be one
    logs_to_come: int = 0  # after this one, in this process; each is taken to be as long
    sheet: SessionSheet | None = None  # which gives the sessions more labels

    @property
    def labels(self) -> list[str]:
        return list(dict.fromkeys(["file"] * self.names_files + self.keep))

    @property
    def group_columns(self) -> list[str]:
        """Return the labels of `by` that may be columns of the log. A log need not have them."""
        own = {*SUMMARY_FIELDS, *map(normalised_column_name, self.keep)}
        names = dict.fromkeys([*self.by, *(self.sheet.key_labels if self.sheet else ())])
        return [n.removeprefix("labels.") for n in names if normalised_column_name(n) not in own]

    @property
    def shows_alerts(self) -> bool:
        """Return whether the result has alerts or their count. A file of estimates has neither."""
        return self.sessions or self.output == "table" or self.title is not None

    @property
    def writer_class(self) -> type[EstimateWriter]:
        is_streamed = self.is_piped and self.output == "table"
        return TerminalTableWriter if is_streamed else WRITERS[self.output]


@dataclass
class LogScoringResult:
    sessions: int = 0
    has_problems: bool = False
    failure: str | None = None  # why the file gave nothing, or could not be read to its end
    coefficient_files: set[str] = field(default_factory=set)
    unused_columns: set[str] = field(default_factory=set)
    summaries: list[Summary] = field(default_factory=list)
    report: "HtmlReport | None" = None


def score_log(
    task: ScoreOptions, path: str, out: BinaryIO, has_bar: bool = False
) -> LogScoringResult:
    """Score one log. Its estimates go to `out`, or else its summaries are in the result."""
    from ...server.process import reduce_numba_startup_cost

    reduce_numba_startup_cost()
    from ...sessions.scorer import Scorer

    scorer, summaries, report = Scorer(task.config), list[Summary](), None
    scorer.checks_alerts = task.shows_alerts
    writer = task.writer_class(out, task.labels, _file_label(task, path), task.style)
    if task.sessions:
        scorer.on_summary.append(summaries.append)
    else:
        writer.attach(scorer)
    if task.title is not None:
        from ...page.report import HtmlReport

        report = HtmlReport(scorer, title=task.title)
    result = feed_log_to_scorer(task, path, scorer, writer.flush, has_bar)
    result.summaries, result.report = summaries, report
    return result


def feed_log_to_scorer(
    task: ScoreOptions,
    path: str,
    scorer: "Scorer",
    flush: Callable[[], None] = lambda: None,
    has_bar: bool = False,
) -> LogScoringResult:
    """Give a log's samples to `scorer`, close it, and say on standard error what was wrong.

    `flush` is called before each read of the log, and after the last sample.
    """
    file = _file_label(task, path)
    name = "standard input" if task.is_piped else file or Path(path).name
    gaze = task.traces.get(path)
    trace = HeadTrace(gaze, task.renames, task.gaze_convention) if gaze else None
    renames = trace.log_renames if trace else task.renames
    naming, result = ColumnMapping(renames, [*task.keep, *task.group_columns]), LogScoringResult()
    naming.unseen -= {
        *map(normalised_column_name, task.group_columns),
        *(trace.renamed if trace else ()),
    }

    def print_to_stderr(message: object, is_named: bool = True) -> None:
        print(escape_unprintable(f"{name}: " * is_named + str(message)), file=sys.stderr)

    def add_file_label(summary: Summary) -> None:
        summary.labels = {"file": file} | (summary.labels or {})

    def add_sheet_labels(summary: Summary) -> None:
        assert task.sheet is not None
        if not task.sheet.rows_for_session(summary):
            print_to_stderr(
                f"{task.sheet.path.name} has no row for {task.sheet.describe_session_key(summary)}"
            )
        summary.labels = (summary.labels or {}) | task.sheet.labels_for_session(summary) or None

    if task.sheet:
        scorer.on_summary.insert(0, add_sheet_labels)
    if file:
        scorer.on_summary.insert(0, add_file_label)
    counter = CountingScorer(scorer, print_to_stderr)
    changing = _track_changing_labels(scorer, [*task.keep, *task.group_columns] * task.sessions)
    progress = _report_work_ahead_to_kernels(scorer, task.logs_to_come)
    source, decoder = name if task.is_piped else path, SampleDecoder(naming)
    try:
        with open_with_progress(path, has_bar) as stream:
            context = LogContext(source, task.config.scoring.manifests, decoder, progress)
            items = read_log(stream, context, before_reading=flush)
            counter.score(_join_gaze_to_samples(items, trace) if trace else items)
    except InputError as error:
        result.failure = f"{name}: {str(error).removeprefix(f'{source}: ')}"
    except OSError as error:
        if error.filename is None:  # the output's
            raise
        result.failure = f"{name}: {error.strerror}"
    scorer.close()
    flush()

    result.sessions, result.unused_columns = counter.sessions, set(decoder.custom_fields)
    result.coefficient_files = counter.coefficient_files
    if counter.rejected:
        print_to_stderr(counter.describe_counts(), is_named=task.names_files)
    if not (counter.scored and counter.understood):
        lack = "no line has a field of a sample" if counter.scored else "found no sample to score"
        hint = "`vrqoe schema` lists the fields, and --column THEIRS=OURS reads other names"
        result.failure = result.failure or f"{name}: {lack}; {hint}"
    elif not result.failure:
        warnings = [f"there is no column {column!r}" for column in sorted(naming.unseen)]
        warnings += [
            f"{label!r} changes within a session, whose summary has the last value. "
            f"If each value is a playback, add --column {label}=session"
            for label in sorted(changing)
        ]
        warnings += trace.mismatch_warnings() if trace else []
        for warning in filter(None, [*warnings, counter.no_result_warning()]):
            print_to_stderr(warning)
        is_misgrouped = changing & {name.removeprefix("labels.") for name in task.by}
        result.has_problems = bool(naming.unseen or counter.no_result_warning() or is_misgrouped)
        result.has_problems |= trace is not None and not trace.is_used
    result.has_problems |= counter.rejected.total() > counter.rejected["repeat"]
    return result


def _report_work_ahead_to_kernels(scorer: "Scorer", logs_to_come: int) -> Callable[[float], None]:
    """Return a function that hears the share of a log that is read, and tells the kernels."""

    def update_work_ahead(share: float) -> None:
        for kernel in scorer.estimator.kernels:
            kernel.work_ahead = (1 + logs_to_come - share) / share

    for kernel in scorer.estimator.kernels:
        kernel.while_compiling = _show_compile_progress
    return update_work_ahead


@contextlib.contextmanager
def _show_compile_progress() -> Iterator[None]:
    log.info("compiling the models, which is needed only once")
    with show_elapsed_time("compiling"):
        yield


def _file_label(task: ScoreOptions, path: str) -> str:
    """Return the value of the label `file`. A file's name need not be valid Unicode."""
    return Path(path).as_posix().encode(errors="replace").decode() if task.names_files else ""


def _join_gaze_to_samples(items: NumberedSamples, trace: HeadTrace) -> NumberedSamples:
    for line, item in items:
        yield line, trace.add_gaze_to_sample(item) if isinstance(item, Sample) else item


def _track_changing_labels(scorer: "Scorer", keep: list[str]) -> set[str]:
    """Return a set that fills with the kept columns that have two values in one session."""
    changing: set[str] = set()
    first: dict[tuple[str, str], dict[str, str]] = {}

    def record_changed_labels(sample: Sample, estimate: Estimate) -> None:
        if labels := sample.labels:
            known = first.setdefault((estimate.player, estimate.session), labels)
            if known != labels:
                changing.update(k for k in {*keep} & {*known} & {*labels} if labels[k] != known[k])

    if keep:
        scorer.on_sample.append(record_changed_labels)
        scorer.on_summary.append(lambda summary: first.pop((summary.player, summary.session), None))
    return changing
