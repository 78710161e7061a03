"""Tell repeats, late samples, restarts and shared names apart by their `seq`."""

import enum
from dataclasses import dataclass

import msgspec

from vrqoe.collectors.errors import SampleError
from vrqoe.collectors.restarts import is_repeated_sample
from vrqoe.collectors.sample import Sample

_RESTART_AFTER_S = 3.0
_MAX_REORDERING = 16  # how far a datagram may be overtaken, or a copy lag behind
_MAX_SEQ_STEP = 3  # a count that goes on may skip this few
_SAME_CLOCK_S = 5.0


class SequenceVerdict(enum.Enum):
    NEXT = enum.auto()
    LATE = enum.auto()  # later ones overtook it
    RESTART = enum.auto()  # the player has begun to count anew
    TWIN = enum.auto()  # another player is using the same name


@dataclass(slots=True)
class _RepeatedSeqRun:
    """Repeats whose `seq` keeps rising."""

    first_seq: int
    seq: int
    taken: int  # how many samples the session had taken at the last of them
    alone_since: float | None  # when the first arrived that no accepted sample has followed
    turns: int = 0  # how often accepted samples came between
    differs: bool = False  # one is not what the session took under its number


class SequenceTracker:
    """Follows the `seq` numbers of one session."""

    def __init__(self, first_seq: int | None) -> None:
        self.seq: int | None = None
        self.rival_seq: int | None = None  # the last of the session that this one restarted
        self._first_seq, self._taken = first_seq, 0
        self._missing: tuple[int, ...] = ()
        self._run: _RepeatedSeqRun | None = None
        # Digests by `seq`, to tell a copy from other content. Digesting every sample would be
        # slow, so they are kept for the first few, ever fewer after, and just after a repeat.
        self._digests: dict[int, int] = {}
        self._recent: dict[int, int] = {}
        self._keep_digests_until = 0

    def record_seq(self, sample: Sample, seq: int, number: int) -> bool:
        """Accept `seq`, and return whether any numbers are missing before it."""
        last, self.seq, self._taken = self.seq, seq, number + 1
        if number < _MAX_SEQ_STEP or not number & (number - 1):
            self._digests[seq] = _sample_content_hash(sample)
        elif number < self._keep_digests_until:
            self._recent[seq] = _sample_content_hash(sample)
            if len(self._recent) > _MAX_REORDERING:
                del self._recent[next(iter(self._recent))]
        if last is None or seq <= last + 1:
            return False
        if seq - last <= _MAX_REORDERING:
            self._missing = (*self._missing, *range(last + 1, seq))[-_MAX_REORDERING:]
        return True

    def classify_seq(
        self, sample: Sample, last_ts: float, arrival: float | None, over: bool
    ) -> SequenceVerdict:
        """Return what the sample's `seq` means, or raise `SampleError` if it is a repeat."""
        seq, last = sample.seq, self.seq
        if seq is None or last is None:
            if over and sample.state == "ended":
                raise SampleError("repeat", "the session has already ended", "state")
            return SequenceVerdict.RESTART if over else SequenceVerdict.NEXT
        if seq > last:
            rival = self.rival_seq if self._taken <= _MAX_SEQ_STEP else None
            if (
                not over
                and rival is not None
                and seq > last + 1
                and 0 < seq - rival <= _MAX_SEQ_STEP
            ):
                return SequenceVerdict.TWIN
            return SequenceVerdict.RESTART if over else SequenceVerdict.NEXT
        if not is_repeated_sample(sample, self._first_seq, last, last_ts, over):
            return SequenceVerdict.RESTART
        if seq in self._missing and not over and sample.state != "ended":
            self._missing = tuple(other for other in self._missing if other != seq)
            return SequenceVerdict.LATE
        if verdict := self._classify_rising_repeats(sample, seq, last, last_ts, arrival):
            return verdict
        raise SampleError("repeat", f"{seq} does not follow {last}", "seq")

    def _classify_rising_repeats(
        self, sample: Sample, seq: int, last: int, last_ts: float, arrival: float | None
    ) -> SequenceVerdict | None:
        """A retry is a burst of copies. Anything else that keeps counting is a playback."""
        run, self._keep_digests_until = self._run, self._taken + _MAX_REORDERING
        if run is None or seq <= run.seq:
            run = self._run = _RepeatedSeqRun(seq, seq, self._taken, arrival)
        elif run.taken != self._taken:
            run.turns, run.alone_since = run.turns + 1, arrival
        run.seq, run.taken = seq, self._taken
        digest = self._digests.get(seq, self._recent.get(seq))
        run.differs |= digest is not None and digest != _sample_content_hash(sample)

        first = self._first_seq or 0
        if not run.turns and run.differs and run.first_seq <= first <= last - _MAX_SEQ_STEP:
            return SequenceVerdict.RESTART
        if arrival and run.alone_since and arrival - run.alone_since >= _RESTART_AFTER_S:
            return SequenceVerdict.RESTART
        on_time = sample.ts is None or abs(sample.ts - last_ts) <= _SAME_CLOCK_S
        if run.turns >= _MAX_SEQ_STEP - 1 and (
            run.differs or (on_time and last - seq > _MAX_REORDERING)
        ):
            self._run = None
            return SequenceVerdict.TWIN
        return None


def _sample_content_hash(sample: Sample) -> int:
    return hash(msgspec.json.encode(msgspec.structs.replace(sample, ts=None)))
