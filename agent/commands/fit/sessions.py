"""Read rated sessions: JSON Lines, a session a line. docs/fitting.md gives the fields."""

import itertools
import math
from collections import defaultdict
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import numpy as np
from msgspec import Meta, Struct

from vrqoe.collectors.errors import InputError, SampleError
from vrqoe.collectors.parsing.decode import to_sample_error
from vrqoe.collectors.parsing.json_values import check_json_depth, parse_json
from vrqoe.collectors.parsing.text import read_text
from vrqoe.collectors.sample import Display, Fps, Kbps, Pixels, Ratio, Seconds, Stereo
from vrqoe.models.coefficients import displays
from vrqoe.models.common import Floats
from vrqoe.models.fitting.headline import rated
from vrqoe.models.fitting.headline.rated import RatedInterval, RatedSession, Records, ViewedPicture

from ...scoring.model_resources import screen_from_display
from ...scoring.pictures.viewing_context import DEFAULT_CODEC, DEFAULT_FPS
from .ratings import STALL_NAME, RatingsFile, build_viewed_picture, checked_rating_scale

SLIDER = (0.0, 100.0)
_OVERSHOOT = 0.1  # of the slider's length: means that were standardised can pass its ends


class _MediaTimeSeries(Struct):
    """An entry for each second of media."""

    bitrate_kbps: Annotated[list[Kbps], Meta(min_length=1)]
    width: list[Pixels]
    height: list[Pixels]
    fps: list[Fps] = []

    def __post_init__(self) -> None:
        _check_equal_lengths(self)


class _WallClockSeries(Struct):
    """An entry for each second of wall time."""

    frozen: list[Ratio]
    rating: Annotated[list[float], Meta(min_length=1)]
    strred: list[Annotated[float, Meta(ge=0, le=1e9)]] = []

    def __post_init__(self) -> None:
        _check_equal_lengths(self)


class _RatedSessionRecord(Struct):
    content: str | int | None = None
    format: Literal["flat", "360", "180"] | None = None
    stereo: Stereo = "mono"
    codec: str = DEFAULT_CODEC
    display: str | Display | None = None
    mos: float | None = None
    stalls: list[tuple[Annotated[float, Meta(ge=0, le=1e9)], Seconds]] = []
    seconds: _MediaTimeSeries | None = None
    wall: _WallClockSeries | None = None


class RatedSessionsFile(RatingsFile):
    def __init__(self, path: Path, scale: tuple[float, float], slider: tuple[float, float]) -> None:
        super().__init__(path, scale)
        self._slider = checked_rating_scale("--slider", slider)

    def read(self, form: str | None, screen: displays.Screen | None) -> list[RatedSession]:
        """`form` and `screen`, if given, apply to every session."""
        found: list[tuple[_RatedSessionRecord, RatedSession]] = []
        for number, text in enumerate(read_text(self.path).split("\n"), 1):
            if text.strip():
                try:
                    line = _parse_rated_session(text)
                    found.append((line, self._build_rated_session(line, number, form, screen)))
                except SampleError as error:
                    error.line = number
                    self.skipped.append(error)
        self.require_usable_rows(found)
        self._check_slider_range([line.wall for line, _ in found if line.wall])
        sessions = [one for _, one in found if one.shown is not None]
        if bare := [(line.wall, one) for line, one in found if line.wall and one.shown is None]:
            steps, distortions = (
                [one.steps for _, one in bare],
                [_log_strred_by_second(w) for w, _ in bare],
            )
            pictures = zip(bare, rated.estimate_picture_scores(steps, distortions), strict=True)
            sessions += [one._replace(stand_in=picture) for (_, one), picture in pictures]
        return sessions

    def _build_rated_session(
        self,
        line: _RatedSessionRecord,
        number: int,
        form: str | None,
        screen: displays.Screen | None,
    ) -> RatedSession:
        if line.wall is None and (line.seconds is None or line.mos is None):
            raise SampleError("missing", "a session needs `seconds` and `mos`, or `wall`")
        mos = math.nan if line.mos is None else self.to_five_point_scale(line.mos)
        seconds = _pictures_by_second(line, line.seconds, form, screen) if line.seconds else []
        if line.wall is None:
            steps, pictures = _media_intervals(seconds, line.stalls)
        else:
            steps = rated.wall_clock_intervals(line.wall.frozen, self._slider_ratings(line.wall))
            if np.isnan(steps["rating"]).all():
                detail = f"the ratings end within the first {rated.SETTLING_S} s of playback"
                raise SampleError("invalid", detail, "wall")
            middles = np.cumsum(steps["media_s"]) - steps["media_s"] / 2
            pictures = [seconds[min(int(at), len(seconds) - 1)] for at in middles if seconds]
        name = f"{self.path.name}:{number}" if line.content is None else str(line.content)
        known = rated.as_records(ViewedPicture, pictures) if pictures else None
        self.formats.add(form or line.format or "flat")
        return RatedSession(self.source_video_of(name), steps, known, None, mos)

    def _slider_ratings(self, wall: _WallClockSeries) -> list[float]:
        worst, best = self._slider
        parts = [(rating - worst) / (best - worst) for rating in wall.rating]
        if not all(-_OVERSHOOT <= part <= 1 + _OVERSHOOT for part in parts):
            detail = f"not all from {worst:g} to {best:g}; --slider names another scale"
            raise SampleError("invalid", detail, "wall.rating")
        return [1 + 4 * min(max(part, 0.0), 1.0) for part in parts]

    def _check_slider_range(self, walls: list[_WallClockSeries]) -> None:
        """Refuse ratings from 1 to 5, or z-scores, which would pass for poor ones out of 100."""
        if walls and self._slider == SLIDER and (best := max(max(w.rating) for w in walls)) <= 10:
            raise InputError(
                f"{self.path}: no `wall.rating` is over {best:g}, so they are not from 0 to 100; "
                f"name their scale with --slider {self.path.name} WORST BEST"
            )


def _parse_rated_session(text: str) -> _RatedSessionRecord:
    check_json_depth(text)
    fields = parse_json(text)
    try:
        session = msgspec.convert(fields, _RatedSessionRecord, strict=False)
    except msgspec.ValidationError as error:
        raise to_sample_error(error) from None
    except UnicodeEncodeError:
        raise SampleError("invalid", "a text in it is not valid Unicode") from None
    if not (session.stalls or session.wall):
        for name, value in fields.items():
            if value and STALL_NAME.search(name.lower()):
                detail = "the fit cannot use it; give `stalls`, each as [position, length]"
                raise SampleError("invalid", detail, name)
    return session


def _pictures_by_second(
    line: _RatedSessionRecord,
    seconds: _MediaTimeSeries,
    form: str | None,
    screen: displays.Screen | None,
) -> list[ViewedPicture]:
    if screen is None and line.display is not None:
        screen = screen_from_display(line.display)
        if screen is None:
            raise SampleError("invalid", f"{str(line.display)[:50]!r} is not a preset", "display")
    rates = seconds.fps or [DEFAULT_FPS] * len(seconds.width)
    rows = zip(seconds.bitrate_kbps, seconds.width, seconds.height, rates, strict=True)
    form = form or line.format or "flat"
    return [
        build_viewed_picture(kbps, width * height, fps, line.codec, form, line.stereo, screen)
        for kbps, width, height, fps in rows
    ]


def _media_intervals(
    seconds: list[ViewedPicture], stalls: list[tuple[float, float]]
) -> tuple[Records, list[ViewedPicture]]:
    """A step for each stretch of one picture without a stall. Stalls move to the next second."""
    frozen_s: defaultdict[int, float] = defaultdict(float)
    for position, length in stalls:
        frozen_s[min(math.ceil(position), len(seconds))] += length
    changes = [at for at in range(1, len(seconds)) if seconds[at] != seconds[at - 1]]
    edges = sorted({0, *changes, *frozen_s, len(seconds)})
    steps = [
        RatedInterval(frozen_s[0] if start == 0 else 0.0, end - start, frozen_s[end], math.nan)
        for start, end in itertools.pairwise(edges)
    ]
    return rated.as_records(RatedInterval, steps), [seconds[start] for start in edges[:-1]]


def _log_strred_by_second(wall: _WallClockSeries) -> Floats:
    return np.log1p(wall.strred) if wall.strred else np.zeros(len(wall.rating))


def _check_equal_lengths(lists: Struct) -> None:
    """Raise unless the lists have one length. An optional list may be empty."""
    fields = msgspec.structs.fields(lists)
    lengths = {len(got) for f in fields if (got := getattr(lists, f.name)) or f.required}
    if len(lengths) > 1:
        raise ValueError("its lists differ in length")
