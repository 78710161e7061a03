"""Messages that bypass the outbox, because their sender repeats what is lost: the fleet's sync."""

import asyncio
import logging
import math
import time
from collections.abc import Callable

from .client import BrokerConnection, BrokerError
from .flow_control import MqttFlowController

log = logging.getLogger(__name__)

_HANG_UPS_TO_GIVE_UP = 3
_TRY_AGAIN_AFTER_S = 3600.0
_CONNECT_WAIT_S = 1.0


class _BrokerDisconnectGuard:
    """Stops something on which the broker hangs up every time, as some do for what they forbid."""

    def __init__(self, what: str) -> None:
        self._what, self._hang_ups = what, 0
        self._largest_taken = -1
        self._refused_from, self._retry_at = math.inf, 0.0

    def allows_message_size(self, size: int) -> bool:
        return size < self._refused_from or time.monotonic() >= self._retry_at

    def record_attempt(self, size: int, was_taken: bool) -> None:
        if was_taken and size > self._largest_taken:
            self._largest_taken = size
        elif not was_taken and size > self._largest_taken:  # otherwise it was an outage
            self._hang_ups += 1
            if self._hang_ups % _HANG_UPS_TO_GIVE_UP == 0:
                self._refused_from = max(size // 2, self._largest_taken + 1) if size else 0
                self._retry_at = time.monotonic() + _TRY_AGAIN_AFTER_S
                message = (
                    "the MQTT broker hangs up on %s, so a fleet agent may not be able to catch up. "
                    "Check its ACL and its largest packet size"
                )
                log.warning(message, self._what)


class FleetSyncChannel:
    """For the sending thread's loop. Nothing here may keep the outbox from being delivered."""

    def __init__(self, flow: MqttFlowController, filters: list[str]) -> None:
        self._flow, self._filters = flow, filters
        self._subscribing = _BrokerDisconnectGuard(f"a subscription to {' or '.join(filters)}")
        self._publishing = _BrokerDisconnectGuard("the fleet's sync messages")

    async def subscribe(self, connection: BrokerConnection) -> None:
        """With QoS 0, so that the broker queues none of these for a fleet agent that is away."""
        if not self._subscribing.allows_message_size(0):
            return
        try:
            await connection.subscribe(self._filters, qos=0)
        except BrokerError:
            self._subscribing.record_attempt(0, was_taken=False)
            raise
        self._subscribing.record_attempt(0, was_taken=True)

    async def send(self, topic: str, encode: Callable[[], bytes]) -> None:
        """Publish if there is a connection. `encode` is called at the last moment."""
        await asyncio.sleep(self._flow.reserve_send_slot())
        deadline = time.monotonic() + _CONNECT_WAIT_S  # a stopping agent changes its connection
        while (connection := self._flow.connection) is None:
            if time.monotonic() > deadline:
                return
            await asyncio.sleep(0.05)
        payload = encode()
        if self._publishing.allows_message_size(len(payload)):
            try:
                await connection.publish(topic, payload)
            except BrokerError:
                self._publishing.record_attempt(len(payload), was_taken=False)
            else:
                self._publishing.record_attempt(len(payload), was_taken=True)
