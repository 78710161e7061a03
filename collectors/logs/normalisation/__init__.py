"""Put right what a log of samples shows only over several rows: order, clock and spacing.

A session's rows wait here until its next few explain them, and leave in the order logged.
A recording (its samples have `v`) is what an agent scored, and is left as it is.
"""

from collections import deque
from collections.abc import Iterable

from ...errors import SampleError
from ...parsing.decode import LongStallError
from ...sample import Sample
from ..log_format import NumberedSamples
from .rows import LogDefaults, PendingRow
from .session_normaliser import SessionNormaliser
from .sorting import RowSorter

_MOST_HELD = 10_000
_MOST_TRACKS = 20_000  # twice the sessions that a scorer keeps open


class LogNormaliser:
    def __init__(self, source: str, may_sort: bool) -> None:
        """Sorting must wait for the end of the log, which a followed one does not have."""
        self._habits = LogDefaults(source)
        self._sorter = RowSorter() if may_sort else None
        self._tracks: dict[tuple[str, str | None], SessionNormaliser] = {}
        self._held: deque[tuple[PendingRow, SessionNormaliser | None]] = deque()

    def feed(self, items: Iterable[tuple[int, Sample | SampleError]]) -> NumberedSamples:
        find, held = self._tracks.get, self._held
        for item in items:
            sample = item[1]
            if not held and not isinstance(sample, SampleError):
                track = find((sample.player, sample.session))
                if track.passes(sample) if track else sample.v:
                    yield item
                    continue
            self._hold(*item)
            while held and (held[0][0].settled or len(held) > _MOST_HELD):
                yield from self._next()

    def release(self, final: bool = False) -> NumberedSamples:
        """Wait no longer. Until `final`, the rows to come can still teach something."""
        while self._held:
            yield from self._next(final)
        if final and self._sorter is not None and self._sorter.count:
            sorter, self._sorter = self._sorter, None
            self._tracks.clear()
            yield from self.feed(sorter.in_order())
            yield from self.release(final)

    def _hold(self, line: int, item: Sample | SampleError) -> None:
        row, track = PendingRow(line, item), None
        sample = item.sample if isinstance(item, LongStallError) else item
        if isinstance(sample, SampleError) or sample.v:
            row.settled = True
        else:
            key = sample.player, sample.session
            track = self._tracks.get(key) or self._open(key)
            if not (isinstance(item, Sample) and track.passes(item)):
                track.take(row)
            else:
                row.settled = True
        self._held.append((row, track))

    def _open(self, key: tuple[str, str | None]) -> SessionNormaliser:
        if len(self._tracks) >= _MOST_TRACKS:
            for old in [old for old, track in self._tracks.items() if not track.heard]:
                del self._tracks[old]
            for old in list(self._tracks)[: max(len(self._tracks) - _MOST_TRACKS * 3 // 4, 0)]:
                del self._tracks[old]
            for track in self._tracks.values():
                track.heard = False
        track = self._tracks[key] = SessionNormaliser(self._habits, self._sorter)
        return track

    def _next(self, final: bool = True) -> NumberedSamples:
        row, track = self._held.popleft()
        if track is not None and not row.settled:
            track.release(final)
        if row.ending is not None:
            yield row.line, row.ending
        if not row.is_set_aside:
            yield row.line, row.item
