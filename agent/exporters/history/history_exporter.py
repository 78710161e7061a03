"""Follow each session for the history, and finish those that a crash left open."""

import asyncio
import contextlib
import logging
import time
from collections import deque
from collections.abc import Iterator
from typing import TYPE_CHECKING

from aiohttp.web import RouteDef
from msgspec.structs import replace
from prometheus_client import Metric

from vrqoe.collectors.log_rate_limiter import LogRateLimiter

from ...alerts.alert import Alert
from ...config.settings import Config
from ...estimate import Estimate, Summary
from ...exporter import Exporter
from ...sessions.fleet import Fleet
from ..prometheus import counter, gauge
from .reading import history_path
from .records import SessionRecord
from .routes import routes
from .session_tracker import (
    RemoteSessionTrackers,
    SessionIdGenerator,
    SessionTracker,
    points_for_each,
)
from .writer import DAY_S, MAX_WAITING, HistoryWriter

if TYPE_CHECKING:
    from ...sessions.registry import SessionKey
    from ...sessions.scorer import Scorer

log = logging.getLogger(__name__)

SAVE_EVERY_S = 45.0  # ticks are up to ten seconds apart, so a kill loses under a minute
_SAVES_IN_A_TURN = 8  # of the loop, so that samples are not kept waiting
_STOP_S = 10.0


class HistoryExporter(Exporter):
    """Attach it last: the other outputs must hear of what it recovers."""

    def __init__(self, config: Config, fleet: Fleet | None = None) -> None:
        self._path, self._kept_s = history_path(config), config.history.days * DAY_S
        self._writer = HistoryWriter(self._path, config.history, self._on_left_open)
        self._scorer: Scorer | None = None
        self._trackers: dict[SessionKey, SessionTracker] = {}
        self._to_save: set[SessionKey] = set()
        self._ended: deque[tuple[SessionTracker, Summary]] = deque()
        self._log_limiter = LogRateLimiter()
        self._left_open: dict[int, SessionRecord] = {}
        self._recovering = self._saving = False
        self._ids = SessionIdGenerator()
        self._remote = RemoteSessionTrackers(self._ids, config.limits.sessions)
        if fleet is not None:
            fleet.on_estimate.append(self._remote.add)
            fleet.on_alert.append(self._remote.add_alert)
            fleet.on_summary.append(lambda last: self._end(self._remote.finish(last), last))

    def routes(self) -> list[RouteDef]:
        return routes(self._path)

    async def start(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._writer.start()

    def attach(self, scorer: "Scorer") -> None:
        self._scorer = scorer
        scorer.on_estimate.append(self._add)
        scorer.on_alert.append(self._add_alert)
        scorer.on_summary.append(self._finish)
        self._recover(self._left_open)

    def tick(self) -> None:
        assert self._scorer is not None
        due_at, max_points = time.monotonic() - SAVE_EVERY_S, points_for_each(len(self._trackers))
        for key, session in self._scorer.live.items():
            if (tracker := self._trackers.get(key)) and tracker.saved_seq != session.estimate.seq:
                tracker.max_points = max_points
                if tracker.saved_at <= due_at:
                    self._save_soon(key)
        self._remote.sweep()
        self._writer.tick()

    def metrics(self) -> Iterator[Metric]:
        writer = self._writer
        for family, name, text, value in (
            (gauge, "bytes", "The history's size on disk.", writer.disk_bytes()),
            (gauge, "writable", "0 while the history cannot be written.", writer.writable),
            (counter, "dropped", "Sessions that the history could not keep.", writer.dropped),
        ):
            yield family(f"history_{name}", text, (), [((), value)])

    async def stop(self) -> None:
        while self._saving:
            self._save()
        await asyncio.to_thread(self._writer.stop, _STOP_S)

    def _add(self, estimate: Estimate) -> None:
        key = estimate.player, estimate.session
        tracker = self._trackers.get(key)
        if tracker is None:
            tracker = self._trackers[key] = SessionTracker(self._ids.new(), len(self._trackers))
            self._save_soon(key)
        tracker.add(estimate)

    def _add_alert(self, alert: Alert) -> None:
        key = alert.player, alert.session
        if key in self._trackers and not self._recovering:
            self._trackers[key].add_alert(alert)
            self._save_soon(key)

    def _finish(self, summary: Summary) -> None:
        key = summary.player, summary.session
        if key in self._trackers and not self._recovering:
            self._end(self._trackers.pop(key), summary)

    def _end(self, tracker: SessionTracker, summary: Summary) -> None:
        if len(self._ended) < MAX_WAITING:
            self._ended.append((tracker, summary))
        else:
            self._writer.dropped += 1
        self._save_soon()

    def _save_soon(self, *keys: "SessionKey") -> None:
        """Not at once, for the sample in hand may have more to add to its session."""
        self._to_save.update(keys)
        if not self._saving:
            self._saving = True
            self._loop.call_soon(self._save)

    def _save(self) -> None:
        """Pack a few sessions. On the thread, each call of zlib would queue behind a busy loop."""
        self._saving = False
        batch = [self._ended.popleft() for _ in range(min(len(self._ended), _SAVES_IN_A_TURN))]
        for key in [self._to_save.pop() for _ in range(min(len(self._to_save), _SAVES_IN_A_TURN))]:
            assert self._scorer is not None
            if (tracker := self._trackers.get(key)) and (session := self._scorer.live.get(key)):
                last = session.estimate
                tracker.saved_at, tracker.saved_seq = time.monotonic(), last.seq
                batch.append((tracker, replace(session.summary("stopped"), state=last.state)))
        if self._ended or self._to_save:
            self._save_soon()
        entries = []
        for tracker, summary in batch:
            try:
                entries.append(tracker.entry(summary, self._kept_s))
            except (ValueError, ArithmeticError) as error:  # another host may send any number
                self._writer.dropped += 1
                if self._log_limiter.should_log(type(error)):
                    log.warning("the history cannot hold a session of %r: %s", summary.host, error)
        self._writer.save(entries)

    def _on_left_open(self, left_open: dict[int, SessionRecord]) -> None:
        with contextlib.suppress(RuntimeError):  # the loop has closed; the next run will do it
            self._loop.call_soon_threadsafe(self._recover, left_open)

    def _recover(self, left_open: dict[int, SessionRecord]) -> None:
        """Say what the killed run would have said, had it been stopped."""
        scorer, self._left_open = self._scorer, left_open
        if scorer is None or not left_open:
            return
        ours = [record for record in left_open.values() if record.summary.host == scorer.host]
        log.warning("the last run did not stop in good order; ending its %d sessions", len(ours))
        self._recovering = True
        for record in ours:
            over = record.closed()
            for (_, before), (_, alert) in zip(record.alerts, over.alerts, strict=True):
                if before.status == "firing":
                    resolved = replace(alert, mos=over.summary.mos, message="The agent restarted")
                    scorer.dispatcher.send(scorer.on_alert, resolved)
            scorer.dispatcher.send(scorer.on_summary, over.summary)
        self._recovering, self._left_open = False, {}
        self._loop.call_soon(self._writer.close_sessions, left_open)  # after the outbox has them
