"""`Sample`: what a player reports of one interval. Fields are added, never changed."""

import re
from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct

from . import limits

State: TypeAlias = Literal["starting", "playing", "stalled", "seeking", "paused", "ended"]
Format: TypeAlias = Literal["flat", "360", "180", "volumetric", "remote"]
Stereo: TypeAlias = Literal["mono", "side_by_side", "top_bottom"]
UncertaintyFlag: TypeAlias = Literal[
    "stalls_unknown", "resolution_assumed", "simulated", "gap", "viewport_assumed"
]
SourceFlag: TypeAlias = Literal[
    UncertaintyFlag,
    "native",  # the headset renders the picture itself
    "disconnected",  # with `stalled`, the link is lost now; with `ended`, it went in mid-play
]

Name: TypeAlias = Annotated[str, Meta(min_length=1, max_length=limits.NAME_LENGTH)]
Kbps: TypeAlias = Annotated[float, Meta(ge=0.001, le=1e8)]
Pixels: TypeAlias = Annotated[int, Meta(ge=1, le=65536)]
Fps: TypeAlias = Annotated[float, Meta(ge=0.01, le=1000)]
Seconds: TypeAlias = Annotated[float, Meta(ge=0, le=limits.DURATION_S)]
Ratio: TypeAlias = Annotated[float, Meta(ge=0, le=1)]
Qp: TypeAlias = Annotated[float, Meta(ge=0, le=63)]
Quantiser: TypeAlias = Annotated[float, Meta(ge=0, le=255)]  # a QP, or AV1's or VP9's index
Decibels: TypeAlias = Annotated[float, Meta(ge=0, le=1000)]
Length: TypeAlias = Annotated[float, Meta(ge=1e-6, le=1e9)]
Milliseconds: TypeAlias = Annotated[float, Meta(ge=0, le=1e6)]
Vmaf: TypeAlias = Annotated[float, Meta(ge=0, le=100)]
Labels: TypeAlias = Annotated[
    dict[Name, Annotated[str, Meta(max_length=limits.NAME_LENGTH)]], Meta(max_length=limits.LABELS)
]
QualityLevel: TypeAlias = Annotated[int, Meta(ge=0, le=1000)]
MAX_FRAME_GAPS = 1000
# Whole intervals between frames, longer than 1.5 usual ones, that ended in this sample.
FrameGaps: TypeAlias = Annotated[list[Milliseconds], Meta(max_length=MAX_FRAME_GAPS)]

MAX_QP = 63
_HAS_QUANTISER_INDEX = re.compile(r"av0?1|vp0?[89]", re.IGNORECASE)
LATEST_TS = 1e11  # a larger number is not in seconds
_ROUNDING_S = 0.005


class SampleStructBase(Struct, omit_defaults=True, gc=False):
    """The base of a sample and its parts. They hold no cycles, so need no garbage collection."""


class Stream(SampleStructBase):
    """One video stream. The content's ladder fills in what is left out."""

    bitrate_kbps: Kbps | None = None
    width: Pixels | None = None
    height: Pixels | None = None
    codec: Name | None = None
    fps: Fps | None = None
    qp: Quantiser | None = None
    psnr: Decibels | None = None
    ssim: Ratio | None = None
    vif: Annotated[float, Meta(ge=0, le=2)] | None = None
    vmaf: Vmaf | None = None
    # Measured after scaling to the size of the source.
    vmaf_upscaled: Vmaf | None = None
    psnr_upscaled: Decibels | None = None


class Size(SampleStructBase):
    """The size of the whole picture that `high` is cut from."""

    width: Pixels
    height: Pixels


class Tile(SampleStructBase):
    """One tile of a grid."""

    bitrate_kbps: Kbps
    width: Pixels
    height: Pixels
    visible: Ratio | None = None
    zone: Annotated[int, Meta(ge=1, le=3)] | None = None
    share: Annotated[float, Meta(ge=1e-6, le=1)] | None = None
    qp: Quantiser | None = None
    index: Annotated[int, Meta(ge=0, lt=limits.TILES)] | None = None
    codec: Name | None = None
    fps: Fps | None = None
    level: QualityLevel | None = None  # of quality; higher is better


class Gof(SampleStructBase):
    """One group of point-cloud frames."""

    frames: Annotated[int, Meta(ge=1, le=100_000)]
    download_s: Seconds | None = None
    bytes: Annotated[float, Meta(ge=0, le=1e12)] | None = None
    decode_s: Seconds | None = None
    pcpsnr: Decibels | None = None
    level: QualityLevel | None = None
    diagonal: Length | None = None
    distances: Annotated[list[Length], Meta(max_length=limits.TILES)] | None = None
    qp: Qp | None = None  # of the attributes
    points: Annotated[float, Meta(ge=0, le=1e10)] | None = None  # in a frame
    geometry_qp: Qp | None = None
    frame_gaps_ms: FrameGaps | None = None


class Remote(SampleStructBase):
    """A picture that is rendered elsewhere, as the headset shows it."""

    bitrate_kbps: Kbps | None = None
    width: Pixels | None = None  # of both eyes together
    height: Pixels | None = None
    fps: Annotated[float, Meta(ge=0, le=1000)] | None = None  # frames shown, while not frozen
    refresh_hz: Fps | None = None
    latency_ms: Milliseconds | None = None  # motion to photon; the next four are parts of it
    render_ms: Milliseconds | None = None
    encode_ms: Milliseconds | None = None
    network_ms: Milliseconds | None = None
    decode_ms: Milliseconds | None = None
    frame_gaps_ms: FrameGaps | None = None
    game_fps: Annotated[float, Meta(ge=0, le=1000)] | None = None  # frames that the game made


class Device(SampleStructBase):
    """The state of the headset itself. What is left out is unknown."""

    battery_ratio: Ratio | None = None
    charging: bool | None = None
    temperature_c: Annotated[float, Meta(ge=-50, le=150)] | None = None
    throttled: bool | None = None  # the device says that it has slowed down for heat
    worn: bool | None = None


class Gaze(SampleStructBase):
    """Where the viewer looks. 0, 0 is the picture's centre; right and up are positive."""

    yaw_deg: Annotated[float, Meta(ge=-360, le=360)]
    pitch_deg: Annotated[float, Meta(ge=-90, le=90)]


class Display(SampleStructBase):
    """The area that video fills. A headset gives one eye's panel and `fov_deg`."""

    width: Pixels
    height: Pixels
    distance_heights: Annotated[float, Meta(ge=0.1, le=100)] | None = None
    fov_deg: Annotated[float, Meta(ge=1, le=360)] | None = None
    handheld: bool = False

    def __post_init__(self) -> None:
        if (self.distance_heights is None) == (self.fov_deg is None):
            raise ValueError("give `distance_heights` for a screen, or `fov_deg` for a headset")


class Audio(SampleStructBase):
    """The sound track."""

    bitrate_kbps: Kbps
    codec: Name = "aac"


class Network(SampleStructBase):
    """The link to the server."""

    throughput_kbps: Annotated[float, Meta(ge=0, le=1e9)] | None = None
    delay_ms: Milliseconds | None = None
    loss_ratio: Ratio | None = None


class Sample(SampleStructBase):
    """What a player reports of one interval, usually a second."""

    player: Name = "default"
    session: Name | None = None
    seq: Annotated[int, Meta(ge=0, le=2**63 - 1)] | None = None
    ts: Annotated[float, Meta(ge=0, le=LATEST_TS)] | None = None
    duration_s: Seconds = 1.0
    state: State = "playing"
    stall_s: Seconds | None = None
    format: Format | None = None
    content: Name | None = None
    codec: Name | None = None
    fps: Fps | None = None
    display: Name | Display | None = None
    audio: Audio | None = None
    network: Network | None = None
    buffer_s: Annotated[float, Meta(ge=0, le=1e6)] | None = None
    dropped_frames: Annotated[int, Meta(ge=0, le=10_000_000)] | None = None
    flags: Annotated[tuple[SourceFlag, ...], Meta(max_length=16)] = ()

    video: Stream | None = None
    high: Stream | None = None
    low: Stream | None = None
    delay_s: Seconds | None = None
    sphere: Size | None = None
    tiles: Annotated[list[Tile], Meta(max_length=limits.TILES)] | None = None
    gofs: Annotated[list[Gof], Meta(max_length=limits.GOFS)] | None = None

    v: Annotated[int, Meta(ge=1, le=1)] | None = None  # the format's version; recordings carry it

    stereo: Stereo | None = None
    remote: Remote | None = None
    gaze: Gaze | None = None
    labels: Labels | None = None
    aim: Gaze | None = None  # the centre of `high`
    device: Device | None = None

    def __post_init__(self) -> None:
        """Check what spans fields. Each message starts with the field to blame."""
        high, low, video = self.high, self.low, self.video
        if high or low:
            if video or self.tiles or self.gofs or self.remote:
                raise ValueError(f"high: {_ONE_PICTURE}")
            self._check_stream("high", high)
            self._check_stream("low", low)
        elif video:
            if self.tiles or self.gofs or self.remote:
                raise ValueError(f"video: {_ONE_PICTURE}")
            self._check_stream("video", video)
        elif self.tiles:
            if self.gofs or self.remote:
                raise ValueError(f"tiles: {_ONE_PICTURE}")
            for tile in self.tiles:
                if tile.qp and tile.qp > MAX_QP:
                    self._check_quantiser_index("tiles", tile.codec)
        elif self.gofs and self.remote:
            raise ValueError(f"gofs: {_ONE_PICTURE}")
        if self.stall_s and self.stall_s > self.duration_s + _ROUNDING_S and not self.gofs:
            raise ValueError(f"stall_s: longer than `duration_s`, which is {self.duration_s:g}")

    def _check_quantiser_index(self, name: str, codec: str | None) -> None:
        """Raise unless the codec has a quantiser index, or the catalogue may name one that has."""
        codec = codec or self.codec
        if not (_HAS_QUANTISER_INDEX.search(codec) if codec else self.content):
            raise ValueError(f"{name}.qp: expected at most {MAX_QP}, unless `codec` is av1 or vp9")

    def _check_stream(self, name: str, stream: Stream | None) -> None:
        """Raise if this stream leaves out what no ladder can fill in, or has an impossible QP."""
        if stream is None:
            raise ValueError(f"{name}: missing; `high` and `low` go together")
        if stream.bitrate_kbps is None and (self.content is None or stream.width is None):
            raise ValueError(f"{name}.bitrate_kbps: missing")
        if (stream.width is None) != (stream.height is None):
            side = "width" if stream.width is None else "height"
            raise ValueError(f"{name}.{side}: missing; give both sides or neither")
        if stream.qp and stream.qp > MAX_QP:
            self._check_quantiser_index(name, stream.codec)


_ONE_PICTURE = "a sample has one picture: `video`, `high` with `low`, `tiles`, `gofs` or `remote`"
