"""A grid of tiles, gathered into quality levels and into the features of what is in view."""

import logging
from collections import Counter
from math import sqrt
from typing import Self

from msgspec.structs import replace

from vrqoe.collectors import limits
from vrqoe.collectors.sample import Sample, Stream, Tile
from vrqoe.models.equations import perceive, qstar
from vrqoe.models.live.engine import KernelRunner, SessionKernelState
from vrqoe.models.live.state import TILES

from ...catalogue import CatalogueEntry
from ..timing import IntervalBreakdown
from .gaze import ViewportState, place_tiles_in_view
from .picture import StreamStats
from .tile_levels import TileLevelTotals, group_tiles_by_level, infer_tile_quality_levels
from .video import VideoPicture, fill_stream_from_rung
from .viewing_context import StreamMetadata, ViewingContext

log = logging.getLogger(__name__)

_MISSING_TILE = Stream(0.001, 1, 1)  # what is seen where no tile came
_UNUSED_DELAY_WARNING = (
    "`delay_s` is not used in the score of `tiles`, only in that of `high` with `low`. "
    "For a late tile to count, send each tile's `visible`, or the viewer's `gaze`"
)


class TileGridPicture(VideoPicture):
    """A grid, kept as sums by level. The tiles themselves stay only while a gaze may need them."""

    usual_format = "360"

    levels: list[TileLevelTotals]
    features: qstar.ContentFeatures | None  # of what is in view
    pooled_under: ViewingContext
    delay_s: float | None
    view: ViewportState | None  # None if the player does its own geometry

    @classmethod
    def from_sample(
        cls, sample: Sample, context: ViewingContext, interval: IntervalBreakdown, last: Self | None
    ) -> Self:
        tiles, entry, dropped_fps = sample.tiles, context.catalogue_entry, interval.dropped_fps
        view, delay_s, flags = last.view if last else None, sample.delay_s, context.flags
        if delay_s is not None and context.resources.warning_limiter.should_log("delay_s"):
            log.warning(_UNUSED_DELAY_WARNING)
        if not tiles:
            assert last is not None
            if not (sample.gaze and view):
                flags += view.flags if view else ()
                return replace(last, context=context, flags=flags, dropped_fps=dropped_fps)
            tiles, delay_s = view.tiles, last.delay_s if delay_s is None else delay_s
        whole = context.coverage or 1.0
        levels = [] if sample.gaze or (entry and entry.grid) else group_tiles_by_level(tiles, whole)
        for level in levels:
            if level.visible or any(level.in_zone[1:]):
                view, ranked = None, infer_tile_quality_levels(tiles, whole)
                levels = levels if ranked is tiles else group_tiles_by_level(ranked, whole)
                break
        else:
            placed, view = place_tiles_in_view(tiles, sample.gaze, context, interval.media_s, view)
            if placed is not tiles or not levels:
                tiles, levels = placed, group_tiles_by_level(placed, whole)
            flags += view.flags
        features = _content_features_in_view(entry, tiles, context) if entry else None
        return cls(context, flags, dropped_fps, levels, features, context, delay_s, view)

    def run_scoring_kernel(
        self, engine: KernelRunner, window: SessionKernelState, interval: IntervalBreakdown
    ) -> None:
        for index, level in enumerate(self.levels):
            stream, full_width = self._level_as_stream(level)
            self.put_layer(engine, index, stream, level.share, full_width)
            _, one, two, three = level.in_zone
            engine.put_placing[index](level.visible, one, two, three)
            if one or two or three:
                window.allocate_zone_sums()
        layers = len(self.levels)
        if self.view and self.view.uncovered_share and layers < limits.TILES:
            self.put_layer(engine, layers, _MISSING_TILE, 1.0, 1)
            engine.put_placing[layers](self.view.uncovered_share, 0, 0, 0)
            layers += 1
        viewing = self.features and self.context.kernel_viewing_input(self.features)
        self.run_video_kernel(engine, window, TILES, layers, None, viewing)

    def _level_as_stream(self, level: TileLevelTotals) -> tuple[Stream, float]:
        """Return a level's tiles as one stream, and the width of a whole picture of them."""
        tile, count, context = level.first, sum(level.in_zone), self.context
        scale = (context.coverage or 1.0) / level.share
        pixels = tile.width * tile.height * count * scale
        stream = Stream(level.kbps, tile.width * count, tile.height, tile.codec, tile.fps, tile.qp)
        kbps, entry = level.kbps * scale, context.catalogue_entry
        rung = entry and entry.nearest_rung(kbps, pixels, tile.codec or context.codec)
        if not rung:
            return stream, round(sqrt(2 * pixels)) or 1
        return fill_stream_from_rung(stream, rung, context, kbps), rung.width or 1

    def metadata_to_carry_over(self) -> StreamMetadata:
        return self.pooled_under.metadata._replace(format=self.pooled_under.format)

    def stated_fps(self) -> float | None:
        return self.levels[0].first.fps or self.context.fps

    def stream_stats(self) -> StreamStats:
        best = max(self.levels, key=lambda level: (level.visible, level.in_zone[1:]))
        # An operator can compare the size of a whole picture at this density, but not a tile's.
        pixels = best.first.width * best.first.height * sum(best.in_zone) / best.share
        kbps = sum(level.kbps for level in self.levels)
        stream, size = self._level_as_stream(best)[0], f"{pixels / 1e6:.1f} megapixels"
        count = sum(sum(level.in_zone) for level in self.levels)
        measured_s = self.view.delay_tracker.delay_s if self.view else None
        delay_s = measured_s if self.delay_s is None else self.delay_s
        return self.stats_of_stream(stream, kbps, size)._replace(delay_s=delay_s, tile_count=count)


def _content_features_in_view(
    content: CatalogueEntry, tiles: list[Tile], context: ViewingContext
) -> qstar.ContentFeatures | None:
    if not content.tile_features:
        return None
    by_area = any(tile.visible for tile in tiles)
    zones = context.resources.perceive_coefficients
    in_zone = Counter(tile.zone for tile in tiles)
    seen, areas = [], []
    for place, tile in enumerate(tiles):
        index, area = place if tile.index is None else tile.index, tile.visible
        if tile.zone and not by_area:
            area = perceive.viewport_zone_weight(zones, tile.zone - 1) / in_zone[tile.zone]
        if area and index < len(content.tile_features):
            seen.append(content.tile_features[index].to_qstar_features())
            areas.append(area)
    return qstar.pool_tile_features(seen, areas) if seen else None
