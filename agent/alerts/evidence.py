"""The words that tell an operator why a score is down."""

from collections.abc import Callable
from typing import TypeVar

from ..estimate import Cause, Estimate
from ..scoring.pictures.picture import Facts

T = TypeVar("T")

_LONG_FREEZE_S = 2.0  # a shorter one explains less than the totals do


def evidence(cause: Cause, estimate: Estimate, now: Facts, before: Facts | None = None) -> str:
    """`before` is the picture when the score was last good, if the alert is about a change."""
    before = before or now
    if cause in ("stalling", "decoding"):
        return _freezing(cause, estimate)
    if cause == "coding" and now.bitrate_kbps:
        return _change("the bitrate", before.bitrate_kbps, now.bitrate_kbps, _rate)
    if cause == "resolution" and now.resolution:
        return _change("the resolution", before.resolution, now.resolution, str)
    if cause == "frame_rate" and now.fps is not None:
        return _change("the frame rate", before.fps, now.fps, lambda fps: f"{fps:.0f} fps")
    if cause == "viewport" and now.delay_s is not None:
        delay = _change("the tile delay", before.delay_s, now.delay_s, lambda s: f"{s:.1f} s")
        return f"the viewer sees the low-quality background, and {delay}"
    return {
        "viewport": "low-quality tiles are in view",
        "switching": "the quality keeps changing",
        "startup": f"starting took {estimate.startup_s:.1f} s",
    }.get(cause, "the picture is heavily compressed")


def _freezing(cause: Cause, estimate: Estimate) -> str:
    work, load = "downloading", estimate.download_load
    if cause == "decoding":
        work, load = "decoding", estimate.decode_load
    if load is not None:
        return f"{work} takes {load:.1f} s for each second of video"
    if estimate.frozen_s and estimate.frozen_s >= _LONG_FREEZE_S:
        return f"the player has waited {estimate.frozen_s:.1f} s for data"
    times = "once" if estimate.stall_count == 1 else f"{estimate.stall_count} times"
    return f"playback has stalled {times}, for {estimate.stall_s:.1f} s in all"


def _change(subject: str, before: T | None, now: T, write: Callable[[T], str]) -> str:
    if before is None or write(before) == write(now):
        return f"{subject} is {write(now)}"
    return f"{subject} went from {write(before)} to {write(now)}"


def _rate(kbps: float) -> str:
    return f"{kbps / 1000:.1f} Mbit/s" if kbps >= 1000 else f"{kbps:.0f} kbit/s"
