"""One encoding that a manifest offers, in terms that DASH and HLS share."""

import re
from fractions import Fraction
from typing import Any, NamedTuple, TypeVar

import msgspec

from ...errors import InputError
from ...parsing.decode import to_sample_error
from ...sample import Audio, Format, Stereo, Stream
from .segments import SegmentIndex

_Media = TypeVar("_Media", Audio, Stream)


class PictureRegion(NamedTuple):
    """A rectangle in fractions of the picture, from its top left."""

    top: float
    left: float
    bottom: float
    right: float

    @property
    def picture_share(self) -> float:
        return (self.right - self.left) * (self.bottom - self.top)


FULL_FRAME = PictureRegion(0.0, 0.0, 1.0, 1.0)


class Rendition(NamedTuple):
    media: Stream | Audio
    format: Format | None = None
    stereo: Stereo | None = None
    cubemap: bool = False
    area: PictureRegion | None = FULL_FRAME  # None for a track that only joins tiles
    segments: SegmentIndex | None = None


def parse_number(where: str, name: str, text: str | None) -> float:
    try:
        if not re.fullmatch(r"\s*\d{1,20}([./]\d{1,18})?\s*", text or ""):
            raise ValueError
        return float(Fraction(text or ""))
    except (ValueError, ZeroDivisionError):
        found = "missing" if text is None else f"{text[:40]!r}, not a number"
        raise InputError(f"{where}: the {name} is {found}") from None


def parse_audio_rendition(where: str, bandwidth: str | None, codec: str | None) -> Audio:
    kbps = parse_number(where, "bandwidth", bandwidth) / 1000
    return _convert_rendition_fields(
        where, {"bitrate_kbps": kbps} | ({"codec": codec} if codec else {}), Audio
    )


def parse_video_rendition(
    where: str,
    bandwidth: str | None,
    codec: str | None,
    size: tuple[str | None, str | None],
    frame_rate: str | None,
) -> Stream:
    fields = {"bitrate_kbps": parse_number(where, "bandwidth", bandwidth) / 1000, "codec": codec}
    if any(size):
        fields["width"] = int(parse_number(where, "width", size[0]))
        fields["height"] = int(parse_number(where, "height", size[1]))
    if frame_rate:
        fields["fps"] = parse_number(where, "frame rate", frame_rate) or None
    return _convert_rendition_fields(where, fields, Stream)


def _convert_rendition_fields(where: str, fields: dict[str, Any], kind: type[_Media]) -> _Media:
    try:
        return msgspec.convert(fields, kind)
    except msgspec.ValidationError as error:
        raise InputError(f"{where}: {to_sample_error(error)}") from None
