"""The input files of the itu-p1203 program: video and audio segments, and stalls, in media time."""

import bisect
import itertools
import json
import logging
import math
import re
from collections.abc import Iterator
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct, field

from ..errors import InputError, SampleError
from ..parsing.decode import to_sample_error
from ..sample import Sample
from .log_format import FormatMatch, LogContext, LogFormat, NumberedSamples

log = logging.getLogger(__name__)

_SECTION = re.compile(r'"(?:I1[13]|I23|IGen|O2[12])"\s*:\s*[{\[]')
_BETWEEN_OBJECTS = re.compile(r"[\s,\[\]]*")
_MAX_CHARACTERS = 256 << 20  # a file of mode 3 lists every macroblock
_MAX_DURATION_S = 6 * 3600
_DISTANCE_HEIGHTS = {False: 3.0, True: 3.67}  # of the presets `hdtv` and `mobile`

_Seconds = Annotated[float, Meta(ge=0, le=_MAX_DURATION_S)]


class _P1203Segment(Struct):
    duration: _Seconds
    bitrate: float
    codec: str | None = None
    fps: float | None = None
    resolution: str | None = None
    res: str | None = None  # as the program's own manual spells it


class _P1203Track(Struct):
    segments: list[_P1203Segment] = []


class _P1203Stalls(Struct):
    stalling: list[tuple[_Seconds, _Seconds]] = []


class _P1203Device(Struct, rename="camel"):
    display_size: str = "1920x1080"
    device: str = "pc"


class _P1203Session(Struct):
    video: _P1203Track = field(name="I13", default_factory=_P1203Track)
    audio: _P1203Track = field(name="I11", default_factory=_P1203Track)
    stalls: _P1203Stalls = field(name="I23", default_factory=_P1203Stalls)
    device: _P1203Device | None = field(name="IGen", default=None)


class P1203Input(LogFormat):
    """Each object is a session, with a sample for each second. It is read whole, at its end."""

    by_line = False

    @classmethod
    def match_first_lines(
        cls, lines: list[str], partial: str, context: LogContext
    ) -> FormatMatch | None:
        lines = [*lines, partial]
        opens = (place for place, line in enumerate(lines) if line.lstrip().startswith(("{", "[")))
        place = next(opens, len(lines))
        return FormatMatch(place, place) if _SECTION.search("\n".join(lines[place:])) else None

    def prepare_from_preview(self, found: FormatMatch, preview: list[str]) -> None:
        self._pieces: list[str] = []
        self._size = 0

    def read_text(self, text: str, final: bool) -> NumberedSamples:
        self._pieces.append(text)
        self._size += len(text)
        if self._size > _MAX_CHARACTERS:
            raise InputError("this P.1203 input is over 256 MB; leave out the segments' `frames`")
        if not final:
            return
        text, at, line = "".join(self._pieces), 0, self.line + 1
        for number in itertools.count(1):
            start = _BETWEEN_OBJECTS.match(text, at).end()  # type: ignore[union-attr]
            if start == len(text):
                return
            line += text.count("\n", at, start)
            try:
                value, at = json.JSONDecoder().raw_decode(text, start)
            except (ValueError, RecursionError) as error:
                yield line, SampleError("syntax", f"not JSON: {error}")
                return
            yield from ((line, item) for item in self._read_session(value, str(number)))
            line += text.count("\n", start, at)

    def _read_session(self, value: Any, number: str) -> Iterator[Sample | SampleError]:
        names = {} if number == "1" else {"session": number}
        try:
            for fields in _p1203_sample_rows(msgspec.convert(value, _P1203Session, strict=False)):
                yield self.context.decoder.from_row(names | fields)
        except msgspec.ValidationError as error:
            yield to_sample_error(error)
        except UnicodeError:
            yield SampleError("syntax", "a text holds half of a character")
        except SampleError as error:
            yield error


def _p1203_sample_rows(given: _P1203Session) -> Iterator[dict[str, Any]]:
    """Yield a row for each second. As in itu-p1203, segments ignore their own `start`."""
    video, audio = given.video.segments, given.audio.segments
    video_ends, audio_ends = _segment_end_times(video), _segment_end_times(audio)
    if not video or not 0 < video_ends[-1] <= _MAX_DURATION_S:
        detail = "needs up to six hours of video segments; the scores O21 and O22 cannot stand in"
        raise SampleError("missing", detail, "I13.segments")
    stalls: dict[float, float] = {}
    for at_s, length_s in given.stalls.stalling:
        if at_s > video_ends[-1]:
            log.warning("leaving out the stall at %g s, which is after the video's end", at_s)
        elif length_s:
            stalls[round(at_s, 6)] = stalls.get(round(at_s, 6), 0.0) + length_s
    common = {"format": "flat", **_display_columns(given.device)}
    cuts = sorted({*range(math.ceil(video_ends[-1])), *video_ends, *stalls})
    for start_s, end_s in itertools.zip_longest(cuts, cuts[1:]):
        segment = _segment_at_time(start_s, video, video_ends)
        fields = common | {
            "video.bitrate_kbps": segment.bitrate,
            "video.resolution": segment.resolution or segment.res,
            "video.codec": segment.codec,
            "video.fps": segment.fps,
        }
        if audio:
            sound = _segment_at_time(start_s, audio, audio_ends)
            fields |= {"audio.bitrate_kbps": sound.bitrate, "audio.codec": sound.codec}
        if start_s in stalls:
            state = "stalled" if start_s else "starting"
            yield fields | {"state": state, "duration_s": stalls[start_s]}
        if end_s is not None:
            yield fields | {"duration_s": end_s - start_s}


def _segment_end_times(segments: list[_P1203Segment]) -> list[float]:
    return [round(end, 6) for end in itertools.accumulate(s.duration for s in segments)]


def _segment_at_time(
    at_s: float, segments: list[_P1203Segment], ends: list[float]
) -> _P1203Segment:
    return segments[min(bisect.bisect_right(ends, at_s), len(segments) - 1)]


def _display_columns(device: _P1203Device | None) -> dict[str, Any]:
    if device is None:
        return {}
    handheld = device.device.lower() in ("mobile", "handheld")
    return {
        "display.resolution": device.display_size,
        "display.distance_heights": _DISTANCE_HEIGHTS[handheld],
        "display.handheld": handheld,
    }
