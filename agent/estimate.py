"""What the agent says: estimates and summaries. Fields are added, never changed."""

from typing import TYPE_CHECKING, Annotated, Literal, TypeAlias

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


def largest_loss(loss: Loss, before: Loss | None = None) -> Cause:
    """The cause that costs most, or that has grown most since `before`."""
    return max(CAUSES, key=lambda cause: getattr(loss, cause) - getattr(before, cause, 0.0))
