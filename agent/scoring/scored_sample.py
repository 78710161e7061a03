"""`ScoredSample`, the result of scoring that every consumer gets, and the time watched."""

from typing import TYPE_CHECKING

from msgspec import Struct

from vrqoe.collectors.sample import Sample
from vrqoe.models.outputs import perfect_picture_loss

from ..estimate import Cause, Estimate
from .timing import IntervalBreakdown

if TYPE_CHECKING:  # these import the models, which a reader of estimates does not need
    from vrqoe.models.live.state import InstantQuality

    from .pictures.picture import Picture, StreamStats
    from .pictures.viewing_context import Scale

_INSTANT_CAUSES = "resolution", "frame_rate", "viewport", "latency", "stalling", "decoding"


class ScoredSample(Struct, frozen=True, gc=False):
    """One sample with everything that scoring found out about it. Later samples leave it as is."""

    sample: Sample
    estimate: Estimate
    instant: "InstantQuality"  # the picture alone, without the memory that `mos` has
    interval: IntervalBreakdown
    picture: "Picture"
    watched_s: float  # `watched_seconds` of this sample alone

    @property
    def freeze_cause(self) -> Cause:
        """The cause of the latest freeze: `decoding`, or a wait for data, `stalling`."""
        return self.picture.freeze_cause(self.interval)

    @property
    def scale(self) -> "Scale":
        """The family of formats whose scores can be compared with this sample's."""
        return self.picture.context.scale

    def instant_losses(self) -> dict[Cause, float]:
        """Return the points that the present picture could gain from each cause.

        `stalling` and `decoding` hold only the unevenness of recent short stalls, and no freeze.
        """
        now = self.instant
        losses = {cause: getattr(now, cause) for cause in _INSTANT_CAUSES}
        coding = 5 - now.quality - sum(losses.values()) - perfect_picture_loss(self.estimate.model)
        return losses | {"coding": max(coding, 0.0)}

    def stream_stats(self) -> "StreamStats":
        return self.picture.stream_stats()


def watched_seconds(estimate: Estimate, previous: Estimate | None = None) -> float:
    """Return the time played or stalled since `previous`, or else since the session began.

    Start-up, seeks and pauses are not watched.
    """
    if previous is None:
        return estimate.played_s + estimate.stall_s
    watched_s = (estimate.played_s - previous.played_s) + (estimate.stall_s - previous.stall_s)
    return watched_s if watched_s > 0 else 0.0
