"""Publishing to MQTT. A thread of its own deals with the broker and the outbox."""

import asyncio
import contextlib
import functools
import logging
import threading
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import msgspec
from prometheus_client import Metric

from vrqoe.collectors.intake import SampleIntake
from vrqoe.collectors.transports.mqtt import MqttInbox, MqttSampleInbox

from ...alerts.alert import Alert
from ...config.settings import Config
from ...estimate import Estimate, Summary
from ...exporter import Exporter
from ...sessions.fleet import Fleet
from ..prometheus import counter_metric, gauge_metric
from .backlog import MessageBacklog
from .client import MqttEventLoop
from .close_messages import (
    RENEW_EVERY_SAMPLES,
    PendingCloseMessage,
    close_message_for_alert,
    close_message_key,
)
from .connection_manager import BrokerConnectionManager
from .outbox import OutgoingMessage
from .topics import TopicNames

if TYPE_CHECKING:
    from ...sessions.scorer import Scorer

log = logging.getLogger(__name__)

_STOP_S = 10.0  # only a disk that hangs takes this long
_GATHER_S = 0.003


class MqttExporter(Exporter):
    """Raises if the settings are wrong. Use it from one event loop, and `start` it first."""

    def __init__(
        self,
        config: Config,
        host: str,
        intake: SampleIntake | None = None,
        fleet: Fleet | None = None,
    ) -> None:
        self.firing_alerts: dict[str, Alert] = {}  # by id, as they have been published
        self.on_sync_request: Callable[[bytes], None] | None = None  # from a fleet agent
        self._topics = TopicNames(config.mqtt.prefix, host)
        self._backlog = MessageBacklog(config.state_path, int(config.mqtt.outbox_mb * 1e6))
        self._connection = BrokerConnectionManager(
            config.mqtt, self._topics, self._backlog, self._route_received_message
        )
        self._intake, self._fleet = intake, fleet
        self._sample_inbox: MqttSampleInbox | None = None
        self._fleet_inbox: MqttInbox | None = None
        self._encode = msgspec.json.Encoder().encode
        self._wake_due = False  # the sending thread will look at the backlog without being woken
        self._woke_at, self._added_at_wake = 0.0, 0
        self._finished = threading.Event()

    async def start(self) -> None:
        """Start the sending thread, and wait for neither the broker nor the disk."""
        self._scoring_loop, self._sending_loop = asyncio.get_running_loop(), MqttEventLoop()
        if self._intake is not None:
            self._sample_inbox = MqttSampleInbox(self._intake)
        if self._fleet is not None:
            self._fleet_inbox = MqttInbox(
                self._fleet.receive_mqtt_message, self._fleet.count_skipped_message
            )
        threading.Thread(target=self._run_sending_loop, name="mqtt", daemon=True).start()

    def attach(self, scorer: "Scorer") -> None:
        scorer.on_estimate.append(functools.partial(self._publish_estimate, scorer))
        scorer.on_alert.append(self._publish_alert)
        scorer.on_summary.append(self._publish_summary)
        if self._fleet_inbox is not None:
            self._fleet_inbox.open()

    def tick(self) -> None:
        self._send_recovered_close_messages()
        if self._fleet is not None:
            self._fleet.forget_stale_players_and_hosts()

    async def stop_receiving(self) -> None:
        """Take in every acknowledged message. The broker keeps the rest for the next run."""
        if inboxes := list(filter(None, (self._sample_inbox, self._fleet_inbox))):
            self._call_on_sending_loop(self._connection.stop_receiving.set)
            await asyncio.to_thread(self._connection.receiving_stopped.wait, _STOP_S)
        for inbox in inboxes:
            inbox.close()

    async def stop(self) -> None:
        """Give what waits to the broker or else to the outbox, and publish `offline`."""
        await self.stop_receiving()
        self._send_recovered_close_messages()
        self._call_on_sending_loop(self._connection.stop_receiving.set)
        self._call_on_sending_loop(self._connection.stopping.set)
        if not await asyncio.to_thread(self._finished.wait, _STOP_S):
            log.error("the outbox %s does not answer; messages may be lost", self._backlog.path)

    def metrics(self) -> Iterator[Metric]:
        counts, sender, backlog = self._backlog.counts(), self._connection, self._backlog
        connected = sender.flow.connection is not None
        for family, name, text, value in (
            (gauge_metric, "connected", "1 while connected to the broker.", connected),
            (counter_metric, "connections", "Connections made to the broker.", sender.connections),
            (
                counter_metric,
                "produced",
                "Messages to deliver, with those recovered.",
                counts.produced,
            ),
            (counter_metric, "recovered", "Messages found from an earlier run.", counts.recovered),
            (
                counter_metric,
                "delivered",
                "Messages that the broker acknowledged.",
                counts.delivered,
            ),
            (
                counter_metric,
                "refused",
                "Messages that the broker hung up on.",
                sender.refusals.count,
            ),
            (gauge_metric, "waiting", "Messages that are not yet acknowledged.", counts.waiting),
            (gauge_metric, "outbox_bytes", "The outbox's size on disk.", backlog.disk_bytes()),
            (
                gauge_metric,
                "outbox_writable",
                "0 while messages wait in memory only.",
                backlog.durable,
            ),
        ):
            yield family(f"mqtt_{name}", text, (), [((), value)])
        rows = [((kind,), count) for kind, count in counts.dropped.items()]
        yield counter_metric(
            "mqtt_dropped", "Messages that will never be delivered.", ("kind",), rows
        )
        if self._fleet is not None:
            rows = [((result,), count) for result, count in self._fleet.messages.items()]
            yield counter_metric("fleet_messages", "Messages from other agents.", ("result",), rows)

    async def send_sync_message(self, to_host: str | None, encode: Callable[[], bytes]) -> None:
        """Send a request to a host, or else an answer, at once if possible and otherwise never.

        `encode` is called on the sending thread.
        """
        topic = self._topics.sync_request_to(to_host) if to_host else self._topics.sync
        if not self._finished.is_set():
            sending = self._connection.sync.send(topic, encode)
            await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(sending, self._sending_loop))

    def _publish_estimate(self, scorer: "Scorer", estimate: Estimate) -> None:
        close = None
        if estimate.seq % RENEW_EVERY_SAMPLES == 0:
            self._send_recovered_close_messages()  # earlier sessions end before a new one begins
            so_far = scorer.live[estimate.player, estimate.session].summary("stopped")
            topic = self._topics.player_topic(estimate.player, "summary")
            close = PendingCloseMessage(
                close_message_key(so_far), "summary", topic, self._encode(so_far)
            )
        self.publish("estimate", estimate, close)

    def _publish_alert(self, alert: Alert) -> None:
        if alert.status == "firing":
            self.firing_alerts[alert.id] = alert
        else:
            self.firing_alerts.pop(alert.id, None)
        self._backlog.recovered_closes.pop(close_message_key(alert), None)
        close = close_message_for_alert(alert, self._topics.player_topic(alert.player, "alert"))
        self.publish("alert", alert, close)

    def _publish_summary(self, summary: Summary) -> None:
        key = close_message_key(summary)
        self._backlog.recovered_closes.pop(key, None)
        self.publish("summary", summary, PendingCloseMessage(key))

    def _send_recovered_close_messages(self) -> None:
        """Send what a killed run left pending. The history, which may know more, goes first."""
        recovered_closes = self._backlog.recovered_closes
        for key in list(recovered_closes):
            _, kind, topic, payload = recovered_closes.pop(key)
            self._add_to_backlog(
                OutgoingMessage(kind, topic, payload, close=PendingCloseMessage(key))
            )

    def publish(self, kind: str, what: Estimate | Alert, close: PendingCloseMessage | None) -> None:
        topic = self._topics.player_topic(what.player, kind)
        self._add_to_backlog(OutgoingMessage(kind, topic, self._encode(what), close=close))

    def _add_to_backlog(self, message: OutgoingMessage) -> None:
        self._backlog.add(message)
        if not self._wake_due:
            # Not at once: all that is scored in this turn of the loop then shares one wake-up.
            self._wake_due = True
            self._scoring_loop.call_soon(self._call_on_sending_loop, self._send_waiting_messages)

    def _call_on_sending_loop(self, call: Callable[[], None]) -> None:
        with contextlib.suppress(RuntimeError):  # it has stopped
            self._sending_loop.call_soon_threadsafe(call)

    def _route_received_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic == self._topics.sync_request:
            if self.on_sync_request is not None and payload and not retained:
                with contextlib.suppress(RuntimeError):  # the loop has closed
                    self._scoring_loop.call_soon_threadsafe(self.on_sync_request, payload)
        elif self._fleet_inbox is not None and self._topics.is_from_other_host(topic):
            self._fleet_inbox.put(topic, payload)
        elif self._sample_inbox is not None and not self._topics.is_agent_output(topic, payload):
            self._sample_inbox.put_samples(payload, retained)

    def _send_waiting_messages(self) -> None:
        """Send what waits. Messages that come close together are gathered, to save wake-ups."""
        now, count = time.monotonic(), self._backlog.added
        is_busy = count > self._added_at_wake and now - self._woke_at < 2 * _GATHER_S
        self._woke_at, self._added_at_wake = now, count
        if is_busy:
            self._sending_loop.call_later(_GATHER_S, self._send_waiting_messages)
        else:
            self._wake_due = False
        self._connection.flow.send_waiting_messages()

    def _run_sending_loop(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._sending_loop) as runner:
            try:
                runner.run(self._connection.run())
            finally:
                self._connection.receiving_stopped.set()
                self._finished.set()
