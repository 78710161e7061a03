"""Tell from a request's address which tile it asks for, at which level, and of what time."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple
from urllib.parse import unquote

from msgspec.structs import replace

from ...sample import Tile
from .segments import COUNTER_MARK, SegmentIndex, SegmentInterval
from .tiling import Tiling

_DIGITS = re.compile(r"[0-9]+")
_DIGITS_BEFORE = re.compile(f"([0-9]*){COUNTER_MARK}")
_MAX_COUNTER_DIGITS = 20


class TiledTitle(NamedTuple):
    content: str
    tile_count: int
    step_s: float  # the length of its shortest segments


class RequestedTile(NamedTuple):
    title: TiledTitle
    tile: Tile
    period: int
    span: SegmentInterval
    steps: int  # of the title; a background may come in longer segments than the tiles do


class _TileUrlTarget(NamedTuple):
    title: TiledTitle
    tile: Tile
    segments: SegmentIndex
    place: int  # of the path among the segments'


class TileUrlIndex:
    def __init__(self, tilings: Mapping[str, Tiling]) -> None:
        self._targets: dict[str, list[_TileUrlTarget]] = defaultdict(list)
        for content, tiling in tilings.items():
            # A sample's `share` is of the sphere, and only the agent knows if this is half of one.
            tracks = [
                (replace(t, share=None), segments) for t, segments in tiling.tracks if segments
            ]
            step_s = min((segments.segment_duration_s for _, segments in tracks), default=1.0)
            title = TiledTitle(content, len(tiling.areas), step_s)
            for tile, segments in tracks:
                for place, path in enumerate(segments.paths):
                    self._targets[path].append(_TileUrlTarget(title, tile, segments, place))
        self._depths = sorted({path.count("/") + 1 for path in self._targets}, reverse=True)
        self._digit_prefixes = {len(d) for p in self._targets for d in _DIGITS_BEFORE.findall(p)}

    def find(self, url: str) -> RequestedTile | None:
        """Return the tile that a URL asks for. Only its end counts, as a CDN may add a prefix."""
        parts = unquote(url.partition("?")[0]).replace(COUNTER_MARK, "").split("/")
        for depth in self._depths:
            if found := self._match_path("/".join(parts[-depth:])):
                targets, counter = found
                # Titles that were packaged alike differ in their folders alone.
                named = (target for target in targets if target.title.content in parts)
                title, tile, segments, place = next(named, targets[-1])
                span = segments.segment_interval(counter, place)
                steps = max(round(segments.segment_duration_s / title.step_s), 1)
                return RequestedTile(title, tile, segments.period, span, steps)
        return None

    def _match_path(self, path: str) -> tuple[list[_TileUrlTarget], int | None] | None:
        if path in self._targets:
            return self._targets[path], None
        for digits in reversed(list(_DIGITS.finditer(path[:1000]))):
            for skipped in self._digit_prefixes:
                start, end = digits.start() + skipped, digits.end()
                targets = self._targets.get(path[:start] + COUNTER_MARK + path[end:])
                if targets and 0 < end - start <= _MAX_COUNTER_DIGITS:
                    return targets, int(path[start:end])
        return None
