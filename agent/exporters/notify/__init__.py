"""`--notify`: a message to a person when a fault begins, and another when it ends."""

import asyncio
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

from prometheus_client import Metric

from ...alerts.alert import Alert
from ...config.settings import Config
from ...exporter import Exporter
from ...sessions.fleet import Fleet
from ..prometheus import counter_metric
from .delivery import NotificationQueue, load_notify_services
from .faults import FaultTracker
from .wording import compose_notification

if TYPE_CHECKING:
    from ...sessions.scorer import Scorer

_CHECK_EVERY_S = 0.5  # while a fault is open
_FLUSH_AT_STOP_S = 5.0


class NotifyExporter(Exporter):
    def __init__(self, config: Config, fleet: Fleet | None) -> None:
        self._config, self._fleet = config, fleet
        self._queues = [
            NotificationQueue(service) for service in load_notify_services(config.notify)
        ]
        self._faults = FaultTracker()
        self._timer: asyncio.TimerHandle | None = None

    async def start(self) -> None:
        for queue in self._queues:
            queue.start()
        if self._fleet:
            self._fleet.on_alert.append(self._on_alert)
            self._fleet.on_status.append(self._on_host_status)
            # A host that was offline for so long that the fleet forgot it returns as a new one.
            self._fleet.on_online.append(lambda host: self._on_host_status(host, online=True))

    def attach(self, scorer: "Scorer") -> None:
        scorer.on_alert.append(self._on_alert)

    def metrics(self) -> Iterator[Metric]:
        rows = [
            ((queue.label, result), count)
            for queue in self._queues
            for result, count in queue.results.items()
        ]
        text = "Messages to people, sent or given up on."
        yield counter_metric("notifications", text, ("service", "result"), rows)

    async def stop(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._queue_due_messages(flush=True)
        await asyncio.gather(*(asyncio.to_thread(q.stop, _FLUSH_AT_STOP_S) for q in self._queues))

    def _on_alert(self, alert: Alert) -> None:
        self._faults.add_alert(alert, time.monotonic())
        self._schedule_message_check()

    def _on_host_status(self, host: str, online: bool) -> None:
        self._faults.add_host_status(host, online, time.monotonic())
        self._schedule_message_check()

    def _schedule_message_check(self) -> None:
        if self._timer is None and self._faults.has_pending_messages:
            self._timer = asyncio.get_running_loop().call_later(
                _CHECK_EVERY_S, self._queue_due_and_reschedule
            )

    def _queue_due_and_reschedule(self) -> None:
        self._timer = None
        self._queue_due_messages()
        self._schedule_message_check()

    def _queue_due_messages(self, flush: bool = False) -> None:
        for ended, faults in self._faults.due_messages(time.monotonic(), flush):
            message = compose_notification(faults, ended, self._config)
            for queue in self._queues:
                queue.put(message)
