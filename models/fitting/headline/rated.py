"""What people rated: clips, and sessions with a final rating or one for every second."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...common import Floats
from ...equations import unified
from ...records import record_dtype

Records: TypeAlias = NDArray[Any]

SETTLING_S = 8  # a slider starts in the middle, and takes this much playback to mean anything
_STALL_MEMORY_S = 15  # a stall this long ago hardly shows in a rating


class ViewedPicture(NamedTuple):
    picture: unified.EncodedPicture
    geometry: unified.ViewingGeometry  # not `view`, which is a method of every numpy record


class RatedInterval(NamedTuple):
    """A stretch of a session, spent in this order. A freeze before any media is the start-up."""

    frozen_before_s: float
    media_s: float
    frozen_after_s: float
    rating: float  # at its end; NaN if there is none


class PictureBlendWeight(NamedTuple):
    """How much one of several pictures, such as the levels of tiles, counts in an interval."""

    step: int
    weight: float


class RatedClip(NamedTuple):
    content: str
    shown: ViewedPicture
    mos: float


class RatedSession(NamedTuple):
    content: str
    steps: Records  # of RatedInterval
    shown: Records | None  # of ViewedPicture: one for each step, unless there is a `blend`
    stand_in: Floats | None  # the picture's score at each step, where `shown` is unknown
    mos: float  # the final rating; NaN if there is none
    blend: Records | None = None  # of BlendWeight, for each of `shown`


class RatingStudy(NamedTuple):
    """One file of ratings."""

    name: str
    clips: Sequence[RatedClip] = ()
    sessions: Sequence[RatedSession] = ()

    def filter_by_content(self, wanted: Callable[[str], bool]) -> "RatingStudy":
        """Return the clips and sessions whose content is wanted."""
        clips = [clip for clip in self.clips if wanted(clip.content)]
        return RatingStudy(self.name, clips, [one for one in self.sessions if wanted(one.content)])

    def contents(self) -> list[str]:
        return [clip.content for clip in self.clips] + [one.content for one in self.sessions]


def constant_quality_session(
    clip: RatedClip, media_s: float, stalls_s: Sequence[float] = (), startup_s: float = 0
) -> RatedSession:
    """Return the session that plays the clip's picture, with these stalls spread evenly."""
    part_s = media_s / (len(stalls_s) + 1)
    steps = [RatedInterval(frozen_s, part_s, 0.0, math.nan) for frozen_s in (startup_s, *stalls_s)]
    shown = as_records(ViewedPicture, [clip.shown] * len(steps))
    return RatedSession(clip.content, as_records(RatedInterval, steps), shown, None, clip.mos)


def as_records(layout: type, rows: Sequence[tuple[Any, ...]]) -> Records:
    return np.array(rows, record_dtype(layout))


def wall_clock_intervals(frozen: Sequence[float], ratings: Sequence[float]) -> Records:
    """A step for each second of wall time, of which `frozen` is the frozen part.

    A rating lags what it rates, so each step takes the rating of the next.
    """
    steps, played_s, stalled = [], 0.0, True
    for part, rating in zip(frozen, [*ratings[1:], math.nan], strict=True):
        played_s += 1 - part
        before, after = (part, 0.0) if stalled else (0.0, part)
        steps.append(
            RatedInterval(before, 1 - part, after, rating if played_s >= SETTLING_S else math.nan)
        )
        stalled = part == 1 or after > 0
    return as_records(RatedInterval, steps)


def estimate_picture_scores(
    sessions: Sequence[Records], distortions: Sequence[Floats]
) -> list[Floats]:
    """Picture scores for sessions that lack metadata, from their own ratings away from stalls.

    They lie on one straight line in the distortion, so they are constant if it is.
    """
    calm = np.concatenate([_mask_far_from_stalls(steps) for steps in sessions])
    ratings = np.concatenate(sessions)["rating"]
    rated = ~np.isnan(ratings)
    chosen = calm & rated if (calm & rated).any() else rated
    known, mean = np.concatenate(distortions)[chosen], ratings[chosen].mean()
    slope = np.polyfit(known, ratings[chosen], 1)[0] if np.ptp(known) > 1e-6 else 0.0
    return [np.clip(mean + slope * (one - known.mean()), 1.0, 5.0) for one in distortions]


def _mask_far_from_stalls(steps: Records) -> NDArray[np.bool_]:
    recent = np.convolve(steps["media_s"] < 1, np.ones(_STALL_MEMORY_S))[: len(steps)]
    calm: NDArray[np.bool_] = recent == 0
    return calm
