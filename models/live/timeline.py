"""The media clock, the stalls along it, and the session's totals."""

import math
from typing import NamedTuple

from ..common import Floats, clip_mos
from ..equations.integration import stall_recency_weight
from ..jit import jit_compilable
from ..outputs import SCORES
from .state import KernelOutputs, PlaybackIntervalInput, SessionTotals, StallsInSecond

_SCORE_COUNT = len(SCORES)
SNAP_S = 1e-6  # so that ten samples of 0.1 s fill one second, and not a sliver of the next
_UNSCORED_MEMORY_S = 30.0


class StallsInWindow(NamedTuple):
    events: float
    total_s: float
    decoding_s: float
    recent_s: float
    first_at_s: float
    last_at_s: float


@jit_compilable
def window_bounds(totals: SessionTotals, window_s: int) -> tuple[int, int]:
    """Return the first second in the window and the one after its last (perhaps in progress)."""
    end = max(math.ceil(totals.position_s), 1)
    return max(end - window_s, 0), end


@jit_compilable
def overlap_with_second(second: int, start_s: float, end_s: float) -> float:
    return min(end_s, second + 1.0) - max(start_s, float(second))


@jit_compilable
def seconds_touched_by_span(start_s: float, end_s: float, kept: int) -> range:
    """Return the seconds that a stretch of media touches, less those that a ring cannot keep."""
    return range(max(int(start_s), math.ceil(end_s) - kept), max(math.ceil(end_s), 1))


@jit_compilable
def share_of_played_second(second: int, start_s: float, end_s: float) -> float:
    """Return this stretch's share of the part of `second` that has been played."""
    if start_s <= second:
        return 1.0
    return overlap_with_second(second, start_s, end_s) / overlap_with_second(second, 0.0, end_s)


@jit_compilable
def record_startup_wait(totals: SessionTotals, length_s: float) -> None:
    totals.startup_s += length_s
    totals.window_startup_s += length_s


@jit_compilable
def advance_media_clock(
    totals: SessionTotals, stalls: list[StallsInSecond], media_s: float, scored: bool
) -> None:
    if media_s > SNAP_S:
        totals.played_s += media_s
        totals.pending_watched_s += media_s
        totals.frozen_s = 0.0
        if scored:
            position_s = totals.position_s + media_s
            whole_s = float(math.floor(position_s + 0.5))
            totals.position_s = whole_s if abs(position_s - whole_s) < SNAP_S else position_s
        else:
            # The window's clock stands still until there is a picture, so its stalls cannot age.
            totals.unscored_s += media_s
            if totals.unscored_s > _UNSCORED_MEMORY_S:
                totals.unscored_s = totals.window_startup_s = 0.0
                for index in range(len(stalls)):
                    stalls[index].events = 0


@jit_compilable
def record_stall(
    totals: SessionTotals, stalls: list[StallsInSecond], length_s: float, decoding_share: float
) -> None:
    """Freeze at the present position. With no media since the last stall, this prolongs it."""
    if not length_s > 0:
        return
    position_s = totals.position_s
    second = int(position_s)
    slot = stalls[second % len(stalls)]
    if slot.second != second or slot.events == 0:
        slot.second, slot.events, slot.first_at_s = second, 0, position_s
        slot.total_s = slot.decoding_s = slot.recent_s = 0.0
    if totals.frozen_s == 0:
        totals.stall_count += 1
        slot.events += 1
    slot.total_s += length_s
    slot.decoding_s += length_s * decoding_share
    slot.recent_s += length_s * stall_recency_weight(second - position_s)
    slot.last_at_s = totals.last_stall_at_s = position_s
    totals.stall_s += length_s
    totals.pending_watched_s += length_s
    totals.frozen_s += length_s


@jit_compilable
def stalls_in_window(
    totals: SessionTotals, stalls: list[StallsInSecond], first: int, end: int
) -> StallsInWindow:
    events = total_s = decoding_s = recent_s = first_at_s = last_at_s = 0.0
    if totals.stall_count > 0:
        for second in range(first, int(totals.last_stall_at_s) + 1):
            slot = stalls[second % len(stalls)]
            if slot.second == second and slot.events > 0:
                if events == 0:
                    first_at_s = slot.first_at_s
                events += slot.events
                total_s += slot.total_s
                decoding_s += slot.decoding_s
                recent_s += slot.recent_s * stall_recency_weight(float(end - second))
                last_at_s = slot.last_at_s
    return StallsInWindow(events, total_s, decoding_s, recent_s, first_at_s, last_at_s)


@jit_compilable
def add_interval_to_timeline(
    totals: SessionTotals,
    stalls: list[StallsInSecond],
    interval: PlaybackIntervalInput,
    scored: bool,
) -> None:
    record_startup_wait(totals, interval.startup_s)
    record_stall(totals, stalls, interval.stall_before_s, 0.0)
    advance_media_clock(totals, stalls, interval.media_s, scored)
    record_stall(totals, stalls, interval.stall_after_s, 0.0)


@jit_compilable
def clear_outputs(out: KernelOutputs, figures: Floats) -> None:
    result = out.result
    result.mos = result.session_mos = result.mos_error = math.nan
    out.instant.video = out.instant.quality = math.nan
    out.instant.stalling, out.instant.decoding, out.instant.fps = 0.0, 0.0, math.inf
    result.extrapolated = result.viewport_assumed = False
    for index in range(len(figures)):
        figures[index] = math.nan if index < _SCORE_COUNT else 0.0


@jit_compilable
def split_stall_loss(out: KernelOutputs, loss: float, stalls: StallsInWindow) -> None:
    """Share `loss` between the decoder and the network, by the frozen time due to each."""
    decoding_share = min(stalls.decoding_s / stalls.total_s, 1.0) if stalls.total_s > 0 else 0.0
    out.loss.decoding = loss * decoding_share
    out.loss.stalling = loss - out.loss.decoding


@jit_compilable
def update_mean_mos(totals: SessionTotals, out: KernelOutputs) -> None:
    """Set the papers' `session_mos`, the mean of `mos`. Call before `write_totals_to_outputs`."""
    result, watched_s = out.result, totals.watched_s
    if not math.isnan(result.mos):
        watched_s += totals.pending_watched_s
        totals.mos_seconds += totals.pending_watched_s * result.mos
    result.session_mos = clip_mos(totals.mos_seconds / watched_s) if watched_s > 0 else result.mos


@jit_compilable
def write_totals_to_outputs(totals: SessionTotals, out: KernelOutputs, figures: Floats) -> None:
    result = out.result
    if not math.isnan(result.mos):
        totals.watched_s += totals.pending_watched_s
        for index in range(_SCORE_COUNT, len(figures)):
            totals.loss_seconds[index - _SCORE_COUNT] += totals.pending_watched_s * figures[index]
    totals.pending_watched_s, result.video_mos = 0.0, out.instant.video
    result.stall_count, result.stall_s = totals.stall_count, totals.stall_s
    result.startup_s, result.played_s = totals.startup_s, totals.played_s
    result.frozen_s, result.known_scores = totals.frozen_s, 0
    for index in range(_SCORE_COUNT):
        result.known_scores |= int(not math.isnan(figures[index])) << index
