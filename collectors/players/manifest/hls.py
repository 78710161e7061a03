"""The variants of an HLS multivariant playlist: RFC 8216, and its second edition's layouts."""

import re
from collections.abc import Iterator

from ...sample import Format
from ..codec_names import find_audio_codec, find_video_codec
from .rendition import Rendition, parse_video_rendition

_ATTRIBUTE = re.compile(r'(?<![\w-])([\w-]+)\s*=\s*(?:"([^"]*)"|([^,]*))')
_PROJECTIONS: dict[str, Format] = {
    "PROJ-EQUI": "360",
    "PROJ-HEQU": "180",
    "PROJ-AIV": "180",  # Apple Immersive Video, a fisheye of about that angle
    "PROJ-RECT": "flat",
}


def parse_renditions(text: str) -> Iterator[Rendition]:
    """Yield the variants that have video. HLS gives no bitrate for a variant's audio."""
    for number, line in enumerate(text.splitlines(), 1):
        tag, _, listed = line.strip().partition(":")
        if tag.upper() != "#EXT-X-STREAM-INF":
            continue
        found = {
            n.upper(): quoted or bare.strip() for n, quoted, bare in _ATTRIBUTE.findall(listed)
        }
        codecs = found.get("CODECS", "")
        width, _, height = found.get("RESOLUTION", "").lower().partition("x")
        if width == "0":  # as some packagers write it for a variant of sound alone
            width = height = ""
        if find_audio_codec(codecs) and not (find_video_codec(codecs) or width):
            continue
        # The peak, audio included, because that is what HLS players report.
        bandwidth = found.get("BANDWIDTH") or found.get("AVERAGE-BANDWIDTH")
        size, frame_rate = (width or None, height or None), found.get("FRAME-RATE")
        # Of several layouts, the first is that of most of the video.
        layout = re.findall(r"[\w-]+", found.get("REQ-VIDEO-LAYOUT", "").upper().partition(",")[0])
        yield Rendition(
            parse_video_rendition(
                f"line {number}", bandwidth, find_video_codec(codecs), size, frame_rate
            ),
            next((_PROJECTIONS[word] for word in layout if word in _PROJECTIONS), None),
            # CH-STEREO is not packed: each eye is a layer of the whole RESOLUTION.
            "mono" if "CH-MONO" in layout else None,
        )
