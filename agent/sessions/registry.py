"""The table of sessions: which one a sample belongs to, and when each begins and ends."""

import itertools
import logging
import time
from collections import Counter, OrderedDict
from collections.abc import Callable
from typing import TypeAlias

from msgspec.structs import replace

from vrqoe.collectors.errors import SampleError
from vrqoe.collectors.log_rate_limiter import LogRateLimiter
from vrqoe.collectors.sample import Sample

from ..alerts.rules.base import CloseReason
from ..config.settings import Config
from ..estimate import Ending, Estimate, Summary
from ..scoring.numbering import SequenceVerdict
from ..scoring.order import GAP_S, SampleOrderTracker, SamplePosition
from ..scoring.pictures import PictureTracker
from .player import PlayerSessions
from .session import PlaybackSession

log = logging.getLogger(__name__)

SessionKey: TypeAlias = tuple[str, str]  # a player and a session
SessionFactory: TypeAlias = Callable[
    [SessionKey, SampleOrderTracker, PictureTracker | None], PlaybackSession
]

ENDED_VISIBLE_S = 60.0  # an ended session stays visible this long, so that a scrape sees its end
MAX_ENDED_SESSIONS = 1000
MAX_SESSIONS_SHARING_A_KEY = 16
_SESSIONS_BETWEEN_SWEEPS = 200  # in a log
_MAX_BATCH_DELAY_S = 5.0
# A sample of no length only announces a state, and CMCD's usual timer is 30 s.
_WAIT_AFTER_ANNOUNCEMENT_S = 35.0
_NAMING_ADVICE = "Give each player a `player` of its own, or each playback a `session`"


class SessionRegistry:
    """The live sessions, those that have just ended, and the last one of each lost player."""

    def __init__(
        self, config: Config, new_session: SessionFactory, emit: Callable[[Summary], None]
    ) -> None:
        self.live: dict[SessionKey, PlaybackSession] = {}
        self.ended: OrderedDict[SessionKey, PlaybackSession] = OrderedDict()
        self.lost: dict[str, PlaybackSession] = {}  # by player; their alerts go on firing
        self.players: dict[str, PlayerSessions] = {}
        self.endings: Counter[str] = Counter()
        self._new_session, self._emit_summary = new_session, emit
        self._max_live, self._idle_s = config.limits.sessions, config.scoring.idle_timeout_s
        self._silent_s = config.alerts.silent.fire_after_s
        self._stuck_s = config.alerts.stuck.fire_after_s
        self._keep_lost_s = config.alerts.keep_lost_s
        self._keys_by_shared_key: dict[SessionKey, list[SessionKey]] = {}
        self._idle_pictures: OrderedDict[SessionKey, PictureTracker] = OrderedDict()
        self._clock_offset = time.time() - time.monotonic()
        self._arrivals = self._arrivals_at_sweep = 0  # a clock may be too coarse to rank by
        self._live_after_sweep = 0
        self._warnings = LogRateLimiter()

    def assign_sample_to_session(
        self, sample: Sample, arrival: float | None
    ) -> tuple[PlaybackSession, SamplePosition]:
        """Find or open the sample's session, and give the sample its position there."""
        key = sample.player, sample.session or sample.player
        if self._keys_by_shared_key and key in self._keys_by_shared_key:
            key = self._choose_session_for_shared_key(sample, self._keys_by_shared_key[key])
        session, ts, position = self.live.get(key), sample.ts, None
        if ts is None and arrival is not None:
            ts = arrival if session is None else arrival + session.order.skew_s
        if session is None:
            if earlier := self.ended.get(key):
                earlier.order.numbering.classify_seq(sample, earlier.order.ts, arrival, over=True)
            session = self._open_session(key, sample, ts, arrival)
        elif sample.seq is not None or ts is not None:
            session, position = self._continue_or_replace_session(session, sample, ts, arrival)
        session.arrival_number = self._arrivals = self._arrivals + 1
        session.heard_at = time.monotonic()
        return session, position or session.order.accept_next_sample(sample, ts, arrival)

    def _continue_or_replace_session(
        self, session: PlaybackSession, sample: Sample, ts: float | None, arrival: float | None
    ) -> tuple[PlaybackSession, SamplePosition | None]:
        """Return the live session or its successor, and for a late sample its position."""
        order = session.order
        if sample.seq is not None:
            verdict = order.numbering.classify_seq(sample, order.ts, arrival, over=False)
            if verdict is SequenceVerdict.LATE:
                return session, order.accept_late_sample()
            if verdict is SequenceVerdict.TWIN:
                return self._open_under_shared_key(session, sample, ts, arrival), None
            if verdict is SequenceVerdict.RESTART:
                self.end_session(session, "restarted")
                session = self._open_session(session.key, sample, ts, arrival)
                session.order.numbering.rival_seq = order.numbering.seq
                return session, None
        if ts is not None and ts - sample.duration_s - order.clock > GAP_S:
            if arrival is not None:
                self._compensate_for_clock_step()
            if ts - sample.duration_s - order.clock > self._idle_s:
                self.end_session(session, "idle")
                session = self._open_session(session.key, sample, ts, arrival)
        return session, None

    def _choose_session_for_shared_key(self, sample: Sample, keys: list[SessionKey]) -> SessionKey:
        """Return the session whose count, and failing that whose clock, the sample continues."""

        def distance_from_session(key: SessionKey) -> tuple[bool, int, float]:
            order = self.live[key].order
            step = (sample.seq or 0) - (order.numbering.seq or 0)
            drift_s = abs(sample.ts - sample.duration_s - order.ts) if sample.ts else 0.0
            return step <= 0, abs(step), drift_s

        return min(keys, key=distance_from_session)

    def _open_under_shared_key(
        self, other: PlaybackSession, sample: Sample, ts: float | None, arrival: float | None
    ) -> PlaybackSession:
        shared = player, name = sample.player, sample.session or sample.player
        keys = self._keys_by_shared_key.get(shared, [other.key])
        if len(keys) >= MAX_SESSIONS_SHARING_A_KEY:
            detail = f"too many players share this name. {_NAMING_ADVICE}"
            raise SampleError("limit", detail, "player")
        numbered = ((player, f"{name}~{number}") for number in itertools.count(2))
        key = next(key for key in numbered if key not in self.live)
        session = self._open_session(key, sample, ts, arrival)
        self._keys_by_shared_key[shared] = [known for known in (*keys, key) if known in self.live]
        for known in self._keys_by_shared_key[shared]:
            self.live[known].shared_key = shared
        if self._warnings.should_log(player):
            message = "two players report as %r; one is kept apart as the session %r. %s"
            log.warning(message, player, key[1], _NAMING_ADVICE)
        return session

    def _open_session(
        self, key: SessionKey, sample: Sample, ts: float | None, arrival: float | None
    ) -> PlaybackSession:
        if len(self.live) >= self._max_live:
            if arrival is not None:
                detail = f"{self._max_live} sessions are live; raise limits.sessions"
                raise SampleError("limit", detail, "session")
            # A log may have no clock to time sessions out by, so the longest unheard make room.
            by_age = sorted(self.live.values(), key=lambda session: session.arrival_number)
            for session in by_age[: len(by_age) // 10 + 1]:
                self.end_session(session, "idle")
        crowded = len(self.live) > self._live_after_sweep + _SESSIONS_BETWEEN_SWEEPS
        if crowded and arrival is None and sample.ts is not None:
            self._end_abandoned_sessions(sample.ts)
        order = SampleOrderTracker(sample, sample.duration_s if ts is None else ts)
        session = self.live[key] = self._new_session(key, order, self._idle_pictures.pop(key, None))
        player = self.players.get(sample.player) or self.players.setdefault(
            sample.player, PlayerSessions()
        )
        player.sessions[session], player.arrivals_at_last_open = None, self._arrivals
        if key in self.ended:
            self._forget_unless_lost(self.ended.pop(key))
        return session

    def _end_abandoned_sessions(self, ts: float) -> None:
        """End a log's idle sessions. Clocks may differ, so each must also have gone unheard."""
        for session in list(self.live.values()):
            order, is_unheard = session.order, session.arrival_number <= self._arrivals_at_sweep
            if is_unheard and ts - order.clock > self._idle_s + order.duration_s:
                self.end_session(session, "idle")
        self._arrivals_at_sweep, self._live_after_sweep = self._arrivals, len(self.live)

    def end_session(self, session: PlaybackSession, reason: Ending, is_lost: bool = False) -> None:
        """End a session. One that `is_lost` stays on show, and its alerts go on firing."""
        self._remove_from_live(session)
        if reason == "idle" and session.scoring_state is not None:
            # A player that was only paused may go on without describing its picture again.
            self._idle_pictures[session.key] = session.scoring_state.pictures
            if len(self._idle_pictures) > MAX_ENDED_SESSIONS:
                self._idle_pictures.popitem(last=False)
        is_lost = is_lost and session.player not in self.lost  # one outage is one alert
        if is_lost:
            session.alerts.alert_on_lost_player(session.estimate, session.silent_s)
        if is_lost and self._keep_lost_s:
            session.alerts.resolve_recovering_alerts(session.estimate)
            self.lost[session.player] = session
            if len(self.lost) > self._max_live:
                self.release_lost_player(next(iter(self.lost)), "expired")
        else:
            session.alerts.close(session.estimate)
        summary = session.end(reason)
        session.ended_at = time.monotonic()
        self.endings[reason] += 1
        self.ended[session.key] = session
        if len(self.ended) > MAX_ENDED_SESSIONS:
            self._forget_unless_lost(self.ended.popitem(last=False)[1])
        self._emit_summary(summary)

    def release_returned_player(self, estimate: Estimate) -> None:
        """Release a lost player that has sent a sample, unless that only repeats its loss."""
        lost = self.lost[estimate.player]
        last = lost.estimate
        silent_s = min(estimate.ts - last.ts, lost.silent_s + self._keep_lost_s)
        if estimate.state != "ended":
            self.release_lost_player(last.player, "recovered", silent_s)
        elif estimate.session == last.session and not estimate.disconnected:
            self.release_lost_player(last.player, "ended", silent_s)

    def dismiss_lost_player(self, player: str) -> bool:
        if session := self.lost.get(player):
            self.release_lost_player(player, "dismissed", time.monotonic() - session.heard_at)
            if self.ended.get(session.key) is session:
                self._forget_unless_lost(self.ended.pop(session.key))
        return session is not None

    def release_lost_player(self, player: str, reason: CloseReason, silent_s: float = 0.0) -> None:
        """Resolve a lost player's alerts, at `silent_s` or more after its last sample."""
        session = self.lost.pop(player)
        last = session.estimate
        session.alerts.close(replace(last, ts=last.ts + max(silent_s, session.silent_s)), reason)
        if self.ended.get(session.key) is not session:
            self._forget_unless_lost(session)

    def discard_failed_session(self, session: PlaybackSession) -> None:
        """Drop a session whose first sample failed: with no estimate it would break readers."""
        self._remove_from_live(session)
        self._forget_unless_lost(session)

    def _remove_from_live(self, session: PlaybackSession) -> None:
        del self.live[session.key]
        if session.shared_key is not None:
            self._keys_by_shared_key[session.shared_key].remove(session.key)
            if not self._keys_by_shared_key[session.shared_key]:
                del self._keys_by_shared_key[session.shared_key]

    def _forget_unless_lost(self, session: PlaybackSession) -> None:
        if self.lost.get(session.player) is session:
            return
        player = self.players[session.player]
        player.forget_session(session)
        if not player.sessions:
            del self.players[session.player]

    def tick(self) -> float:
        """Alert on, or end, silent sessions. Returns the seconds until another could be due."""
        self._compensate_for_clock_step()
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
                self._check_silent_session(session, silent_s)
            elif order.is_ahead_of_real_time() and self._warnings.should_log(session.player):
                why = "`duration_s` is wrong, or two players share the name"
                message = "%r reports more time than passes: %s. %s"
                log.warning(message, session.player, why, _NAMING_ADVICE)
        for player, session in list(self.lost.items()):
            session.silent_s = now - session.heard_at
            session.alerts.update_silence_figures(session.silent_s)
            left_s = session.ended_at + self._keep_lost_s - now
            if left_s <= 0:
                self.release_lost_player(player, "expired")
            due_s = min(due_s, left_s)
        while self.ended and now - next(iter(self.ended.values())).ended_at > ENDED_VISIBLE_S:
            self._forget_unless_lost(self.ended.popitem(last=False)[1])
        return max(due_s, 0.0)

    def _check_silent_session(self, session: PlaybackSession, silent_s: float) -> None:
        """End a session that has timed out, or else tell its alerts of the silence."""
        order, last, player = session.order, session.estimate, self.players[session.player]
        batch_s = order.batch_interval_s(on_trust_s=1.5 * self._silent_s)
        usual_s = 2 * order.duration_s or _WAIT_AFTER_ANNOUNCEMENT_S
        usual_s = max(usual_s, batch_s + min(batch_s / 2, _MAX_BATCH_DELAY_S))
        if silent_s > self._idle_s + max(order.duration_s, batch_s):
            was_in_use = last.state in ("playing", "stalled") or "stuck" in session.alerts.firing
            session.silent_s = silent_s
            self.end_session(
                session, "idle", is_lost=was_in_use and player.was_last_heard_in(session)
            )
        elif last.state == "paused":
            session.alerts.resolve_if_long_paused(last, silent_s)
        elif silent_s >= usual_s and session.arrival_number <= player.arrivals_at_last_open:
            session.alerts.close(replace(last, ts=last.ts + silent_s))  # it was relaunched
        elif silent_s >= usual_s:
            session.alerts.check_silence(last, silent_s)

    def extend_deadlines(self, seconds: float) -> None:
        now = time.monotonic()
        for session in self.live.values():
            session.heard_at = min(session.heard_at + seconds, now)

    def _compensate_for_clock_step(self) -> None:
        """Do not take a step of the host's clock for a silence."""
        offset = time.time() - time.monotonic()
        step_s, self._clock_offset = offset - self._clock_offset, offset
        if abs(step_s) > GAP_S:
            message = "the clock stepped by %+.0f s; timestamps jump, and scoring goes on"
            log.warning(message, step_s)
            for session in self.live.values():
                session.order.clock += max(step_s, 0.0)
