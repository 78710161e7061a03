"""The long intervals between frames, which a remote picture or a point cloud may list."""

from vrqoe.models.equations.smoothness import HITCH_S

from ..timing import IntervalBreakdown


def frame_gaps_while_watched(
    gaps_ms: list[float] | None, interval: IntervalBreakdown
) -> list[float]:
    """Return the gaps without one that spans a start-up, a seek or a pause."""
    if gaps_ms and interval.resumes and not interval.stall_before_s > 0:
        return [ms for ms in gaps_ms if ms < 1000 * HITCH_S]
    return gaps_ms or []


def missed_frame_share_from_gaps(
    gaps_ms: list[float], fps: float, interval: IntervalBreakdown
) -> float:
    """Return the share of the media's frames missed, where the rate wanted is unknown.

    Frozen time is left out, whether this sample reports it or earlier ones did.
    """
    if not interval.media_s:
        return 0.0
    has_stall = interval.stall_before_s > 0 or interval.stall_after_s > 0
    longest_s = HITCH_S if has_stall else interval.media_s
    gaps_s = [ms / 1000 for ms in gaps_ms if ms / 1000 < longest_s]
    late_s = sum(max(gap_s - 1 / fps, 0.0) for gap_s in gaps_s)
    return min(late_s / interval.media_s, 1.0)
