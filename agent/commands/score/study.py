"""Score many logs, in this process or in several, and put the results together in order."""

import contextlib
import copyreg
import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Generator, Iterator
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, cast

import msgspec

from vrqoe.collectors.errors import InputError, did_you_mean_hint
from vrqoe.collectors.parsing.fields import ColumnMapping

from ... import logs
from ...estimate import Loss, Summary
from ...exporters.columns import label_names, summary_table
from ...exporters.parquet import write_parquet
from ...exporters.terminal import print_groups, print_summaries
from ...progress import progress_bar
from ...sessions.groups import SUMMARY_FIELDS, session_group_table, summarise_session_groups
from .job import LogScoringResult, ScoreOptions, score_log

_MAX_JOBS = 61  # that Windows can wait for


def score_logs(task: ScoreOptions, paths: list[str], jobs: int, html: Path | None) -> int:
    """Score the logs and return the exit status. A file that fails does not stop the others."""
    # A wrong --column or a missing extra must fail before any work is done.
    ColumnMapping({} if task.traces else task.renames, [*task.keep, *task.group_columns])
    if task.output == "parquet":
        import pyarrow  # noqa: F401
    is_buffered = task.writer_class.is_buffered and not task.sessions
    with contextlib.ExitStack() as stack:
        out = sys.stdout.buffer
        if is_buffered:
            out = cast(BinaryIO, stack.enter_context(tempfile.TemporaryFile()))
        writer = task.writer_class(out, task.labels, style=task.style)
        if not task.sessions:
            writer.write_header()
        whole, failures = LogScoringResult(), list[str]()
        results = _score_each_log(task, paths, min(jobs, len(paths)), out)
        for result in stack.enter_context(contextlib.closing(results)):
            _merge_log_result(whole, result)
            failures += filter(None, [result.failure])
            if result.failure and len(paths) > 1:
                print(logs.escape_unprintable(result.failure), file=sys.stderr)
        if is_buffered and whole.sessions:
            out.seek(0)
            writer.write_buffered_output(sys.stdout.buffer, whole.sessions)
    if whole.summaries and task.by:
        _write_group_statistics(task, whole.summaries, whole.unused_columns)
    elif whole.summaries:
        _write_summaries(task, whole.summaries)
    if whole.coefficient_files and task.output == "table":
        names = logs.escape_unprintable(", ".join(sorted(whole.coefficient_files)))
        print(f"Scored with the coefficients in {names}.")
    if len(failures) == len(paths):
        raise InputError(failures[0] if len(paths) == 1 else "no file could be scored")
    if failures:
        print(f"{len(failures)} of {len(paths)} files could not be scored", file=sys.stderr)
    if html and whole.report:
        whole.report.write(html, by=task.by)
    return int(whole.has_problems or bool(failures))


def _merge_log_result(whole: LogScoringResult, result: LogScoringResult) -> None:
    whole.sessions += result.sessions
    whole.has_problems |= result.has_problems
    whole.coefficient_files |= result.coefficient_files
    whole.unused_columns |= result.unused_columns
    whole.summaries += result.summaries
    if whole.report and result.report:
        whole.report.merge(result.report)
    whole.report = whole.report or result.report


def _write_summaries(task: ScoreOptions, summaries: list[Summary]) -> None:
    labels = label_names(summaries, first=task.labels)
    if task.output == "parquet":
        columns, batches = summary_table(summaries, labels, task.style.short)
        write_parquet(columns.types, batches, sys.stdout.buffer)
    else:
        print_summaries(task.output, summaries, labels, task.style)


def _write_group_statistics(
    task: ScoreOptions, summaries: list[Summary], unused_columns: set[str]
) -> None:
    groups = summarise_session_groups(summaries, task.by)
    for name in task.by:
        if not any(group.labels[name] for group in groups):
            hint = did_you_mean_hint(
                name, [*label_names(summaries), *unused_columns, *SUMMARY_FIELDS]
            )
            raise InputError(f"no session has a label or a column {name!r} to group by{hint}")
    if task.output == "parquet":
        types, rows = session_group_table(groups, task.by)
        write_parquet(types, [list(map(list, zip(*rows, strict=True)))], sys.stdout.buffer)
    else:
        print_groups(task.output, groups, task.by, task.style)


def _score_each_log(
    task: ScoreOptions, paths: list[str], jobs: int, out: BinaryIO
) -> Generator[LogScoringResult, None, None]:
    if len(paths) == 1:
        yield score_log(task, paths[0], out, has_bar=True)
        return
    tasks = [replace(task, logs_to_come=left // jobs) for left in reversed(range(len(paths)))]
    here = (score_log(*job, out) for job in zip(tasks, paths, strict=True))
    with progress_bar("scoring", len(paths), " files") as bar:
        for result in here if jobs == 1 else _score_in_workers(tasks, paths, jobs, out):
            bar.update()
            yield result


def _score_in_workers(
    tasks: list[ScoreOptions], paths: list[str], jobs: int, out: BinaryIO
) -> Iterator[LogScoringResult]:
    # Not `fork`, which Windows lacks and which threads make unsafe.
    spawn, level = multiprocessing.get_context("spawn"), tasks[0].config.log_level
    others = set(multiprocessing.active_children())
    with (
        tempfile.TemporaryDirectory(prefix="vrqoe-") as folder,
        ProcessPoolExecutor(
            min(jobs, _MAX_JOBS), spawn, _initialise_worker_process, (level,)
        ) as pool,
    ):
        parts = [Path(folder, str(place)) for place in range(len(paths))]
        try:
            results = pool.map(_score_into_file, tasks, paths, parts)
            for part, result in zip(parts, results, strict=True):
                with part.open("rb") as file:
                    shutil.copyfileobj(file, out)
                part.unlink()
                yield result
        except BrokenProcessPool:
            raise InputError("a worker was stopped, perhaps for memory; try fewer --jobs") from None
        except BaseException:  # after Ctrl-C, nobody wants to wait for a long file
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise


def _initialise_worker_process(log_level: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Pickled by position, a default would come back as a value, and show in the JSON.
    copyreg.pickle(Loss, lambda loss: (_unpickle_loss, (msgspec.to_builtins(loss),)))
    logs.set_up_logging()
    logs.set_log_level(log_level)
    threading.Thread(target=_exit_when_parent_exits, daemon=True).start()


def _unpickle_loss(causes: dict[str, float]) -> Loss:
    return Loss(**causes)


def _exit_when_parent_exits() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _score_into_file(task: ScoreOptions, path: str, part: Path) -> LogScoringResult:
    with part.open("wb") as out:
        return score_log(task, path, out)
