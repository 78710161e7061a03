"""What the kinds of video share: their streams as the kernel's layers, and how they are viewed."""

from math import nan
from operator import attrgetter

from msgspec.structs import astuple, replace

from vrqoe.collectors.sample import Stream
from vrqoe.models.live.engine import Engine, Window

from ...catalogue import Content, is_same_encoding, pixels_of
from ...estimate import Flag
from .picture import Facts, Picture
from .setting import DEFAULT_FPS, Setting, layer_codec

_measures_of = attrgetter("qp", "psnr", "ssim", "vif", "vmaf", "vmaf_upscaled", "psnr_upscaled")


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
    """To advance, a kind calls `put_layer` for each stream, and then `play`."""

    is_video = True

    dropped_fps: float

    def put_layer(
        self, engine: Engine, index: int, stream: Stream, share: float, full_width: float
    ) -> None:
        engine.put_layer[index](
            layer_codec(stream.codec) if stream.codec else self.setting.layer_codec,
            stream.bitrate_kbps,
            (stream.width or 1) * (stream.height or 1),
            stream.fps or self.setting.fps or DEFAULT_FPS,
            share,
            full_width,
        )
        if not (
            stream.qp is None
            and stream.psnr is None
            and stream.ssim is None
            and stream.vif is None
            and stream.vmaf is None
            and stream.vmaf_upscaled is None
            and stream.psnr_upscaled is None
        ):
            known = (nan if figure is None else figure for figure in _measures_of(stream))
            engine.put_measures[index](True, *known)

    def play(
        self,
        engine: Engine,
        window: Window,
        kind: int,
        layers: int,
        delay_s: float | None,
        viewing: tuple[float, ...] | None = None,
    ) -> None:
        setting = self.setting
        delay_s = nan if delay_s is None else delay_s
        unrated = setting.format == "volumetric"  # it was rendered to video upstream
        engine.put_scene(kind, layers, setting.coverage, delay_s, self.dropped_fps, unrated)
        if viewing or setting.viewing is not engine.viewing:
            engine.put_viewing(viewing or setting.viewing)
        engine.advance_video(window)

    def facts_of(self, seen: Stream, kbps: float | None, resolution: str) -> Facts:
        fps = max((seen.fps or self.setting.fps or DEFAULT_FPS) - self.dropped_fps, 0.0)
        vmaf, psnr = seen.vmaf_upscaled, seen.psnr_upscaled
        return Facts(kbps or None, resolution, fps, qp=seen.qp, vmaf=vmaf, psnr=psnr)


def completed(setting: Setting, *given: Stream) -> tuple[list[Stream], tuple[Flag, ...]]:
    """Each stream with what its rung adds, or else with a usual size; and the picture's flags."""
    streams, flags = [], setting.flags
    for own in given:
        stream = _from_ladder(own, setting, setting.entry) if setting.entry else own
        if not stream.width:
            flags += ("resolution_assumed",)
            stream = _from_ladder(
                stream, setting, _USUAL_SPHERE if setting.coverage else _USUAL_FLAT
            )
        if not stream.bitrate_kbps:
            flags += ("quality_unknown",)
        streams.append(stream)
    return streams, flags


def _from_ladder(stream: Stream, setting: Setting, content: Content) -> Stream:
    rung = content.rung(
        stream.bitrate_kbps, pixels_of(stream) or None, stream.codec or setting.codec
    )
    return with_rung(stream, rung, setting, stream.bitrate_kbps) if rung else stream


def with_rung(stream: Stream, rung: Stream, setting: Setting, kbps: float | None) -> Stream:
    """What the stream or its sample says wins over the rung. `kbps` is of the whole picture."""
    if not (setting.known.by_papers or is_same_encoding(rung, kbps, stream.codec or setting.codec)):
        rung = replace(rung, qp=None, vmaf_upscaled=None, psnr_upscaled=None)
    rung = replace(rung, codec=setting.codec or rung.codec, fps=setting.fps or rung.fps)
    pairs = zip(astuple(stream), astuple(rung), strict=True)
    return Stream(*(known if own is None else own for own, known in pairs))
