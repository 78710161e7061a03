"""The sending thread's work: keep a connection to the broker, and move the backlog through it."""

import asyncio
import contextlib
import hashlib
import logging
import random
import secrets
import time
from collections.abc import Iterable

from vrqoe.collectors.errors import InputError
from vrqoe.collectors.once import Once
from vrqoe.collectors.transports.mqtt import Inbox

from ...config.settings import Mqtt
from .backlog import Backlog
from .client import BrokerError, Connection, connect
from .endpoint import endpoint_of
from .outbox import Message
from .topics import OFFLINE, ONLINE, Topics, checked_filters

log = logging.getLogger(__name__)

_WINDOW = 100  # unacknowledged messages: enough for 1,000 a second over a 100 ms round trip
_SAVE_S = 0.25  # a message is saved within two of these
_FIRST_BACK_OFF_S, _LONGEST_BACK_OFF_S = 0.25, 15.0
_STEADY_S = 2.0  # a connection that lasts this long resets the back-off
_HUNG_S = 10.0
_FLUSH_S, _GOODBYE_S = 2.0, 1.0
_QUIET_S = 300.0


class Sender:
    """Checks the settings when made. Its methods are for the sending thread's loop."""

    def __init__(self, settings: Mqtt, topics: Topics, backlog: Backlog) -> None:
        self.inbox: Inbox | None = None
        self.connection: Connection | None = None
        self.connections = 0
        self.stopping = asyncio.Event()
        self._settings, self._topics, self._backlog = settings, topics, backlog
        self._endpoint, self._filters = endpoint_of(settings), checked_filters(settings.subscribe)
        self._sent: dict[Message, asyncio.Task[None]] = {}
        self._save_timer: asyncio.TimerHandle | None = None
        self._pump_due = self._window_full = False
        self._said = Once(again_after_s=_QUIET_S)

    async def run(self) -> None:
        self._backlog.open()
        self.pump()
        connecting = asyncio.create_task(self._keep_connected())
        try:
            await self.stopping.wait()
            self._backlog.save()  # first, in case the system loses patience
            await asyncio.wait([connecting], timeout=_FLUSH_S + _GOODBYE_S)
            connecting.cancel()
            await asyncio.wait([connecting])
        finally:
            self._backlog.close()

    def pump(self) -> None:
        """Send what the window has room for, and see that the rest will be saved."""
        self._pump_due = False
        room = _WINDOW - len(self._backlog.in_flight)
        if self.connection is not None and room > 0:
            self._send(self.connection, self._backlog.take(room))
        self._window_full = len(self._backlog.in_flight) >= _WINDOW
        if self._save_timer is None:
            self._save_timer = asyncio.get_running_loop().call_later(_SAVE_S, self._save)

    def _save(self) -> None:
        self._save_timer = None
        if not self.stopping.is_set():
            self._backlog.save_overdue()
            if self._backlog.counts().waiting:
                self.pump()

    def _send(self, connection: Connection, messages: Iterable[Message]) -> None:
        for message in messages:
            self._sent[message] = asyncio.create_task(self._deliver(connection, message))

    async def _deliver(self, connection: Connection, message: Message) -> None:
        if await connection.deliver(message.topic, message.payload):
            del self._sent[message]
            self._backlog.acknowledge(message)
            if self._window_full and not self._pump_due:
                self._pump_due = True
                asyncio.get_running_loop().call_soon(self.pump)
            elif self._save_timer is not None and self._backlog.is_settled():
                self._save_timer.cancel()  # which spares an idle agent a wake-up
                self._save_timer = None

    def _received(self, topic: str, payload: bytes, retained: bool) -> None:
        if self.inbox is not None and not self._topics.is_output(topic, payload):
            self.inbox.put(payload, retained)

    def _client_id(self) -> str:
        """The same in every run, so that the broker ends a dead run's connection at once.

        Its will could otherwise come late, and replace `online`. Other filters make another client,
        or the old subscriptions would live on. Every broker takes 23 letters and digits.
        """
        if self._backlog.shared:
            return f"vrqoe{secrets.token_hex(9)}"
        identity = ascii((self._topics.root, self._backlog.path.absolute(), sorted(self._filters)))
        return f"vrqoe{hashlib.sha256(identity.encode()).hexdigest()[:18]}"

    async def _keep_connected(self) -> None:
        client_id, delay_s = self._client_id(), _FIRST_BACK_OFF_S
        while True:
            began, before = time.monotonic(), self.connections
            try:
                return await self._converse(client_id)
            except Exception as error:  # nothing may end delivery for good
                connected = self.connections > before
                if connected and time.monotonic() - began > _STEADY_S:
                    delay_s = _FIRST_BACK_OFF_S
                    self._said = Once(again_after_s=_QUIET_S)
                self._complain(error, flapping=connected and delay_s > 4 * _FIRST_BACK_OFF_S)
            if self.stopping.is_set():
                return None
            with contextlib.suppress(TimeoutError):
                # At random, or a fleet would return to its broker all at once.
                await asyncio.wait_for(self.stopping.wait(), delay_s * random.uniform(0.5, 1))
            delay_s = min(2 * delay_s, _LONGEST_BACK_OFF_S)

    def _complain(self, error: Exception, flapping: bool) -> None:
        why = str(error)
        if flapping:
            why += ", again. Has another agent this host_id, or does an ACL refuse its topics?"
        if self._said.due(why):
            message = "MQTT broker %s: %s (scoring goes on, and messages wait)"
            log.warning(message, self._endpoint, why, exc_info=not isinstance(error, BrokerError))
        if isinstance(error, BrokerError) and error.credentials:
            with contextlib.suppress(InputError, OSError):  # the files may be half replaced
                self._endpoint = endpoint_of(self._settings)

    async def _converse(self, client_id: str) -> None:
        """Returns once the agent has stopped and said so."""
        status, resume = self._topics.status, bool(self._filters) and not self._backlog.shared
        will = status, OFFLINE
        async with connect(self._endpoint, client_id, self._received, will, resume) as connection:
            self.connections += 1
            for refused in await connection.subscribe(self._filters) if self._filters else ():
                log.error("the MQTT broker refused the subscription %r; check its ACL", refused)
            await connection.publish(status, ONLINE, retain=True)
            log.info("connected to the MQTT broker %s as %s", self._endpoint, self._topics.root)
            self.connection = connection
            self._send(connection, self._backlog.in_flight)
            try:
                self.pump()
                await self._until_stopped(connection)
                deadline = time.monotonic() + _FLUSH_S
                while self._backlog.counts().waiting:
                    if connection.lost.done() or time.monotonic() > deadline:
                        break
                    await asyncio.sleep(0.01)
            finally:
                self.connection = None
                while self._sent:
                    self._sent.popitem()[1].cancel()
            await connection.publish(status, OFFLINE, retain=True)

    async def _until_stopped(self, connection: Connection) -> None:
        stopping = asyncio.create_task(self.stopping.wait())
        try:
            while not stopping.done():
                oldest = next(iter(self._backlog.in_flight), None)
                await asyncio.wait(
                    (stopping, connection.lost), timeout=_HUNG_S, return_when="FIRST_COMPLETED"
                )
                if connection.lost.done():
                    raise BrokerError("the connection was lost")
                if oldest in self._backlog.in_flight and not stopping.done():
                    raise BrokerError(f"it has acknowledged nothing for {_HUNG_S:.0f} s")
        finally:
            stopping.cancel()
