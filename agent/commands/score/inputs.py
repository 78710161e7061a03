"""Find the logs that a command line names."""

import contextlib
import errno
import glob
import logging
import os
import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from vrqoe.collectors.errors import InputError
from vrqoe.collectors.parsing.text import detect_text_encoding

from ...sessions.groups import natural_sort_key

log = logging.getLogger(__name__)

# With what rotation and gzip add.
_LOG_NAME = re.compile(
    r"\.(jsonl?|ndjson|csv|tsv|txt|log|xls[xmb]?|ods|parquet|pq)([.-][\d-]+)?$|\.gz$", re.IGNORECASE
)
_HIDDEN_PREFIXES = (".", "~$", "__MACOSX")  # with the locks of Excel
# How our own files begin. A dot stands for the delimiter.
_OUR_OUTPUT = re.compile(
    r"""v.host.player.session.seq.ts.state.format.mos\b  # estimates or sessions
    | ts.host.player.name.session.content.state.mos.cause\b  # estimates, with --short
    | started_ts.host.player.*\bsession_mos\b  # sessions, with --short
    | \{"v":\d+,"host":.*"mos":  # JSON Lines
    | .*\bsessions\W.*\bmos_low\W  # groups
    """,
    re.VERBOSE,
)


def find_logs(names: list[str], not_logs: Iterable[str | Path | None]) -> list[str]:
    """Return each log once, in the order named. A folder gives its logs at any depth."""
    if names == ["-"]:
        return names
    if "-" in names:
        raise InputError("standard input cannot be scored together with files")
    others = {_file_identity(os.stat(p)) for p in filter(None, not_logs) if Path(p).exists()}  # noqa: PTH116
    with contextlib.suppress(OSError, ValueError):  # as in `vrqoe score . > scores.csv`
        others.add(_file_identity(os.fstat(sys.stdout.fileno())))
    found: dict[Path, str] = {}
    for name in _expand_wildcards(names):
        for path in _logs_in_folder(Path(name), others) if Path(name).is_dir() else [name]:
            found.setdefault(Path(path).resolve(), path)
    return list(found.values())


def pair_logs_with_head_traces(logs: list[str], gaze: Path) -> dict[str, Path]:
    """Return each log's head trace. In a folder, it is the file with the log's name."""
    if not gaze.is_dir():
        if len(logs) > 1:
            raise InputError(
                "a head trace belongs to one log; give --gaze a folder with a trace for each log"
            )
        return {logs[0]: gaze}
    traces = {}
    for name in (name for name in logs if Path(name).resolve().parent != gaze.resolve()):
        found = [
            path
            for path in gaze.iterdir()
            if _casefolded_file_stem(path.name) == _casefolded_file_stem(name)
        ]
        if len(found) != 1:
            raise InputError(f"--gaze: {gaze} must hold one trace named as {name} is")
        traces[name] = found[0]
    if not traces:
        raise InputError(f"--gaze: keep the logs outside {gaze}, which is for the traces")
    return traces


def _casefolded_file_stem(name: str) -> str:
    return Path(name.removesuffix(".gz")).stem.casefold()


def _expand_wildcards(names: list[str]) -> Iterator[str]:
    """Yield the files that each name matches, since a Windows shell leaves `*.csv` as it is."""
    for name in names:
        matches = [name] if Path(name).exists() else sorted(glob.glob(name))  # noqa: PTH207
        if not matches:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), name)
        yield from matches


def _logs_in_folder(folder: Path, others: set[tuple[int, int]]) -> list[str]:
    def raise_walk_error(error: OSError) -> None:
        raise error

    files = []
    for parent, folders, names in os.walk(folder, onerror=raise_walk_error):
        folders[:] = [name for name in folders if not name.startswith(_HIDDEN_PREFIXES)]
        files += [Path(parent, name) for name in names if not name.startswith(_HIDDEN_PREFIXES)]
    files = [path for path in files if path.is_file() and _file_identity(path.stat()) not in others]
    logs = sorted((path for path in files if _LOG_NAME.search(path.name)), key=_path_sort_key)
    if results := set(filter(_is_own_output_file, logs)):
        logs = [path for path in logs if path not in results]
        log.info("leaving out the results of an earlier run, %s", _summarise_paths(results))
    if not logs:
        raise InputError(f"{folder}: no file in it is named like a log, such as .csv or .jsonl")
    if left := set(files).difference(logs, results):
        log.info(
            "leaving out %s, not named like a log; name a file to score it", _summarise_paths(left)
        )
    return list(map(str, logs))


def _summarise_paths(paths: set[Path]) -> str:
    return f"{min(paths)}" + f" and {len(paths) - 1} more" * (len(paths) > 1)


def _is_own_output_file(path: Path) -> bool:
    """Return whether a file is our own output, which has enough fields to pass for a log."""
    with contextlib.suppress(OSError, ValueError, ImportError), path.open("rb") as file:
        start = file.read(4096)
        if start.startswith(b"PAR1"):
            import pyarrow.parquet as pq

            start = ",".join(pq.read_schema(file).names).encode()
        text = start.decode(detect_text_encoding(start), "replace").lstrip("\ufeff")
        return bool(_OUR_OUTPUT.match(text))
    return False  # scoring it will say what is wrong


def _file_identity(status: os.stat_result) -> tuple[int, int]:
    return status.st_dev, status.st_ino


def _path_sort_key(path: Path) -> list[str]:
    return list(map(natural_sort_key, path.parts))
