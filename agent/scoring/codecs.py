"""The many spellings of codecs, mapped to those that the models know."""

import functools
import re

from vrqoe.models.common import H264, HEVC, VP9
from vrqoe.models.equations.p1203 import AUDIO_CODECS

_VIDEO = {H264: r"[hx]264|(mpeg4)?avc", HEVC: r"[hx]265|hevc|hvc1|hev1|dvh[1e]", VP9: r"vp0?9"}
_NEWER_THAN_HEVC = r"av0?1|vvc|vvi1|[hx]266"
_AUDIO = {
    "heaac": r"heaac|aache|mp4a400?5|mp4a4029",
    "aaclc": r"aac|mp4a40|mp4a$",
    "ac3": r"ac3",
    "mp2": r"mp2",
}


def _plain(name: str) -> str:
    return re.sub(r"^(video/|audio/|lib)|[\W_]", "", name.strip().lower())


@functools.lru_cache(maxsize=256)
def video_codec(name: str) -> tuple[int, bool]:
    """The codec to score as, and whether it is the one named and not a stand-in."""
    for codec, spellings in _VIDEO.items():
        if re.match(spellings, _plain(name)):
            return codec, True
    return HEVC if re.match(_NEWER_THAN_HEVC, _plain(name)) else H264, False


@functools.lru_cache(maxsize=256)
def audio_codec(name: str) -> tuple[int, bool]:
    """As `video_codec`."""
    for codec, spellings in _AUDIO.items():
        if re.match(spellings, _plain(name)):
            return AUDIO_CODECS.index(codec), True
    return AUDIO_CODECS.index("aaclc"), False
