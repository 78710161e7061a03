"""Pairs of luma frames from a video file, at the scale and rate of Q-STAR+'s tests."""

import logging
import math
from collections.abc import Iterator
from pathlib import Path

import av
import numpy as np
from av.container import InputContainer
from av.video.reformatter import ColorRange

from vrqoe.collectors.errors import InputError
from vrqoe.models.common import COVERAGE
from vrqoe.models.equations import qstar
from vrqoe.models.measuring.features import Luma

from ...progress import progress

log = logging.getLogger(__name__)

_ADVICE = "Give a video that ffmpeg can play; wrap raw YUV as .y4m"


def frame_pairs(path: Path, form: str | None, every: int) -> Iterator[tuple[Luma, Luma]]:
    """Every `every`th frame with the one about 1/30 s after it. `form` is a sample's `format`."""
    path.stat()  # a name that is no file must not be taken for a URL
    try:
        with av.open(str(path.resolve()), metadata_errors="replace") as container:
            assert isinstance(container, InputContainer)
            if not container.streams.video:
                raise InputError(f"{path}: it holds no video. {_ADVICE}")
            rate = float(container.streams.video[0].guessed_rate or qstar.FULL_FPS)
            gap = max(1, round(rate / qstar.FULL_FPS))
            waiting: dict[int, Luma] = {}
            size = None
            for index, frame in enumerate(_frames(path, container, rate)):
                size = size or _measured_size(frame.width, frame.height, form)
                if index - gap in waiting:
                    yield waiting.pop(index - gap), _luma(frame, *size)
                if index % every == 0:
                    waiting[index] = _luma(frame, *size)
            if size is None:
                raise InputError(f"{path}: no frame of it can be decoded. {_ADVICE}")
    except av.FFmpegError as error:
        raise InputError(f"{path}: cannot read it as video ({error.strerror}). {_ADVICE}") from None


def _frames(path: Path, container: InputContainer, rate: float) -> Iterator[av.VideoFrame]:
    stream = container.streams.video[0]
    stream.thread_type = "AUTO"
    expected = stream.frames or round((container.duration or 0) / av.time_base * rate)
    damaged = decoded = 0
    with progress(path.name, expected or None, "frame") as bar:
        for packet in container.demux(stream):
            try:
                frames = stream.decode(packet)
            except av.InvalidDataError:
                damaged += 1
                continue
            yield from frames
            decoded += len(frames)
            bar.update(len(frames))
    if decoded and (damaged or decoded < 0.9 * stream.frames):
        log.warning("%s is damaged or cut short; measured the %d frames that decode", path, decoded)


def _measured_size(width: int, height: int, form: str | None) -> tuple[int, int]:
    """Shrink to the paper's pixel count, since every feature depends on the scale."""
    coverage = COVERAGE.get(form or ("360" if width == 2 * height else "flat"))
    pixels = coverage * qstar.SPHERE_PIXELS if coverage else qstar.VIEWPORT_PIXELS
    scale = min(1.0, math.sqrt(pixels / (width * height)))
    return max(1, round(width * scale)), max(1, round(height * scale))


def _luma(frame: av.VideoFrame, width: int, height: int) -> Luma:
    """8 bits in video range, whatever the file's depth and range."""
    planar = frame.reformat(
        width,
        height,
        "yuv444p",
        interpolation="BICUBIC",
        src_color_range=ColorRange(frame.color_range),
        dst_color_range=ColorRange.MPEG,
    )
    return np.array(planar.to_ndarray()[0], np.uint8)
