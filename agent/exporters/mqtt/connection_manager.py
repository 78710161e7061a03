"""The sending thread's work: keep a connection to the broker for as long as the agent runs."""

import asyncio
import contextlib
import hashlib
import logging
import random
import secrets
import threading
import time
from collections.abc import Callable

from vrqoe.collectors.errors import InputError
from vrqoe.collectors.log_rate_limiter import LogRateLimiter

from ...config.settings import MqttSettings
from .backlog import MessageBacklog
from .client import BrokerConnection, BrokerError, MessageCallback
from .endpoint import load_broker_endpoint
from .flow_control import MqttFlowController
from .host_status import HostStatusPublisher
from .outbox import OutgoingMessage
from .refusals import BrokerRefusalDetector
from .sync_channel import FleetSyncChannel
from .topics import OFFLINE, ONLINE, TopicNames

log = logging.getLogger(__name__)

_FIRST_BACK_OFF_S, _MAX_BACK_OFF_S, _PROBE_BACK_OFF_S = 0.25, 15.0, 0.02
_STABLE_CONNECTION_S = 2.0  # a connection that lasts this long resets the back-off
_ACK_TIMEOUT_S = 10.0
_FLUSH_S, _DISCONNECT_S = 2.0, 1.0
_LOG_INTERVAL_S = 300.0


class _BrokerDisconnectedError(BrokerError):
    def __init__(self, in_flight: list[OutgoingMessage]) -> None:
        super().__init__("the connection was lost")
        self.in_flight = in_flight


class BrokerConnectionManager:
    """Connects, and reconnects with a back-off. Its methods are for the sending thread's loop.

    To stop: set `stop_receiving`, wait for `receiving_stopped`, add any messages, set `stopping`.
    """

    def __init__(
        self,
        settings: MqttSettings,
        topics: TopicNames,
        backlog: MessageBacklog,
        receiver: MessageCallback,
    ) -> None:
        self.connections = 0
        self.refusals = BrokerRefusalDetector(topics.root, backlog.path.parent)
        self.flow = MqttFlowController(backlog, self.refusals, settings.messages_per_s)
        self.sync = FleetSyncChannel(self.flow, topics.sync_filters(settings.fleet))
        self.stop_receiving, self.stopping = asyncio.Event(), asyncio.Event()
        self.receiving_stopped = threading.Event()  # nothing more will be received
        self._settings, self._topics, self._backlog = settings, topics, backlog
        self._endpoint = load_broker_endpoint(settings)
        self._filters = topics.subscription_filters(settings.subscribe, settings.fleet)
        self._status = HostStatusPublisher(topics.status, OFFLINE, receiver)
        self._log_limiter = LogRateLimiter(again_after_s=_LOG_INTERVAL_S)

    async def run(self) -> None:
        self._backlog.open()
        self.flow.send_waiting_messages()
        try:
            # What is read is acknowledged, and could not be scored once sessions have ended. So
            # the subscriptions are left to wait at the broker, and another client sends the rest.
            if self._filters:
                await self._stay_connected_until(self._filters, self.stop_receiving, _DISCONNECT_S)
            self.receiving_stopped.set()
            await self._stay_connected_until([], self.stopping, _FLUSH_S + _DISCONNECT_S)
        finally:
            self._backlog.close()

    async def _stay_connected_until(
        self, filters: list[str], until: asyncio.Event, grace_s: float
    ) -> None:
        connecting = asyncio.create_task(self._keep_connected(filters, until))
        await until.wait()
        self._backlog.save()  # first, in case the system kills a slow stop
        await asyncio.wait([connecting], timeout=grace_s)
        connecting.cancel()
        await asyncio.wait([connecting])

    def _client_id(self, filters: list[str]) -> str:
        """Return the same id in every run, so that the broker ends a dead run's connection at once.

        Its will could otherwise come late, and replace `online`. Other filters make another client,
        or the old subscriptions would live on. Every broker takes 23 letters and digits.
        """
        if self._backlog.shared:
            return f"vrqoe{secrets.token_hex(9)}"
        identity = ascii((self._topics.root, self._backlog.path.absolute(), sorted(filters)))
        return f"vrqoe{hashlib.sha256(identity.encode()).hexdigest()[:18]}"

    async def _keep_connected(self, filters: list[str], until: asyncio.Event) -> None:
        client_id, delay_s = self._client_id(filters), _FIRST_BACK_OFF_S
        while True:
            began, connections, refused = time.monotonic(), self.connections, self.refusals.count
            try:
                return await self._run_one_connection(client_id, filters, until)
            except Exception as error:  # nothing may end delivery for good
                in_flight = error.in_flight if isinstance(error, _BrokerDisconnectedError) else ()
                self.refusals.record_failure(in_flight)
                connected = self.connections > connections
                if connected and time.monotonic() - began > _STABLE_CONNECTION_S:
                    delay_s = _FIRST_BACK_OFF_S
                    self._log_limiter = LogRateLimiter(again_after_s=_LOG_INTERVAL_S)
                elif self.refusals.count > refused:
                    delay_s = _FIRST_BACK_OFF_S
                self._log_failure(error, flapping=connected and delay_s > 8 * _FIRST_BACK_OFF_S)
            if until.is_set():
                return None
            # At random, or a fleet would return to its broker all at once.
            wait_s = delay_s * random.uniform(0.5, 1)
            if self.refusals.is_probing:
                wait_s = _PROBE_BACK_OFF_S
            else:
                delay_s = min(2 * delay_s, _MAX_BACK_OFF_S)
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(until.wait(), wait_s)
            if filters and until.is_set():
                return None

    def _log_failure(self, error: Exception, flapping: bool) -> None:
        why = str(error)
        if flapping:
            why += ", again. Has another agent this host_id?"
        if self._log_limiter.should_log(why):
            message = "MQTT broker %s: %s (scoring goes on, and messages wait)"
            log.warning(message, self._endpoint, why, exc_info=not isinstance(error, BrokerError))
        if isinstance(error, BrokerError) and error.credentials:
            with contextlib.suppress(InputError, OSError):  # the files may be half replaced
                self._endpoint = load_broker_endpoint(self._settings)

    async def _run_one_connection(
        self, client_id: str, filters: list[str], end: asyncio.Event
    ) -> None:
        status, flow = self._status, self.flow
        online = ONLINE if filters == self._filters else None
        resume = bool(filters) and not self._backlog.shared
        async with status.connect(self._endpoint, client_id, filters, online, resume) as broker:
            self.connections += 1
            if online and not self.refusals.to_send_singly:
                log.info("connected to the MQTT broker %s as %s", self._endpoint, self._topics.root)
            self._log_broker_limits()
            if suspected_message := self.refusals.suspected_message:
                for _ in range(2):  # a broker that hangs up on whatever comes would fail here
                    await status.publish_status(broker, ONLINE)
                self.refusals.confirm_refusal(suspected_message)
                flow.drop_refused_message(suspected_message)
            if online:
                await self.sync.subscribe(broker)
            flow.open(broker)
            try:
                await self._watch_connection(broker, end)
                if filters:
                    flow.connection = None  # what is in flight at the change would come twice
                    await _wait_while_busy_and_connected(
                        lambda: flow.sent, broker, _DISCONNECT_S / 2
                    )
                    await broker.ping()  # if it is frozen, the will must say that we left
                    return
                await _wait_while_busy_and_connected(
                    lambda: self._backlog.counts().waiting, broker, _FLUSH_S
                )
                flow.connection = None
                await status.publish_status(broker, OFFLINE)
            finally:
                flow.close()

    def _log_broker_limits(self) -> None:
        for text in self._status.refused:
            if self._log_limiter.should_log(text):
                log.error("the MQTT broker refused the subscription %r; check its ACL", text)
        if not self._status.retains and self._log_limiter.should_log(self._status):
            log.warning("the MQTT broker refuses a retained will, so the status is not retained")

    async def _watch_connection(self, connection: BrokerConnection, until: asyncio.Event) -> None:
        ending = asyncio.create_task(until.wait())
        try:
            while not ending.done():
                oldest = next(iter(self.flow.sent), None)
                await asyncio.wait(
                    (ending, connection.lost), timeout=_ACK_TIMEOUT_S, return_when="FIRST_COMPLETED"
                )
                if connection.lost.done():
                    raise _BrokerDisconnectedError(list(self.flow.sent))
                if oldest in self.flow.sent and not ending.done():
                    raise BrokerError(f"it has acknowledged nothing for {_ACK_TIMEOUT_S:.0f} s")
        finally:
            ending.cancel()


async def _wait_while_busy_and_connected(
    busy: Callable[[], object], broker: BrokerConnection, limit_s: float
) -> None:
    deadline = time.monotonic() + limit_s
    while busy() and not broker.lost.done() and time.monotonic() < deadline:
        await asyncio.wait([broker.lost], timeout=0.01)
