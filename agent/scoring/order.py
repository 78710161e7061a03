"""A sample's position among those of its session, in number and in time."""

from msgspec import Struct

from vrqoe.collectors.sample import Sample

from .numbering import SequenceTracker

GAP_S = 2.0  # less is jitter
_MAX_LEAD_S = 60.0  # how far a batch of samples may run ahead of its arrival
_BATCH_S = 0.5  # samples that arrive within this were sent together
_SUSPECT_LEAD_S = 15.0


class SamplePosition(Struct, gc=False):
    ts: float
    number: int
    after_gap: bool


class SampleOrderTracker:
    def __init__(self, first: Sample, ts: float) -> None:
        self.numbering = SequenceTracker(first.seq)
        self.count = 0
        self.ts = 0.0  # of the last sample
        self.clock = ts - first.duration_s  # how far the samples have covered
        self.duration_s = 0.0
        self.skew_s = 0.0  # how far the player's clock is ahead of the host's
        self._paused = False
        # The last batch: when it arrived, the time that it covers, and the wait before it.
        self._batch_at = self._batch_s = self._batch_wait_s = self._longest_batch_s = 0.0

    def accept_next_sample(
        self, sample: Sample, ts: float | None, arrival: float | None
    ) -> SamplePosition:
        """Accept `sample` as the next one, and return its position."""
        self.duration_s = duration_s = sample.duration_s
        if ts is None:
            ts = self.ts + duration_s
        elif arrival is not None:
            self.skew_s = ts - arrival
            if -_BATCH_S < arrival - self._batch_at < _BATCH_S:
                self._batch_s += duration_s
            else:
                self._longest_batch_s = max(self._longest_batch_s, self._batch_s)
                self._batch_wait_s = arrival - self._batch_at if self.count else 0.0
                self._batch_at, self._batch_s = arrival, duration_s
        clock = self.clock + duration_s
        gap = ts - clock > GAP_S
        self.clock = ts if ts >= clock else min(clock, ts + _MAX_LEAD_S)
        if sample.seq is not None:
            gap = self.numbering.record_seq(sample, sample.seq, self.count) or gap
        # Many players fall silent while paused, and nothing is missed.
        position = SamplePosition(ts, self.count, gap and not self._paused)
        self.ts, self._paused = ts, sample.state == "paused"
        self.count += 1
        return position

    def accept_late_sample(self) -> SamplePosition:
        """Accept a sample that later ones overtook. Its time counts, and the clock stays."""
        self.count += 1
        return SamplePosition(self.ts, self.count - 1, after_gap=False)

    def batch_interval_s(self, on_trust_s: float) -> float:
        """Return the time between batches. One longer than `on_trust_s` may be just a backlog."""
        if self._batch_s <= on_trust_s:
            return self._batch_s
        return min(self._batch_s, self._batch_wait_s)

    def is_ahead_of_real_time(self) -> bool:
        """Whether the samples cover more time than has passed, and batches do not explain it."""
        return self.clock - self.ts > _SUSPECT_LEAD_S + max(self._longest_batch_s, self._batch_s)
