"""Which files a command line names."""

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

log = logging.getLogger(__name__)

# With what rotation and gzip add.
_LOG_NAME = re.compile(
    r"\.(jsonl?|ndjson|csv|tsv|txt|log|xls[xmb]?|ods|parquet|pq)([.-][\d-]+)?$|\.gz$", re.IGNORECASE
)
_HIDDEN = (".", "~$", "__MACOSX")  # with the locks of Excel


def find_logs(names: list[str], not_logs: Iterable[str | Path | None]) -> list[str]:
    """Each once, in the order named. A folder gives its logs at any depth, by name."""
    if names == ["-"]:
        return names
    if "-" in names:
        raise InputError("standard input cannot be scored together with files")
    others = {_identity(os.stat(p)) for p in filter(None, not_logs) if Path(p).exists()}  # noqa: PTH116
    with contextlib.suppress(OSError, ValueError):  # as in `vrqoe score . > scores.csv`
        others.add(_identity(os.fstat(sys.stdout.fileno())))
    found: dict[Path, str] = {}
    for name in _expanded(names):
        for path in _in_folder(Path(name), others) if Path(name).is_dir() else [name]:
            found.setdefault(Path(path).resolve(), path)
    return list(found.values())


def _expanded(names: list[str]) -> Iterator[str]:
    """A Windows shell leaves `*.csv` as it is."""
    for name in names:
        matches = [name] if Path(name).exists() else sorted(glob.glob(name))  # noqa: PTH207
        if not matches:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), name)
        yield from matches


def _in_folder(folder: Path, others: set[tuple[int, int]]) -> list[str]:
    def refuse(error: OSError) -> None:
        raise error

    files = []
    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = [name for name in folders if not name.startswith(_HIDDEN)]
        files += [Path(parent, name) for name in names if not name.startswith(_HIDDEN)]
    files = [path for path in files if path.is_file() and _identity(path.stat()) not in others]
    logs = sorted((path for path in files if _LOG_NAME.search(path.name)), key=_as_people_sort)
    if not logs:
        raise InputError(f"{folder}: no file in it is named like a log, such as .csv or .jsonl")
    if left := sorted(set(files).difference(logs)):
        more = f" and {len(left) - 1} more" * (len(left) > 1)
        log.info("leaving out %s%s, not named like a log; name a file to score it", left[0], more)
    return list(map(str, logs))


def _identity(status: os.stat_result) -> tuple[int, int]:
    return status.st_dev, status.st_ino


def _as_people_sort(path: Path) -> list[str]:
    """p2 comes before p10."""
    return [
        re.sub(r"\d+", lambda digits: digits[0].zfill(20), part) + "\0" + part
        for part in path.parts
    ]
