"""The bitrate ladder in a DASH or HLS manifest file."""

import re
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import msgspec

from ..errors import InputError
from ..parsing.decode import explain
from ..parsing.text import read_text
from ..sample import Audio, Stream

_AUDIO_CODEC = re.compile(r"mp4a|[ae]c-[34]|opus|flac|vorbis|alac|dts|mh[am]|mp3", re.IGNORECASE)
_TEXT_CODEC = re.compile(r"wvtt|stpp", re.IGNORECASE)
_HLS_ATTRIBUTE = re.compile(r'(?<![\w-])([\w-]+)\s*=\s*(?:"([^"]*)"|([^,]*))')


class Manifest(NamedTuple):
    ladder: list[Stream]  # lowest bitrate first
    audio: Audio | None  # the first that is listed


class _Rendition(NamedTuple):
    where: str
    is_audio: bool
    bandwidth: str | None  # bit/s
    codecs: str
    width: str | None = None
    height: str | None = None
    frame_rate: str | None = None


def read_manifest(path: Path) -> Manifest:
    """Renditions without a size are left out. Nothing that the file refers to is fetched."""
    text = read_text(path).strip()
    if not text:
        raise InputError(f"{path}: the file is empty")
    ladder: list[Stream] = []
    audio = None
    try:
        for rendition in _hls(text) if text.startswith("#") else _dash(text):
            if rendition.is_audio:
                audio = audio or _convert(rendition, Audio)
            elif rendition.width and rendition.height:
                rung = _convert(rendition, Stream)
                if rung not in ladder:
                    ladder.append(rung)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if not ladder:
        raise InputError(
            f"{path}: lists no video with a bitrate and a size; "
            "give a DASH MPD, or the multivariant (master) playlist of HLS"
        )
    return Manifest(sorted(ladder, key=lambda rung: rung.bitrate_kbps or 0), audio)


def _convert(rendition: _Rendition, kind: Any) -> Any:
    def number(name: str, text: str | None) -> float:
        try:
            if not re.fullmatch(r"\s*\d{1,12}([./]\d{1,18})?\s*", text or ""):
                raise ValueError
            return float(Fraction(text or ""))
        except (ValueError, ZeroDivisionError):
            found = "missing" if text is None else f"{text[:40]!r}, not a number"
            raise InputError(f"{rendition.where}: the {name} is {found}") from None

    fields: dict[str, Any] = {"bitrate_kbps": number("bandwidth", rendition.bandwidth) / 1000}
    if codecs := _codecs(rendition.codecs, rendition.is_audio):
        fields["codec"] = codecs[0]
    if not rendition.is_audio:
        fields["width"] = int(number("width", rendition.width))
        fields["height"] = int(number("height", rendition.height))
        if rendition.frame_rate:
            fields["fps"] = number("frame rate", rendition.frame_rate) or None
    try:
        return msgspec.convert(fields, kind)
    except msgspec.ValidationError as error:
        raise InputError(f"{rendition.where}: {explain(error)}") from None


def _codecs(listed: str, audio: bool) -> list[str]:
    names = [name for name in map(str.strip, listed.split(",")) if not _TEXT_CODEC.match(name)]
    return [name for name in names if name and bool(_AUDIO_CODEC.match(name)) == audio]


def _hls(text: str) -> Iterator[_Rendition]:
    for number, line in enumerate(text.splitlines(), 1):
        tag, _, listed = line.strip().partition(":")
        if tag.upper() == "#EXT-X-STREAM-INF":
            found = {n.upper(): q or bare.strip() for n, q, bare in _HLS_ATTRIBUTE.findall(listed)}
            codecs = found.get("CODECS", "")
            width, _, height = found.get("RESOLUTION", "").lower().partition("x")
            is_audio = bool(not width and _codecs(codecs, True) and not _codecs(codecs, False))
            # The peak, audio included, because that is what HLS players report.
            bandwidth = found.get("BANDWIDTH") or found.get("AVERAGE-BANDWIDTH")
            frame_rate = found.get("FRAME-RATE")
            yield _Rendition(
                f"line {number}", is_audio, bandwidth, codecs, width, height, frame_rate
            )


def _dash(text: str) -> Iterator[_Rendition]:
    if "<!ENTITY" in text:  # a few lines of them can expand to gigabytes
        raise InputError("defines XML entities; an MPD needs none")
    try:
        root = ElementTree.fromstring(text)
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"neither an HLS playlist nor well-formed XML: {error}") from None
    for group in root.iterfind(".//{*}AdaptationSet"):
        schemes = " ".join(child.get("schemeIdUri", "") for child in group)
        if "trickmode" in schemes or "thumbnail" in schemes:
            continue
        for representation in group.iterfind("{*}Representation"):
            get = (group.attrib | representation.attrib).get
            codecs = get("codecs", "")
            kind = get("contentType") or get("mimeType", "").partition("/")[0]
            if kind in ("video", "audio", ""):
                yield _Rendition(
                    f"representation {get('id', '')[:40]!r}",
                    kind == "audio" or bool(_codecs(codecs, True) and not get("width")),
                    get("bandwidth"),
                    codecs,
                    get("width"),
                    get("height"),
                    get("frameRate"),
                )
