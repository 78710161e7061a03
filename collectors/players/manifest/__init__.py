"""Read a title's ladder, audio and tiles from a DASH or HLS manifest file, fetching nothing."""

import logging
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError
from ...parsing.text import read_text
from ...sample import Audio, Format, Stereo, Stream
from . import dash, hls
from .tiling import Tiling, tiling_from_renditions

log = logging.getLogger(__name__)


class Manifest(NamedTuple):
    ladder: list[Stream]  # of whole pictures, lowest bitrate first; a rung may lack a size
    sounds: list[Audio]  # the main one first
    format: Format | None = None
    stereo: Stereo | None = None
    tiling: Tiling | None = None


def read_manifest(path: Path) -> Manifest:
    text = read_text(path).strip()
    if not text:
        raise InputError(f"{path}: the file is empty")
    try:
        renditions = list((hls if text.startswith("#") else dash).parse_renditions(text))
        tiling = tiling_from_renditions(renditions)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    videos = [r.media for r in renditions if r.area and isinstance(r.media, Stream)]
    ladder = {repr(rung): rung for rung in (tiling.ladder() if tiling else videos)}
    if not ladder:
        raise InputError(
            f"{path}: lists no video; give a DASH MPD, or the multivariant (master) playlist of HLS"
        )
    sounds = {repr(r.media): r.media for r in renditions if isinstance(r.media, Audio)}
    # A flat variant beside immersive ones is for players that can show no other.
    formats = sorted({r.format for r in renditions if r.format}, key=["360", "180", "flat"].index)
    if len(formats) > 1:
        log.warning("%s has %s video; scoring it as %s", path, " and ".join(formats), formats[0])
    return Manifest(
        sorted(ladder.values(), key=lambda rung: rung.bitrate_kbps or 0),
        list(sounds.values()),
        next(iter(formats), None),
        next((rendition.stereo for rendition in renditions if rendition.stereo), None),
        tiling,
    )
