"""Score one log, with a scorer of its own, so that no session runs into another file's."""

import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from vrqoe.collectors.errors import InputError
from vrqoe.collectors.logs.files import read_log
from vrqoe.collectors.logs.head_trace import HeadTrace
from vrqoe.collectors.logs.log_format import LogContext, NumberedSamples
from vrqoe.collectors.parsing.decode import SampleDecoder
from vrqoe.collectors.parsing.fields import ColumnMapping
from vrqoe.collectors.sample import Sample

from ...config.settings import Config
from ...estimate import Estimate, Summary
from ...exporters import parquet, terminal
from ...exporters.terminal import EstimateWriter
from ...logs import escape_unprintable
from ...progress import open_with_progress
from .counting import CountingScorer

if TYPE_CHECKING:
    from ...page.report import HtmlReport
    from ...sessions.scorer import Scorer

WRITERS: dict[str, type[EstimateWriter]] = {
    "table": terminal.BufferedTableWriter,
    "jsonl": terminal.JsonLinesWriter,
    "csv": terminal.CsvWriter,
    "parquet": parquet.ParquetWriter,
}


@dataclass(frozen=True)
class ScoreOptions:
    """How to read, score and write each log."""

    config: Config
    output: str
    sessions: bool
    renames: dict[str, str]
    keep: list[str]
    gaze: Path | None
    names_files: bool  # in the label `file`
    is_piped: bool
    title: str | None  # of the report, if there is to be one

    @property
    def labels(self) -> list[str]:
        return list(dict.fromkeys(["file"] * self.names_files + self.keep))

    @property
    def writer(self) -> type[EstimateWriter]:
        is_streamed = self.is_piped and self.output == "table"
        return terminal.TerminalTableWriter if is_streamed else WRITERS[self.output]


@dataclass
class LogResult:
    sessions: int = 0
    has_problems: bool = False
    failure: str | None = None  # why the file gave nothing, or could not be read to its end
    summaries: list[Summary] = field(default_factory=list)
    report: "HtmlReport | None" = None


def score_log(task: ScoreOptions, path: str, out: BinaryIO, has_bar: bool = False) -> LogResult:
    # A file's name need not be valid Unicode.
    file = Path(path).as_posix().encode(errors="replace").decode() if task.names_files else ""
    name = "standard input" if task.is_piped else file or Path(path).name
    naming, result = ColumnMapping(task.renames, task.keep), LogResult()
    trace = HeadTrace(task.gaze) if task.gaze else None
    writer = task.writer(out, task.labels, file)
    scorer = _new_scorer(task, file, writer, result)

    def say(message: object, is_named: bool = True) -> None:
        print(escape_unprintable(f"{name}: " * is_named + str(message)), file=sys.stderr)

    counter = CountingScorer(scorer, say)
    changing = _track_changing_labels(scorer, task.keep)
    source = name if task.is_piped else path
    try:
        with open_with_progress(path, has_bar) as stream:
            context = LogContext(source, task.config.scoring.manifests, SampleDecoder(naming))
            items = read_log(stream, context, before_reading=writer.flush)
            counter.score(_with_gaze(items, trace) if trace else items)
    except InputError as error:
        result.failure = f"{name}: {str(error).removeprefix(f'{source}: ')}"
    except OSError as error:
        if error.filename is None:  # the output's
            raise
        result.failure = f"{name}: {error.strerror}"
    scorer.close()
    writer.flush()

    result.sessions = counter.sessions
    if counter.rejected:
        say(counter.counts(), is_named=task.names_files)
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
            if task.sessions
        ]
        for warning in filter(None, [*warnings, counter.warning()]):
            say(warning)
        result.has_problems = bool(naming.unseen or counter.warning())
    result.has_problems |= counter.rejected.total() > counter.rejected["repeat"]
    return result


def _with_gaze(items: NumberedSamples, trace: HeadTrace) -> NumberedSamples:
    for line, item in items:
        yield line, trace.joined(item) if isinstance(item, Sample) else item


def _new_scorer(
    task: ScoreOptions, file: str, writer: EstimateWriter, result: LogResult
) -> "Scorer":
    from ...server.process import reduce_numba_startup_cost

    reduce_numba_startup_cost()
    from ...sessions.scorer import Scorer

    def name_file(summary: Summary) -> None:
        summary.labels = {"file": file} | (summary.labels or {})

    scorer = Scorer(task.config)
    if file:
        scorer.on_summary.append(name_file)
    if task.sessions:
        scorer.on_summary.append(result.summaries.append)
    else:
        writer.attach(scorer)
    if task.title is not None:
        from ...page.report import HtmlReport

        result.report = HtmlReport(scorer, title=task.title)
    return scorer


def _track_changing_labels(scorer: "Scorer", keep: list[str]) -> set[str]:
    """Return a set that fills with the kept columns that have two values in one session."""
    changing: set[str] = set()
    first: dict[tuple[str, str], dict[str, str]] = {}

    def compare(sample: Sample, estimate: Estimate) -> None:
        if labels := sample.labels:
            known = first.setdefault((estimate.player, estimate.session), labels)
            if known != labels:
                changing.update(k for k in {*keep} & {*known} & {*labels} if labels[k] != known[k])

    if keep:
        scorer.on_sample.append(compare)
        scorer.on_summary.append(lambda summary: first.pop((summary.player, summary.session), None))
    return changing
