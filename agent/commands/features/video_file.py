"""A video file as a player shows it: its size, rate and bitrate, and its upright frames."""

import contextlib
import logging
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, Self

import av
import numpy as np
from av.container import InputContainer
from av.video.reformatter import ColorRange, Colorspace
from numpy.typing import NDArray

from vrqoe.collectors.errors import InputError
from vrqoe.collectors.players import codec_names
from vrqoe.models.common import Floats
from vrqoe.models.equations import qstar

from ...progress import progress_bar

log = logging.getLogger(__name__)

_ADVICE = "Give a video that ffmpeg can play; wrap raw YUV as .y4m"


class LumaFormat(NamedTuple):
    """The bit depth, range and colour matrix of luma samples."""

    bits: int = 8  # or 10
    full_range: bool = False
    bt709: bool = False  # the weights by which RGB becomes luma; else BT.601's


VIDEO_RANGE = LumaFormat()


class FrameOrientation(NamedTuple):
    """The flips and rotation that show a stored frame upright. PyAV does not apply them."""

    transposed: bool = False
    down: int = 1  # -1 reverses the rows
    across: int = 1

    @classmethod
    def from_frame(cls, frame: av.VideoFrame) -> Self:
        """The display matrix shows the point (x, y) at (ax + cy, bx + dy)."""
        matrix = frame.side_data.get("DISPLAYMATRIX")
        if matrix is None:
            return cls()
        a, b, _, c, d = struct.unpack_from("5i", bytes(matrix))
        if (a or d) and (b or c):
            log.warning("a video is shown at a slant; measuring it at the nearest right angle")
        transposed = abs(b) > abs(a)
        down, across = (b, c) if transposed else (d, a)
        return cls(transposed, -1 if down < 0 else 1, -1 if across < 0 else 1)


class VideoFile:
    """A video, measured from every packet, since its header may be absent or wrong."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._open_stream() as (container, stream):
            stated_fps = float(stream.guessed_rate or qstar.FULL_FPS)
            self.codec = (
                codec_names.video_codec_family(stream.codec_context.name)
                or stream.codec_context.name
            )
            first, stamps, size = None, [], 0
            for packet in container.demux(stream):
                if first is None:
                    first = next(iter(_decode_packet(stream, packet) or ()), None)
                if packet.size and not packet.is_discard:
                    stamps.append(packet.dts if packet.pts is None else packet.pts)
                    size += packet.size
            if first is None or not stamps:
                raise InputError(f"{path}: no frame of it can be decoded. {_ADVICE}")
            self.times_s = _frame_times_s(stamps, float(stream.time_base or 0), stated_fps)
        self.fps = _mean_fps(self.times_s, stated_fps)
        self.is_steady = bool((np.abs(np.diff(self.times_s) * self.fps - 1) < 0.25).all())
        self.duration_s = len(stamps) / self.fps
        self.bitrate_kbps = size * 8 / 1000 / self.duration_s
        self.levels = LumaFormat(
            8 if max(component.bits for component in first.format.components) <= 8 else 10,
            first.color_range == ColorRange.JPEG and not first.format.is_rgb,
            first.colorspace == Colorspace.ITU709,
        )
        self.orientation = FrameOrientation.from_frame(first)
        self.width, self.height = self._oriented_size(first.width, first.height)

    def frames(self) -> Iterator[av.VideoFrame]:
        damaged = decoded = trimmed = 0
        with (
            self._open_stream() as (container, stream),
            progress_bar(self.path.name, len(self.times_s), "frame") as bar,
        ):
            stream.thread_type = "AUTO"
            for packet in container.demux(stream):
                trimmed += packet.is_discard
                frames = _decode_packet(stream, packet)
                if frames is None:
                    damaged += 1
                    continue
                yield from frames
                decoded += len(frames)
                bar.update(len(frames))
            cut_short = decoded + trimmed < 0.9 * stream.frames
        if damaged or cut_short:
            log.warning(
                "%s is damaged or cut short; measured the %d frames that decode", self.path, decoded
            )

    def luma_plane(
        self, frame: av.VideoFrame, width: int, height: int, levels: LumaFormat = VIDEO_RANGE
    ) -> NDArray[Any]:
        """Return the upright luma plane at this size and in this format."""
        width, height = self._oriented_size(width, height)
        plane = frame.reformat(
            width,
            height,
            "yuv420p" if levels.bits == 8 else "yuv420p10le",
            interpolation="BICUBIC",
            src_color_range=ColorRange(frame.color_range),
            dst_color_range=ColorRange.JPEG if levels.full_range else ColorRange.MPEG,
            dst_colorspace=Colorspace.ITU709 if levels.bt709 and frame.format.is_rgb else None,
        ).planes[0]
        padded = np.frombuffer(bytes(plane), np.uint8 if levels.bits == 8 else "<u2").reshape(
            height, -1
        )
        stored = padded[:, :width]
        shown = stored.T if self.orientation.transposed else stored
        return np.array(shown[:: self.orientation.down, :: self.orientation.across], order="C")

    def _oriented_size(self, width: int, height: int) -> tuple[int, int]:
        return (height, width) if self.orientation.transposed else (width, height)

    @contextlib.contextmanager
    def _open_stream(self) -> Iterator[tuple[InputContainer, av.VideoStream]]:
        self.path.stat()  # a name that is no file must not be taken for a URL
        try:
            with av.open(str(self.path.resolve()), metadata_errors="replace") as container:
                assert isinstance(container, InputContainer)
                if not container.streams.video:
                    raise InputError(f"{self.path}: it holds no video. {_ADVICE}")
                yield container, container.streams.video[0]
        except av.FFmpegError as error:
            fault = f"cannot read it as video ({error.strerror})"
            raise InputError(f"{self.path}: {fault}. {_ADVICE}") from None


def _decode_packet(stream: av.VideoStream, packet: "av.Packet[Any]") -> list[av.VideoFrame] | None:
    """Return the packet's frames, or None if it is damaged."""
    try:
        return stream.decode(packet)
    except av.InvalidDataError:
        return None


def _frame_times_s(stamps: list[int | None], tick_s: float, stated_fps: float) -> Floats:
    """When each frame is shown, from the first. A bare stream has no clock."""
    if not tick_s or None in stamps or len(set(stamps)) < len(stamps) / 2:
        return np.arange(len(stamps), dtype=np.float64) / stated_fps
    ticks = np.sort(np.array(stamps, np.float64))
    times_s: Floats = (ticks - ticks[0]) * tick_s
    return times_s


def _mean_fps(times_s: Floats, stated_fps: float) -> float:
    """Prefer the stated rate where the times agree, since Matroska rounds them."""
    intervals = len(times_s) - 1
    if not times_s[-1] or abs(times_s[-1] - intervals / stated_fps) < 0.002:
        return stated_fps
    return float(intervals / times_s[-1])
