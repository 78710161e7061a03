"""The figures that show why a score is down, as data. `wording.py` makes sentences of them."""

import math
from typing import TYPE_CHECKING, TypeAlias

from msgspec import Struct

from ..estimate import Cause, Estimate

if TYPE_CHECKING:
    from ..scoring.pictures.picture import StreamStats
    from ..scoring.scored_sample import ScoredSample

_STAGE_GROWTH_MS = 5.0
_MARKED_CHANGE_RATIO = 0.1
_LATE_TILE_S = 2.0
_VISIBLE_HITCH_MS = 100.0


class Evidence(Struct, omit_defaults=True, gc=False):
    """One fact behind an alert. `before` is given only where the figure has become worse."""

    subject: str
    now: float | str | None = None
    before: float | str | None = None
    unit: str | None = None
    limit: float | None = None


EvidenceList: TypeAlias = tuple[Evidence, ...]


def picture_evidence(cause: Cause, before: "StreamStats", now: "StreamStats") -> EvidenceList:
    """Return the stream's figures that explain a loss to `cause`."""
    if cause == "resolution" and now.resolution:
        return (Evidence(cause, now.resolution, before.resolution),)
    if cause == "resolution" and now.points is not None:
        return (_before_after_evidence("points", before.points, now.points),)
    if cause == "frame_rate" and now.fps is not None:
        return (_before_after_evidence(cause, before.fps, now.fps, "fps"),)
    if cause == "latency" and now.latency_ms is not None:
        return (_before_after_evidence(cause, before.latency_ms, now.latency_ms, "ms", better=-1),)
    if cause == "viewport" and now.delay_s is not None:
        late_s = min(_LATE_TILE_S, (before.delay_s or math.inf) * (1 + _MARKED_CHANGE_RATIO))
        delay = _before_after_evidence("tile_delay", before.delay_s, now.delay_s, "s", better=-1)
        return (
            (Evidence("background"), delay) if now.delay_s >= late_s else (Evidence("background"),)
        )
    return (cause == "coding" and _coding_evidence(before, now)) or (Evidence(cause),)


def _coding_evidence(before: "StreamStats", now: "StreamStats") -> EvidenceList:
    """Return each figure that has become markedly worse, or else all that are known."""
    marked_kbps = _MARKED_CHANGE_RATIO * (before.bitrate_kbps or 0)
    known, worse = [], []
    for subject, old, new, unit, marked_change in (
        ("bitrate", before.bitrate_kbps, now.bitrate_kbps, "kbit/s", -marked_kbps),
        ("vmaf", before.vmaf, now.vmaf, None, -3),
        ("qp", before.qp, now.qp, None, 2),
        ("psnr", before.psnr, now.psnr, "dB", -1),
    ):
        if new is not None:
            known.append(Evidence(subject, new, None, unit))
            if old is not None and (new - old) / marked_change > 1:
                worse.append(Evidence(subject, new, old, unit))
    return tuple(worse or known)


def slow_stage_evidence(
    before: "StreamStats", now: "StreamStats", or_longest: bool
) -> EvidenceList:
    """Return the stage of remote rendering that has grown most, if one has grown."""
    if not (stages := now.stages_ms):
        return ()
    earlier = before.stages_ms or {}
    stage = max(stages, key=lambda name: stages[name] - earlier.get(name, math.inf))
    if stages[stage] - earlier.get(stage, math.inf) >= _STAGE_GROWTH_MS:
        return (Evidence(stage, stages[stage], earlier[stage], "ms"),)
    stage = max(stages, key=stages.__getitem__)
    return (Evidence(stage, stages[stage], None, "ms"),) if or_longest else ()


def hitch_evidence(scored: "ScoredSample") -> EvidenceList:
    """Return the longest wait between two frames, if the source tells of one that shows."""
    remote = scored.sample.remote
    longest_ms = max(remote.frame_gaps_ms) if remote and remote.frame_gaps_ms else 0.0
    return (Evidence("hitch", longest_ms, unit="ms"),) if longest_ms >= _VISIBLE_HITCH_MS else ()


def game_frame_rate_evidence(scored: "ScoredSample") -> EvidenceList:
    """Return whether it is the game that makes too few frames, or the link that loses them."""
    remote, missed_ratio = scored.sample.remote, scored.estimate.missed_ratio
    if not (remote and remote.game_fps is not None and remote.refresh_hz and missed_ratio):
        return ()
    is_slow = 1 - remote.game_fps / remote.refresh_hz >= missed_ratio / 2
    if not is_slow and "picture_assumed" in scored.estimate.flags:  # no stream is known of
        return ()
    return (Evidence("slow_game" if is_slow else "game_keeps_up", remote.game_fps, unit="fps"),)


def freeze_end_evidence(estimate: Estimate) -> Evidence:
    """Return what the player does now that its picture is no longer frozen."""
    if estimate.state == "paused":
        return Evidence("state", "paused")
    is_seeking = estimate.state == "seeking" or estimate.waiting_s
    return Evidence("state", "seeking") if is_seeking else Evidence("moving")


def _before_after_evidence(
    subject: str, before: float | None, now: float, unit: str | None = None, better: int = 1
) -> Evidence:
    """Return a figure, with its earlier value if it has become markedly worse.

    `better` is 1 where more is better, and -1 where less is.
    """
    is_worse = before is not None and better * (before - now) > _MARKED_CHANGE_RATIO * before
    return Evidence(subject, now, before if is_worse else None, unit)
