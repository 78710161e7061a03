"""`Estimate` and `Summary`, which the agent publishes. Fields are added, never changed."""

from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple, TypeAlias

from msgspec import Meta, Struct

from vrqoe.collectors.sample import Format, SourceFlag, State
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
Flag: TypeAlias = (
    SourceFlag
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


class ExportedField(NamedTuple):
    """A number in an estimate that the exporters pass on as it is."""

    path: str
    metric: str  # the gauge's name, after `vrqoe_`
    description: str

    def metric_value(self, estimate: Estimate) -> float | None:
        value: float | None = getattr(estimate, self.path)
        return value


_LOAD = "Seconds of {} for each second of media. Above 1 the {} cannot keep up."
EXPORTED_FIELDS = (
    ExportedField("mos", "mos", "Rolling MOS, 1 to 5."),
    ExportedField("mos_error", "mos_error", "Half the width of the 90% band about the MOS."),
    ExportedField("video_mos", "video_mos", "MOS of the picture now."),
    ExportedField(
        "session_mos", "session_mos", "How the session so far will be remembered, 1 to 5."
    ),
    ExportedField("startup_s", "startup_seconds", "Start-up time."),
    ExportedField("decode_load", "decode_load_ratio", _LOAD.format("decoding", "decoder")),
    ExportedField("download_load", "download_load_ratio", _LOAD.format("download", "network")),
)


def largest_loss(loss: Loss, before: Loss | None = None) -> Cause:
    """The cause that costs most, or that has grown most since `before`."""
    return max(CAUSES, key=lambda cause: getattr(loss, cause) - getattr(before, cause, 0.0))
