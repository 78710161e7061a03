"""What the SQLite files of the history and of the outbox have in common."""

import contextlib
import sqlite3
from pathlib import Path

PAGE_BYTES = 4096


def configure_write_ahead_log(db: sqlite3.Connection, is_new: bool, log_bytes: int) -> None:
    """Turn the write-ahead log on, and keep it within about `log_bytes`."""
    if is_new:
        db.execute(f"PRAGMA page_size = {PAGE_BYTES}")
        db.execute("PRAGMA auto_vacuum = FULL")  # the file shrinks as rows are deleted
    db.execute("PRAGMA journal_mode = WAL")  # readers never hold the agent up
    db.execute("PRAGMA synchronous = NORMAL")  # a commit outlives a kill, and waits for no disk
    db.execute(f"PRAGMA wal_autocheckpoint = {log_bytes // 4 // PAGE_BYTES + 1}")
    db.execute(f"PRAGMA journal_size_limit = {log_bytes // 4}")


def make_file_private(path: Path) -> None:
    """Create the file if need be, and let only its owner read it, because it names viewers.

    SQLite gives the files of its log the same mode. On Windows the folder's permissions apply.
    """
    if not path.exists():
        path.touch(mode=0o600)
    for suffix in ("", "-wal", "-shm"):
        with contextlib.suppress(OSError):  # it is absent, or on a disk that has no modes
            file = Path(f"{path}{suffix}")
            file.chmod(file.stat().st_mode & 0o700)


def disk_bytes(path: Path) -> int:
    """Return the size of the file and its write-ahead log."""
    size = 0
    for suffix in ("", "-wal"):
        with contextlib.suppress(OSError):
            size += Path(f"{path}{suffix}").stat().st_size
    return size
