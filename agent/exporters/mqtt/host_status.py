"""Signing in as an agent does: with a will and a status, retained if the broker allows that."""

import contextlib
from collections.abc import AsyncIterator
from functools import partial

from . import client
from .client import BrokerConnection, BrokerError, LastWill, MessageCallback
from .endpoint import BrokerEndpoint
from .topics import host_topic_prefix

WILL_TIMEOUT_S = 1.0  # a broker that takes longer over a retained will may have hung up on it


class HostStatusPublisher:
    def __init__(self, topic: str, will_payload: bytes, receiver: MessageCallback) -> None:
        self.retains = True
        self.refused: list[str] = []  # of the latest connection's filters
        self._topic, self._will_payload, self._receiver = topic, will_payload, receiver

    @contextlib.asynccontextmanager
    async def connect(
        self,
        endpoint: BrokerEndpoint,
        client_id: str,
        filters: list[str],
        first_status: bytes | None,
        resume: bool = False,
    ) -> AsyncIterator[BrokerConnection]:
        """Connect, subscribe, and then publish `first_status`."""
        opened = partial(client.connect_to_broker, endpoint, client_id, self._receiver, resume)

        @contextlib.asynccontextmanager
        async def connect_with_will(
            retain: bool, timeout_s: float
        ) -> AsyncIterator[BrokerConnection]:
            will = LastWill(self._topic, self._will_payload, retain)
            async with opened(will, timeout_s) as connection:
                self.refused = await connection.subscribe(filters) if filters else []
                if first_status is not None:
                    await connection.publish(self._topic, first_status, retain)
                yield connection

        async with contextlib.AsyncExitStack() as stack:
            connection = None
            if self.retains:
                try:
                    connection = await stack.enter_async_context(
                        connect_with_will(True, WILL_TIMEOUT_S)
                    )
                except BrokerError:
                    # MQTT 3.1.1 gives no reason. In an outage this connection fails too.
                    async with opened(None, client.TIMEOUT_S) as plain:
                        retains = await self._accepts_retained(plain)
                    with contextlib.suppress(BrokerError):
                        if retains:  # so it was slow, or has just come back
                            patient = connect_with_will(True, client.TIMEOUT_S)
                            connection = await stack.enter_async_context(patient)
            if connection is None:
                try:
                    connection = await stack.enter_async_context(
                        connect_with_will(False, client.TIMEOUT_S)
                    )
                except BrokerError as error:
                    if not self.retains:
                        raise
                    # The plain connection was taken, so the address and TLS are not to blame.
                    raise BrokerError(
                        f"it takes a connection, but not a will and a message on {self._topic}. "
                        "Check its ACL, and that it allows QoS 1",
                        error.credentials,
                    ) from None
                self.retains = False
            yield connection

    async def publish_status(self, connection: BrokerConnection, status: bytes) -> None:
        await connection.publish(self._topic, status, self.retains)

    async def _accepts_retained(self, connection: BrokerConnection) -> bool:
        try:
            await connection.publish(f"{host_topic_prefix(self._topic)}/check", b"", retain=True)
        except BrokerError:
            if not connection.lost.done():
                raise
            return False
        return True
