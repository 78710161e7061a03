"""Prepare a log's samples so that a live agent scores them as `vrqoe score` does.

A live agent times a sample that has no `ts` by its arrival, which would depend on the speed of
the replay, so each is given one. Each `seq` is raised by a number that grows with the clock, or
the agent would refuse a second replay as a repeat of the first.
"""

import time
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass

from msgspec.structs import replace

from vrqoe.collectors.limits import NAME_LENGTH
from vrqoe.collectors.restarts import is_repeated_sample
from vrqoe.collectors.sample import LATEST_TS, Sample, SourceFlag

# Of a gap in the log, only this much is waited for; the timestamps still tell all of it. While
# any session is in play, a longer wait would look to the agent like a player that has gone silent.
_MAX_WAIT_S, _MAX_WAIT_IN_PLAY_S = 60.0, 3.0
_MAX_SESSIONS = 5000  # half of what an agent allows by default
_MAX_PLAYERS_SHARING_A_NAME = 16
_MAX_SEQ = 2**63 - 1


@dataclass
class _ReplayedSession:
    """What has been sent of one session."""

    ts: float
    due_s: float
    seq_shift: int
    first_seq: int | None
    seq: int | None = None
    has_ended: bool = False
    # The agent also splits sessions by its idle timeout, so `has_ended` is only a guess.
    surely_ended: bool = False
    highest_seq: int = -1
    steps_back: int = 0  # of `seq`; the agent may have taken each for another player of this name
    flags: tuple[SourceFlag, ...] = ()  # of the last sample: its doubts hold at the end too

    def with_time_and_seq(self, sample: Sample, ts: float) -> Sample:
        seq = sample.seq
        self.steps_back += seq is not None and seq <= self.highest_seq
        self.surely_ended = sample.state == "ended" and not self.steps_back
        self.highest_seq = max(self.highest_seq, -1 if seq is None else seq)
        if seq is not None and seq + self.seq_shift <= _MAX_SEQ:
            seq += self.seq_shift
        return replace(sample, ts=ts, seq=seq)


class ReplayTimeline:
    """Gives each sample of a log its `ts`, its `seq` and the moment at which it is due."""

    def __init__(self, player: str | None = None) -> None:
        """`player` replaces the names of the log's own players."""
        self._player = player
        self._first_player: str | None = None
        self.position_s = 0.0  # when the last sample is due, from the first one, at normal speed
        self._sessions: OrderedDict[tuple[str, str], _ReplayedSession] = OrderedDict()
        self._in_play: set[tuple[str, str]] = set()
        self._started_ts = round(time.time())

    def schedule_sample(self, sample: Sample) -> list[Sample]:
        """Return what to send for `sample`, and set `position_s` to when it is due."""
        if self._player is not None:
            sample = self._with_player_name(sample, self._player)
        key = sample.player, sample.session or sample.player
        last = self._sessions.get(key)
        if last is None:
            ts = self._started_ts + self.position_s if sample.ts is None else sample.ts
            last = _ReplayedSession(ts, self.position_s, time.time_ns(), sample.seq)
            self._sessions[key] = last
        elif is_repeated_sample(sample, last.first_seq, last.seq, last.ts, last.has_ended):
            return [last.with_time_and_seq(sample, last.ts if sample.ts is None else sample.ts)]
        else:
            ts = min(last.ts + sample.duration_s, LATEST_TS) if sample.ts is None else sample.ts
            if last.has_ended:
                if sample.ts is None:  # with its own time, the agent decides as `score` does
                    last.seq_shift += (last.seq or 0) + 1
                last.first_seq, last.seq = sample.seq, None
        passed_s = min(max(ts - last.ts, 0.0), self._max_wait_s(sample))
        self.position_s = last.due_s = max(last.due_s + passed_s, self.position_s)
        last.ts, last.has_ended, last.flags = ts, sample.state == "ended", sample.flags
        if sample.state in ("paused", "ended"):
            self._in_play.discard(key)
        else:
            self._in_play.add(key)
        last.seq = last.seq if sample.seq is None else sample.seq
        self._sessions.move_to_end(key)
        return [last.with_time_and_seq(sample, ts), *self.end_open_sessions(keep=_MAX_SESSIONS)]

    def _max_wait_s(self, sample: Sample) -> float:
        """Return the longest wait before a sample. One that tells of a whole pause is a gap too."""
        if not self._in_play:
            return sample.duration_s + _MAX_WAIT_S
        return _MAX_WAIT_IN_PLAY_S + (0.0 if sample.state == "paused" else sample.duration_s)

    def _with_player_name(self, sample: Sample, player: str) -> Sample:
        """The log's further players stay apart, as sessions that are named after them."""
        self._first_player = self._first_player or sample.player
        session = sample.session
        if sample.player != self._first_player:
            session = "/".join(filter(None, (sample.player, session)))[-NAME_LENGTH:]
        return replace(sample, player=player, session=session)

    def end_open_sessions(self, keep: int = 0) -> Iterator[Sample]:
        """End the sessions that the log has left open, longest unheard first."""
        while len(self._sessions) > keep:
            (player, session), last = self._sessions.popitem(last=False)
            self._in_play.discard((player, session))
            for _ in range(
                0 if last.surely_ended else min(1 + last.steps_back, _MAX_PLAYERS_SHARING_A_NAME)
            ):
                yield Sample(
                    player, session, ts=last.ts, duration_s=0.0, state="ended", flags=last.flags
                )
