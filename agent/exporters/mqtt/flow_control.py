"""Moving the backlog: to the broker as fast as is allowed, and to the disk if that is too slow."""

import asyncio
import logging
import time
from collections import deque

from vrqoe.collectors.log_rate_limiter import LogRateLimiter

from .backlog import MessageBacklog
from .client import BrokerConnection
from .outbox import OutgoingMessage
from .refusals import BrokerRefusalDetector

log = logging.getLogger(__name__)

_MAX_IN_FLIGHT = 100  # unacknowledged messages: enough for 1,000 a second over a 100 ms round trip
_SAVE_INTERVAL_S = 0.25  # a message is saved within two of these
_CATCH_UP_S = 0.02  # timers are this coarse on Windows
_WARN_DELAY_S = 60.0


class MqttFlowController:
    """Limits the messages in flight and their rate. It runs on the sending thread's loop."""

    def __init__(
        self, backlog: MessageBacklog, refusals: BrokerRefusalDetector, messages_per_s: float
    ) -> None:
        self.connection: BrokerConnection | None = None  # while there is one to send on
        self.sent: dict[OutgoingMessage, asyncio.Task[None]] = {}  # on it, and not acknowledged
        self._backlog, self._refusals, self._per_s = backlog, refusals, messages_per_s
        self._to_resend: deque[OutgoingMessage] = deque()  # in flight on an earlier connection
        self._next_send_at = 0.0  # when the cap allows the next message
        self._save_timer: asyncio.TimerHandle | None = None
        self._send_timer: asyncio.TimerHandle | None = None
        self._window_full = False
        self._should_log = LogRateLimiter(again_after_s=300.0).should_log

    def open(self, connection: BrokerConnection) -> None:
        self.connection, self._to_resend = connection, deque(self._backlog.in_flight)
        self.send_waiting_messages()

    def close(self) -> None:
        self.connection = None
        while self.sent:
            self.sent.popitem()[1].cancel()

    def send_waiting_messages(self) -> None:
        """Send the messages that there is room for, and schedule a save of the rest."""
        if self._send_timer is not None:
            self._send_timer.cancel()
            self._send_timer = None
        if self.connection is not None:
            window = 1 if self._refusals.to_send_singly else _MAX_IN_FLIGHT
            allowance = self._messages_allowed_now() if self._per_s else _MAX_IN_FLIGHT
            messages = self._take_next_messages(min(window - len(self.sent), allowance))
            for message in messages:
                if self._refusals.resembles_refused_messages(message):
                    self.drop_refused_message(message)
                    self._schedule_send(0.0)
                else:
                    self.sent[message] = asyncio.create_task(
                        self._publish_and_record_ack(self.connection, message)
                    )
                    self._next_send_at += self._per_s and 1 / self._per_s
            self._window_full = len(self.sent) >= window
            if self._per_s and len(messages) == allowance:
                self._schedule_send(self._next_send_at - time.monotonic())
        if self._save_timer is None:
            self._save_timer = asyncio.get_running_loop().call_later(
                _SAVE_INTERVAL_S, self._save_overdue_messages
            )

    def reserve_send_slot(self) -> float:
        """Count a message that bypasses the backlog against the cap, and return its wait."""
        if not self._per_s:
            return 0.0
        now = time.monotonic()
        send_at = max(self._next_send_at, now)
        self._next_send_at = send_at + 1 / self._per_s
        return send_at - now

    def drop_refused_message(self, message: OutgoingMessage) -> None:
        self._refusals.log_refused(message)
        self._backlog.drop_refused(message)

    def _take_next_messages(self, limit: int) -> list[OutgoingMessage]:
        messages = [self._to_resend.popleft() for _ in range(min(limit, len(self._to_resend)))]
        if len(messages) < limit:
            messages += self._backlog.take_for_sending(limit - len(messages))
        return messages

    def _messages_allowed_now(self) -> int:
        now = time.monotonic()
        self._next_send_at = max(self._next_send_at, now - _CATCH_UP_S)
        return 0 if now < self._next_send_at else 1 + int((now - self._next_send_at) * self._per_s)

    def _schedule_send(self, delay_s: float) -> None:
        if self._send_timer is None:
            self._send_timer = asyncio.get_running_loop().call_later(
                delay_s, self.send_waiting_messages
            )

    async def _publish_and_record_ack(
        self, connection: BrokerConnection, message: OutgoingMessage
    ) -> None:
        if await connection.try_publish(message.topic, message.payload):
            del self.sent[message]
            self._backlog.acknowledge(message)
            self._refusals.record_ack(message)
            if self._window_full:
                self._schedule_send(0.0)
            elif self._save_timer is not None and self._backlog.is_idle():
                self._save_timer.cancel()  # which spares an idle agent a wake-up
                self._save_timer = None

    def _save_overdue_messages(self) -> None:
        self._save_timer = None
        self._backlog.save_overdue()
        if waiting := self._backlog.counts().waiting:
            self.send_waiting_messages()
        if (
            self.connection
            and 0 < _WARN_DELAY_S * self._per_s < waiting
            and self._should_log("late")
        ):
            text = "at mqtt.messages_per_s = %g, a new message waits %.0f s, and so does an alert"
            log.warning(text, self._per_s, waiting / self._per_s)
