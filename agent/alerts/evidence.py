"""The sentences that tell an operator why a score is down. Each figure is a present one."""

import math
from collections.abc import Callable
from typing import TypeVar

from ..config.alert_settings import LowSettings
from ..estimate import CAUSES, Cause, Estimate, Stage
from ..scoring.pictures.picture import StreamStats
from .cause_analyzer import FREEZES, BlamedCause, CauseAnalyzer

T = TypeVar("T")

_STAGES: dict[Stage, str] = {
    "render": "the game",
    "encode": "the encoder",
    "network": "the network",
    "decode": "the decoder",
}
_GROWN_MS = 5.0
_MARKED = 0.1  # a figure has changed by this share
_LATE_TILE_S = 2.0


def fall(good_mos: float, cause: Cause, now: CauseAnalyzer) -> str:
    places = 1 if f"{good_mos:.1f}" != f"{now.mos:.1f}" else 2
    return f"MOS fell from {good_mos:.{places}f} to {now.mos:.{places}f}: {_why(cause, now)}"


def low(rule: LowSettings, cause: Cause, now: CauseAnalyzer) -> str:
    where, limit = "under", rule.mos
    if now.mos >= limit:
        where, limit = "not yet", rule.mos + rule.margin
    shown = f"{now.mos:.1f}"
    if float(shown) >= round(limit, 6):
        shown = f"{math.floor(now.mos * 100) / 100:.2f}"
    return f"MOS is {shown}, {where} {round(float(limit), 6)}: {_why(cause, now)}"


def frozen(cause: Cause, estimate: Estimate) -> str:
    why = "no frames arrive" if estimate.format == "remote" else "the player is waiting for data"
    return f"Frozen for {estimate.frozen_s:.1f} s: {_slow_work(cause, estimate) or why}"


def thawed(estimate: Estimate) -> str:
    if estimate.state == "paused":
        return "The player is now paused"
    is_seeking = estimate.state == "seeking" or estimate.waiting_s
    return "The player is now seeking" if is_seeking else "The picture is moving again"


def recovery(blame: BlamedCause, now: CauseAnalyzer) -> str:
    if blame.cause in FREEZES and not now.froze_s:
        return f"{thawed(now.estimate)}, and MOS is {now.mos:.1f}"
    if now.picture_mos >= now.mos + 0.1 and now.score > now.mos:
        rising = " and rising" if now.estimate.state == "playing" and not now.froze_s else ""
        return f"The picture is back at {now.picture_mos:.1f}, and MOS is {now.mos:.1f}{rising}"
    if now.is_over(blame):
        return f"{CAUSES[blame.cause].title} is no longer the cause, and MOS is {now.mos:.1f}"
    return f"MOS is holding at {now.mos:.1f}"


def _why(cause: Cause, present: CauseAnalyzer) -> str:
    before, now = present.before(), present.picture.stream_stats()
    why = _freezing(cause, present) if cause in FREEZES else _picture(cause, before, now)
    stage = _stage(before, now, must_name=cause == "latency")
    return f"{why}, and {stage}" if stage else why


def _picture(cause: Cause, before: StreamStats, now: StreamStats) -> str:
    if cause == "resolution" and now.resolution:
        return _change("the resolution", before.resolution, now.resolution, str)
    if cause == "resolution" and now.points is not None:
        return _worse("a frame's point count", before.points, now.points, "{:,.0f}".format)
    if cause == "frame_rate" and now.fps is not None:
        return _worse("the frame rate", before.fps, now.fps, lambda fps: f"{_figure(fps)} fps")
    if cause == "latency" and now.latency_ms is not None:
        return _worse("the latency", before.latency_ms, now.latency_ms, "{:.0f} ms".format, -1)
    if cause == "viewport" and now.delay_s is not None:
        why = "the viewer sees the low-quality background"
        delay = _worse("the tile delay", before.delay_s, now.delay_s, "{:.1f} s".format, -1)
        is_late = now.delay_s >= min(_LATE_TILE_S, (before.delay_s or math.inf) * (1 + _MARKED))
        return f"{why}, and {delay}" if is_late else why
    return _coding(before, now) if cause == "coding" else CAUSES[cause].meaning.lower()


def _coding(before: StreamStats, now: StreamStats) -> str:
    """Each figure that has become markedly worse, or else those that are known."""
    marked_kbps = _MARKED * (before.bitrate_kbps or 0)
    figures: list[tuple[str, float | None, float | None, Callable[[float], str], float]] = [
        ("the bitrate", before.bitrate_kbps, now.bitrate_kbps, _rate, -marked_kbps),
        ("VMAF", before.vmaf, now.vmaf, "{:.0f}".format, -3),
        ("the QP", before.qp, now.qp, "{:.0f}".format, 2),
        ("PSNR", before.psnr, now.psnr, "{:.1f} dB".format, -1),
    ]
    known, worse = [], []
    for subject, old, new, write, marked in figures:
        if new is not None:
            known.append(_change(subject, None, new, write))
            if old is not None and (new - old) / marked > 1:
                worse.append(_change(subject, old, new, write))
    return ", and ".join(worse or known) or "the picture is heavily compressed"


def _stage(before: StreamStats, now: StreamStats, must_name: bool) -> str:
    """The stage of remote rendering that grew most; failing that, the longest."""
    if not (stages := now.stages_ms):
        return ""
    earlier = before.stages_ms or {}
    stage = max(stages, key=lambda name: stages[name] - earlier.get(name, math.inf))
    if stages[stage] - earlier.get(stage, math.inf) >= _GROWN_MS:
        return f"{_STAGES[stage]} went from {earlier[stage]:.0f} to {stages[stage]:.0f} ms"
    stage = max(stages, key=stages.__getitem__)
    return f"{_STAGES[stage]} takes {stages[stage]:.0f} ms" if must_name else ""


def _freezing(cause: Cause, now: CauseAnalyzer) -> str:
    estimate = now.estimate
    if slow_work := _slow_work(cause, estimate):
        return slow_work
    if estimate.frozen_s:
        return f"the picture has been frozen for {estimate.frozen_s:.1f} s"
    again = f", and has stalled {estimate.stall_count} times" if estimate.stall_count > 1 else ""
    return f"playback has just frozen for {_figure(now.froze_s)} s{again}"


def _slow_work(cause: Cause, estimate: Estimate) -> str:
    """Nothing, unless the work on GoFs is too slow to keep up."""
    downloading, decoding = estimate.download_load or 0, estimate.decode_load or 0
    work, load = ("decoding", decoding) if cause == "decoding" else ("downloading", downloading)
    if load > 1:
        return f"{work} takes {_over_one(load)} s for each second of video"
    if (both := downloading + decoding) > 1:
        return f"downloading and decoding take {_over_one(both)} s for each second of video"
    return ""


def _over_one(load: float) -> str:
    return f"{load:.1f}" if load >= 1.1 else f"{math.ceil(load * 100) / 100:.2f}"


def _worse(
    subject: str, before: float | None, now: float, write: Callable[[float], str], better: int = 1
) -> str:
    """`better` is 1 where more is better, and -1 where less is. Only a marked loss is told."""
    lost = before is not None and better * (before - now) > _MARKED * before
    return _change(subject, before if lost else None, now, write)


def _change(subject: str, before: T | None, now: T, write: Callable[[T], str]) -> str:
    if before is None or write(before) == write(now):
        return f"{subject} is {write(now)}"
    return f"{subject} went from {write(before)} to {write(now)}"


def _rate(kbps: float) -> str:
    return f"{kbps / 1000:.1f} Mbit/s" if kbps >= 999.5 else f"{_figure(kbps)} kbit/s"


def _figure(value: float) -> str:
    return f"{value:.0f}" if value >= 10 else f"{round(value, 3):.2g}"
