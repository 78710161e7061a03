"""What a codec's name means, as manifests, players and encoders spell it."""

import functools
import re
from typing import Literal, TypeAlias

from ..errors import did_you_mean_hint

CloudCodec: TypeAlias = Literal["vpcc", "gpcc", "draco", "raw"]

# Sample entries are those of ISO/IEC 14496-15, AV1's and VP9's bindings, and Dolby Vision.
_VIDEO_NAMES = {
    "h264": r"(open)?[hx]264|(mpeg4)?avc|[sm]vc[1-4]|dva[1v]",
    "hevc": r"[hx]265|(mv|svt)?hevc|(hvc|hev|hvt)[1-3]|lh[vet]1|dvh[1e]|kvazaar",
    "vp9": r"(vpx)?vp0?9",
    "av1": r"(aom|svt|[dr])?av0?1",
    "vvc": r"[hx]266|vvc|vv[is]1|vv(enc|dec)",
}
_AUDIO_CODEC = re.compile(
    r"mp4a|(he|xhe)?aac|e?ac[34]|ec3|opus|flac|vorbis|alac|dts|mh[am]|mp[23]|mlpa|apac|iamf|[ifl]pcm"
)
_NOT_VIDEO = re.compile(rf"{_AUDIO_CODEC.pattern}|wvtt|stpp|tx3g|c[67]08")  # or subtitles
# A restricted or encrypted entry names its schemes first, as in resv.podv+erpv.hvc1.1.6.L153.
_WRAPPER = re.compile(r"(?:resv|enc[va])\.|\w{4}(?:\+\w{4})+\.|(?:podv|stvi|cenc|cbc[1s]|cens)\.")


# With their reference programs, their sample entries, and cwipc's two codecs.
_CLOUD_NAMES: dict[CloudCodec, str] = {
    "vpcc": r"(mpeg)?(vpcc|v3[ce]|tmc2)",
    "gpcc": r"(mpeg)?(gpcc|tmc1?3)|gp[ce][1gb]|gpt1|octree|cwi1",
    "draco": r"(google)?draco|drc",
    "raw": r"raw|uncompressed|none|ply|cwi0",
}
_USUAL_NAMES = ("h264", "avc", "hevc", "h265", "vp9", "av1", "vvc", "h266", *_CLOUD_NAMES)
_USUAL_AUDIO_NAMES = ("aac", "heaac", "ac3", "eac3", "mp2", "mp3", "opus", "flac", "vorbis")


def split_codec_list(codecs: str) -> list[str]:
    """Return each codec of a list, or of a MIME type with `codecs=`."""
    names = re.split(r"codecs\s*=", codecs, maxsplit=1, flags=re.IGNORECASE)[-1].split(",")
    return [bare for name in names if (bare := name.strip("\"' \t"))]


def normalise_codec_name(name: str) -> str:
    """Return a codec's name in lower case, without wrappers and punctuation."""
    name = name.strip().lower()
    while wrapper := _WRAPPER.match(name):
        name = name[wrapper.end() :]
    return re.sub(r"^(video/|audio/|lib)|[\W_]", "", name)


def video_codec_family(name: str) -> str | None:
    """Return `h264`, `hevc`, `vp9`, `av1` or `vvc`, or None for any other codec."""
    # Android's decoders and Matroska name it among other words: c2.qti.hevc.decoder, V_AV1.
    for word in (normalise_codec_name(name), *re.split(r"[\W_]+", name.lower())):
        if found := next((k for k, names in _VIDEO_NAMES.items() if re.match(names, word)), None):
            return found
    return None


@functools.lru_cache(maxsize=256)
def point_cloud_codec_family(name: str) -> CloudCodec | None:
    bare = normalise_codec_name(name)
    return next((codec for codec, names in _CLOUD_NAMES.items() if re.match(names, bare)), None)


def unknown_codec_warning(name: str, is_audio: bool = False) -> str | None:
    """Return a sentence that names the nearest known codec, or None if this one is known."""
    if (
        find_audio_codec(name)
        if is_audio
        else video_codec_family(find_video_codec(name) or "") or point_cloud_codec_family(name)
    ):
        return None
    known, bare = _USUAL_AUDIO_NAMES if is_audio else _USUAL_NAMES, normalise_codec_name(name)[:8]
    anagrams = [other for other in known if sorted(other) == sorted(bare[: len(other)])]
    hint = did_you_mean_hint(anagrams[0] if anagrams else bare, known)
    stand_in = "AAC" if is_audio else "H.264 in a video"
    return f"the codec {name!r} is not known, and counts as {stand_in}{hint}"


def find_video_codec(codecs: str) -> str | None:
    """Return a list's known video codec, or else its first that is not audio or subtitles."""
    names = [
        name
        for name in split_codec_list(codecs)
        if not _NOT_VIDEO.match(normalise_codec_name(name))
    ]
    return next(filter(video_codec_family, names), names[0] if names else None)


def find_audio_codec(codecs: str) -> str | None:
    return next(
        (n for n in split_codec_list(codecs) if _AUDIO_CODEC.match(normalise_codec_name(n))), None
    )
