"""A tiled picture: its areas, and the quality levels in which each is offered."""

from collections import defaultdict
from math import sqrt
from typing import NamedTuple

import msgspec

from ... import limits
from ...errors import InputError
from ...parsing.decode import to_sample_error
from ...sample import Stream, Tile
from .rendition import FULL_FRAME, PictureRegion, Rendition
from .segments import SegmentIndex

_MAX_BITS_PER_PIXEL = 2.0  # several times what is streamed
_USUAL_FPS = 30.0


class TileTrack(NamedTuple):
    tile: Tile  # at its declared bitrate; `share` is of the picture
    segments: SegmentIndex | None


class Tiling(NamedTuple):
    areas: list[PictureRegion]  # by a tile's `index`: row by row, then any background
    tracks: list[TileTrack]
    cubemap: bool

    def ladder(self) -> list[Stream]:
        """Return a stream of the whole picture for each level."""
        levels: dict[int | None, dict[int | None, Tile]] = defaultdict(dict)
        for tile, _ in self.tracks:
            levels[tile.level][tile.index] = tile
        return [self._tiles_as_one_stream(list(tiles.values())) for tiles in levels.values()]

    def _tiles_as_one_stream(self, tiles: list[Tile]) -> Stream:
        first, area = tiles[0], self.areas[tiles[0].index or 0]
        return Stream(
            sum(tile.bitrate_kbps for tile in tiles) / sum(tile.share or 1 for tile in tiles),
            round(first.width / (area.right - area.left)),
            round(first.height / (area.bottom - area.top)),
            first.codec,
            first.fps,
        )


class _TileRendition(NamedTuple):
    area: PictureRegion
    stream: Stream
    segments: SegmentIndex | None

    @property
    def pixel_density(self) -> int:
        """The side of a square picture with pixels as dense, to the nearest hundred."""
        pixels = (self.stream.width or 0) * (self.stream.height or 0)
        return round(sqrt(pixels / self.area.picture_share) / 100)


def tiling_from_renditions(renditions: list[Rendition]) -> Tiling | None:
    videos = [
        _TileRendition(r.area, r.media, r.segments)
        for r in renditions
        if r.area is not None and isinstance(r.media, Stream)
    ]
    areas = sorted({video.area for video in videos}, key=lambda area: (area == FULL_FRAME, area))
    if areas in ([], [FULL_FRAME]):
        return None
    if len(areas) > limits.TILES:
        raise InputError(f"has {len(areas)} tiles; the limit is {limits.TILES}")
    if not all(video.stream.width for video in videos):
        raise InputError("is tiled, and a tile's representation has no width and height")
    indices = {area: index for index, area in enumerate(areas)}
    extractor_kbps = max((r.media.bitrate_kbps or 0 for r in renditions if not r.area), default=0)
    is_total = _tiles_declare_total_bandwidth(
        [video for video in videos if video.area != FULL_FRAME], extractor_kbps
    )
    tracks = []
    for (area, stream, segments), level in zip(videos, _tile_quality_levels(videos), strict=True):
        fields = msgspec.to_builtins(stream)
        fields |= {"share": area.picture_share, "index": indices[area], "level": level}
        fields["bitrate_kbps"] *= area.picture_share if is_total else 1
        try:
            tracks.append(TileTrack(msgspec.convert(fields, Tile), segments))
        except msgspec.ValidationError as error:
            raise InputError(f"tile {indices[area]}: {to_sample_error(error)}") from None
    return Tiling(areas, tracks, any(video.cubemap for video in renditions))


def _tile_quality_levels(videos: list[_TileRendition]) -> list[int]:
    """Rank by pixel density, then by bitrate within each area, since plain areas need few bits."""

    def tile_ladder_key(video: _TileRendition) -> tuple[PictureRegion, int, int]:
        return (video.area, video.pixel_density, video.segments.period if video.segments else 0)

    bitrates: dict[tuple[PictureRegion, int, int], set[float]] = defaultdict(set)
    for video in videos:
        bitrates[tile_ladder_key(video)].add(video.stream.bitrate_kbps or 0)
    places = {
        key: {kbps: place for place, kbps in enumerate(sorted(listed, reverse=True))}
        for key, listed in bitrates.items()
    }
    ranks = [
        (
            video.pixel_density,
            video.area != FULL_FRAME,
            -places[tile_ladder_key(video)][video.stream.bitrate_kbps or 0],
        )
        for video in videos
    ]
    levels = {rank: level for level, rank in enumerate(sorted(set(ranks)))}
    return [levels[rank] for rank in ranks]


def _tiles_declare_total_bandwidth(tiles: list[_TileRendition], extractor_kbps: float) -> bool:
    """Whether each tile declares the whole picture's bandwidth, as GPAC can write it."""
    best = max(tiles, key=lambda video: video.stream.bitrate_kbps or 0).stream
    kbps = best.bitrate_kbps or 0
    if {t.area for t in tiles if t.stream.bitrate_kbps == kbps} != {t.area for t in tiles}:
        return False
    pixels_per_s = (best.width or 1) * (best.height or 1) * (best.fps or _USUAL_FPS)
    return extractor_kbps > kbps / 3 or 1000 * kbps / pixels_per_s > _MAX_BITS_PER_PIXEL
