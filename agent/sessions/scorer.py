"""`Scorer`: every session on a host. Samples in; estimates, alerts and summaries out."""

import logging
import time
from collections import Counter, OrderedDict
from collections.abc import Callable
from typing import TypeAlias

from vrqoe.collectors.errors import SampleError
from vrqoe.collectors.sample import Sample

from ..alerts.watch import Watch
from ..config.settings import Config
from ..estimate import Alert, Ending, Estimate, Summary
from ..scoring.estimator import Estimator
from ..scoring.order import GAP_S, Place
from .player import Player
from .session import Session

log = logging.getLogger(__name__)

Key: TypeAlias = tuple[str, str]

MOS_STEPS = 4  # buckets to a point, in `watched_s_by_mos`
LINGER_S = 60.0  # an ended session stays visible this long, so that a scrape sees its end
_MOST_ENDED = 1000
_SWEEP_EVERY = 200  # more open sessions in a log


class Scorer:
    """Scores samples in the order given. It is synchronous, and for one thread.

    Append functions to `on_estimate`, `on_alert` and `on_summary` to hear of each.
    """

    def __init__(self, config: Config | None = None) -> None:
        config = config or Config()
        self.on_estimate: list[Callable[[Estimate], object]] = []
        self.on_alert: list[Callable[[Alert], object]] = []
        self.on_summary: list[Callable[[Summary], object]] = []
        self.on_sample: list[Callable[[Sample, Estimate], object]] = []
        self.host = config.host
        self.live: dict[Key, Session] = {}
        self.players: dict[str, Player] = {}
        self.endings: Counter[str] = Counter()
        self.watched_s_by_mos = [0.0] * (5 * MOS_STEPS + 1)
        self.mos_seconds = 0.0
        self._ended: OrderedDict[Key, Session] = OrderedDict()
        self._alerts, self._most_live = config.alerts, config.limits.sessions
        self._idle_s = config.scoring.idle_timeout_s
        self._clock_offset = time.time() - time.monotonic()
        self._swept_at, self._left_open = 0.0, 0
        self._estimator = Estimator(config.scoring, self.host)

    def score(self, sample: Sample, arrival: float | None = None) -> Estimate:
        """Score one sample, or raise `SampleError` and change nothing.

        `arrival` is the Unix time at which a live sample came. Leave it out for a log.
        """
        session, place = self._place(sample, arrival)
        assert session.memory is not None  # it is live
        try:
            estimate, picture = self._estimator.estimate(session.memory, sample, place)
        except Exception:
            if not place.number:  # a session with no estimate would break every reader
                del self.live[session.player, session.name]
                self._forget(session)
            raise
        elapsed_s, mos = sample.duration_s, estimate.mos
        session.estimate, session.picture, session.buffer_s = estimate, picture, sample.buffer_s
        session.heard_at = time.monotonic()
        if sample.labels:
            session.labels = sample.labels
        if mos is not None:
            if mos < session.min_mos:
                session.min_mos = mos
            if mos > session.max_mos:
                session.max_mos = mos
            if sample.state == "playing" or sample.state == "stalled":
                self.watched_s_by_mos[-int(-mos * MOS_STEPS // 1)] += elapsed_s
                self.mos_seconds += mos * elapsed_s
        for listener in self.on_estimate:
            listener(estimate)
        for recorder in self.on_sample:
            recorder(sample, estimate)
        if sample.state == "ended":
            self._end(session, "ended")
        else:
            session.watch.update(estimate, picture, elapsed_s)
        return estimate

    def tick(self) -> float:
        """Notice players that have fallen silent. Returns the seconds until another could be."""
        self._follow_clock()
        now, patience_s = time.monotonic(), min(self._alerts.silent.fire_after_s, self._idle_s)
        quietest_s = 0.0
        for session in list(self.live.values()):
            silent_s = now - session.heard_at
            if silent_s > quietest_s:
                quietest_s = silent_s
            if silent_s > self._idle_s + session.order.duration_s:
                self._end(session, "idle")
            elif silent_s >= patience_s:
                overdue = silent_s >= 2 * session.order.duration_s
                session.watch.check_silence(session.estimate, silent_s, overdue)
        while self._ended and now - next(iter(self._ended.values())).heard_at > LINGER_S:
            self._forget(self._ended.popitem(last=False)[1])
        return max(patience_s - quietest_s, 0.0)

    def close(self) -> None:
        """End every session: resolve its alerts and give its summary."""
        for session in list(self.live.values()):
            self._end(session, "stopped")

    def sessions(self) -> list[Session]:
        """Those that are live or have just ended."""
        return [*self._ended.values(), *self.live.values()]

    def _place(self, sample: Sample, arrival: float | None) -> tuple[Session, Place]:
        """Find or open the sample's session, and its place there."""
        key = sample.player, sample.session or sample.player
        session = self.live.get(key)
        ts = sample.ts
        if ts is None and arrival is not None:
            ts = arrival if session is None else arrival + session.order.skew_s
        if session is None:
            session = self._open(key, sample, ts, arrival)
        elif sample.seq is not None and session.order.restarts(sample, arrival, over=False):
            self._end(session, "restarted")
            session = self._open(key, sample, ts, arrival, restarted=True)
        elif ts is not None and ts - sample.duration_s - session.order.clock > GAP_S:
            if arrival is not None:
                self._follow_clock()
            if ts - sample.duration_s - session.order.clock > self._idle_s:
                self._end(session, "idle")
                session = self._open(key, sample, ts, arrival, restarted=True)
        return session, session.order.take(sample, ts, arrival)

    def _follow_clock(self) -> None:
        """Do not take a step of the host's clock for a silence."""
        offset = time.time() - time.monotonic()
        step_s, self._clock_offset = offset - self._clock_offset, offset
        if abs(step_s) > GAP_S:
            log.warning(
                "the clock stepped by %+.0f s; timestamps jump, and scoring goes on", step_s
            )
            for session in self.live.values():
                session.order.clock += max(step_s, 0.0)

    def _open(
        self,
        key: Key,
        sample: Sample,
        ts: float | None,
        arrival: float | None,
        restarted: bool = False,
    ) -> Session:
        earlier, live = self._ended.get(key), arrival is not None
        if earlier is not None and not restarted:
            earlier.order.restarts(sample, arrival, over=True)
        if len(self.live) >= self._most_live:
            if live:
                detail = f"{self._most_live} sessions are live; raise limits.sessions"
                raise SampleError("limit", detail, "session")
            # A log may have no clock to time sessions out by, so the longest unheard make room.
            by_age = sorted(self.live.values(), key=lambda session: session.heard_at)
            for session in by_age[: len(by_age) // 10 + 1]:
                self._end(session, "idle")
        if not live and sample.ts is not None and len(self.live) > self._left_open + _SWEEP_EVERY:
            self._end_abandoned(sample.ts)
        ts = sample.duration_s if ts is None else ts
        watch = Watch(self._alerts, self._emit_alert, self._estimator.read_shown)
        session = self.live[key] = Session(sample, ts, self._estimator.new_memory(*key), watch)
        self.players.setdefault(sample.player, Player()).sessions[session] = None
        if key in self._ended:
            self._forget(self._ended.pop(key))
        return session

    def _end_abandoned(self, ts: float) -> None:
        """In a log. Its players' clocks may differ, so a session must also have gone unheard."""
        for session in list(self.live.values()):
            if (
                session.heard_at < self._swept_at
                and ts - session.order.clock > self._idle_s + session.order.duration_s
            ):
                self._end(session, "idle")
        self._swept_at, self._left_open = time.monotonic(), len(self.live)

    def _end(self, session: Session, reason: Ending) -> None:
        key = session.player, session.name
        del self.live[key]
        summary = session.end(reason)
        session.heard_at = time.monotonic()
        self.endings[reason] += 1
        self._ended[key] = session
        if len(self._ended) > _MOST_ENDED:
            self._forget(self._ended.popitem(last=False)[1])
        for listener in self.on_summary:
            listener(summary)

    def _forget(self, session: Session) -> None:
        player = self.players[session.player]
        player.forget(session)
        if not player.sessions:
            del self.players[session.player]

    def _emit_alert(self, alert: Alert) -> None:
        for listener in self.on_alert:
            listener(alert)
