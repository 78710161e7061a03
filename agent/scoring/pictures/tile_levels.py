"""The quality levels of a grid's tiles: inferred where a player gives none, and summed."""

import itertools
from operator import attrgetter
from typing import Any

from msgspec.structs import replace

from vrqoe.collectors.sample import Tile

# Inferred from common ladders, whose rungs are 1.5 to 2 times apart.
_MIN_LEVEL_STEP = 1.4  # between the bitrates of neighbouring levels
_MAX_LEVEL_SPREAD = 3.0  # of the bitrates within one level
_SAME_DENSITY = 1.1  # tiles are rounded to whole coding blocks
_BACKGROUND_SHARE = 0.99
_level_key = attrgetter("width", "height", "qp", "codec", "fps", "level")


def infer_tile_quality_levels(tiles: list[Tile], whole: float) -> list[Tile]:
    """Give levels by bits per pixel to tiles that differ in bitrate alone, or return `tiles`.

    Where a size, a `qp` or a `level` shows the quality, bitrates differ with the content instead.
    `whole` is the share of the sphere that all the tiles cover.
    """
    rates, first_density = [], 0.0
    for tile in tiles:
        if tile.level is not None or tile.qp is not None:
            return tiles
        pixels, share = tile.width * tile.height, tile.share or whole / len(tiles)
        if share >= _BACKGROUND_SHARE * whole:
            rates.append(0.0)  # a background is below every tile
            continue
        first_density = first_density or pixels / share
        if not 1 / _SAME_DENSITY < pixels / share / first_density < _SAME_DENSITY:
            return tiles
        rates.append(tile.bitrate_kbps / pixels)
    levels, lowest = {0.0: 0}, 0.0
    for lower, rate in itertools.pairwise(sorted({0.0, *rates})):
        is_next = rate >= _MIN_LEVEL_STEP * lower or rate > _MAX_LEVEL_SPREAD * lowest
        levels[rate], lowest = levels[lower] + is_next, rate if is_next else lowest
    if max(levels.values()) < 2:
        return tiles
    return [replace(tile, level=levels[rate]) for tile, rate in zip(tiles, rates, strict=True)]


class TileLevelTotals:
    """Sums over one level's tiles. They are scored together, since plain areas need few bits."""

    __slots__ = ("first", "in_zone", "kbps", "share", "visible")

    def __init__(self, first: Tile) -> None:
        self.first = first
        self.kbps = self.share = self.visible = 0.0
        self.in_zone = [0, 0, 0, 0]  # tiles with no zone, then those in zones 1 to 3


def group_tiles_by_level(tiles: list[Tile], whole: float) -> list[TileLevelTotals]:
    """`whole` is the share of the sphere that all the tiles cover."""
    equal_share = whole / len(tiles)
    levels: dict[tuple[Any, ...], TileLevelTotals] = {}
    width = height = 0
    qp = codec = fps = rank = None
    level, kbps, share, visible = TileLevelTotals(tiles[0]), 0.0, 0.0, 0.0
    for tile in tiles:
        # Neighbours mostly share a level, so its sums stay in variables until another comes.
        if not (
            tile.width == width
            and tile.height == height
            and tile.qp is qp
            and tile.codec is codec
            and tile.fps is fps
            and tile.level is rank
        ):
            level.kbps, level.share, level.visible = kbps, share, visible
            key = width, height, qp, codec, fps, rank = _level_key(tile)
            level = levels.get(key) or levels.setdefault(key, TileLevelTotals(tile))
            kbps, share, visible, in_zone = level.kbps, level.share, level.visible, level.in_zone
        kbps += tile.bitrate_kbps
        share += tile.share or equal_share
        in_zone[tile.zone or 0] += 1
        if tile.visible:
            visible += tile.visible
    level.kbps, level.share, level.visible = kbps, share, visible
    return list(levels.values())
