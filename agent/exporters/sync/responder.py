"""A host's side: answering fleet agents. A host that none has asked publishes nothing here."""

import asyncio
import contextlib
import logging
import time
from collections import deque
from typing import TYPE_CHECKING

import msgspec

from vrqoe.collectors.errors import InputError
from vrqoe.collectors.log_rate_limiter import LogRateLimiter

from ...alerts.alert import Alert
from ...estimate import Estimate
from ...exporter import Exporter
from ..history.changes import history_page_after_cursor
from ..history.history_exporter import HistoryExporter
from .messages import MAX_PAGE_BYTES, VERSION, FiringAlerts, HistoryCursor, HistoryPage, SyncRequest

if TYPE_CHECKING:
    from ...sessions.scorer import Scorer
    from ..mqtt.mqtt_exporter import MqttExporter

log = logging.getLogger(__name__)

_PUSH_FOR_S = 90.0  # after a request, changes are sent unasked for this long
_PUSH_INTERVAL_S = 0.2
_STOP_S = 2.0
_MAX_WAITING_REQUESTS = 8
_MAX_ALERTS_IN_ANSWER = 20


class SyncResponder(Exporter):
    """Stop it after the history and before MQTT, so that the last sessions reach the fleet."""

    def __init__(self, mqtt: "MqttExporter", history: HistoryExporter | None) -> None:
        self._mqtt, self._history = mqtt, history
        self._requests: deque[SyncRequest] = deque(maxlen=_MAX_WAITING_REQUESTS)
        self._work = asyncio.Event()
        self._pushed: HistoryCursor | None = None  # later changes have not been sent unasked
        self._push_until, self._max_bytes = 0.0, MAX_PAGE_BYTES
        self._scorer: Scorer | None = None
        self._log_limiter = LogRateLimiter(again_after_s=3600.0)
        mqtt.on_sync_request = self._queue_sync_request
        if history is not None:
            history.on_saved = self._on_history_saved

    async def start(self) -> None:
        self._task = asyncio.create_task(self._run())

    def attach(self, scorer: "Scorer") -> None:
        self._scorer = scorer

    async def stop(self) -> None:
        self._task.cancel()
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._push_history_changes(), _STOP_S)

    def _queue_sync_request(self, payload: bytes) -> None:
        try:
            self._requests.append(msgspec.json.decode(payload, type=SyncRequest))
        except (msgspec.DecodeError, ValueError, RecursionError) as error:
            self._log_rate_limited_warning(f"skipped a fleet agent's request: {str(error)[:200]}")
        self._work.set()

    def _on_history_saved(self) -> None:
        if time.monotonic() < self._push_until:
            self._work.set()

    async def _run(self) -> None:
        while await self._work.wait():
            self._work.clear()
            while self._requests:
                await self._answer_sync_request(self._requests.popleft())
            if await self._push_history_changes():
                await asyncio.sleep(_PUSH_INTERVAL_S)  # so that changes share a page

    async def _answer_sync_request(self, request: SyncRequest) -> None:
        await self._send_firing_alerts(set(request.known_alerts))
        self._max_bytes = min(request.max_bytes, MAX_PAGE_BYTES)
        if request.cursor is not None and (page := await self._read_history_page(request.cursor)):
            if time.monotonic() >= self._push_until:
                self._pushed = HistoryCursor(page.history_id, page.latest)
            self._push_until = time.monotonic() + _PUSH_FOR_S
            await self._send_history_page(page)

    async def _send_firing_alerts(self, known: set[str]) -> None:
        firing = self._mqtt.firing_alerts
        unknown = [alert for alert in firing.values() if alert.id not in known]
        del unknown[_MAX_ALERTS_IN_ANSWER:]
        estimates = list(filter(None, map(self._latest_estimate, unknown)))

        def encode() -> bytes:
            """On the sending thread, so that no alert which is newer than this overtakes it."""
            ids, has_history = list(firing), self._history is not None
            return msgspec.json.encode(FiringAlerts(VERSION, ids, unknown, estimates, has_history))

        await self._mqtt.send_sync_message(None, encode)

    def _latest_estimate(self, alert: Alert) -> Estimate | None:
        player = self._scorer.players.get(alert.player) if self._scorer else None
        return player.current_session().estimate if player else None

    async def _push_history_changes(self) -> bool:
        """Return whether there were any."""
        first = self._pushed
        while self._pushed is not None and time.monotonic() < self._push_until:
            page = await self._read_history_page(self._pushed)
            if page is None or page.through == page.after:
                break
            if page.sessions or page.gaps:
                await self._send_history_page(page)
                self._pushed = HistoryCursor(page.history_id, page.through)
            if page.through == page.latest:
                break
        return self._pushed is not first

    async def _read_history_page(self, cursor: HistoryCursor) -> HistoryPage | None:
        if self._history is None:
            return None
        arguments = self._history.reader(), self._history.host, cursor, self._max_bytes
        try:
            return await asyncio.to_thread(history_page_after_cursor, *arguments)
        except (InputError, OSError) as error:
            self._log_rate_limited_warning(f"cannot answer a fleet agent: {error}")
            return None

    async def _send_history_page(self, page: HistoryPage) -> None:
        await self._mqtt.send_sync_message(None, lambda: msgspec.json.encode(page))

    def _log_rate_limited_warning(self, text: str) -> None:
        if self._log_limiter.should_log(text[:20]):
            log.warning("%s", text)
