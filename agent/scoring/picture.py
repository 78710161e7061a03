"""Hand a sample of video to the kernel: streams and tiles as layers, and how they are viewed."""

import functools
import logging
from math import nan, sqrt

from vrqoe.collectors.errors import suggestion
from vrqoe.collectors.sample import Display, Format, Sample, Size, Stream
from vrqoe.models.coefficients import Coefficients, displays
from vrqoe.models.coefficients.displays import Screen
from vrqoe.models.common import COVERAGE
from vrqoe.models.equations import qstar
from vrqoe.models.live.engine import Engine, Window
from vrqoe.models.live.state import HIGH_LOW, NO_PICTURE, TILES, VIDEO

from ..catalogue import Content
from ..estimate import Flag
from .codecs import audio_codec, video_codec
from .grid import Gridded

log = logging.getLogger(__name__)

DEFAULT_CODEC, DEFAULT_FPS = "h264", 30.0
DEFAULT_SPHERE = Size(7680, 3840)
SLOWEST_FPS = 0.01

_UNMEASURED = Stream()
_REPORTED_DISPLAYS = 100

_preset = functools.lru_cache(maxsize=256)(displays.preset)


def screen_of(display: str | Display) -> Screen | None:
    if isinstance(display, str):
        return _preset(display)
    if display.fov_deg is not None:
        return Screen(display.width, display.height, display.fov_deg, headset=True)
    assert display.distance_heights is not None  # Display requires one or the other
    return displays.at_distance(
        display.width, display.height, display.distance_heights, display.handheld
    )


class PictureLoader:
    """Fills the engine's inputs, and adds to `flags` what it had to assume."""

    def __init__(
        self, engine: Engine, coefficients: Coefficients, screen: Screen | None, flags: set[Flag]
    ) -> None:
        self._engine, self._screen, self._flags = engine, screen, flags
        self._content_model = coefficients.get(qstar.Coefficients)
        self._usual_alphas = qstar.sensitivities(self._content_model, None)
        self._usual_viewing_of: float | None = None  # the coverage, while the engine holds that
        self._unknown_displays: set[str] = set()

    def load(self, sample: Sample, form: Format, content: Content | None, window: Window) -> int:
        """Return the kind of picture, a constant of `state`."""
        coverage = COVERAGE[form]
        whole = coverage or 1.0
        dropped_fps = sample.dropped_frames or 0
        video, high, low = sample.video, sample.high, sample.low
        kind, layers = NO_PICTURE, 0
        if high and low and high.bitrate_kbps and low.bitrate_kbps:
            sphere = sample.sphere or DEFAULT_SPHERE
            cut = (high.width or 1) * (high.height or 1) / (sphere.width * sphere.height)
            self._put(0, sample, high, dropped_fps, cut * whole if cut < 1 else whole, sphere.width)
            self._put(1, sample, low, dropped_fps, whole, low.width or 1)
            kind, layers = HIGH_LOW, 2
        elif video and video.bitrate_kbps:
            self._put(0, sample, video, dropped_fps, whole, video.width or 1)
            kind, layers = VIDEO, 1
        elif isinstance(sample, Gridded):
            self._put_levels(sample, content, dropped_fps, whole, window)
            kind, layers = TILES, len(sample.levels)
        elif video or high:
            self._flags.add("quality_unknown")

        delay_s = nan if sample.delay_s is None else sample.delay_s
        self._engine.put_scene(kind, layers, coverage, delay_s)
        if sample.audio or sample.display or content or coverage != self._usual_viewing_of:
            self._put_viewing(sample, content, coverage)
        return kind

    def _put(
        self,
        index: int,
        sample: Sample,
        stream: Stream,
        dropped_fps: float,
        share: float,
        full_width: float,
    ) -> None:
        codec, known = video_codec(stream.codec or sample.codec or DEFAULT_CODEC)
        if not known:
            self._flags.add("extrapolated")
        fps = (stream.fps or sample.fps or DEFAULT_FPS) - dropped_fps
        self._engine.put_layer[index](
            codec,
            stream.bitrate_kbps,
            stream.width,
            stream.height,
            fps if fps > SLOWEST_FPS else SLOWEST_FPS,
            share,
            full_width,
            nan if stream.qp is None else stream.qp,
            nan if stream.psnr is None else stream.psnr,
            nan if stream.ssim is None else stream.ssim,
            nan if stream.vif is None else stream.vif,
            nan if stream.vmaf is None else stream.vmaf,
        )

    def _put_levels(
        self,
        sample: Gridded,
        content: Content | None,
        dropped_fps: float,
        whole: float,
        window: Window,
    ) -> None:
        for index, level in enumerate(sample.levels):
            unzoned, one, two, three = level.in_zone
            tile, count, scale = level.first, unzoned + one + two + three, whole / level.share
            pixels = tile.width * tile.height * count * scale
            rung = (content and content.rung(level.kbps * scale, pixels)) or _UNMEASURED
            side_by_side = Stream(
                level.kbps,
                tile.width * count,
                tile.height,
                tile.codec or sample.codec or rung.codec,
                tile.fps or sample.fps or rung.fps,
                rung.qp if tile.qp is None else tile.qp,
                rung.psnr,
                rung.ssim,
                rung.vif,
                rung.vmaf,
            )
            full_width = rung.width or round(sqrt(2 * pixels)) or 1
            self._put(index, sample, side_by_side, dropped_fps, level.share, full_width)
            self._engine.put_placing[index](level.visible, one, two, three)
            if unzoned < count:
                window.track_zones()

    def _put_viewing(self, sample: Sample, content: Content | None, coverage: float) -> None:
        sound, sound_kbps = 0, nan
        if sample.audio and not coverage:
            (sound, known), sound_kbps = audio_codec(sample.audio.codec), sample.audio.bitrate_kbps
            if not known:
                self._flags.add("extrapolated")
        alphas = self._usual_alphas
        if content is not None:
            features = sample.features if isinstance(sample, Gridded) else None
            if features is None and content.features is not None:
                features = content.features.for_model()
            alphas = qstar.sensitivities(self._content_model, features)
        default = displays.IMMERSIVE_DEFAULT if coverage else displays.FLAT_DEFAULT
        screen = self._own_screen(sample.display) or self._screen or default
        self._engine.put_viewing(sound, sound_kbps, *alphas, *screen)
        self._usual_viewing_of = None if sample.audio or sample.display or content else coverage

    def _own_screen(self, display: str | Display | None) -> Screen | None:
        screen = None if display is None else screen_of(display)
        if screen is None and isinstance(display, str):
            self._flags.add("display_assumed")
            reported = self._unknown_displays
            if display not in reported and len(reported) < _REPORTED_DISPLAYS:
                reported.add(display)
                hint = suggestion(display, displays.PRESETS)
                log.warning("using the default for the unknown display %r%s", display, hint)
        return screen
