"""The thread that owns the history's file. It sleeps until it is given something."""

import itertools
import logging
import math
import sqlite3
import threading
import time
from collections.abc import Callable
from pathlib import Path

import filelock

from vrqoe.collectors.log_rate_limiter import LogRateLimiter

from ...config.settings import HistorySettings
from .. import sqlite_files
from . import store
from .records import PackedSession, SessionRecord
from .store import HistoryStore, UnusableHistoryError

log = logging.getLogger(__name__)

DAY_S = 86_400
RETRY_S = 10.0
MAX_WAITING = 20_000


class HistoryWriter:
    """`found` is called on the thread with what a crash left open. Answer with `close_sessions`."""

    def __init__(
        self, path: Path, bounds: HistorySettings, found: Callable[[dict[int, SessionRecord]], None]
    ) -> None:
        self.path = path
        self.writable = False
        self.dropped = 0
        self._bounds, self._found = bounds, found
        self._guard, self._work = threading.Lock(), threading.Event()
        self._waiting: dict[int, PackedSession] = {}
        self._closing: dict[int, SessionRecord] = {}
        self._stopping = False
        self._retry_at = 0.0  # on the monotonic clock
        self._expiry_ts = 0.0  # no session expires before this
        self._lock = filelock.FileLock(path.with_suffix(".lock"), timeout=store.BUSY_WAIT_S)
        self._store: HistoryStore | None = None
        self._searched = False
        self._log_limiter = LogRateLimiter(again_after_s=3600)
        self._thread = threading.Thread(target=self._run, name="history", daemon=True)

    def start(self) -> None:
        self._work.set()
        self._thread.start()

    def save(self, entries: list[PackedSession]) -> None:
        with self._guard:
            for entry in entries:
                if len(self._waiting) < MAX_WAITING or entry.id in self._waiting:
                    self._waiting[entry.id] = entry
                elif entry.summary.state == "ended":
                    self.dropped += 1
        if entries and time.monotonic() >= self._retry_at:
            self._work.set()

    def close_sessions(self, by_id: dict[int, SessionRecord]) -> None:
        self._closing = by_id
        self._work.set()

    def tick(self) -> None:
        """Try again after a fault, and let old sessions expire though nothing new comes."""
        if time.monotonic() >= self._retry_at and (
            not self.writable or time.time() > self._expiry_ts
        ):
            self._work.set()

    def stop(self, patience_s: float) -> None:
        """Write what waits. It blocks."""
        self._stopping = True
        self._work.set()
        self._thread.join(patience_s)
        if self._thread.is_alive():
            log.error("the history %s does not answer; sessions may be lost", self.path)

    def disk_bytes(self) -> int:
        return sqlite_files.disk_bytes(self.path)

    def _run(self) -> None:
        stopping = False
        while not stopping:
            self._work.wait()
            self._work.clear()
            stopping = self._stopping
            try:
                self._write_or_start_afresh()
            except Exception as error:  # whatever it is, it must cost history alone
                self._fail(error)
            else:
                if self._retry_at:
                    log.info("the history %s is being written again", self.path)
                self.writable, self._retry_at = True, 0.0
        self._close()

    def _write_or_start_afresh(self) -> None:
        if self._store is not None and not self.path.exists():
            log.warning("the history %s has been removed; a new one begins", self.path)
            self._close()
        try:
            if not self._lock.is_locked:
                self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                self._lock.acquire()
            self._write()
        except filelock.Timeout:
            advice = "another agent has it; give each its own --state-dir"
            raise UnusableHistoryError(advice) from None
        except sqlite3.DatabaseError as error:
            if not store.is_damage(error):
                raise
            self._close_store()
            aside = self.path.replace(f"{self.path}.damaged")
            for suffix in ("-wal", "-shm"):
                Path(f"{self.path}{suffix}").unlink(missing_ok=True)
            log.error("the history is damaged (%s); a new one begins beside %s", error, aside)
            self._write()

    def _write(self) -> None:
        kept = self._store = self._store or HistoryStore(self.path, int(self._bounds.size_mb * 1e6))
        if not self._searched:
            if left_open := kept.left_open():
                self._found(left_open)
            self._searched = True
        if self._closing:
            kept.close_sessions(self._closing)
            self._closing = {}
        while True:
            with self._guard:
                batch = list(itertools.islice(self._waiting.values(), kept.batch))
            kept.save(batch)
            with self._guard:
                for entry in batch:
                    if self._waiting[entry.id] is entry:  # otherwise a newer save has come
                        del self._waiting[entry.id]
            now, span_s = time.time(), self._bounds.days * DAY_S
            ends = (entry.summary.ts + entry.offset_s + span_s for entry in batch)
            self._expiry_ts = min([self._expiry_ts, *ends])
            if now > self._expiry_ts or kept.is_too_large():
                self._expiry_ts = (kept.prune(now - span_s) or math.inf) + span_s
            if not self._waiting:
                return

    def _fail(self, error: Exception) -> None:
        self._close_store()
        self.writable, self._retry_at = False, time.monotonic() + RETRY_S
        if self._log_limiter.should_log(str(error)):
            expected = isinstance(error, OSError | sqlite3.Error | UnusableHistoryError)
            message = "cannot write the history %s: %s. Scoring goes on, and it will be tried again"
            log.error(message, self.path, error, exc_info=not expected)

    def _close(self) -> None:
        self._close_store()
        self._lock.release()

    def _close_store(self) -> None:
        if self._store is not None:
            self._store.close()
            self._store = None
