"""One playback: the order of its samples, and what their time was spent on."""

from math import nan
from typing import Literal, TypeAlias

from vrqoe.collectors.errors import SampleError
from vrqoe.collectors.sample import Sample
from vrqoe.models.live.engine import Window

from ..alerts.watch import Watch
from ..estimate import Estimate
from .order import is_repeat

Scale: TypeAlias = Literal["flat", "sphere", "cloud"]  # whose scores do not mix in a window

GAP_S = 2.0  # less is jitter
_FRAME_S = 0.02  # less media than this beside a stall is rounding, and does not end it
_COUNTING_ANEW_S = 3.0
_LONGEST_LEAD_S = 60.0  # how far a batch of samples may run ahead of its arrival


class Session:
    __slots__ = (
        "clock", "count", "dropped_fps", "duration_s", "estimate", "first_seq", "flagged_until",
        "heard_at", "late_loads", "max_mos", "min_mos", "name", "picture", "player", "scale",
        "seek_s", "seq", "shown", "skew_s", "started_ts", "stray", "waiting_for", "watch", "window",
    )  # fmt: skip

    def __init__(self, first: Sample, ts: float, window: Window, watch: Watch) -> None:
        self.player, self.name = first.player, first.session or first.player
        self.window: Window | None = window  # None once the session is over
        self.watch = watch
        self.estimate: Estimate  # the latest
        self.picture: Sample | None = None  # the last sample that had one
        self.shown: Sample | None = None  # the last sample, completed
        self.scale: Scale | None = None
        self.late_loads: tuple[float, float] | None = None  # of the last GoFs, if they ran late
        self.dropped_fps = self.seek_s = 0.0
        self.skew_s = 0.0  # how far the player's clock is ahead of the host's
        # A run of repeats: `count` when it began, its last `seq`, and its first arrival.
        self.stray: tuple[int, int, float] | None = None
        self.count = 0
        self.seq: int | None = None
        self.first_seq = first.seq
        self.started_ts = self.clock = ts - first.duration_s
        self.heard_at = self.duration_s = 0.0
        self.min_mos, self.max_mos = 5.0, 1.0
        self.flagged_until = -1.0  # seconds played; till then the window has a gap
        self.waiting_for: str | None = None  # `starting` or `seeking`, until media plays

    def restarts(self, sample: Sample, arrival: float | None) -> bool:
        """Whether `sample` belongs to a new playback under the same name. Refuses a repeat."""
        over = self.window is None
        seq, last_seq = sample.seq, self.seq
        if not is_repeat(sample, self.first_seq, last_seq, self.estimate.ts, over):
            return over or (seq is not None and last_seq is not None and seq <= last_seq)
        if seq is None or last_seq is None:
            raise SampleError("repeat", "the session has already ended", "state")
        if sample.ts is None and arrival and self._counts_anew(seq, arrival):
            return True
        raise SampleError("repeat", f"{seq} does not follow {last_seq}", "seq")

    def _counts_anew(self, seq: int, arrival: float) -> bool:
        """A retry is a burst. Repeats that keep rising, with nothing between, are a restart."""
        count, last_seq, since = self.stray or (-1, seq, arrival)
        if count != self.count or seq <= last_seq:
            since = arrival
        self.stray = self.count, seq, since
        return arrival - since >= _COUNTING_ANEW_S

    def follows_gap(self, sample: Sample, ts: float) -> bool:
        """Take `sample` as the next one, and say whether any are missing before it."""
        clock = self.clock + sample.duration_s
        gap = ts - clock > GAP_S
        self.clock = ts if ts > clock else min(clock, ts + _LONGEST_LEAD_S)
        self.duration_s = sample.duration_s
        if sample.seq is not None:
            gap = gap or (self.seq is not None and sample.seq > self.seq + 1)
            self.seq = sample.seq
        # Many players fall silent while paused, and nothing is missed.
        return gap and self.estimate.state != "paused"

    def spend(self, sample: Sample) -> tuple[float, float, float, float]:
        """Split the sample's time into the fields of `Interval`."""
        state, duration_s, stall_s = sample.state, sample.duration_s, sample.stall_s
        if state == "playing" and stall_s is None and self.waiting_for is None:
            return (0.0, nan, 0.0, 0.0) if sample.gofs else (0.0, 0.0, duration_s, 0.0)
        played = self.count > 0 and self.estimate.played_s > 0
        if state == "ended":
            return 0.0, 0.0, 0.0, (stall_s or 0.0) if played else 0.0
        if state == "paused":
            return 0.0, 0.0, 0.0, 0.0
        if state in ("starting", "seeking"):
            self.waiting_for = "seeking" if played else "starting"
            self.seek_s += duration_s if played else 0.0
            return duration_s if state == "starting" and not played else 0.0, 0.0, 0.0, 0.0

        frozen_s = duration_s if stall_s is None and state == "stalled" else stall_s or 0.0
        media_s = 0.0 if frozen_s and duration_s - frozen_s < _FRAME_S else duration_s - frozen_s
        waiting_for = self.waiting_for
        if state == "stalled" and not (played or media_s or sample.gofs):
            self.waiting_for = "starting"
            return frozen_s, 0.0, 0.0, 0.0
        if state == "stalled" or media_s or sample.gofs:
            self.waiting_for = None
        if state == "stalled":
            return 0.0, 0.0, media_s, frozen_s
        if sample.gofs and stall_s is None:
            return 0.0, nan, 0.0, 0.0
        if waiting_for is None:
            return 0.0, frozen_s, media_s, 0.0
        return frozen_s if waiting_for == "starting" else 0.0, 0.0, media_s, 0.0

    def drop_rate(self, dropped_frames: int, media_s: float) -> float:
        """Frames dropped in the last second of media, so that a sliver of one counts as such."""
        if media_s >= 1:
            self.dropped_fps = dropped_frames / media_s
        elif media_s > 0:
            self.dropped_fps = self.dropped_fps * (1 - media_s) + dropped_frames
        return self.dropped_fps
