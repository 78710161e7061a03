"""The representations of a DASH MPD: ISO/IEC 23009-1 with its Annex H (SRD), and OMAF."""

import re
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from ...errors import InputError
from ...sample import Format, Stereo
from ..codec_names import audio_in, family, listed, plain, video_in
from .rendition import WHOLE, PictureRegion, Rendition, audio, number, video
from .segments import segments_of

_PACKINGS: dict[str, Stereo] = {"3": "side_by_side", "4": "top_bottom"}  # ISO/IEC 23091-2
_PACKING_SCHEME = re.compile(r"frame_?packing|stereo_video_format")
_PROJECTION_SCHEME = re.compile(r"(?:omaf:\d{4}|cicp):pf$")
_CUBEMAP = "1"
_OMAF_ENTRY = re.compile(r"podv|erpv|ercm")
_JOINING_ENTRY = re.compile(r"(hvc|hev)[23]")  # an HEVC track that may only refer to others
_OMAF_DEGREE = 65536
_HALF_SPHERE_DEG = 200  # such video often has a margin


class _SrdDescriptor(NamedTuple):
    source: str
    x: float
    y: float
    width: float
    height: float
    total: tuple[float, float] | None


class _Representation(NamedTuple):
    """A representation with what it inherits."""

    where: str
    attributes: dict[str, str]
    descriptors: list[tuple[str, Element]]  # by scheme, in lower case; the nearest first
    levels: list[Element]

    @property
    def roles(self) -> list[str | None]:
        return [role.get("value") for name, role in self.descriptors if "dash:role" in name]

    def described(self, scheme: str) -> Element | None:
        return next((element for name, element in self.descriptors if scheme in name), None)


def renditions(text: str) -> Iterator[Rendition]:
    if "<!ENTITY" in text:  # a few lines of them can expand to gigabytes
        raise InputError("defines XML entities; an MPD needs none")
    try:
        root = ElementTree.fromstring(text)
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"neither an HLS playlist nor well-formed XML: {error}") from None
    for place, period in enumerate(root.findall("{*}Period") or [root]):
        videos, sounds = [], []
        for choice in _choices(root, period):
            get = choice.attributes.get
            codecs = get("codecs", "")
            kind = (get("contentType") or get("mimeType", "").partition("/")[0]).lower()
            pictured = get("width") or video_in(codecs)
            if kind == "audio" or (kind in ("video", "") and audio_in(codecs) and not pictured):
                sounds.append(choice)
            elif kind == "video" or (family(codecs) if kind else pictured):
                videos.append(choice)
        yield from _videos([v for v in videos if not _is_aid(v)] or videos, place)
        for choice in sorted(sounds, key=_is_extra_sound):
            codecs = choice.attributes.get("codecs", "")
            codec = audio_in(codecs) or next(iter(listed(codecs)), None)
            yield Rendition(audio(choice.where, choice.attributes.get("bandwidth"), codec))


def _choices(root: Element, period: Element) -> Iterator[_Representation]:
    def descriptors(level: Element) -> list[tuple[str, Element]]:
        return [(name.lower(), child) for child in level if (name := child.get("schemeIdUri"))]

    outer = descriptors(period) + descriptors(root)
    for group in period.iterfind(".//{*}AdaptationSet"):
        inherited = descriptors(group) + outer
        for representation in group.iterfind("{*}Representation"):
            choice = _Representation(
                f"representation {representation.get('id', '')[:40]!r}",
                group.attrib | representation.attrib,
                descriptors(representation) + inherited,
                [period, group, representation],
            )
            if choice.described("trickmode") is None and choice.described("thumbnail") is None:
                yield choice


def _is_extra_sound(choice: _Representation) -> bool:
    """Such as a commentary. Sound without a role is the main one."""
    return bool(choice.roles) and "main" not in choice.roles


def _is_aid(choice: _Representation) -> bool:
    """Video that is no rung: a signer's inset, or key frames for fast forward."""
    get = choice.attributes.get
    winds = get("codingDependency") == "false" and get("maxPlayoutRate", "1") not in ("1", "1.0")
    return winds or ("sign" in choice.roles and "main" not in choice.roles)


def _videos(choices: list[_Representation], period: int) -> Iterator[Rendition]:
    places = [_srd(choice) for choice in choices]
    areas = _areas(places)
    tiled = any(area not in (None, WHOLE) for area in areas)
    for choice, area in zip(choices, areas, strict=True):
        get = choice.attributes.get
        codec, size = video_in(get("codecs", "")), _size(choice)
        joins = tiled and area == WHOLE and _JOINING_ENTRY.match(plain(codec or ""))
        yield Rendition(
            video(choice.where, get("bandwidth"), codec, size, get("frameRate")),
            _format(choice, tiled),
            _stereo(choice),
            _projection(choice) == _CUBEMAP,
            None if joins else area,
            segments_of(choice.levels, period) if tiled else None,
        )


def _size(choice: _Representation) -> tuple[str | None, str | None]:
    """Each side is optional. One alone tells the other only with the picture's aspect ratio."""
    width, height = choice.attributes.get("width"), choice.attributes.get("height")
    if width and height:
        return width, height
    aspect = re.fullmatch(r"([1-9]\d{0,5}):([1-9]\d{0,5})", choice.attributes.get("par", ""))
    if not (aspect and (width or height)):
        return None, None
    ratio, side = int(aspect[1]) / int(aspect[2]), number(choice.where, "size", width or height)
    return width or str(round(side * ratio)), height or str(round(side / ratio))


def _projection(choice: _Representation) -> str | None:
    """OMAF's drafts gave the type as the descriptor's `value`."""
    found = next((e for name, e in choice.descriptors if _PROJECTION_SCHEME.search(name)), None)
    if found is None:
        return None
    return _attribute(found, "projection_type") or found.get("value", "").strip()


def _srd(choice: _Representation) -> _SrdDescriptor | None:
    descriptor = choice.described("dash:srd:201")
    if descriptor is None or "dynamic" in descriptor.get("schemeIdUri", ""):
        return None
    source, *texts = descriptor.get("value", "").strip(" ,").split(",")
    if len(texts) < 4:
        raise InputError(f"{choice.where}: the SRD value needs source, x, y, width and height")
    x, y, width, height, *rest = (number(choice.where, "SRD value", text) for text in texts[:6])
    total = (rest[0], rest[1]) if len(rest) == 2 and all(rest) else None
    return _SrdDescriptor(source.strip(), x, y, width, height, total)


def _areas(places: list[_SrdDescriptor | None]) -> list[PictureRegion | None]:
    """One descriptor may give the whole size for all of its source. Else the tiles span it."""
    given = [place for place in places if place is not None]
    totals = {place.source: place.total for place in given if place.total}
    extent = (
        max((place.x + place.width for place in given), default=0),
        max((place.y + place.height for place in given), default=0),
    )

    def area(place: _SrdDescriptor) -> PictureRegion | None:
        if not (place.width and place.height):
            return None
        width, height = place.total or totals.get(place.source) or extent
        if place.x >= width or place.y >= height:
            raise InputError(f"the SRD tile at {place.x:g},{place.y:g} is outside the picture")
        bottom, right = (place.y + place.height) / height, (place.x + place.width) / width
        return PictureRegion(place.y / height, place.x / width, min(bottom, 1.0), min(right, 1.0))

    return [WHOLE if place is None else area(place) for place in places]


def _attribute(descriptor: Element, name: str) -> str | None:
    """From the descriptor or an element in it, in any namespace."""
    pairs = (pair for element in descriptor.iter() for pair in element.attrib.items())
    return next((value.strip() for key, value in pairs if key.rpartition("}")[2] == name), None)


def _format(choice: _Representation, tiled: bool) -> Format | None:
    codecs = choice.attributes.get("codecs", "")
    is_omaf = choice.described("omaf:2017:") is not None or _OMAF_ENTRY.search(codecs)
    if not is_omaf and _projection(choice) is None:
        return None
    coverage = choice.described("omaf:2017:cc")
    azimuth = None if coverage is None or tiled else _attribute(coverage, "azimuth_range")
    if (
        azimuth
        and number(choice.where, "azimuth_range", azimuth) <= _HALF_SPHERE_DEG * _OMAF_DEGREE
    ):
        return "180"
    return "360"


def _stereo(choice: _Representation) -> Stereo | None:
    packings = (element for name, element in choice.descriptors if _PACKING_SCHEME.search(name))
    return next((_PACKINGS.get(packing.get("value", "").strip()) for packing in packings), None)
