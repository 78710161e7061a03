"""The outbox: a queue of messages in one SQLite file, for one thread of one agent.

Rows leave in the order of `id`. Those up to `_read_id` have been handed out; they stay in the file
until `delete_read_messages`, and are never dropped for room. A call that raises changes nothing.
"""

import contextlib
import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from .. import sqlite_files
from .close_messages import PendingCloseMessage
from .topics import KINDS, is_valid_topic

VERSION = 1
FILE_NAME = "outbox.db"

_SCHEMA = """CREATE TABLE messages (
    id INTEGER PRIMARY KEY, kind TEXT NOT NULL, topic TEXT NOT NULL, payload BLOB NOT NULL
)"""
# The pending close messages. A vrqoe that does not know this table leaves it alone.
_CLOSES_SCHEMA = """CREATE TABLE IF NOT EXISTS debts (
    key INTEGER PRIMARY KEY, kind TEXT NOT NULL, topic TEXT NOT NULL, payload BLOB NOT NULL
)"""
_LIMIT_BYTES_PER_CLOSE = 8000  # so that they take under a quarter of the room
_MAX_LOG_BYTES = 8_000_000  # the share of the limit that is left to the write-ahead log
_LOCK_WAIT_S = 2.0  # an agent that is stopping may still hold it


@dataclass(slots=True, eq=False)
class OutgoingMessage:
    kind: str
    topic: str
    payload: bytes
    number: int = 0  # in the order produced, for those of this run
    row: int = 0  # its `id`, once it is in the outbox
    close: PendingCloseMessage | None = None  # that it records, renews or cancels

    @property
    def size(self) -> int:
        return len(self.topic.encode()) + len(self.payload)


class NewerOutboxError(Exception):
    pass


class Outbox:
    def __init__(self, path: Path, limit_bytes: int) -> None:
        log_bytes = min(limit_bytes // 4, _MAX_LOG_BYTES)
        self.batch_bytes = log_bytes // 8  # how much to `add` at a time
        self._max_pages = (limit_bytes - log_bytes) // sqlite_files.PAGE_BYTES
        self._max_closes = limit_bytes // _LIMIT_BYTES_PER_CLOSE
        self._read_id = self._deleted_id = 0
        self._no_estimates_id = 0  # no unread estimate is this old, so searches start here
        self._draining = False
        sqlite_files.make_file_private(path)
        self._db = sqlite3.connect(path, timeout=_LOCK_WAIT_S, isolation_level=None)
        try:
            self._lock_and_create_tables(log_bytes)
            self._last_id = self._query_int("SELECT coalesce(max(id), 0) FROM messages")
            counts = ", ".join(f"total(kind = '{kind}')" for kind in KINDS)
            rows, *of_kind = self._db.execute(f"SELECT count(*), {counts} FROM messages").fetchone()
            self.unread = Counter(dict(zip(KINDS, map(int, of_kind), strict=True)))
            if rows != self.unread.total():
                raise sqlite3.DatabaseError("a message is of no known kind")
            self.close_keys = {key for (key,) in self._db.execute("SELECT key FROM debts")}
        except BaseException:
            self._db.close()
            raise

    def _lock_and_create_tables(self, log_bytes: int) -> None:
        run = self._db.execute
        run("PRAGMA locking_mode = EXCLUSIVE")  # the system lifts this lock if the agent is killed
        version = self._query_int("PRAGMA user_version")
        if version > VERSION:
            raise NewerOutboxError(f"it is of version {version}, and this vrqoe knows {VERSION}")
        sqlite_files.configure_write_ahead_log(self._db, version < VERSION, log_bytes)
        with self._transaction():
            if version < VERSION:
                run(_SCHEMA)
                run(f"PRAGMA user_version = {VERSION}")
            run(_CLOSES_SCHEMA)

    @property
    def is_empty(self) -> bool:
        return self._deleted_id == self._read_id and not self.unread.total()

    def add(self, messages: list[OutgoingMessage], read: bool = False) -> Counter[str]:
        """Append messages, and return how many of each kind were dropped to keep to the limit.

        `read` marks them as handed out already; nothing may be unread then.
        """
        ids = range(self._last_id + 1, self._last_id + 1 + len(messages))
        values: list[object] = []
        for row, message in zip(ids, messages, strict=True):
            values += row, message.kind, message.topic, message.payload
        with self._transaction_with_close_messages(
            message.close for message in messages if message.close
        ):
            # One statement: `executemany` would queue for the interpreter after every row.
            marks = ",".join(["(?,?,?,?)"] * len(messages))
            self._db.execute(f"INSERT INTO messages VALUES {marks}", values)
            dropped, searched_id = (
                (Counter[str](), 0) if read else self._drop_oldest_to_fit(ids[-1])
            )
        self._last_id = ids[-1]
        if read:
            self._read_id = self._last_id
            for row, message in zip(ids, messages, strict=True):
                message.row = row
        else:
            self._no_estimates_id = searched_id
            self.unread.update(message.kind for message in messages)
            self.unread.subtract(dropped)
        return dropped

    def read(self, limit: int) -> list[OutgoingMessage]:
        """Hand out the oldest unread messages."""
        query = "SELECT id, kind, topic, payload FROM messages WHERE id > ? ORDER BY id LIMIT ?"
        rows = self._db.execute(query, (self._read_id, limit)).fetchall()
        messages = [
            OutgoingMessage(kind, topic, payload, row=row) for row, kind, topic, payload in rows
        ]
        if len(messages) != min(limit, self.unread.total()) or not all(
            map(_is_well_formed_message, messages)
        ):
            raise sqlite3.DatabaseError("messages are missing or garbled")
        if messages:
            self._read_id, self._draining = messages[-1].row, True
            self.unread.subtract(message.kind for message in messages)
        return messages

    def pending_close_messages(self) -> list[PendingCloseMessage]:
        """Return the pending close messages, with alerts first, as when a session ends."""
        rows = self._db.execute("SELECT key, kind, topic, payload FROM debts ORDER BY kind")
        return [
            close
            for close in map(PendingCloseMessage._make, rows)
            if _is_well_formed_message(close)
        ]

    def cancel_close_messages(self, keys: Iterable[int]) -> None:
        with self._transaction_with_close_messages(map(PendingCloseMessage, keys)):
            pass

    def largest_by_topic(self) -> list[tuple[str, int]]:
        """Return each topic with the `size` of its largest message."""
        size = "length(CAST(topic AS BLOB)) + length(payload)"
        query = f"SELECT CAST(topic AS TEXT), max({size}) FROM messages GROUP BY topic"
        return [row for row in self._db.execute(query) if is_valid_topic(row[0])]

    def delete_read_messages(self, before_row: int | None = None) -> None:
        """Delete the messages that were handed out: all, or those before a row."""
        last = self._read_id if before_row is None else before_row - 1
        if last > self._deleted_id:
            self._db.execute("DELETE FROM messages WHERE id <= ?", (last,))
            self._deleted_id = last
            if self._draining and self.is_empty:  # give the space back now
                self._draining = False
                self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def close(self) -> None:
        self._db.close()

    def _drop_oldest_to_fit(self, last_id: int) -> tuple[Counter[str], int]:
        dropped: Counter[str] = Counter()
        searched_id = max(self._no_estimates_id, self._read_id)
        while (excess_pages := self._used_pages() - self._max_pages) > 0:
            estimates = searched_id < last_id
            where = "id > ? AND kind = 'estimate'" if estimates else "id > ?"
            after = searched_id if estimates else self._read_id
            oldest = f"SELECT id, kind FROM messages WHERE {where} ORDER BY id LIMIT ?"
            groups = self._db.execute(
                f"SELECT kind, count(*), max(id) FROM ({oldest}) GROUP BY kind",
                (after, 4 * excess_pages),  # a page holds a few more, so few go needlessly
            ).fetchall()
            if not (groups or estimates):
                break
            through = max((newest for _, _, newest in groups), default=last_id)
            self._db.execute(f"DELETE FROM messages WHERE {where} AND id <= ?", (after, through))
            dropped.update({kind: count for kind, count, _ in groups})
            searched_id = max(searched_id, through)
        return dropped, searched_id

    def _used_pages(self) -> int:
        return self._query_int("PRAGMA page_count") - self._query_int("PRAGMA freelist_count")

    def _query_int(self, query: str) -> int:
        return int(self._db.execute(query).fetchone()[0])

    @contextlib.contextmanager
    def _transaction_with_close_messages(
        self, closes: Iterable[PendingCloseMessage]
    ) -> Iterator[None]:
        """Open a transaction that also records, renews and cancels these close messages."""
        latest = {close.key: close for close in closes}
        cancelled = [
            key for key, close in latest.items() if not close.kind and key in self.close_keys
        ]
        due = [close for close in latest.values() if close.kind]
        room = max(self._max_closes - len(self.close_keys) + len(cancelled), 0)
        new = [close for close in due if close.key not in self.close_keys][:room]
        kept = [close for close in due if close.key in self.close_keys] + new
        with self._transaction():
            if cancelled:
                self._db.executemany("DELETE FROM debts WHERE key = ?", zip(cancelled))
            if kept:
                marks = ",".join(["(?,?,?,?)"] * len(kept))
                values = [value for close in kept for value in close]
                self._db.execute(f"REPLACE INTO debts VALUES {marks}", values)
            yield
        self.close_keys.difference_update(cancelled)
        self.close_keys.update(close.key for close in new)

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[None]:
        self._db.execute("BEGIN EXCLUSIVE")
        with self._db:
            yield


def _is_well_formed_message(message: OutgoingMessage | PendingCloseMessage) -> bool:
    typed = isinstance(message.topic, str) and isinstance(message.payload, bytes)
    return typed and message.kind in KINDS and is_valid_topic(message.topic)
