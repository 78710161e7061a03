"""Which frames to compare: a video's with its own for motion, and a rung's with its source's."""

import logging
import math
from collections import deque
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from vrqoe.models.common import COVERAGE
from vrqoe.models.equations import qstar
from vrqoe.models.measuring.features import Luma
from vrqoe.models.measuring.psnr import mean_squared_error

from .video_file import LumaFormat, VideoFile

log = logging.getLogger(__name__)

_Plane: TypeAlias = NDArray[Any]

_NEARBY_FRAMES = 4  # each way, whose median interval is the frame rate at a place
_SAME_RATE = 0.002  # 29.97 is often relabelled 30
_SEARCH_FRAMES, _MAX_SEARCH_S = 2, 0.3  # ffmpeg's -r keeps a frame up to two intervals old


def frame_pairs_for_motion(
    video: VideoFile, form: str | None, every: int
) -> Iterator[tuple[Luma, Luma]]:
    """Every `every`th frame with the one about 1/30 s after it. `form` is a sample's `format`."""
    size = _frame_size_for_features(video.width, video.height, form)
    waiting: dict[int, list[Luma]] = {}  # by the index of the later frame
    for index, frame in enumerate(video.frames()):
        if index in waiting or index % every == 0:
            luma = video.luma_plane(frame, *size)
            yield from ((earlier, luma) for earlier in waiting.pop(index, ()))
            if index % every == 0:
                waiting.setdefault(index + _frames_between_pair(video, index), []).append(luma)


def _frames_between_pair(video: VideoFile, index: int) -> int:
    """The frames in 1/30 s at this place, since the rate may vary."""
    nearby = video.times_s[max(0, index - _NEARBY_FRAMES) : index + _NEARBY_FRAMES + 1]
    interval_s = float(np.median(np.diff(nearby))) if len(nearby) > 1 else 0.0
    fps = 1 / interval_s if interval_s and not video.is_steady else video.fps
    return max(1, round(fps / qstar.FULL_FPS))


def _frame_size_for_features(width: int, height: int, form: str | None) -> tuple[int, int]:
    """Shrink to the paper's pixel count, since every feature depends on the scale."""
    coverage = COVERAGE.get(form or ("360" if width == 2 * height else "flat"))
    pixels = coverage * qstar.SPHERE_PIXELS if coverage else qstar.VIEWPORT_PIXELS
    scale = min(1.0, math.sqrt(pixels / (width * height)))
    return max(1, round(width * scale)), max(1, round(height * scale))


def pair_frames_with_source(
    rung: VideoFile, source: VideoFile, levels: LumaFormat
) -> Iterator[tuple[_Plane, _Plane]]:
    """Each frame of the rung, at the source's size, with the frame that it was made from."""
    slower_fps = min(rung.fps, source.fps)
    if abs(rung.duration_s - source.duration_s) > 3 / slower_fps + _SAME_RATE * source.duration_s:
        log.warning(
            "%s lasts %.1f s and %s %.1f s; comparing them from the start until the shorter ends",
            *(rung.path, rung.duration_s, source.path, source.duration_s),
        )
    size = source.width, source.height
    coded = (rung.luma_plane(frame, *size, levels) for frame in rung.frames())
    originals = (source.luma_plane(frame, *size, levels) for frame in source.frames())
    if math.isclose(rung.fps, source.fps, rel_tol=_SAME_RATE) and (
        len(rung.times_s) == len(source.times_s) or (rung.is_steady and source.is_steady)
    ):
        yield from zip(coded, originals, strict=False)
        return

    # Converters differ in which frames they keep, so take the likest of those near in time.
    search_s = min(_SEARCH_FRAMES / slower_fps, _MAX_SEARCH_S)
    coming = zip(source.times_s, originals, strict=False)
    near: deque[tuple[float, _Plane]] = deque()
    for time_s, frame in zip(rung.times_s, coded, strict=False):
        if time_s >= source.duration_s:
            return
        while (not near or near[-1][0] < time_s + search_s) and (later := next(coming, None)):
            near.append(later)
        while len(near) > 1 and near[1][0] <= time_s - search_s:
            near.popleft()
        errors = [mean_squared_error(frame[::4], original[::4]) for _, original in near]
        yield frame, near[errors.index(min(errors))][1]
