"""Spatial relationship descriptors (SRD, ISO/IEC 23009-1 Annex H): where each tile lies."""

import math
from collections import defaultdict
from operator import attrgetter
from typing import NamedTuple, TypeAlias

from ...errors import InputError
from .rendition import FULL_FRAME, PictureRegion, parse_number

_Size: TypeAlias = tuple[float, float]

# What may tell one layer's tiles from another's, in the order tried.
_LAYER_KEYS = attrgetter("quality_ranking"), attrgetter("source"), attrgetter("width", "height")


class SrdDescriptor(NamedTuple):
    source: str
    x: float
    y: float
    width: float
    height: float
    total: _Size | None
    quality_ranking: str | None  # of its representation
    is_in_own_pixels: bool  # the rectangle has the size of the representation's picture


def parse_srd(where: str, value: str, attributes: dict[str, str]) -> SrdDescriptor:
    """`attributes` are those of the representation that the descriptor applies to."""
    source, *texts = (text.strip() for text in value.strip(" ,").split(","))
    if len(texts) < 4:
        raise InputError(f"{where}: the SRD value needs source, x, y, width and height")
    x, y, width, height, *rest = (parse_number(where, "SRD value", text) for text in texts[:6])
    total = (rest[0], rest[1]) if len(rest) == 2 and all(rest) else None
    is_own = texts[2:4] == [attributes.get(side, "").strip() for side in ("width", "height")]
    ranking = attributes.get("qualityRanking")
    return SrdDescriptor(source, x, y, width, height, total, ranking, is_own)


def srd_regions(descriptors: list[SrdDescriptor | None]) -> list[PictureRegion | None]:
    """Return each tile's part of the picture, or None for a track that has no picture.

    One descriptor may give the total size for all of its source. Else the tiles span the picture.
    """
    given = [srd for srd in descriptors if srd is not None]
    totals = {srd.source: srd.total for srd in given if srd.total}
    layer_sizes = _tile_layer_sizes([srd for srd in given if srd.width * srd.height])
    extent = _tiles_bounding_size(given)

    def region_of_tile(srd: SrdDescriptor) -> PictureRegion | None:
        if not (srd.width and srd.height):
            return None
        width, height = srd.total or layer_sizes.get(srd) or totals.get(srd.source) or extent
        if srd.x >= width or srd.y >= height:
            raise InputError(f"the SRD tile at {srd.x:g},{srd.y:g} is outside the picture")
        bottom, right = (srd.y + srd.height) / height, (srd.x + srd.width) / width
        return PictureRegion(srd.y / height, srd.x / width, min(bottom, 1.0), min(right, 1.0))

    return [FULL_FRAME if srd is None else region_of_tile(srd) for srd in descriptors]


def _tile_layer_sizes(tiles: list[SrdDescriptor]) -> dict[SrdDescriptor, _Size]:
    """Return the size of each tile's layer, if each layer fills a picture in its own pixels.

    Open Visual Cloud writes a sharp and a coarse layer in this way, with no total size.
    """
    for key in _LAYER_KEYS if all(tile.is_in_own_pixels for tile in tiles) else ():
        layers = defaultdict(list)
        for tile in tiles:
            layers[key(tile)].append(tile)
        sizes = {name: _tiles_bounding_size(layer) for name, layer in layers.items()}
        if len(set(sizes.values())) > 1 and all(map(_tiles_fill_bounding_box, layers.values())):
            return {tile: sizes[key(tile)] for tile in tiles}
    return {}


def _tiles_fill_bounding_box(tiles: list[SrdDescriptor]) -> bool:
    rectangles = {(tile.x, tile.y, tile.width, tile.height) for tile in tiles}
    return sum(width * height for _, _, width, height in rectangles) == math.prod(
        _tiles_bounding_size(tiles)
    )


def _tiles_bounding_size(tiles: list[SrdDescriptor]) -> _Size:
    right = max((tile.x + tile.width for tile in tiles), default=0)
    return right, max((tile.y + tile.height for tile in tiles), default=0)
