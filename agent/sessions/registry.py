"""The table of sessions: which one a sample belongs to, and when each begins and ends."""

import itertools
import logging
import time
from collections import Counter, OrderedDict
from collections.abc import Callable
from typing import TypeAlias

from vrqoe.collectors.errors import SampleError
from vrqoe.collectors.log_rate_limiter import LogRateLimiter
from vrqoe.collectors.sample import Sample

from ..config.settings import Config
from ..estimate import Ending, Summary
from ..scoring.numbering import SequenceVerdict
from ..scoring.order import GAP_S, SamplePosition
from ..scoring.pictures import PictureTracker
from .player import PlayerSessions
from .session import PlaybackSession

log = logging.getLogger(__name__)

SessionKey: TypeAlias = tuple[str, str]  # a player and a session
Begin: TypeAlias = Callable[[SessionKey, Sample, float, PictureTracker | None], PlaybackSession]

ENDED_VISIBLE_S = 60.0  # an ended session stays visible this long, so that a scrape sees its end
_MOST_ENDED = 1000
_MOST_TWINS = 16
_SWEEP_EVERY = 200  # more open sessions in a log
_LATE_BATCH_S = 5.0
_ANNOUNCED_S = 35.0  # a sample of no length only announces a state; CMCD's usual timer is 30 s
_SHARED_NAME = "Give each player a `player` of its own, or each playback a `session`"


class SessionRegistry:
    def __init__(self, config: Config, begin: Begin, summarise: Callable[[Summary], None]) -> None:
        self.live: dict[SessionKey, PlaybackSession] = {}
        self.ended: OrderedDict[SessionKey, PlaybackSession] = OrderedDict()
        self.players: dict[str, PlayerSessions] = {}
        self.endings: Counter[str] = Counter()
        self._begin, self._summarise = begin, summarise
        self._most_live, self._idle_s = config.limits.sessions, config.scoring.idle_timeout_s
        self._silent_s, self._stuck_s = (
            rule.fire_after_s for rule in (config.alerts.silent, config.alerts.stuck)
        )
        self._twins: dict[
            SessionKey, list[SessionKey]
        ] = {}  # the sessions of players that share a name
        self._dormant: OrderedDict[SessionKey, PictureTracker] = (
            OrderedDict()
        )  # of sessions that went idle
        self._clock_offset = time.time() - time.monotonic()
        self._turn = self._swept_turn = self._left_open = 0  # a clock may be too coarse to rank by
        self._shared_name = LogRateLimiter()

    def place(
        self, sample: Sample, arrival: float | None
    ) -> tuple[PlaybackSession, SamplePosition]:
        """Find or open the sample's session, and its place there."""
        key = sample.player, sample.session or sample.player
        if self._twins and key in self._twins:
            key = self._twin_for(sample, self._twins[key])
        session, ts, place = self.live.get(key), sample.ts, None
        if ts is None and arrival is not None:
            ts = arrival if session is None else arrival + session.order.skew_s
        if session is None:
            if earlier := self.ended.get(key):
                earlier.order.numbering.judge(sample, earlier.order.ts, arrival, over=True)
            session = self._open(key, sample, ts, arrival)
        elif sample.seq is not None or ts is not None:
            session, place = self._follow(session, sample, ts, arrival)
        session.turn = self._turn = self._turn + 1
        session.heard_at = time.monotonic()
        return session, place or session.order.take(sample, ts, arrival)

    def _follow(
        self, session: PlaybackSession, sample: Sample, ts: float | None, arrival: float | None
    ) -> tuple[PlaybackSession, SamplePosition | None]:
        """The live session or its successor, and for a late sample its place."""
        order = session.order
        if sample.seq is not None:
            verdict = order.numbering.judge(sample, order.ts, arrival, over=False)
            if verdict is SequenceVerdict.LATE:
                return session, order.take_late()
            if verdict is SequenceVerdict.TWIN:
                return self._open_twin(session, sample, ts, arrival), None
            if verdict is SequenceVerdict.RESTART:
                self.end(session, "restarted")
                session = self._open(session.key, sample, ts, arrival)
                session.order.numbering.rival_seq = order.numbering.seq
                return session, None
        if ts is not None and ts - sample.duration_s - order.clock > GAP_S:
            if arrival is not None:
                self._follow_clock()
            if ts - sample.duration_s - order.clock > self._idle_s:
                self.end(session, "idle")
                session = self._open(session.key, sample, ts, arrival)
        return session, None

    def _twin_for(self, sample: Sample, keys: list[SessionKey]) -> SessionKey:
        """The session whose count, and failing that whose clock, the sample continues."""

        def distance(key: SessionKey) -> tuple[bool, int, float]:
            order = self.live[key].order
            step = (sample.seq or 0) - (order.numbering.seq or 0)
            drift_s = abs(sample.ts - sample.duration_s - order.ts) if sample.ts else 0.0
            return step <= 0, abs(step), drift_s

        return min(keys, key=distance)

    def _open_twin(
        self, other: PlaybackSession, sample: Sample, ts: float | None, arrival: float | None
    ) -> PlaybackSession:
        shared = player, name = sample.player, sample.session or sample.player
        keys = self._twins.get(shared, [other.key])
        if len(keys) >= _MOST_TWINS:
            raise SampleError(
                "limit", f"too many players share this name. {_SHARED_NAME}", "player"
            )
        numbered = ((player, f"{name}~{number}") for number in itertools.count(2))
        key = next(key for key in numbered if key not in self.live)
        session = self._open(key, sample, ts, arrival)
        self._twins[shared] = [known for known in (*keys, key) if known in self.live]
        for twin in self._twins[shared]:
            self.live[twin].sent_as = shared
        if self._shared_name.should_log(player):
            message = "two players report as %r; one is kept apart as the session %r. %s"
            log.warning(message, player, key[1], _SHARED_NAME)
        return session

    def _open(
        self, key: SessionKey, sample: Sample, ts: float | None, arrival: float | None
    ) -> PlaybackSession:
        if len(self.live) >= self._most_live:
            if arrival is not None:
                detail = f"{self._most_live} sessions are live; raise limits.sessions"
                raise SampleError("limit", detail, "session")
            # A log may have no clock to time sessions out by, so the longest unheard make room.
            by_age = sorted(self.live.values(), key=lambda session: session.turn)
            for session in by_age[: len(by_age) // 10 + 1]:
                self.end(session, "idle")
        crowded = len(self.live) > self._left_open + _SWEEP_EVERY
        if crowded and arrival is None and sample.ts is not None:
            self._end_abandoned(sample.ts)
        ts = sample.duration_s if ts is None else ts
        session = self.live[key] = self._begin(key, sample, ts, self._dormant.pop(key, None))
        self.players.setdefault(sample.player, PlayerSessions()).sessions[session] = None
        if key in self.ended:
            self._forget(self.ended.pop(key))
        return session

    def _end_abandoned(self, ts: float) -> None:
        """In a log. Its players' clocks may differ, so a session must also have gone unheard."""
        for session in list(self.live.values()):
            order = session.order
            if (
                session.turn <= self._swept_turn
                and ts - order.clock > self._idle_s + order.duration_s
            ):
                self.end(session, "idle")
        self._swept_turn, self._left_open = self._turn, len(self.live)

    def end(self, session: PlaybackSession, reason: Ending) -> None:
        self._remove(session)
        if reason == "idle" and session.memory is not None:
            # A player that was only paused may go on without describing its picture again.
            self._dormant[session.key] = session.memory.pictures
            if len(self._dormant) > _MOST_ENDED:
                self._dormant.popitem(last=False)
        summary = session.end(reason)
        session.heard_at = time.monotonic()
        self.endings[reason] += 1
        self.ended[session.key] = session
        if len(self.ended) > _MOST_ENDED:
            self._forget(self.ended.popitem(last=False)[1])
        self._summarise(summary)

    def discard(self, session: PlaybackSession) -> None:
        """One whose first sample failed. Without an estimate it would break every reader."""
        self._remove(session)
        self._forget(session)

    def _remove(self, session: PlaybackSession) -> None:
        del self.live[session.key]
        if session.sent_as is not None:
            self._twins[session.sent_as].remove(session.key)
            if not self._twins[session.sent_as]:
                del self._twins[session.sent_as]

    def _forget(self, session: PlaybackSession) -> None:
        player = self.players[session.player]
        player.forget(session)
        if not player.sessions:
            del self.players[session.player]

    def tick(self) -> float:
        self._follow_clock()
        now, patience_s = time.monotonic(), min(self._silent_s, self._idle_s)
        due_s = patience_s
        for session in list(self.live.values()):
            order, last, silent_s = session.order, session.estimate, now - session.heard_at
            left_s = patience_s - silent_s
            if last.waiting_s is not None:
                left_s = min(left_s, self._stuck_s - last.waiting_s - silent_s)
            if left_s < due_s:
                due_s = left_s
            if left_s <= 0:
                batch_s = order.batch_s(on_trust_s=1.5 * self._silent_s)
                if silent_s > self._idle_s + max(order.duration_s, batch_s):
                    self.end(session, "idle")
                else:
                    usual_s = 2 * order.duration_s or _ANNOUNCED_S
                    usual_s = max(usual_s, batch_s + min(batch_s / 2, _LATE_BATCH_S))
                    session.watch.check_silence(last, silent_s, overdue=silent_s >= usual_s)
            elif order.outruns_the_clock() and self._shared_name.should_log(session.player):
                why = "`duration_s` is wrong, or two players share the name"
                message = "%r reports more time than passes: %s. %s"
                log.warning(message, session.player, why, _SHARED_NAME)
        while self.ended and now - next(iter(self.ended.values())).heard_at > ENDED_VISIBLE_S:
            self._forget(self.ended.popitem(last=False)[1])
        return max(due_s, 0.0)

    def extend_deadlines(self, seconds: float) -> None:
        now = time.monotonic()
        for session in self.live.values():
            session.heard_at = min(session.heard_at + seconds, now)

    def _follow_clock(self) -> None:
        """Do not take a step of the host's clock for a silence."""
        offset = time.time() - time.monotonic()
        step_s, self._clock_offset = offset - self._clock_offset, offset
        if abs(step_s) > GAP_S:
            message = "the clock stepped by %+.0f s; timestamps jump, and scoring goes on"
            log.warning(message, step_s)
            for session in self.live.values():
                session.order.clock += max(step_s, 0.0)
