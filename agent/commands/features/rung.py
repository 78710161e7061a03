"""An encode as a rung of its title's ladder: measuring it, and what it changes in the entry."""

import logging
import math
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import asdict

from vrqoe.collectors.errors import InputError
from vrqoe.collectors.parsing.decode import to_sample_error
from vrqoe.collectors.players import codec_names
from vrqoe.collectors.sample import Stream
from vrqoe.models.measuring import psnr

from ...catalogue import CatalogueEntry, pixel_count
from . import frame_pairs, vmaf_log
from .video_file import LumaFormat, VideoFile

log = logging.getLogger(__name__)

_SAME_BITRATE, _SAME_RATE = 0.1, 0.02  # an encoder lands near its target, and 29.97 is typed as 30
_UNRELATED_DB = 20


def ladder_rung_from_video(video: VideoFile, bitrate_kbps: float | None) -> Stream:
    fields = {
        "bitrate_kbps": bitrate_kbps or round(video.bitrate_kbps, 1),
        "width": video.width,
        "height": video.height,
        "codec": video.codec,
        "fps": round(video.fps, 3),
    }
    try:
        return msgspec.convert(fields, Stream)
    except msgspec.ValidationError as error:
        raise InputError(f"{video.path} cannot be a rung: {to_sample_error(error)}") from None


def psnr_upscaled(video: VideoFile, source: VideoFile) -> float:
    if video.width * video.height > 1.1 * source.width * source.height:
        log.warning(
            "%s is larger than its reference %s; are they swapped?", video.path, source.path
        )
    bits = max(video.levels.bits, source.levels.bits)
    levels = LumaFormat(bits, source.levels.full_range, video.levels.bt709)
    found = psnr.measure_video_psnr(
        frame_pairs.pair_frames_with_source(video, source, levels), bits
    )
    if found < _UNRELATED_DB:
        advice = "check that they start on the same frame, and that neither is cropped or padded"
        log.warning("%s is very unlike %s (%.1f dB); %s", video.path, source.path, found, advice)
    return round(found, 2)


def vmaf_upscaled(path: Path, source_pixels: int) -> float:
    found = vmaf_log.read_vmaf_log(path)
    if found.pixels and found.pixels < 0.9 * source_pixels:
        log.warning("%s was measured below the source's size, which flatters a small rung", path)
    return round(found.mean, 2)


def ladder_with_rung(ladder: list[Stream], rung: Stream) -> list[Stream]:
    """The ladder with this rung in it. A rung measured again keeps what was not measured."""
    alike = [known for known in ladder if _is_same_rung(known, rung)]
    old = min(
        alike,
        key=lambda known: abs(_bitrate_kbps_or_zero(known) - _bitrate_kbps_or_zero(rung)),
        default=Stream(),
    )
    measured = {name: value for name, value in asdict(rung).items() if value is not None}
    others = [known for known in ladder if known is not old]
    return sorted([*others, Stream(**asdict(old) | measured)], key=_bitrate_kbps_or_zero)


def _is_same_rung(known: Stream, rung: Stream) -> bool:
    codec = known.codec and (codec_names.video_codec_family(known.codec) or known.codec)
    return (
        (known.width, known.height) == (rung.width, rung.height)
        and codec in (None, rung.codec)
        and math.isclose(
            _bitrate_kbps_or_zero(known), _bitrate_kbps_or_zero(rung), rel_tol=_SAME_BITRATE
        )
        and (not known.fps or math.isclose(known.fps, rung.fps or 0, rel_tol=_SAME_RATE))
    )


def _bitrate_kbps_or_zero(rung: Stream) -> float:
    return rung.bitrate_kbps or 0.0


def catalogue_feature_changes(
    entry: CatalogueEntry,
    whole: dict[str, float],
    tiles: list[dict[str, float]],
    rung: Stream | None,
) -> dict[str, Any]:
    """Return the changes to the entry's features, which only a better picture may replace."""
    changes: dict[str, Any] = {}
    earlier_rung = entry.features_rung
    if (
        rung is None
        or entry.features is None
        or (
            earlier_rung
            and (pixel_count(rung), _bitrate_kbps_or_zero(rung))
            >= (pixel_count(earlier_rung), _bitrate_kbps_or_zero(earlier_rung))
        )
    ):
        origin = rung and Stream(rung.bitrate_kbps, rung.width, rung.height)
        changes = {"features": whole, "features_rung": origin}
    if tiles and (changes or len(tiles) != len(entry.tile_features)):
        changes["tile_features"] = tiles
    return changes
