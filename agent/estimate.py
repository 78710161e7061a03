"""`Estimate` and `Summary`, which the agent publishes. Fields are added, never changed."""

from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple, TypeAlias

from msgspec import Meta, Struct

from vrqoe.collectors.sample import Device, Format, Ratio, Sample, State, UncertaintyFlag
from vrqoe.models.outputs import CAUSES as CAUSES
from vrqoe.models.outputs import Loss as Loss

VERSION = 1

Mos: TypeAlias = Annotated[float, Meta(ge=1, le=5)]
Amount: TypeAlias = Annotated[float, Meta(ge=0)]
Count: TypeAlias = Annotated[int, Meta(ge=0)]

if TYPE_CHECKING:
    Cause: TypeAlias = str
else:
    Cause = Literal[tuple(CAUSES)]
# This list cannot grow: a released reader refuses an estimate with a flag that it does not know.
Flag: TypeAlias = (
    UncertaintyFlag
    | Literal[
        "extrapolated", "display_assumed", "distance_assumed", "quality_unknown", "picture_assumed"
    ]
)
Stage: TypeAlias = Literal["render", "encode", "network", "decode"]
Ending: TypeAlias = Literal["ended", "idle", "restarted", "stopped"]


class Playout(Struct, omit_defaults=True, gc=False):
    """PERCEIVE's measures of tiled playback over the window. Lists go by zone, centre first."""

    zone_mbps: tuple[Amount | None, Amount | None, Amount | None]
    zone_switches: tuple[Amount | None, Amount | None, Amount | None]
    stall_s: Amount | None
    startup_s: Amount | None
    perceive: float | None
    extrapolated: bool = False  # the network is outside what the trees were trained on


class Estimate(Struct, omit_defaults=True, gc=False):
    """The quality of a session after one more sample."""

    v: int
    host: str
    player: str
    session: str
    seq: Count
    ts: float
    state: State
    format: Format
    mos: Mos | None
    video_mos: Mos | None
    session_mos: Mos | None
    model: str | None
    loss: Loss | None
    scores: dict[str, float]
    stall_count: Count
    stall_s: Amount
    startup_s: Amount
    played_s: Amount
    flags: tuple[Flag, ...]
    # Left out of JSON where they do not apply.
    frozen_s: Amount | None = None
    decode_load: Amount | None = None
    download_load: Amount | None = None
    observed: Playout | None = None
    predicted: Playout | None = None
    mos_error: Amount | None = None  # half the width of the 90% band
    content: str | None = None
    waiting_s: Amount | None = None  # how long the player has been starting or seeking
    latency_ms: Amount | None = None
    stages_ms: dict[Stage, Amount] | None = None
    fps: Amount | None = None  # frames shown in this sample's interval, frozen time included
    refresh_hz: Amount | None = None  # the frame rate that was wanted
    missed_ratio: Ratio | None = None  # the share of those frames that was not shown
    buffer_s: Amount | None = None
    device: Device | None = None
    name: str | None = None  # what people call this player
    coefficients: tuple[str, ...] | None = None  # the user's own coefficient files, by name
    native: bool = False  # the headset renders the picture itself
    disconnected: bool = False  # the source has lost the headset


class Summary(Estimate, kw_only=True):
    """A session's last estimate, with its statistics."""

    reason: Ending
    started_ts: float
    samples: Count
    min_mos: Mos | None
    max_mos: Mos | None
    stall_ratio: Annotated[float, Meta(ge=0, le=1)] | None
    alerts: Count
    labels: dict[str, str] | None = None
    mean_loss: Loss | None = None  # over the time watched
    contents: tuple[str, ...] | None = None  # every title played, if there were several


class ExportedField(NamedTuple):
    """A figure of an estimate that /metrics and the page pass on as it is."""

    path: str  # a field of `Estimate`, or `FIELD.PART`
    metric: str  # the gauge's name, after `vrqoe_`
    description: str
    title: str = ""  # on the page, which does not list a figure that has none
    unit: str = ""  # "%" for a ratio; a field that is true or false has none

    def value_in(self, estimate: Estimate) -> float | None:
        field, _, part = self.path.partition(".")
        value: float | None = getattr(estimate, field)
        return getattr(value, part, None) if part else value


# fmt: off
EXPORTED_FIELDS = tuple(ExportedField(*row) for row in (
    ("mos", "mos", "Rolling MOS, 1 to 5."),
    ("mos_error", "mos_error", "Half the width of the 90% band about the MOS."),
    ("video_mos", "video_mos", "MOS of the picture now."),
    ("session_mos", "session_mos", "How the session so far will be remembered, 1 to 5."),
    ("startup_s", "startup_seconds", "Start-up time."),
    ("decode_load", "decode_load_ratio",
        "Seconds of decoding for each second of media. Above 1 the decoder cannot keep up."),
    ("download_load", "download_load_ratio",
        "Seconds of download for each second of media. Above 1 the network cannot keep up."),
    ("fps", "fps", "Frames shown in each second.", "Frames shown", "fps"),
    ("refresh_hz", "refresh_hz", "The frame rate that is wanted.", "Frames wanted", "Hz"),
    ("missed_ratio", "missed_frames_ratio", "The share of frames missed.", "Frames missed", "%"),
    ("buffer_s", "buffer_seconds", "Media in the player's buffer.", "Buffer", "s"),
    ("device.battery_ratio", "battery_ratio", "The battery's charge, 0 to 1.", "Battery", "%"),
    ("device.charging", "charging", "1 while the battery charges.", "Charging"),
    ("device.temperature_c", "temperature_celsius", "The device's heat.", "Temperature", "°C"),
    ("device.throttled", "throttled", "1 while heat slows the device down.", "Slowed by heat"),
    ("device.worn", "worn", "1 while the headset is worn.", "Worn"),
))
# fmt: on

# An exported field with the same name in `Sample` is copied from there. `fps` is the exception:
# in a sample it is the content's rate, and scoring works out what was shown.
_COPIED_FIELDS = {field.path.partition(".")[0] for field in EXPORTED_FIELDS} - {"fps"}
_COPIED_FIELDS &= set(Sample.__struct_fields__)


def copy_sample_fields(sample: Sample, estimate: Estimate, previous: Estimate | None) -> None:
    """Fill in the fields that only pass through. A device's state holds until it is given again."""
    for name in _COPIED_FIELDS:
        if (value := getattr(sample, name)) is not None:
            setattr(estimate, name, value)
    if estimate.device is None and previous is not None:
        estimate.device = previous.device


def largest_loss(loss: Loss, before: Loss | None = None) -> Cause:
    """The cause that costs most, or that has grown most since `before`."""
    return max(CAUSES, key=lambda cause: getattr(loss, cause) - getattr(before, cause, 0.0))


def is_failed_start(summary: Summary) -> bool:
    """Return whether the player tried to start and never played. A stopped agent is no failure."""
    gave_up = summary.startup_s > 0 and summary.reason != "stopped"
    return not summary.played_s and (gave_up or summary.alerts > 0)
