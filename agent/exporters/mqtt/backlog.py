"""Every message that the broker has not acknowledged, wherever it waits.

Oldest first, a message is in one of three places: `in_flight`, unread in the outbox, or in memory.
It is taken for sending in that order, and saved in that order, so none overtakes another.
One that is acknowledged soon never touches the disk, unless it is an alert or a summary.
"""

import contextlib
import logging
import sqlite3
import threading
import time
from collections import Counter, deque
from pathlib import Path
from typing import NamedTuple

from .. import sqlite_files
from .close_messages import PendingCloseMessage
from .outbox import FILE_NAME, NewerOutboxError, Outbox, OutgoingMessage
from .topics import KINDS

log = logging.getLogger(__name__)

_OVERHEAD_BYTES = 400  # the objects that hold a message in memory
_BATCH = 240  # four values each, within the 999 that any SQLite takes in a statement
_RETRY_S = 2.0
_LOG_INTERVAL_S = 60.0
_NOT_DAMAGE = ("FULL", "IOERR", "READONLY", "CANTOPEN", "PERM", "NOMEM", "BUSY", "LOCKED")


class DeliveryCounts(NamedTuple):
    produced: int  # with those recovered
    recovered: int
    delivered: int
    dropped: dict[str, int]

    @property
    def waiting(self) -> int:
        return self.produced - self.delivered - sum(self.dropped.values())


class _InMemoryMessageQueue:
    """A bounded queue that the scoring thread fills and the sending thread empties."""

    def __init__(self, limit_bytes: int) -> None:
        self.added = 0
        self.dropped = Counter(dict.fromkeys(KINDS, 0))
        self._room_bytes = limit_bytes
        self._estimates: deque[OutgoingMessage] = deque()
        self._others: deque[OutgoingMessage] = deque()
        self._lock = threading.Lock()

    def add(self, message: OutgoingMessage) -> None:
        with self._lock:
            message.number = self.added = self.added + 1
            self._queue_for_message(message).append(message)
            self._room_bytes -= _message_memory_bytes(message)
            while self._room_bytes < 0 and (queue := self._estimates or self._others):
                self._room_bytes += _message_memory_bytes(queue[0])
                self.dropped[queue.popleft().kind] += 1

    def pop_oldest(self, limit: int, limit_bytes: float = float("inf")) -> list[OutgoingMessage]:
        taken: list[OutgoingMessage] = []
        with self._lock:
            enough = self._room_bytes + limit_bytes
            while len(taken) < limit and self._room_bytes <= enough and self._oldest_queue():
                taken.append(self._oldest_queue().popleft())
                self._room_bytes += _message_memory_bytes(taken[-1])
        return taken

    def put_back(self, messages: list[OutgoingMessage]) -> None:
        with self._lock:
            for message in reversed(messages):
                self._queue_for_message(message).appendleft(message)
                self._room_bytes -= _message_memory_bytes(message)

    def oldest(self) -> OutgoingMessage | None:
        with self._lock:
            queue = self._oldest_queue()
            return queue[0] if queue else None

    def _queue_for_message(self, message: OutgoingMessage) -> deque[OutgoingMessage]:
        return self._estimates if message.kind == "estimate" else self._others

    def _oldest_queue(self) -> deque[OutgoingMessage]:
        if self._estimates and self._others:
            return min(self._estimates, self._others, key=lambda queue: queue[0].number)
        return self._estimates or self._others


def _message_memory_bytes(message: OutgoingMessage) -> int:
    return len(message.topic) + len(message.payload) + _OVERHEAD_BYTES


class MessageBacklog:
    """The unacknowledged messages. If the disk fails, that is logged and they wait in memory.

    `add`, `counts` and `disk_bytes` are for any thread; the rest is for the sending thread.
    """

    def __init__(self, directory: Path, limit_bytes: int) -> None:
        self.path = directory / FILE_NAME
        self.in_flight: dict[OutgoingMessage, None] = {}
        self.durable = False  # whether the outbox takes messages
        self.shared = False  # whether another agent has the directory
        self.recovered_closes: dict[int, PendingCloseMessage] = {}  # left by a killed run
        self._closes_to_cancel: set[int] = set()  # while the outbox could not be written
        self._limit_bytes = limit_bytes
        self._memory = _InMemoryMessageQueue(limit_bytes)
        self.add = self._memory.add
        self._outbox: Outbox | None = None
        self._recovered = self._delivered = self._overdue_number = self._reported_drops = 0
        self._dropped = Counter(dict.fromkeys(KINDS, 0))
        self._retry_at = self._report_at = 0.0

    @property
    def added(self) -> int:
        """How many messages this run has added."""
        return self._memory.added

    def open(self, may_replace: bool = True) -> None:
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            self._outbox = Outbox(self.path, self._limit_bytes)
            self.recovered_closes = {
                close.key: close for close in self._outbox.pending_close_messages()
            }
        except (OSError, sqlite3.Error, NewerOutboxError) as error:
            if may_replace and _is_corruption_error(error):
                self._replace_damaged_outbox(error)
                return
            self.shared = _sqlite_error_name(error) == "BUSY"
            why = f"{_describe_disk_error(error)}. Mend that or set --state-dir"
            if self.shared:
                why = "another agent is using it. Give each its own --state-dir and --host-id"
            elif isinstance(error, NewerOutboxError):
                why = f"{error}, so it is left as it is. Upgrade vrqoe or set --state-dir"
            message = "cannot use the outbox %s: %s. Until a restart, messages wait in memory only"
            log.error(message, self.path, why)
            return
        self.durable = True
        if found := self._outbox.unread.total():
            self._recovered += found
            log.info("%d messages from an earlier run wait in %s", found, self.path)

    def take_for_sending(self, limit: int) -> list[OutgoingMessage]:
        """Move the next messages to `in_flight`."""
        taken: list[OutgoingMessage] = []
        if self._outbox is not None and self._outbox.unread.total():
            try:
                taken = self._outbox.read(limit)
            except sqlite3.Error as error:
                self._replace_damaged_outbox(error)
        if len(taken) < limit:
            taken += self._memory.pop_oldest(limit - len(taken))
        self.in_flight.update(dict.fromkeys(taken))
        if any((m.kind != "estimate" or m.close) and not m.row for m in taken):
            self._write_outbox(in_flight=True)
        return taken

    def acknowledge(self, message: OutgoingMessage) -> None:
        del self.in_flight[message]
        self._delivered += 1
        close, recorded = message.close, self._outbox.close_keys if self._outbox else ()
        if close and not close.kind and not message.row and close.key in recorded:
            self._closes_to_cancel.add(close.key)

    def drop_refused(self, message: OutgoingMessage) -> None:
        """Count a message that the broker refuses as dropped."""
        del self.in_flight[message]
        self._dropped[message.kind] += 1
        self._reported_drops += 1  # it is logged elsewhere, and not as a full outbox

    def is_idle(self) -> bool:
        """Return whether there is nothing to send, save or delete."""
        on_disk = self._outbox is not None and not self._outbox.is_empty
        return not (self.in_flight or on_disk or self._memory.oldest())

    def save_overdue(self) -> None:
        """Save everything if any unsaved message was already waiting at the last call."""
        oldest = next((m for m in self.in_flight if not m.row), None) or self._memory.oldest()
        overdue = oldest is not None and oldest.number <= self._overdue_number
        self._overdue_number = self._memory.added
        self._write_outbox(in_flight=overdue, memory=overdue)
        if time.monotonic() >= self._report_at:
            self._log_dropped_messages()

    def save(self) -> None:
        self._retry_at = 0.0
        self._write_outbox(in_flight=True, memory=True)

    def close(self) -> None:
        self.save()
        self._log_dropped_messages()
        saved = sum(1 for message in self.in_flight if message.row)
        if self._outbox is not None:
            saved += self._outbox.unread.total()
            self._outbox.close()
        if saved:
            log.info("%d messages wait in %s for the next run", saved, self.path)
        if lost := self.counts().waiting - saved:
            log.error("%d messages are lost: neither the broker nor the outbox took them", lost)

    def counts(self) -> DeliveryCounts:
        # Read in this order, a message that moves meanwhile cannot make `waiting` negative.
        dropped = {kind: self._dropped[kind] + self._memory.dropped[kind] for kind in KINDS}
        delivered, recovered = self._delivered, self._recovered
        return DeliveryCounts(self._memory.added + recovered, recovered, delivered, dropped)

    def disk_bytes(self) -> int:
        return 0 if self._outbox is None else sqlite_files.disk_bytes(self.path)

    def _write_outbox(self, in_flight: bool, memory: bool = False) -> None:
        outbox, batch, wrote = self._outbox, list[OutgoingMessage](), False
        if outbox is None or time.monotonic() < self._retry_at:
            return
        try:
            outbox.delete_read_messages(next((m.row for m in self.in_flight if m.row), None))
            if self._closes_to_cancel:
                outbox.cancel_close_messages(self._closes_to_cancel)
                self._closes_to_cancel.clear()
            if in_flight and (unsaved := [m for m in self.in_flight if not m.row]):
                outbox.add(unsaved, read=True)
                wrote = True
            newest = self._memory.added  # what comes meanwhile can wait for the next time
            while memory and (batch := self._memory.pop_oldest(_BATCH, outbox.batch_bytes)):
                self._dropped.update(outbox.add(batch))
                memory, wrote = batch[-1].number < newest, True
        except sqlite3.Error as error:
            self._memory.put_back(batch)
            if _is_corruption_error(error):
                self._replace_damaged_outbox(error)
                return
            if self.durable:
                message = "cannot write to the outbox %s: %s. Messages wait in memory meanwhile"
                log.error(message, self.path, _describe_disk_error(error))
            self.durable, self._retry_at = False, time.monotonic() + _RETRY_S
            return
        if wrote and not self.durable:
            self.durable = True
            log.info("the outbox %s takes messages again", self.path)

    def _replace_damaged_outbox(self, error: Exception) -> None:
        if self._outbox is not None:
            self._dropped.update(self._outbox.unread)
            self._outbox.close()
        self._outbox, self.durable = None, False
        for message in self.in_flight:
            message.row = 0
        aside = self.path.with_suffix(".damaged")
        text = "the outbox %s is damaged (%s). Its messages are not sent; it is kept as %s"
        log.error(text, self.path, error, aside.name)
        for suffix in ("", "-wal"):
            with contextlib.suppress(OSError):  # `open` will say so
                Path(f"{self.path}{suffix}").replace(f"{aside}{suffix}")
        self.open(may_replace=False)

    def _log_dropped_messages(self) -> None:
        dropped = sum(self.counts().dropped.values())
        if dropped > self._reported_drops:
            message = "%d MQTT messages were dropped; at most mqtt.outbox_mb = %g can wait"
            log.warning(message, dropped - self._reported_drops, self._limit_bytes / 1e6)
            self._reported_drops, self._report_at = dropped, time.monotonic() + _LOG_INTERVAL_S


def _sqlite_error_name(error: Exception) -> str:
    """Return FULL for SQLITE_FULL, and IOERR for SQLITE_IOERR_WRITE."""
    return str(getattr(error, "sqlite_errorname", "_")).split("_")[1]


def _is_corruption_error(error: Exception) -> bool:
    return isinstance(error, sqlite3.Error) and _sqlite_error_name(error) not in _NOT_DAMAGE


def _describe_disk_error(error: Exception) -> str:
    if _sqlite_error_name(error) in ("IOERR", "CANTOPEN"):  # SQLite does not say which
        return f"{error} (the disk may be full, or the directory read-only for this user)"
    return str(getattr(error, "strerror", None) or error)
