"""Stage 1: whether a sample is a repeat, follows a gap, or begins a new playback."""

from msgspec import Struct

from vrqoe.collectors.errors import SampleError
from vrqoe.collectors.sample import Sample

GAP_S = 2.0  # less is jitter
_COUNTING_ANEW_S = 3.0
_LONGEST_LEAD_S = 60.0  # how far a batch of samples may run ahead of its arrival


def is_repeat(
    sample: Sample, first_seq: int | None, last_seq: int | None, last_ts: float, over: bool
) -> bool:
    """The other arguments describe the last session of that name, and whether it has ended."""
    if sample.seq is None or last_seq is None:
        return over and sample.state == "ended"
    if sample.seq > last_seq:
        return False
    if sample.ts is not None:
        return sample.ts <= last_ts or sample.seq == last_seq
    # With no clock to go by, only a named session is sure to be the same playback.
    return not (over and sample.session is None and sample.seq <= (first_seq or 0))


class Place(Struct, gc=False):
    """Where a sample stands in its session."""

    ts: float
    number: int
    after_gap: bool


class Order:
    """The order of one session's samples."""

    def __init__(self, first: Sample, ts: float) -> None:
        self.count = 0
        self.ts = 0.0  # of the last sample
        self.clock = ts - first.duration_s  # how far the samples have covered
        self.duration_s = 0.0
        self.skew_s = 0.0  # how far the player's clock is ahead of the host's
        self._first_seq = first.seq
        self._seq: int | None = None
        self._paused = False
        # A run of repeats: `count` when it began, its last `seq`, and its first arrival.
        self._stray: tuple[int, int, float] | None = None

    def restarts(self, sample: Sample, arrival: float | None, over: bool) -> bool:
        """Whether `sample` belongs to a new playback under the same name. Refuses a repeat."""
        seq, last_seq = sample.seq, self._seq
        if not is_repeat(sample, self._first_seq, last_seq, self.ts, over):
            return over or (seq is not None and last_seq is not None and seq <= last_seq)
        if seq is None or last_seq is None:
            raise SampleError("repeat", "the session has already ended", "state")
        if sample.ts is None and arrival and self._counts_anew(seq, arrival):
            return True
        raise SampleError("repeat", f"{seq} does not follow {last_seq}", "seq")

    def _counts_anew(self, seq: int, arrival: float) -> bool:
        """A retry is a burst. Repeats that keep rising, with nothing between, are a restart."""
        count, last_seq, since = self._stray or (-1, seq, arrival)
        if count != self.count or seq <= last_seq:
            since = arrival
        self._stray = self.count, seq, since
        return arrival - since >= _COUNTING_ANEW_S

    def take(self, sample: Sample, ts: float | None, arrival: float | None) -> Place:
        """Take `sample` as the next one."""
        self.duration_s = duration_s = sample.duration_s
        if ts is None:
            ts = self.ts + duration_s
        elif arrival is not None:
            self.skew_s = ts - arrival
        clock = self.clock + duration_s
        gap = ts - clock > GAP_S
        self.clock = ts if ts >= clock else min(clock, ts + _LONGEST_LEAD_S)
        if sample.seq is not None:
            gap = gap or (self._seq is not None and sample.seq > self._seq + 1)
            self._seq = sample.seq
        # Many players fall silent while paused, and nothing is missed.
        place = Place(ts, self.count, gap and not self._paused)
        self.ts, self._paused = ts, sample.state == "paused"
        self.count += 1
        return place
