"""Map a codec's name to each model's number for it, and say whether the name was known."""

import functools
import re
from typing import NamedTuple

from vrqoe.collectors.players import codec_names
from vrqoe.models.common import CODECS, H264, HEVC, VP9
from vrqoe.models.equations.p1203 import AUDIO_CODECS

_AV1_OR_VVC = 3  # AV1 and VVC
_AUDIO_NAMES = {
    "heaac": r"heaac|aache|mp4a400?5|mp4a4029",
    "aaclc": r"aac|mp4a40(?!3[2-4]|42)|mp4a67|mp4a$",  # 32 to 34 are MPEG-1 audio, 42 is xHE-AAC
    "ac3": r"ac3|mp4aa5",
    "mp2": r"mp2|mp4a4033",
}


class VideoCodecFamily(NamedTuple):
    """A video codec as the unified model counts it."""

    number: int  # 0 H.264, 1 HEVC, 2 VP9, 3 AV1 or VVC
    known: bool
    qp_as_h264: bool  # VP9's and AV1's quantiser index is on another scale


_FAMILIES = {
    "h264": VideoCodecFamily(H264, known=True, qp_as_h264=True),
    "hevc": VideoCodecFamily(HEVC, known=True, qp_as_h264=True),
    "vp9": VideoCodecFamily(VP9, known=True, qp_as_h264=False),
    "av1": VideoCodecFamily(_AV1_OR_VVC, known=True, qp_as_h264=False),
    "vvc": VideoCodecFamily(_AV1_OR_VVC, known=True, qp_as_h264=True),
}
_UNKNOWN_CODEC = VideoCodecFamily(H264, known=False, qp_as_h264=False)


@functools.lru_cache(maxsize=256)
def video_codec_family(name: str) -> VideoCodecFamily:
    return _FAMILIES.get(
        codec_names.video_codec_family(codec_names.find_video_codec(name) or "") or "",
        _UNKNOWN_CODEC,
    )


@functools.lru_cache(maxsize=256)
def video_codec_number(name: str) -> tuple[int, bool]:
    """Return the codec for the papers' models, in which HEVC stands in for newer codecs."""
    number, known, _ = video_codec_family(name)
    return (number, known) if number < len(CODECS) else (HEVC, False)


@functools.lru_cache(maxsize=256)
def audio_codec_number(name: str) -> tuple[int, bool]:
    bare = codec_names.normalise_codec_name(codec_names.find_audio_codec(name) or name)
    for codec, spellings in _AUDIO_NAMES.items():
        if re.match(spellings, bare):
            return AUDIO_CODECS.index(codec), True
    return AUDIO_CODECS.index("aaclc"), False
