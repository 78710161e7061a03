"""One client's requests for tiles, played out as samples.

A server does not see the player's clock. Each segment is taken to play as early as it could:
once its tiles have come, and the one before it has ended. Until then a better tile may replace one.
"""

import math
from collections import deque
from collections.abc import Iterator
from typing import TypeAlias

from msgspec.structs import replace

from ..sample import LATEST_TS, Gaze, Sample, Tile
from .manifest.tile_urls import RequestedTile

MAX_GAZE_AGE_S = 5.0
_MAX_TILE_WAIT_S = 5.0  # for more tiles of the newest segment
_MAX_WAITING_SEGMENTS = 300  # segments
_MAX_GAZES = 1000
_MAX_PLAYED_SEGMENTS = 16  # segments that have played
_MIN_KBPS, _MAX_KBPS = 0.001, 1e8

_SegmentKey: TypeAlias = tuple[int, float]  # the period, and the media time in it


class _TiledSegment:
    def __init__(self, duration_s: float) -> None:
        self.duration_s = duration_s
        self.tiles: dict[int, Tile] = {}
        self.measured: set[int] = set()  # the tiles whose bitrate is from logged bytes
        self.ready_at = 0.0

    def add(self, tile: Tile, kbps: float | None, partial: bool, at: float) -> None:
        index = tile.index or 0
        held = self.tiles.get(index)
        if held is None:
            self.ready_at = max(self.ready_at, at)
        elif (held.level or 0) > (tile.level or 0):
            return
        elif held.level == tile.level and index in self.measured:  # a retry, or another range
            kbps = held.bitrate_kbps + (kbps or 0) if partial else max(held.bitrate_kbps, kbps or 0)
        if kbps:
            self.measured.add(index)
            tile = replace(tile, bitrate_kbps=min(max(kbps, _MIN_KBPS), _MAX_KBPS))
        else:
            self.measured.discard(index)
        self.tiles[index] = tile


class TiledPlayback:
    def __init__(self, labels: Sample, tile_count: int, timed: bool) -> None:
        """Without `timed`, the times given are no real clock's, and samples get no `ts`."""
        self.last_request_at = 0.0
        self._labels, self._tile_count, self._timed = labels, tile_count, timed
        self._waiting: dict[_SegmentKey, _TiledSegment] = {}  # in the order first asked for
        self._played: dict[_SegmentKey, int] = {}  # how many tiles each had
        self._gazes: deque[tuple[float, Gaze]] = deque(maxlen=_MAX_GAZES)
        self._clock = 0.0
        self._seq = 0

    @property
    def buffered_tile_count(self) -> int:
        return sum(len(segment.tiles) for segment in self._waiting.values())

    def add(
        self, requested: RequestedTile, sent_bytes: int | None, partial: bool, at: float
    ) -> None:
        """Without `sent_bytes`, the tile keeps its declared bitrate."""
        self.last_request_at = at
        start_s, duration_s = requested.span
        kbps = 8 * sent_bytes / duration_s / 1000 if sent_bytes else None
        step_s = duration_s / requested.steps
        for step in range(min(requested.steps, _MAX_WAITING_SEGMENTS)):
            key = requested.period, round(start_s + step * step_s, 2)
            if key not in self._waiting:
                self._waiting[key] = _TiledSegment(step_s)
            self._waiting[key].add(requested.tile, kbps, partial, at)

    def add_gaze(self, gaze: Gaze, at: float) -> None:
        self._gazes.append((at, gaze))

    def samples_until(self, now: float) -> Iterator[Sample]:
        """Yield the samples of the segments that have ended by `now`."""
        while self._waiting:
            key, segment = next(iter(self._waiting.items()))
            start = max(self._clock, segment.ready_at)
            whole = len(segment.tiles) == self._tile_count or len(self._waiting) > 1
            due = start + segment.duration_s + (0.0 if whole else _MAX_TILE_WAIT_S)
            if now < due and len(self._waiting) <= _MAX_WAITING_SEGMENTS:
                return
            del self._waiting[key]
            # A few tiles that come after their segment has played were never seen.
            if 2 * len(segment.tiles) > self._played.get(key, 0):
                self._played[key] = len(segment.tiles)
                if len(self._played) > _MAX_PLAYED_SEGMENTS:
                    del self._played[next(iter(self._played))]
                yield from self._segment_samples(segment, start)

    def _segment_samples(self, segment: _TiledSegment, start: float) -> Iterator[Sample]:
        tiles = [tile for _, tile in sorted(segment.tiles.items())]
        count = max(round(segment.duration_s), 1)
        duration_s = segment.duration_s / count
        for piece in range(1, count + 1):
            self._clock = start + piece * duration_s
            yield replace(
                self._labels,
                seq=self._seq,
                ts=min(self._clock, LATEST_TS) if self._timed else None,
                duration_s=duration_s,
                tiles=tiles,
                gaze=self._gaze_at(self._clock - duration_s / 2),
                flags=("stalls_unknown",),
            )
            self._seq += 1

    def _gaze_at(self, ts: float) -> Gaze | None:
        gazes = self._gazes
        while len(gazes) > 1 and abs(gazes[1][0] - ts) <= abs(gazes[0][0] - ts):
            gazes.popleft()
        at, gaze = gazes[0] if gazes else (math.inf, None)
        return gaze if abs(at - ts) <= MAX_GAZE_AGE_S else None
