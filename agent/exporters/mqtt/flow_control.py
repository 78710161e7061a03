"""Moving the backlog: to the broker as fast as is allowed, and to the disk if that is too slow."""

import asyncio
import logging
import time
from collections import deque

from vrqoe.collectors.log_rate_limiter import LogRateLimiter

from .backlog import MessageBacklog
from .client import BrokerConnection
from .outbox import OutgoingMessage
from .refusals import RefusalDetector

log = logging.getLogger(__name__)

_WINDOW = 100  # unacknowledged messages: enough for 1,000 a second over a 100 ms round trip
_SAVE_S = 0.25  # a message is saved within two of these
_CATCH_UP_S = 0.02  # timers are this coarse on Windows
_LATE_S = 60.0


class FlowController:
    """For the sending thread's loop."""

    def __init__(
        self, backlog: MessageBacklog, refusals: RefusalDetector, messages_per_s: float
    ) -> None:
        self.connection: BrokerConnection | None = None  # while there is one to send on
        self.sent: dict[OutgoingMessage, asyncio.Task[None]] = {}  # on it, and not acknowledged
        self._backlog, self._refusals, self._per_s = backlog, refusals, messages_per_s
        self._again: deque[OutgoingMessage] = deque()  # in flight on an earlier connection
        self._free_at = 0.0  # when the cap allows the next message
        self._save_timer: asyncio.TimerHandle | None = None
        self._pump_timer: asyncio.TimerHandle | None = None
        self._window_full = False
        self._should_log = LogRateLimiter(again_after_s=300.0).should_log

    def open(self, connection: BrokerConnection) -> None:
        self.connection, self._again = connection, deque(self._backlog.in_flight)
        self.pump()

    def close(self) -> None:
        self.connection = None
        while self.sent:
            self.sent.popitem()[1].cancel()

    def pump(self) -> None:
        """Send what there is room for, and see that the rest will be saved."""
        if self._pump_timer is not None:
            self._pump_timer.cancel()
            self._pump_timer = None
        if self.connection is not None:
            window = 1 if self._refusals.suspects else _WINDOW
            allowance = self._allowance() if self._per_s else _WINDOW
            messages = self._next(min(window - len(self.sent), allowance))
            for message in messages:
                if self._refusals.is_hopeless(message):
                    self.set_aside(message)
                    self._pump_in(0.0)
                else:
                    self.sent[message] = asyncio.create_task(self._send(self.connection, message))
                    self._free_at += self._per_s and 1 / self._per_s
            self._window_full = len(self.sent) >= window
            if self._per_s and len(messages) == allowance:
                self._pump_in(self._free_at - time.monotonic())
        if self._save_timer is None:
            self._save_timer = asyncio.get_running_loop().call_later(_SAVE_S, self._save)

    def set_aside(self, message: OutgoingMessage) -> None:
        self._refusals.keep(message)
        self._backlog.give_up(message)

    def _next(self, most: int) -> list[OutgoingMessage]:
        messages = [self._again.popleft() for _ in range(min(most, len(self._again)))]
        if len(messages) < most:
            messages += self._backlog.take(most - len(messages))
        return messages

    def _allowance(self) -> int:
        now = time.monotonic()
        self._free_at = max(self._free_at, now - _CATCH_UP_S)
        return 0 if now < self._free_at else 1 + int((now - self._free_at) * self._per_s)

    def _pump_in(self, delay_s: float) -> None:
        if self._pump_timer is None:
            self._pump_timer = asyncio.get_running_loop().call_later(delay_s, self.pump)

    async def _send(self, connection: BrokerConnection, message: OutgoingMessage) -> None:
        if await connection.deliver(message.topic, message.payload):
            del self.sent[message]
            self._backlog.acknowledge(message)
            self._refusals.acknowledged(message)
            if self._window_full:
                self._pump_in(0.0)
            elif self._save_timer is not None and self._backlog.is_settled():
                self._save_timer.cancel()  # which spares an idle agent a wake-up
                self._save_timer = None

    def _save(self) -> None:
        self._save_timer = None
        self._backlog.save_overdue()
        if waiting := self._backlog.counts().waiting:
            self.pump()
        if self.connection and 0 < _LATE_S * self._per_s < waiting and self._should_log("late"):
            text = "at mqtt.messages_per_s = %g, a new message waits %.0f s, and so does an alert"
            log.warning(text, self._per_s, waiting / self._per_s)
