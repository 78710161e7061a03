"""Sort rows on disk, so that a log which is out of order takes no more memory than another."""

import functools
import sqlite3

import msgspec

from ...errors import InputError
from ...parsing.decode import LongStallError
from ...sample import Sample
from ..log_format import NumberedSamples
from .rows import PendingLogRow

_decode = msgspec.msgpack.Decoder(Sample).decode


class RowSorter:
    count = 0

    @functools.cached_property
    def _temporary_database(self) -> sqlite3.Connection:
        db = sqlite3.connect("")  # a temporary file, which goes when it is closed
        db.execute("CREATE TABLE rows (position, seq, tie, line, stall_s, sample)")
        return db

    def add(self, row: PendingLogRow, position: float | None, is_reversed: bool) -> None:
        """Store a row. Rows with no position keep the order in which they came, or its reverse."""
        self.count += 1
        tie = -self.count if is_reversed else self.count
        seq = None if position is None else row.sample.seq
        row.awaits_sorting = row.settled = True
        stall_s = row.item.stall_s if isinstance(row.item, LongStallError) else None
        values = position, seq, tie, row.line, stall_s, msgspec.msgpack.encode(row.sample)
        try:
            self._temporary_database.execute("INSERT INTO rows VALUES (?, ?, ?, ?, ?, ?)", values)
        except sqlite3.Error as error:
            raise InputError(f"cannot sort the log in a temporary file: {error}") from None

    def sorted_rows(self) -> NumberedSamples:
        query = "SELECT line, stall_s, sample FROM rows ORDER BY position, seq, tie"
        try:
            for line, stall_s, packed in self._temporary_database.execute(query):
                sample = _decode(packed)
                yield line, sample if stall_s is None else LongStallError(sample, stall_s)
        except sqlite3.Error as error:
            raise InputError(f"cannot sort the log in a temporary file: {error}") from None
        finally:
            self._temporary_database.close()
