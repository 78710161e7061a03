"""The thread that owns the history's file. It sleeps until it is given something."""

import contextlib
import itertools
import logging
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Any, TypeVar

import filelock

from vrqoe.collectors.log_rate_limiter import LogRateLimiter

from ...config.settings import HistorySettings
from .. import sqlite_files
from . import remote_sessions, schema, unsaved
from .records import SessionRecord, SessionSnapshot
from .retention import DAY_S, MAX_UPDATE_INTERVAL_S
from .salvage import salvage_history_file
from .schema import HistoryGap, UnusableHistoryError
from .store import BUSY_WAIT_S, HistoryStore

log = logging.getLogger(__name__)

Result = TypeVar("Result")

RETRY_S = 10.0
MAX_WAITING = 20_000
_MAX_WAITING_UNPACKED = 2000
_MIN_EXPIRY_INTERVAL_S = 60.0


class HistoryWriter:
    """Saves sessions on a thread of its own, and holds them while the file cannot be written.

    The callbacks are called on that thread. `on_left_open` gets what a killed run left open, and
    the caller answers it with `close_sessions`. `on_saved` follows a save of this host's sessions.
    """

    def __init__(
        self,
        path: Path,
        settings: HistorySettings,
        host: str,
        on_left_open: Callable[[dict[int, SessionRecord]], None],
        on_saved: Callable[[], None],
    ) -> None:
        self.path = path
        self.writable = False
        self.dropped = 0
        self._limit_bytes, self._kept_s = int(settings.size_mb * 1e6), settings.days * DAY_S
        self._host, self._on_left_open, self._on_saved = host, on_left_open, on_saved
        self._guard, self._work = threading.Lock(), threading.Event()
        self._waiting: dict[int, SessionSnapshot] = {}
        self._closing: dict[int, SessionRecord] = {}
        self._calls: deque[tuple[Callable[[HistoryStore], Any], Future[Any]]] = deque()
        self._unrecorded_drops: HistoryGap | None = None
        self._stopping = self._has_recovered = False
        self._retry_at = self._expire_at = 0.0  # on the monotonic clock
        self._file_lock = filelock.FileLock(path.with_suffix(".lock"), timeout=BUSY_WAIT_S)
        self._store: HistoryStore | None = None
        self._log_limiter = LogRateLimiter(again_after_s=3600)
        self._thread = threading.Thread(target=self._run, name="history", daemon=True)

    def start(self) -> None:
        self._work.set()
        self._thread.start()

    def save(self, sessions: list[SessionSnapshot]) -> None:
        for session in sessions:
            if len(self._waiting) > _MAX_WAITING_UNPACKED:
                session.pack()  # to save memory, and because a busy loop starves the thread
            with self._guard:
                if len(self._waiting) < MAX_WAITING or session.id in self._waiting:
                    self._waiting[session.id] = session
                elif session.record.summary.state == "ended":
                    self._count_dropped_session(session)
        if sessions:
            self._wake_writer_thread()

    def close_sessions(self, by_id: dict[int, SessionRecord]) -> None:
        self._closing = by_id
        self._work.set()

    def run_on_writer_thread(self, function: Callable[[HistoryStore], Result]) -> "Future[Result]":
        """Run `function` on the thread. It fails with `UnusableHistoryError` if the file does."""
        future: Future[Result] = Future()
        if self._stopping or time.monotonic() < self._retry_at:
            future.set_exception(UnusableHistoryError("it cannot be written at present"))
        else:
            self._calls.append((function, future))
            self._work.set()
        return future

    def repair(self) -> Path:
        """For a reader's thread: wait until the file has been checked, and salvaged if need be."""
        self.run_on_writer_thread(_check_database_integrity).result(timeout=120)
        return self.path

    def delete_garbled_sessions(self, ids: list[int]) -> None:
        """Delete sessions that cannot be read, so that every later answer counts them as lost."""
        self.run_on_writer_thread(lambda store: store.delete(ids, "damaged"))

    def tick(self) -> None:
        """Try again after a fault, and let old sessions expire though nothing new comes."""
        if not self.writable or time.monotonic() >= self._expire_at:
            self._wake_writer_thread()

    def stop(self, timeout_s: float) -> None:
        """Write what waits, or else save it beside the file. This blocks."""
        self._stopping = True
        self._work.set()
        self._thread.join(timeout_s)
        if self._thread.is_alive():
            log.error("the history %s does not answer", self.path)
        with self._guard:
            waiting, drops = list(self._waiting.values()), self._unrecorded_drops
        if waiting or drops:
            unsaved.write_unsaved_sessions(self.path, waiting, drops)

    def disk_bytes(self) -> int:
        return sqlite_files.disk_bytes(self.path)

    def _wake_writer_thread(self) -> None:
        if time.monotonic() >= self._retry_at:
            self._work.set()

    def _count_dropped_session(self, session: SessionSnapshot) -> None:
        self.dropped += 1
        ended_ts = session.record.summary.ts + session.offset_s
        gap = self._unrecorded_drops or HistoryGap("dropped", ended_ts, ended_ts, 0)
        since, until = min(gap.since, ended_ts), max(gap.until, ended_ts)
        self._unrecorded_drops = HistoryGap("dropped", since, until, (gap.sessions or 0) + 1)

    def _run(self) -> None:
        stopping = False
        while not stopping:
            self._work.wait()
            self._work.clear()
            stopping = self._stopping
            try:
                self._write_or_salvage()
            except Exception as error:  # whatever it is, it must cost history alone
                self._handle_write_failure(error)
            else:
                if self._retry_at:
                    log.info("the history %s is being written again", self.path)
                self.writable, self._retry_at = True, 0.0
        self._close()

    def _write_or_salvage(self) -> None:
        if self._store is not None and not self.path.exists():
            log.warning("the history %s has been removed; a new one begins", self.path)
            self._close()
        if not self._file_lock.is_locked:
            self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            try:
                self._file_lock.acquire()
            except filelock.Timeout:
                advice = "another agent has it; give each its own --state-dir"
                raise UnusableHistoryError(advice) from None
        try:
            self._write_pending_work()
        except (sqlite3.DatabaseError, _DamagedDatabasePageError) as error:
            if not (
                isinstance(error, _DamagedDatabasePageError) or schema.is_corruption_error(error)
            ):
                raise
            self._close_store()
            self._replace_with_salvaged_file(error)
            self._write_pending_work()

    def _replace_with_salvaged_file(self, error: Exception) -> None:
        new, aside = Path(f"{self.path}.salvaged"), Path(f"{self.path}.damaged")
        for suffix in ("", "-wal", "-shm"):
            Path(f"{new}{suffix}").unlink(missing_ok=True)
        kept, lost = salvage_history_file(self.path, new)
        sqlite_files.make_file_private(self.path)
        self.path.replace(aside)
        Path(f"{aside}-wal").unlink(missing_ok=True)
        with contextlib.suppress(FileNotFoundError):
            Path(f"{self.path}-wal").replace(f"{aside}-wal")
        Path(f"{self.path}-shm").unlink(missing_ok=True)
        new.replace(self.path)
        log.error(
            "the history is damaged (%s), and is set aside as %s. Sessions kept: %d; lost: %s",
            *(error, aside, kept, "unknown" if lost is None else lost),
        )

    def _write_pending_work(self) -> None:
        store = self._store or self._open_store()
        if self._closing:
            store.close_sessions(self._closing)
            self._closing = {}
            self._on_saved()
        while self._write_batch(store):
            store.trim_to_size_limit()
        if drops := self._unrecorded_drops:
            store.record_lost_sessions(drops)
            self._unrecorded_drops = None
        while self._calls:
            function, future = self._calls[0]  # it stays there, to be tried again after a salvage
            result = function(store)
            self._calls.popleft()
            if future.set_running_or_notify_cancel():
                future.set_result(result)
            store.trim_to_size_limit()
        if time.monotonic() >= self._expire_at or self._stopping:
            unsaved.restore_unsaved_sessions(self.path, store)
            wait_s = max(
                store.delete_expired_sessions(self._kept_s),
                min(_MIN_EXPIRY_INTERVAL_S, self._kept_s / 10),
            )
            store.trim_to_size_limit()
            self._expire_at = time.monotonic() + min(wait_s, self._kept_s, MAX_UPDATE_INTERVAL_S)

    def _open_store(self) -> HistoryStore:
        store = self._store = HistoryStore(self.path, self._limit_bytes, self._host)
        if not self._has_recovered:
            _check_database_integrity(store)
            unsaved.restore_unsaved_sessions(self.path, store)
            if left_open := store.read_unclosed_sessions():
                self._on_left_open(left_open)
            self._has_recovered = True
        return store

    def _write_batch(self, store: HistoryStore) -> bool:
        """Return whether there was anything to write."""
        with self._guard:
            batch = list(itertools.islice(self._waiting.values(), store.batch_size))
        if own := [session for session in batch if not session.rebuilt]:
            store.save(own)
            self._on_saved()
        if rebuilt := [session for session in batch if session.rebuilt]:
            remote_sessions.save_rebuilt_sessions(store, rebuilt)
        with self._guard:
            for session in batch:
                if self._waiting[session.id] is session:  # otherwise a newer save has come
                    del self._waiting[session.id]
        return bool(batch)

    def _handle_write_failure(self, error: Exception) -> None:
        self._close_store()
        self.writable, self._retry_at = False, time.monotonic() + RETRY_S
        while self._calls:
            _, future = self._calls.popleft()
            if future.set_running_or_notify_cancel():
                future.set_exception(UnusableHistoryError(str(error)))
        if self._log_limiter.should_log(str(error)):
            expected = isinstance(error, OSError | sqlite3.Error | UnusableHistoryError)
            message = "cannot write the history %s: %s. Scoring goes on, and it will be tried again"
            log.error(message, self.path, error, exc_info=not expected)

    def _close(self) -> None:
        self._close_store()
        self._file_lock.release(force=True)

    def _close_store(self) -> None:
        if self._store is not None:
            self._store.close()
            self._store = None


class _DamagedDatabasePageError(Exception):
    pass


def _check_database_integrity(store: HistoryStore) -> None:
    if not store.is_intact():
        raise _DamagedDatabasePageError("a page cannot be read")
