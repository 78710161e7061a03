"""What the kinds of video share: their streams as the kernel's layers, and how they are viewed."""

from math import nan
from typing import Self

from msgspec.structs import astuple, replace

from vrqoe.collectors.sample import Sample, Stream
from vrqoe.models.live.engine import Engine, Window
from vrqoe.models.live.state import NO_PICTURE

from ...catalogue import Content, pixels_of
from ..codecs import video_codec
from ..timing import Spent
from .picture import Facts, Picture
from .setting import DEFAULT_CODEC, DEFAULT_FPS, Setting

SLOWEST_FPS = 0.01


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


class Video(Picture):
    """A kind calls `begin`, and `add_layer` for each stream that can be scored."""

    def begin(self, sample: Sample, setting: Setting, spent: Spent, last: Self | None) -> None:
        self.setting, self.flags, self._dropped_fps = setting, setting.flags[:], spent.dropped_fps
        self.format, self.coverage, self.viewing = setting.format, setting.coverage, setting.viewing
        self.kind = NO_PICTURE  # the kernel's name for it
        if setting.coverage:
            self.scale, self.model = "sphere", setting.known.base
        else:
            self.scale, self.model = "flat", "p1203"
        self._told_delay_s: float | None = last._told_delay_s if last else sample.delay_s
        self.delay_s = self._told_delay_s if sample.delay_s is None else sample.delay_s
        self._layers: list[tuple[float, ...]] = []

    def completed(self, stream: Stream) -> Stream:
        """With what its rung adds; failing that, with a usual size."""
        if self.setting.entry is not None:
            stream = self._from_ladder(stream, self.setting.entry)
        if not stream.width:
            self.flags.append("resolution_assumed")
            stream = self._from_ladder(stream, _USUAL_SPHERE if self.coverage else _USUAL_FLAT)
        return stream

    def _from_ladder(self, stream: Stream, content: Content) -> Stream:
        rung, setting = content.rung(stream.bitrate_kbps, pixels_of(stream) or None), self.setting
        if rung is None:
            return stream
        rung = replace(rung, codec=setting.codec or rung.codec, fps=setting.fps or rung.fps)
        pairs = zip(astuple(stream), astuple(rung), strict=True)
        return Stream(*(known if own is None else own for own, known in pairs))

    def add_layer(self, stream: Stream, share: float, full_width: float) -> None:
        """In the order of `state.Layer`."""
        codec, rated = video_codec(stream.codec or self.setting.codec or DEFAULT_CODEC)
        if not rated or self.format == "volumetric":  # which was rendered to video upstream
            self.flags.append("extrapolated")
        fps = (stream.fps or self.setting.fps or DEFAULT_FPS) - self._dropped_fps
        layer = (
            codec,
            stream.bitrate_kbps or nan,
            stream.width or 1,
            stream.height or 1,
            fps if fps > SLOWEST_FPS else SLOWEST_FPS,
            share,
            full_width,
            nan if stream.qp is None else stream.qp,
            nan if stream.psnr is None else stream.psnr,
            nan if stream.ssim is None else stream.ssim,
            nan if stream.vif is None else stream.vif,
            nan if stream.vmaf is None else stream.vmaf,
        )
        self._layers.append(layer)

    def advance(self, engine: Engine, window: Window, spent: Spent) -> None:
        for index, layer in enumerate(self._layers):
            engine.put_layer[index](*layer)
        delay_s = nan if self.delay_s is None else self.delay_s
        engine.put_scene(self.kind, len(self._layers), self.coverage, delay_s)
        if self.viewing is not engine.viewing:
            engine.put_viewing(self.viewing)
        engine.advance_video(window)

    def facts_of(self, kbps: float | None, resolution: str, fps: float | None) -> Facts:
        shown_fps = max((fps or self.setting.fps or DEFAULT_FPS) - self._dropped_fps, 0.0)
        return Facts(kbps or None, resolution, shown_fps, self.delay_s)
