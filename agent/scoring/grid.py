"""A grid of tiles, gathered into quality levels and into the features of what is in view."""

from collections import Counter
from typing import Any

from msgspec.structs import astuple

from vrqoe.collectors.sample import Sample, Tile
from vrqoe.models.common import COVERAGE
from vrqoe.models.equations import perceive, qstar

from ..catalogue import Content


class Level:
    """Sums over the tiles of one level. They are scored together: sky is sharp on few bits."""

    __slots__ = ("first", "in_zone", "kbps", "share", "visible")

    def __init__(self, first: Tile) -> None:
        self.first = first
        self.kbps = self.share = self.visible = 0.0
        self.in_zone = [0, 0, 0, 0]  # tiles with no zone, then those in zones 1 to 3


class Gridded(Sample, kw_only=True):
    """A sample with its tiles pooled. Sessions keep this: it is a tenth of the tiles' size."""

    levels: list[Level]
    tile_count: int
    features: qstar.Features | None  # of what is in view


def pooled(
    sample: Sample, tiles: list[Tile], content: Content | None, zones: perceive.Coefficients
) -> Gridded:
    form = sample.format or "360"
    gridded = Gridded(
        *astuple(sample),
        levels=_levels_of(tiles, COVERAGE[form] or 1.0),
        tile_count=len(tiles),
        features=None if content is None else _features_in_view(content, tiles, zones),
    )
    gridded.format, gridded.tiles = form, None
    return gridded


def _levels_of(tiles: list[Tile], whole: float) -> list[Level]:
    """`whole` is the share of the sphere that all the tiles cover."""
    equal_share = whole / len(tiles)
    levels: dict[tuple[Any, ...], Level] = {}
    width = height = 0
    qp = codec = fps = None
    for tile in tiles:
        # Neighbours mostly share a level, and comparing with the last is quicker than a look-up.
        if not (
            tile.width == width
            and tile.height == height
            and tile.qp is qp
            and tile.codec is codec
            and tile.fps is fps
        ):
            key = width, height, qp, codec, fps = (
                tile.width,
                tile.height,
                tile.qp,
                tile.codec,
                tile.fps,
            )
            level = levels.get(key) or levels.setdefault(key, Level(tile))
            in_zone = level.in_zone
        level.kbps += tile.bitrate_kbps
        level.share += tile.share or equal_share
        in_zone[tile.zone or 0] += 1
        if tile.visible:
            level.visible += tile.visible
    return list(levels.values())


def _features_in_view(
    content: Content, tiles: list[Tile], zones: perceive.Coefficients
) -> qstar.Features | None:
    if not content.tile_features:
        return None
    by_area = any(tile.visible for tile in tiles)
    in_zone = Counter(tile.zone for tile in tiles)
    seen, areas = [], []
    for place, tile in enumerate(tiles):
        index, area = place if tile.index is None else tile.index, tile.visible
        if tile.zone and not by_area:
            area = perceive.zone_weight(zones, tile.zone - 1) / in_zone[tile.zone]
        if area and index < len(content.tile_features):
            seen.append(content.tile_features[index].for_model())
            areas.append(area)
    return qstar.pool(seen, areas) if seen else None
