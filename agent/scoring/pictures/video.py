"""What the kinds of video share: their streams as the kernel's layers, and how they are viewed."""

from math import nan

from msgspec.structs import astuple, replace

from vrqoe.collectors.sample import Format, Stream
from vrqoe.models.coefficients import displays
from vrqoe.models.common import COVERAGE
from vrqoe.models.equations import qstar
from vrqoe.models.live.engine import Engine, Window
from vrqoe.models.live.state import NO_PICTURE

from ...catalogue import Content, pixels_of
from ..codecs import audio_codec, video_codec
from ..timing import Spent
from .picture import DEFAULT_CODEC, DEFAULT_FPS, Clues, Facts, Picture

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

    kind = NO_PICTURE  # the kernel's name for it
    features: qstar.Features | None = None  # of what is in view

    def begin(self, clues: Clues, usual: Format) -> None:
        setting, known = clues.setting, clues.known
        self.setting, self._dropped_fps, self.flags = setting, clues.dropped_fps, []
        self.format = setting.format or usual
        self.coverage = coverage = COVERAGE[self.format]
        self.scale, self.model = ("sphere", known.base) if coverage else ("flat", "p1203")
        self._layers: list[tuple[float, ...]] = []

        sound, sound_kbps = 0, nan
        if setting.audio and not coverage:
            sound, rated = audio_codec(setting.audio.codec)
            sound_kbps = setting.audio.bitrate_kbps
            if not rated:
                self.flags.append("extrapolated")
        alphas, features = known.usual_alphas, self.features
        if features is None and setting.entry and setting.entry.features:
            features = setting.entry.features.for_model()
        if features is not None:
            alphas = qstar.sensitivities(known.qstar, features)
        screen = None
        if setting.display and not (screen := known.screen_named(setting.display)):
            self.flags.append("display_assumed")
        usual_screen = displays.IMMERSIVE_DEFAULT if coverage else displays.FLAT_DEFAULT
        self._viewing = (sound, sound_kbps, *alphas, *(screen or known.screen or usual_screen))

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
        delay_s = nan if self.setting.delay_s is None else self.setting.delay_s
        engine.put_scene(self.kind, len(self._layers), self.coverage, delay_s)
        engine.put_viewing(*self._viewing)
        engine.advance_video(window)

    def facts_of(self, kbps: float | None, resolution: str, fps: float | None) -> Facts:
        shown_fps = max((fps or self.setting.fps or DEFAULT_FPS) - self._dropped_fps, 0.0)
        return Facts(kbps or None, resolution, shown_fps, self.setting.delay_s)
