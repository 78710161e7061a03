"""A catalogue's entry for one title, and the rung of its ladder that matches a stream."""

import functools
import math
from collections import Counter
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import replace

from vrqoe.collectors import limits
from vrqoe.collectors.players import codec_names
from vrqoe.collectors.sample import (
    Audio,
    Decibels,
    Format,
    Fps,
    Length,
    Name,
    QualityLevel,
    Size,
    Stereo,
    Stream,
)
from vrqoe.models.equations import qstar

if TYPE_CHECKING:
    from vrqoe.collectors.players.manifest import Manifest

VERSION = 1
ANY_CONTENT = "*"  # the entry for samples whose content has none of its own

_NonNegative = Annotated[float, Meta(ge=0, le=1e6)]
_TileCount = Annotated[int, Meta(ge=1, le=limits.TILES)]
_DEFAULT_AUDIO_CODEC = Audio(1).codec
_SAME_SIZE = 1.1  # as a ratio: tiles are rounded to whole pixels, or to whole coding blocks
_MAX_BITRATE_RATIO = 2.0  # a segment's bitrate strays from its rung's mean, but seldom by more


class CatalogueFeatures(Struct):
    """A title's texture and motion, as the fields of `qstar.ContentFeatures`."""

    dfd_mean: _NonNegative
    dfd_std: _NonNegative
    fd_mean: _NonNegative
    luma_mean: _NonNegative
    luma_std: _NonNegative
    gabor_mean: _NonNegative

    def to_qstar_features(self) -> qstar.ContentFeatures:
        return qstar.ContentFeatures(*msgspec.structs.astuple(self))


class PointCloudLevel(Struct):
    level: QualityLevel
    pcpsnr: Decibels


class TileRectangle(Struct, frozen=True):
    """A tile's rectangle, from the picture's top left, in any unit."""

    x: _NonNegative
    y: _NonNegative
    width: Length
    height: Length


class TileLayout(Struct, omit_defaults=True, frozen=True, cache_hash=True):
    """Where a content's tiles lie: equal ones row by row, or `areas` that span the picture."""

    columns: _TileCount | None = None
    rows: _TileCount | None = None
    areas: Annotated[tuple[TileRectangle, ...], Meta(max_length=limits.TILES)] = ()
    width: Length | None = None  # of the picture, if the areas do not reach its edges
    height: Length | None = None
    projection: Literal["equirectangular", "cubemap"] = "equirectangular"

    def __post_init__(self) -> None:
        if [self.columns, self.rows].count(None) != (2 if self.areas else 0):
            raise ValueError("give `columns` and `rows`, or else `areas`")
        if (self.columns or 0) * (self.rows or 0) > limits.TILES:
            raise ValueError(f"more than {limits.TILES} tiles")


class CatalogueEntry(Struct, omit_defaults=True):
    format: Format | None = None
    codec: Name | None = None
    fps: Fps | None = None
    audio: Audio | None = None
    sphere: Size | None = None
    ladder: list[Stream] = []
    features: CatalogueFeatures | None = None
    tile_features: list[CatalogueFeatures] = []  # row by row; a tile's `index` is its place here
    levels: list[PointCloudLevel] = []
    diagonal: Length | None = None
    stereo: Stereo | None = None
    grid: TileLayout | None = None
    audio_ladder: list[Audio] = []
    features_rung: Stream | None = None  # that `features` were measured on, if not the source

    def __post_init__(self) -> None:
        if twice := duplicates_in([known.level for known in self.levels]):
            raise ValueError(f"levels: level {twice[0]} is given twice")

    def with_manifest(self, manifest: "Manifest") -> Self:
        """Return the entry with what it lacks filled in from the manifest."""
        grid = self.grid
        if grid is None and (tiling := manifest.tiling):
            areas = [
                TileRectangle(a.left, a.top, a.right - a.left, a.bottom - a.top)
                for a in tiling.areas
            ]
            grid = TileLayout(areas=tuple(areas), width=1, height=1)
            grid = replace(grid, projection="cubemap") if tiling.cubemap else grid
        return replace(
            self,
            format=self.format or manifest.format,
            stereo=self.stereo or manifest.stereo,
            ladder=self.ladder or manifest.ladder,
            audio=self.audio or next(iter(self.audio_ladder or manifest.sounds), None),
            audio_ladder=self.audio_ladder or ([] if self.audio else manifest.sounds),
            grid=grid,
        )

    def complete_audio(self, reported: Audio | None) -> Audio | None:
        """Return the audio, with the nearest track's codec if the player (as in CMCD) gave none."""
        tracks = self.audio_ladder or ([self.audio] if self.audio else [])
        if reported is None:
            return self.audio or next(iter(tracks), None)
        if reported.codec != _DEFAULT_AUDIO_CODEC or not tracks:
            return reported
        kbps = reported.bitrate_kbps
        nearest = min(tracks, key=lambda track: _larger_to_smaller_ratio(track.bitrate_kbps, kbps))
        return Audio(kbps, nearest.codec)

    def nearest_rung(
        self, bitrate_kbps: float | None, pixels: float | None, codec: str | None = None
    ) -> Stream | None:
        """Return the rung of this codec and size that is nearest in bitrate. Any may be None."""
        rungs = [rung for rung in self.ladder if _rung_matches_codec(rung, codec)] or self.ladder
        if pixels is not None:
            sized = [
                r
                for r in rungs
                if r.width and _larger_to_smaller_ratio(pixel_count(r), pixels) < _SAME_SIZE
            ]
            rungs = sized or [r for r in rungs if not r.width]  # a manifest need not give sizes
        if bitrate_kbps is None:
            return rungs[0] if len(rungs) == 1 else None
        return min(
            rungs,
            key=lambda r: _larger_to_smaller_ratio(r.bitrate_kbps or 1, bitrate_kbps),
            default=None,
        )

    def pcpsnr_of_level(self, level: int | None) -> float | None:
        return next((known.pcpsnr for known in self.levels if known.level == level), None)


class Catalogue(Struct):
    version: int = VERSION
    contents: dict[str, CatalogueEntry] = {}


def pixel_count(stream: Stream) -> int:
    return (stream.width or 0) * (stream.height or 0)


def is_same_encoding(rung: Stream, bitrate_kbps: float | None, codec: str | None) -> bool:
    """Whether a stream is close enough to `rung` to borrow the quality measured on it."""
    ratio = _larger_to_smaller_ratio(rung.bitrate_kbps or 1, bitrate_kbps) if bitrate_kbps else 1.0
    return ratio <= _MAX_BITRATE_RATIO and _rung_matches_codec(rung, codec)


def _rung_matches_codec(rung: Stream, codec: str | None) -> bool:
    return not (codec and rung.codec) or _codec_family(rung.codec) == _codec_family(codec)


@functools.lru_cache(maxsize=256)
def _codec_family(codec: str) -> str | None:
    return codec_names.video_codec_family(codec_names.find_video_codec(codec) or "")


def _larger_to_smaller_ratio(one: float, other: float) -> float:
    return math.exp(abs(math.log(one / other)))


def duplicates_in(items: list[Any]) -> list[Any]:
    return [item for item, count in Counter(items).items() if count > 1]
