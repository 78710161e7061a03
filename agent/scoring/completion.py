"""Fill in what a sample leaves out: from the last picture, the catalogue, or a flagged guess."""

import logging

import msgspec
from msgspec.structs import replace

from vrqoe.collectors.errors import suggestion
from vrqoe.collectors.sample import Format, Sample, Stream
from vrqoe.models.common import COVERAGE
from vrqoe.models.equations import perceive

from ..catalogue import ANY_CONTENT, Content, pixels_of
from . import grid
from .session import Session

log = logging.getLogger(__name__)


def _usual(*rungs: tuple[float, int, int]) -> Content:
    return Content(ladder=[Stream(*rung) for rung in rungs])


# Inferred from common practice, for players that report a bitrate and no size.
_USUAL_FLAT = _usual(
    (200, 426, 240), (600, 640, 360), (1200, 854, 480), (2400, 1280, 720), (5000, 1920, 1080)
)
_USUAL_SPHERE = _usual(
    (2000, 1920, 960),
    (5000, 2560, 1280),
    (12000, 3840, 1920),
    (30000, 5760, 2880),
    (60000, 7680, 3840),
)
_LASTING_FIELDS = ("format", "content", "codec", "fps", "display", "audio", "delay_s", "sphere")
_PICTURE_FIELDS = ("video", "high", "low", "tiles")  # not `gofs`, which are played only once
_REPORTED_CONTENTS = 100
_KEPT = frozenset(_LASTING_FIELDS + _PICTURE_FIELDS)


class Completer:
    def __init__(self, contents: dict[str, Content], zones: perceive.Coefficients) -> None:
        self._contents, self._zones = contents, zones
        self._unknown: set[str] = set()

    def complete(
        self, session: Session, sample: Sample, media_s: float
    ) -> tuple[Sample, Content | None]:
        """In the result, `dropped_frames` is for each second."""
        if sample.high or sample.video or sample.tiles or sample.gofs:
            session.picture = sample
        elif session.picture is not None:
            sample = _with_last_picture(sample, session.picture)

        content = self._content_of(sample.content) if self._contents else None
        if content is not None:
            sample = _with_content(sample, content)
        if sample.tiles:
            sample = session.picture = grid.pooled(sample, sample.tiles, content, self._zones)
        high, low, video = sample.high, sample.low, sample.video
        if (high and low and not (high.width and low.width)) or (video and not video.width):
            sample = _with_usual_sizes(sample)
        if sample.dropped_frames or session.dropped_fps:
            rate = session.drop_rate(sample.dropped_frames or 0, media_s)
            sample = replace(sample, dropped_frames=rate)
        return sample, content

    def _content_of(self, name: str | None) -> Content | None:
        known = self._contents
        if name is None:
            return known.get(ANY_CONTENT)
        # A player may give a file's name, where `vrqoe features` leaves out the extension.
        content = known.get(name) or known.get(name.rpartition(".")[0]) or known.get(ANY_CONTENT)
        if (
            content is None
            and name not in self._unknown
            and len(self._unknown) < _REPORTED_CONTENTS
        ):
            self._unknown.add(name)
            log.warning("the catalogue has no content %r%s", name, suggestion(name, known))
        return content


def format_of(sample: Sample) -> Format:
    """Of a sample of video."""
    return sample.format or ("360" if sample.high else "flat")


def _with_last_picture(sample: Sample, last: Sample) -> Sample:
    """`sample`, which has no picture, with that of `last`."""
    given = msgspec.structs.asdict(sample)
    if "resolution_assumed" in last.flags:
        given["flags"] += ("resolution_assumed",)
    return replace(last, **{k: v for k, v in given.items() if v is not None or k not in _KEPT})


def _with_content(sample: Sample, content: Content) -> Sample:
    return replace(
        sample,
        format=sample.format or content.format,
        codec=sample.codec or content.codec,
        fps=sample.fps or content.fps,
        audio=sample.audio or content.audio,
        sphere=sample.sphere or content.sphere,
        video=_from_ladder(sample.video, sample, content),
        high=_from_ladder(sample.high, sample, content),
        low=_from_ladder(sample.low, sample, content),
    )


def _with_usual_sizes(sample: Sample) -> Sample:
    """Guess the size of each stream that has none."""
    usual = _USUAL_SPHERE if COVERAGE[format_of(sample)] else _USUAL_FLAT

    def sized(stream: Stream | None) -> Stream | None:
        return stream if stream is None or stream.width else _from_ladder(stream, sample, usual)

    return replace(
        sample,
        video=sized(sample.video),
        high=sized(sample.high),
        low=sized(sample.low),
        flags=(*sample.flags, "resolution_assumed"),
    )


def _from_ladder(stream: Stream | None, sample: Sample, content: Content) -> Stream | None:
    rung = stream and content.rung(stream.bitrate_kbps, pixels_of(stream) or None)
    if stream is None or rung is None:
        return stream
    rung = replace(rung, codec=sample.codec or rung.codec, fps=sample.fps or rung.fps)
    pairs = zip(msgspec.structs.astuple(stream), msgspec.structs.astuple(rung), strict=True)
    return Stream(*(known if own is None else own for own, known in pairs))
