"""The fleet agent's side: asking each host for its firing alerts and its history."""

import asyncio
import contextlib
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import msgspec

from ...exporter import Exporter
from ...sessions.fleet import Fleet
from ..history.history_exporter import HistoryExporter
from ..history.schema import UnusableHistoryError
from .messages import MAX_PAGE_BYTES, VERSION, FiringAlerts, HistoryCursor, HistoryPage, SyncRequest

if TYPE_CHECKING:
    from ..mqtt.mqtt_exporter import MqttExporter

POLL_S = 20.0
FIRST_RETRY_S = 1.0
_MAX_RETRY_S = 60.0
_MIN_PAGE_BYTES = 1000
_MAX_WAITING_PAGES = 200

_decode_answer = msgspec.json.Decoder(FiringAlerts | HistoryPage).decode


@dataclass
class _HostPollingState:
    """The state of the questions to one host."""

    ask_now: asyncio.Event = field(default_factory=asyncio.Event)
    awaits_alerts: bool = False  # these are the two answers to the latest request
    awaits_page: bool = False
    retry_s: float = FIRST_RETRY_S
    max_bytes: int = MAX_PAGE_BYTES


class SyncRequester(Exporter):
    """Asks a host when it comes online, every `POLL_S` seconds, and until it has caught up."""

    def __init__(self, mqtt: "MqttExporter", history: HistoryExporter | None, fleet: Fleet) -> None:
        self._mqtt, self._history, self._fleet = mqtt, history, fleet
        self._polls: dict[str, _HostPollingState] = {}
        self._polling: set[asyncio.Task[None]] = set()
        self._saving: set[asyncio.Task[None]] = set()
        self._stopping = False
        fleet.on_online.append(self._start_or_wake_polling)
        fleet.on_sync.append(self._handle_sync_answer)

    async def stop_receiving(self) -> None:
        self._stopping = True
        for task in self._polling:
            task.cancel()

    def _start_or_wake_polling(self, host: str) -> None:
        if host in self._polls:
            self._polls[host].retry_s = FIRST_RETRY_S
            self._polls[host].ask_now.set()
        elif not self._stopping:
            self._polls[host] = _HostPollingState(retry_s=FIRST_RETRY_S)
            task = asyncio.create_task(self._poll_host_while_online(host, self._polls[host]))
            self._polling.add(task)
            task.add_done_callback(self._polling.discard)

    async def _poll_host_while_online(self, host: str, poll: _HostPollingState) -> None:
        while host in self._fleet.hosts and self._fleet.hosts[host].online:
            poll.ask_now.clear()
            poll.awaits_alerts, poll.awaits_page = True, self._history is not None
            await self._send_sync_request(host, poll)
            if await _wait_for_event(poll.ask_now, poll.retry_s):
                continue
            if poll.awaits_alerts or poll.awaits_page:
                poll.retry_s = min(2 * poll.retry_s, _MAX_RETRY_S)
                # The broker may be dropping the page for its size.
                poll.max_bytes = max(poll.max_bytes // 2, _MIN_PAGE_BYTES)
            else:
                poll.retry_s = FIRST_RETRY_S
                await _wait_for_event(poll.ask_now, POLL_S)
        del self._polls[host]

    async def _send_sync_request(self, host: str, poll: _HostPollingState) -> None:
        cursor: HistoryCursor | None = None
        if self._history is not None:
            with contextlib.suppress(UnusableHistoryError):  # the writer has logged why
                cursor = await self._history.read_sync_cursor(host)
                if not cursor.history_id:
                    self._history.record_unsynced_host(host)
        request = SyncRequest(VERSION, self._fleet.firing_alert_ids(host), cursor, poll.max_bytes)
        await self._mqtt.send_sync_message(host, lambda: msgspec.json.encode(request))

    def _handle_sync_answer(self, host: str, payload: bytes) -> None:
        try:
            answer = _decode_answer(payload)
        except (msgspec.DecodeError, ValueError, RecursionError) as error:
            self._fleet.count_bad_message(
                host, f"skipped an answer of {host!r}: {str(error)[:200]}"
            )
            return
        if isinstance(answer, FiringAlerts):
            known_before = len(self._fleet.firing_alert_ids(host))
            self._fleet.reconcile_firing_alerts(host, answer.ids, answer.alerts, answer.estimates)
            if poll := self._polls.get(host):
                poll.awaits_alerts = False
                poll.awaits_page &= answer.has_history
                if known_before < len(self._fleet.firing_alert_ids(host)) < len(answer.ids):
                    poll.ask_now.set()  # one answer had no room for all that were missed
        elif self._history is not None and len(self._saving) < _MAX_WAITING_PAGES:
            task = asyncio.create_task(self._save_history_page(self._history, host, answer))
            self._saving.add(task)
            task.add_done_callback(self._saving.discard)

    async def _save_history_page(
        self, history: HistoryExporter, host: str, page: HistoryPage
    ) -> None:
        try:
            before, after = await history.save_history_page(host, page)
        except UnusableHistoryError:
            return
        if (poll := self._polls.get(host)) is None:
            return
        is_behind = after < page.latest
        if after > before or not is_behind:
            poll.awaits_page, poll.retry_s = False, FIRST_RETRY_S
            poll.max_bytes = min(poll.max_bytes + poll.max_bytes // 4, MAX_PAGE_BYTES)
        if is_behind and not poll.awaits_page:  # otherwise a request is still under way
            poll.ask_now.set()


async def _wait_for_event(event: asyncio.Event, timeout_s: float) -> bool:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            await event.wait()
    return event.is_set()
