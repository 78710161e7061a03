"""Tell from a request's address which tile it asks for, at which level, and of what time."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple
from urllib.parse import unquote

from msgspec.structs import replace

from ...sample import Tile
from .segments import COUNTER, SegmentIndex, SegmentInterval
from .tiling import Tiling

_DIGITS = re.compile(r"[0-9]+")
_DIGITS_BEFORE = re.compile(f"([0-9]*){COUNTER}")
_LONGEST_COUNTER = 20


class TiledTitle(NamedTuple):
    """A tiled content."""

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
            step_s = min((segments.usual_s for _, segments in tracks), default=1.0)
            title = TiledTitle(content, len(tiling.areas), step_s)
            for tile, segments in tracks:
                for place, path in enumerate(segments.paths):
                    self._targets[path].append(_TileUrlTarget(title, tile, segments, place))
        self._depths = sorted({path.count("/") + 1 for path in self._targets}, reverse=True)
        self._glued = {len(d) for path in self._targets for d in _DIGITS_BEFORE.findall(path)}

    def find(self, url: str) -> RequestedTile | None:
        """Only the end of the path counts, so a CDN may put anything before it."""
        parts = unquote(url.partition("?")[0]).replace(COUNTER, "").split("/")
        for depth in self._depths:
            if found := self._match("/".join(parts[-depth:])):
                targets, counter = found
                # Titles that were packaged alike differ in their folders alone.
                named = (target for target in targets if target.title.content in parts)
                title, tile, segments, place = next(named, targets[-1])
                span = segments.at(place) if counter is None else segments.counted(counter)
                steps = max(round(segments.usual_s / title.step_s), 1)
                return RequestedTile(title, tile, segments.period, span, steps)
        return None

    def _match(self, path: str) -> tuple[list[_TileUrlTarget], int | None] | None:
        if path in self._targets:
            return self._targets[path], None
        for digits in reversed(list(_DIGITS.finditer(path[:1000]))):
            for glued in self._glued:
                start, end = digits.start() + glued, digits.end()
                targets = self._targets.get(path[:start] + COUNTER + path[end:])
                if targets and 0 < end - start <= _LONGEST_COUNTER:
                    return targets, int(path[start:end])
        return None
