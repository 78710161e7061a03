"""The representations of a DASH MPD: ISO/IEC 23009-1, and OMAF."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from ...errors import InputError
from ...sample import Format, Stereo, Stream
from ..codec_names import (
    find_audio_codec,
    find_video_codec,
    normalise_codec_name,
    split_codec_list,
    video_codec_family,
)
from .rendition import (
    FULL_FRAME,
    Rendition,
    parse_audio_rendition,
    parse_number,
    parse_video_rendition,
)
from .segments import read_segment_index
from .srd import SrdDescriptor, parse_srd, srd_regions

_PACKINGS: dict[str, Stereo] = {"3": "side_by_side", "4": "top_bottom"}  # ISO/IEC 23091-2
_PACKING_SCHEME = re.compile(r"frame_?packing|stereo_video_format")
_PROJECTION_SCHEME = re.compile(r"(?:omaf:\d{4}|cicp):pf$")
_CUBEMAP = "1"
_OMAF_ENTRY = re.compile(r"podv|erpv|ercm")
_EXTRACTOR_ENTRY = re.compile(r"(hvc|hev)[23]|avc[24]")  # a track that may only refer to others
_OMAF_DEGREE = 65536
_HALF_SPHERE_DEG = 200  # such video often has a margin


class _DashRepresentation(NamedTuple):
    """A representation, with the attributes and descriptors that it inherits."""

    where: str
    attributes: dict[str, str]
    descriptors: list[tuple[str, Element]]  # by scheme, in lower case; the nearest first
    levels: list[Element]

    @property
    def roles(self) -> list[str | None]:
        return [role.get("value") for name, role in self.descriptors if "dash:role" in name]

    def descriptor(self, scheme: str) -> Element | None:
        return next((element for name, element in self.descriptors if scheme in name), None)


def parse_renditions(text: str) -> Iterator[Rendition]:
    if "<!ENTITY" in text:  # a few lines of them can expand to gigabytes
        raise InputError("defines XML entities; an MPD needs none")
    try:
        root = ElementTree.fromstring(text)
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"neither an HLS playlist nor well-formed XML: {error}") from None
    for place, period in enumerate(root.findall("{*}Period") or [root]):
        videos, sounds = [], []
        for track in _period_representations(root, period):
            get = track.attributes.get
            codecs = get("codecs", "")
            kind = (get("contentType") or get("mimeType", "").partition("/")[0]).lower()
            has_picture = get("width") or find_video_codec(codecs)
            if kind == "audio" or (
                kind in ("video", "") and find_audio_codec(codecs) and not has_picture
            ):
                sounds.append(track)
            elif kind == "video" or (video_codec_family(codecs) if kind else has_picture):
                videos.append(track)
        yield from _video_renditions(
            [v for v in videos if not _is_auxiliary_video(v)] or videos, place
        )
        for track in sorted(sounds, key=_is_secondary_audio):
            codecs = track.attributes.get("codecs", "")
            codec = find_audio_codec(codecs) or next(iter(split_codec_list(codecs)), None)
            yield Rendition(
                parse_audio_rendition(track.where, track.attributes.get("bandwidth"), codec)
            )


def _period_representations(root: Element, period: Element) -> Iterator[_DashRepresentation]:
    def own_descriptors(level: Element) -> list[tuple[str, Element]]:
        return [(name.lower(), child) for child in level if (name := child.get("schemeIdUri"))]

    outer = own_descriptors(period) + own_descriptors(root)
    for group in period.iterfind(".//{*}AdaptationSet"):
        inherited = own_descriptors(group) + outer
        for representation in group.iterfind("{*}Representation"):
            track = _DashRepresentation(
                f"representation {representation.get('id', '')[:40]!r}",
                group.attrib | representation.attrib,
                own_descriptors(representation) + inherited,
                [period, group, representation],
            )
            if track.descriptor("trickmode") is None and track.descriptor("thumbnail") is None:
                yield track


def _is_secondary_audio(track: _DashRepresentation) -> bool:
    """Whether it is a commentary or the like. Audio without a role is the main track."""
    return bool(track.roles) and "main" not in track.roles


def _is_auxiliary_video(track: _DashRepresentation) -> bool:
    """Whether the video is no rung of the ladder: a signer's inset, or key frames for winding."""
    get = track.attributes.get
    is_fast = get("maxPlayoutRate", "1") not in ("1", "1.0")
    is_trick_play = is_fast and get("codingDependency") == "false"
    return is_trick_play or ("sign" in track.roles and "main" not in track.roles)


def _video_renditions(tracks: list[_DashRepresentation], period: int) -> Iterator[Rendition]:
    areas = srd_regions([_track_srd_descriptor(track) for track in tracks])
    tiled = any(area not in (None, FULL_FRAME) for area in areas)
    for track, area in zip(tracks, areas, strict=True):
        get = track.attributes.get
        is_extractor = area is None or (tiled and area == FULL_FRAME and _is_extractor_track(track))
        if is_extractor:  # it holds no picture, and may have no bandwidth either
            media = Stream(parse_number(track.where, "bandwidth", get("bandwidth") or "0") / 1000)
        else:
            codec, size = find_video_codec(get("codecs", "")), _video_width_and_height(track)
            media = parse_video_rendition(
                track.where, get("bandwidth"), codec, size, get("frameRate")
            )
        yield Rendition(
            media,
            _projection_format(track, tiled),
            _stereo_packing(track),
            _projection_type(track) == _CUBEMAP,
            None if is_extractor else area,
            read_segment_index(track.levels, period) if tiled else None,
        )


def _video_width_and_height(track: _DashRepresentation) -> tuple[str | None, str | None]:
    """Return both sides. If the manifest gives one, the other follows from the aspect ratio."""
    width, height = track.attributes.get("width"), track.attributes.get("height")
    if width and height:
        return width, height
    aspect = re.fullmatch(r"([1-9]\d{0,5}):([1-9]\d{0,5})", track.attributes.get("par", ""))
    if not (aspect and (width or height)):
        return None, None
    ratio = int(aspect[1]) / int(aspect[2])
    side = parse_number(track.where, "size", width or height)
    return width or str(round(side * ratio)), height or str(round(side / ratio))


def _projection_type(track: _DashRepresentation) -> str | None:
    """Return OMAF's projection type, which its drafts gave as the descriptor's `value`."""
    found = next((e for name, e in track.descriptors if _PROJECTION_SCHEME.search(name)), None)
    if found is None:
        return None
    return _find_descriptor_attribute(found, "projection_type") or found.get("value", "").strip()


def _track_srd_descriptor(track: _DashRepresentation) -> SrdDescriptor | None:
    descriptor = track.descriptor("dash:srd:201")
    if descriptor is None or "dynamic" in descriptor.get("schemeIdUri", ""):
        return None
    return parse_srd(track.where, descriptor.get("value", ""), track.attributes)


def _is_extractor_track(track: _DashRepresentation) -> bool:
    """Whether a track of the whole picture's size, beside tiles, only joins those tiles."""
    codec = normalise_codec_name(find_video_codec(track.attributes.get("codecs", "")) or "")
    joins_others = (
        track.descriptor("dash:preselection") is not None and _track_srd_descriptor(track) is None
    )
    has_no_bits = track.attributes.get("bandwidth", "").strip() in ("", "0")
    return joins_others or has_no_bits or bool(_EXTRACTOR_ENTRY.match(codec))


def _find_descriptor_attribute(descriptor: Element, name: str) -> str | None:
    """Return an attribute of the descriptor or of an element in it, in any namespace."""
    pairs = (pair for element in descriptor.iter() for pair in element.attrib.items())
    return next((value.strip() for key, value in pairs if key.rpartition("}")[2] == name), None)


def _projection_format(track: _DashRepresentation, tiled: bool) -> Format | None:
    codecs = track.attributes.get("codecs", "")
    is_omaf = track.descriptor("omaf:2017:") is not None or _OMAF_ENTRY.search(codecs)
    if not is_omaf and _projection_type(track) is None:
        return None
    coverage = track.descriptor("omaf:2017:cc")
    azimuth = (
        None if coverage is None or tiled else _find_descriptor_attribute(coverage, "azimuth_range")
    )
    span = parse_number(track.where, "azimuth_range", azimuth) if azimuth else math.inf
    return "180" if span <= _HALF_SPHERE_DEG * _OMAF_DEGREE else "360"


def _stereo_packing(track: _DashRepresentation) -> Stereo | None:
    packings = (element for name, element in track.descriptors if _PACKING_SCHEME.search(name))
    return next((_PACKINGS.get(packing.get("value", "").strip()) for packing in packings), None)
