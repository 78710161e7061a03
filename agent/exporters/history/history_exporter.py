"""Following each session for the history, and finishing those that a killed run left open."""

import asyncio
import contextlib
import itertools
import logging
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from aiohttp.web import RouteDef
from msgspec.structs import replace
from prometheus_client import Metric

from ...alerts.alert import Alert
from ...config.settings import Config
from ...estimate import Summary
from ...exporter import Exporter
from ...scoring.scored_sample import ScoredSample
from ...sessions.fleet import Fleet
from ..prometheus import counter_metric, gauge_metric
from ..sync.messages import HistoryCursor, HistoryPage
from . import remote_sessions
from .reading import HistoryReader, history_path
from .records import SessionRecord, SessionSnapshot
from .retention import DAY_S
from .routes import history_http_routes
from .session_tracker import (
    LocalSessionTracker,
    RebuiltSessionTrackers,
    SessionIdGenerator,
    max_points_per_session,
)
from .writer import HistoryWriter

if TYPE_CHECKING:
    from ...sessions.registry import SessionKey
    from ...sessions.scorer import Scorer

log = logging.getLogger(__name__)

SAVE_EVERY_S = 40.0  # with the wait for a tick and for its turn, a kill loses under a minute
_SPREAD_OVER_S = 5.0  # the routine saves of sessions that opened together
_MIN_ROUTINE_SAVES = 10  # in one write
_SAVE_DELAY_S = 0.05  # so that sessions which open together share one write
_SAVES_IN_A_TURN = 32  # of the loop, so that samples are not kept waiting
_AWAIT_COPY_S = 5.0  # a rebuilt session waits this long for its host's own record
_MAX_AWAITING_COPY = 2000
_STOP_S = 10.0


class HistoryExporter(Exporter):
    """Attach it last, because the other outputs must hear of the sessions that it recovers."""

    def __init__(self, config: Config, fleet: Fleet | None = None) -> None:
        self.host = config.host
        self.on_saved: Callable[[], None] | None = None  # after a change to this host's sessions
        self._path, self._kept_s = history_path(config), config.history.days * DAY_S
        self._names, self._max_gap_s = config.names, config.scoring.idle_timeout_s + 1.0
        self._writer = HistoryWriter(
            self._path, config.history, self.host, self._schedule_recovery, self._on_saved
        )
        self._scorer: Scorer | None = None
        self._live: dict[SessionKey, LocalSessionTracker] = {}
        self._by_firing_alert: dict[str, LocalSessionTracker] = {}  # which may outlast its session
        self._urgent: dict[LocalSessionTracker, SessionKey] = {}  # to save for an alert or an end
        self._routine: dict[LocalSessionTracker, SessionKey] = {}  # to save as new, or as due
        self._save_timer: asyncio.Handle | None = None
        self._left_open: dict[int, SessionRecord] = {}
        self._recovering = False
        self._ids = SessionIdGenerator()
        self._rebuilt = RebuiltSessionTrackers(self._ids, config.limits.sessions)
        self._awaiting_copy: deque[tuple[float, SessionSnapshot]] = deque()
        self._hosts_with_copies: set[str] = set()
        if fleet is not None:
            fleet.on_estimate.append(self._rebuilt.add)
            fleet.on_alert.append(self._rebuilt.add_alert)
            fleet.on_summary.append(self._save_ended_rebuilt_session)

    def reader(self) -> HistoryReader:
        return HistoryReader(self._path, self._writer.repair, self._names)

    def routes(self) -> list[RouteDef]:
        return history_http_routes(self.reader, self._writer.delete_garbled_sessions)

    async def start(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._writer.start()

    def attach(self, scorer: "Scorer") -> None:
        self._scorer = scorer
        scorer.on_scored.append(self._track_scored_sample)
        scorer.on_alert.append(self._add_alert)
        scorer.on_summary.append(self._save_ended_session)
        self._recover_unclosed_sessions(self._left_open)

    def tick(self) -> None:
        assert self._scorer is not None
        now, max_points = time.monotonic(), max_points_per_session(len(self._live))
        for key, session in self._scorer.live.items():
            if (tracker := self._live.get(key)) and tracker.saved_seq != session.estimate.seq:
                tracker.series.max_points = max_points
                if now - tracker.saved_at >= SAVE_EVERY_S:
                    self._queue_routine_save(tracker, key)
        while self._awaiting_copy and self._awaiting_copy[0][0] <= now:
            self._writer.save([self._awaiting_copy.popleft()[1]])
        self._rebuilt.forget_stale_sessions()
        self._writer.tick()

    def metrics(self) -> Iterator[Metric]:
        writer = self._writer
        for family, name, text, value in (
            (gauge_metric, "bytes", "The history's size on disk.", writer.disk_bytes()),
            (gauge_metric, "writable", "0 while the history cannot be written.", writer.writable),
            (
                counter_metric,
                "dropped",
                "Sessions that the history could not keep.",
                writer.dropped,
            ),
        ):
            yield family(f"history_{name}", text, (), [((), value)])

    async def stop(self) -> None:
        while self._urgent or self._routine:
            self._save_queued_sessions()
        self._writer.save([snapshot for _, snapshot in self._awaiting_copy])
        await asyncio.to_thread(self._writer.stop, _STOP_S)

    async def read_sync_cursor(self, host: str) -> HistoryCursor:
        """Return how far another host's history has been copied."""
        call = self._writer.run_on_writer_thread(
            lambda store: remote_sessions.read_sync_cursor(store, host)
        )
        cursor = await asyncio.wrap_future(call)
        if cursor.history_id:
            self._hosts_with_copies.add(host)
        return cursor

    def record_unsynced_host(self, host: str) -> None:
        """Let answers say that this host, which is online, has never sent its history."""
        self._writer.run_on_writer_thread(
            lambda store: remote_sessions.record_unsynced_host(store, host)
        )

    async def save_history_page(self, host: str, page: HistoryPage) -> tuple[int, int]:
        """Save part of another host's history. Return the revision copied before and after."""
        self._hosts_with_copies.add(host)
        call = self._writer.run_on_writer_thread(
            lambda store: remote_sessions.save_history_page(store, host, page, self._names)
        )
        return await asyncio.wrap_future(call)

    def _track_scored_sample(self, scored: ScoredSample) -> None:
        assert self._scorer is not None
        key = scored.estimate.player, scored.estimate.session
        tracker = self._live.get(key)
        if tracker is None:
            tracker = LocalSessionTracker(self._ids.next_id(), len(self._live), self._max_gap_s)
            self._live[key] = tracker
            self._queue_routine_save(tracker, key)
        tracker.add(scored, self._scorer)

    def _add_alert(self, alert: Alert) -> None:
        key = alert.player, alert.session
        if alert.status == "resolved":
            tracker = self._by_firing_alert.pop(alert.id, None)
        elif tracker := self._live.get(key):
            self._by_firing_alert[alert.id] = tracker
        if tracker is not None:
            tracker.add_alert(alert)
            self._queue_urgent_save(tracker, key)

    def _save_ended_session(self, summary: Summary) -> None:
        key = summary.player, summary.session
        if not self._recovering and (tracker := self._live.pop(key, None)):
            tracker.summary = summary
            self._queue_urgent_save(tracker, key)

    def _save_ended_rebuilt_session(self, summary: Summary) -> None:
        snapshot = self._rebuilt.pop_ended_session(summary).snapshot(summary, self._kept_s)
        if (
            summary.host in self._hosts_with_copies
            and len(self._awaiting_copy) < _MAX_AWAITING_COPY
        ):
            self._awaiting_copy.append((time.monotonic() + _AWAIT_COPY_S, snapshot))
        else:
            self._writer.save([snapshot])

    def _queue_urgent_save(self, tracker: LocalSessionTracker, key: "SessionKey") -> None:
        self._routine.pop(tracker, None)
        self._urgent[tracker] = key
        if len(self._urgent) > 100 * _SAVES_IN_A_TURN:  # a backlog leaves the loop few turns
            self._save_queued_sessions()
        self._schedule_save()

    def _queue_routine_save(self, tracker: LocalSessionTracker, key: "SessionKey") -> None:
        self._routine[tracker] = key
        self._schedule_save()

    def _schedule_save(self) -> None:
        """Not at once, because the sample in hand may have more to add to its session."""
        if self._save_timer is None:
            self._save_timer = self._loop.call_later(_SAVE_DELAY_S, self._save_queued_sessions)

    def _save_queued_sessions(self) -> None:
        """Take snapshots of a few sessions. The writer's thread packs and saves them."""
        assert self._scorer is not None
        share = max(int(len(self._live) * _SAVE_DELAY_S / _SPREAD_OVER_S), _MIN_ROUTINE_SAVES)
        batch = _pop_oldest_trackers(self._urgent, _SAVES_IN_A_TURN) | _pop_oldest_trackers(
            self._routine, share
        )
        if self._save_timer is not None:
            self._save_timer.cancel()
        self._save_timer = (
            self._loop.call_soon(self._save_queued_sessions) if self._urgent else None
        )
        if self._routine:
            self._schedule_save()
        snapshots = []
        for tracker, key in batch.items():
            summary = tracker.summary
            if summary is None and (session := self._scorer.live.get(key)):
                summary = replace(session.summary("stopped"), state=session.estimate.state)
                tracker.saved_at, tracker.saved_seq = time.monotonic(), summary.seq
            if summary is not None:
                snapshots.append(tracker.snapshot(summary, self._kept_s))
        self._writer.save(snapshots)

    def _on_saved(self) -> None:
        if self.on_saved is not None:
            with contextlib.suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(self.on_saved)

    def _schedule_recovery(self, left_open: dict[int, SessionRecord]) -> None:
        with contextlib.suppress(RuntimeError):  # the loop has closed; the next run will do it
            self._loop.call_soon_threadsafe(self._recover_unclosed_sessions, left_open)

    def _recover_unclosed_sessions(self, left_open: dict[int, SessionRecord]) -> None:
        """Announce the resolved alerts and the summaries that the killed run never did."""
        scorer, self._left_open = self._scorer, left_open
        if scorer is None or not left_open:
            return
        ours = [record for record in left_open.values() if record.summary.host == scorer.host]
        log.warning("the last run did not stop in good order; ending its %d sessions", len(ours))
        self._recovering = True
        for record in ours:
            closed = record.as_ended()
            for (_, before), (_, alert) in zip(record.alerts, closed.alerts, strict=True):
                if before.status == "firing":
                    resolved = replace(alert, mos=closed.summary.mos, message="The agent restarted")
                    scorer.dispatcher.send(scorer.on_alert, resolved)
            if record.summary.state != "ended":
                scorer.dispatcher.send(scorer.on_summary, closed.summary)
        self._recovering, self._left_open = False, {}
        self._loop.call_soon(self._writer.close_sessions, left_open)  # after the outbox has them


def _pop_oldest_trackers(
    queue: "dict[LocalSessionTracker, SessionKey]", count: int
) -> "dict[LocalSessionTracker, SessionKey]":
    return {tracker: queue.pop(tracker) for tracker in list(itertools.islice(queue, count))}
