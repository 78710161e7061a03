"""Correct what a log of samples shows only over several rows: order, clock unit and spacing.

A session's rows wait here until its next few explain them, and leave in the order logged.
A recording (its samples have `v`) is what an agent scored, and is left as it is.
"""

from collections import deque
from collections.abc import Iterable

from ...errors import SampleError
from ...parsing.decode import LongStallError
from ...sample import Sample
from ..log_format import NumberedSamples
from .rows import LearnedLogDefaults, PendingLogRow
from .session_normaliser import SessionNormaliser
from .sorting import RowSorter

_MAX_PENDING_ROWS = 10_000
_MAX_SESSIONS = 20_000  # twice the sessions that a scorer keeps open


class LogNormaliser:
    def __init__(self, source: str, may_sort: bool) -> None:
        """Sorting must wait for the end of the log, which a followed one does not have."""
        self._defaults = LearnedLogDefaults(source)
        self._sorter = RowSorter() if may_sort else None
        self._sessions: dict[tuple[str, str | None], SessionNormaliser] = {}
        self._pending: deque[tuple[PendingLogRow, SessionNormaliser | None]] = deque()

    def feed(self, items: Iterable[tuple[int, Sample | SampleError]]) -> NumberedSamples:
        find, pending = self._sessions.get, self._pending
        for item in items:
            sample = item[1]
            if not pending and not isinstance(sample, SampleError):
                session = find((sample.player, sample.session))
                if session.accept_if_clean(sample) if session else sample.v:
                    yield item
                    continue
            self._add_pending_row(*item)
            while pending and (pending[0][0].settled or len(pending) > _MAX_PENDING_ROWS):
                yield from self._release_oldest_row()

    def release_pending_rows(self, final: bool = False) -> NumberedSamples:
        """Yield every pending row. Unless `final`, later rows may still change the defaults."""
        while self._pending:
            yield from self._release_oldest_row(final)
        if final and self._sorter is not None and self._sorter.count:
            sorter, self._sorter = self._sorter, None
            self._sessions.clear()
            yield from self.feed(sorter.sorted_rows())
            yield from self.release_pending_rows(final)

    def _add_pending_row(self, line: int, item: Sample | SampleError) -> None:
        row, session = PendingLogRow(line, item), None
        sample = item.sample if isinstance(item, LongStallError) else item
        if isinstance(sample, SampleError) or sample.v:
            row.settled = True
        else:
            key = sample.player, sample.session
            session = self._sessions.get(key) or self._open_session(key)
            row.settled = isinstance(item, Sample) and session.accept_if_clean(item)
            if not row.settled:
                session.add_row(row)
        self._pending.append((row, session))

    def _open_session(self, key: tuple[str, str | None]) -> SessionNormaliser:
        if len(self._sessions) >= _MAX_SESSIONS:
            for old in [old for old, session in self._sessions.items() if not session.is_recent]:
                del self._sessions[old]
            for old in list(self._sessions)[: max(len(self._sessions) - _MAX_SESSIONS * 3 // 4, 0)]:
                del self._sessions[old]
            for session in self._sessions.values():
                session.is_recent = False
        session = self._sessions[key] = SessionNormaliser(self._defaults, self._sorter)
        return session

    def _release_oldest_row(self, final: bool = True) -> NumberedSamples:
        row, session = self._pending.popleft()
        if session is not None and not row.settled:
            session.release_pending_rows(final)
        if row.ending is not None:
            yield row.line, row.ending
        if not row.awaits_sorting:
            yield row.line, row.item
