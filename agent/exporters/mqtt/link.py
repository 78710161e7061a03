"""MQTT as the agent sees it. The broker and the disk are dealt with on a thread of their own."""

import asyncio
import contextlib
import functools
import logging
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING

import msgspec
from prometheus_client import Metric

from vrqoe.collectors.intake import Intake
from vrqoe.collectors.transports.mqtt import Inbox

from ...config.settings import Config
from ...estimate import Alert, Estimate
from ...exporter import Exporter
from ..prometheus import counter, gauge
from .backlog import Backlog
from .client import Loop
from .outbox import state_directory
from .sender import Sender
from .topics import Topics

if TYPE_CHECKING:
    from ...sessions.scorer import Scorer

log = logging.getLogger(__name__)

_STOP_S = 10.0  # only a disk that hangs takes this long


class MqttLink(Exporter):
    """Checks the settings when made. Use it from one event loop, and `start` it first."""

    def __init__(self, config: Config, host: str, inbound: Intake | None = None) -> None:
        self._topics = Topics(config.mqtt.prefix, host)
        self._backlog = Backlog(state_directory(config.state_dir), int(config.mqtt.outbox_mb * 1e6))
        self._sender = Sender(config.mqtt, self._topics, self._backlog)
        self._inbound = inbound
        self._encode = msgspec.json.Encoder().encode
        self._wake_due = False
        self._finished = threading.Event()

    async def start(self) -> None:
        """Waits for neither the broker nor the disk."""
        self._scoring_loop, self._sending_loop = asyncio.get_running_loop(), Loop()
        if self._inbound is not None:
            self._sender.inbox = Inbox(self._inbound)
        threading.Thread(target=self._send, name="mqtt", daemon=True).start()

    def attach(self, scorer: "Scorer") -> None:
        scorer.on_estimate.append(functools.partial(self.publish, "estimate"))
        scorer.on_alert.append(functools.partial(self.publish, "alert"))
        scorer.on_summary.append(functools.partial(self.publish, "summary"))

    async def stop_receiving(self) -> None:
        if self._sender.inbox is not None:
            self._sender.inbox.close()

    async def stop(self) -> None:
        """Give what waits to the broker or else to the outbox, and publish `offline`."""
        await self.stop_receiving()
        with contextlib.suppress(RuntimeError):  # it has stopped already
            self._sending_loop.call_soon_threadsafe(self._sender.stopping.set)
        if not await asyncio.to_thread(self._finished.wait, _STOP_S):
            log.error("the outbox %s does not answer; messages may be lost", self._backlog.path)

    def metrics(self) -> Iterator[Metric]:
        counts, sender, backlog = self._backlog.counts(), self._sender, self._backlog
        for family, name, text, value in (
            (gauge, "connected", "1 while connected to the broker.", sender.connection is not None),
            (counter, "connections", "Connections made to the broker.", sender.connections),
            (counter, "produced", "Messages to deliver, with those recovered.", counts.produced),
            (counter, "recovered", "Messages found from an earlier run.", counts.recovered),
            (counter, "delivered", "Messages that the broker acknowledged.", counts.delivered),
            (gauge, "waiting", "Messages that are not yet acknowledged.", counts.waiting),
            (gauge, "outbox_bytes", "The outbox's size on disk.", backlog.disk_bytes()),
            (gauge, "outbox_writable", "0 while messages wait in memory only.", backlog.durable),
        ):
            yield family(f"mqtt_{name}", text, (), [((), value)])
        rows = [((kind,), count) for kind, count in counts.dropped.items()]
        yield counter("mqtt_dropped", "Messages that will never be delivered.", ("kind",), rows)

    def publish(self, kind: str, message: Estimate | Alert) -> None:
        self._backlog.add(kind, self._topics.of(message.player, kind), self._encode(message))
        if not self._wake_due:
            # Not at once: all that is scored in this turn of the loop then shares one wake-up.
            self._wake_due = True
            self._scoring_loop.call_soon(self._wake)

    def _wake(self) -> None:
        with contextlib.suppress(RuntimeError):  # it has stopped
            self._sending_loop.call_soon_threadsafe(self._pump)

    def _pump(self) -> None:
        self._wake_due = False
        self._sender.pump()

    def _send(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._sending_loop) as runner:
            try:
                runner.run(self._sender.run())
            finally:
                self._finished.set()
