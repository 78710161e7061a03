"""One connection to a broker. Only this module knows aiomqtt."""

import asyncio
import contextlib
import logging
import math
import socket
import ssl
from collections.abc import AsyncIterator, Callable, Coroutine
from typing import Any, NamedTuple, TypeAlias

import aiomqtt

from .endpoint import BrokerEndpoint

MessageCallback: TypeAlias = Callable[
    [str, bytes, bool], None
]  # topic, payload, and whether retained

TIMEOUT_S = 10.0
_DISCONNECT_TIMEOUT_S = 0.25
_KEEPALIVE_S = 20
_REFUSED_LOGIN = (134, 135)  # "bad user name or password" and "not authorized"

_disabled_logger = logging.getLogger(f"{__name__}.aiomqtt")
_disabled_logger.disabled = True  # it logs every packet; its faults reach us as exceptions


class BrokerError(Exception):
    """The message says what to check. `credentials` is whether new credentials could mend it."""

    def __init__(self, message: str, credentials: bool = False) -> None:
        super().__init__(message)
        self.credentials = credentials


class LastWill(NamedTuple):
    topic: str
    payload: bytes
    retain: bool


def topic_matches(topic: str, text: str) -> bool:
    """Return whether the filter `text` matches this topic."""
    return aiomqtt.Topic(topic).matches(text)


class MqttEventLoop(asyncio.SelectorEventLoop):
    """aiomqtt needs `add_reader`, which the default loop on Windows lacks.

    It also asks for a writer one turn late, when the broker may have hung up. Watching that closed
    socket would log a traceback on Linux, and end the loop on Windows.
    """

    _closed_socket: object = None

    def add_reader(self, fd: Any, *callback: Any) -> None:  # type: ignore[override]
        self._closed_socket = None
        super().add_reader(fd, *callback)

    def remove_reader(self, fd: Any) -> bool:
        self._closed_socket = fd
        return super().remove_reader(fd)

    def add_writer(self, fd: Any, *callback: Any) -> None:  # type: ignore[override]
        if fd != self._closed_socket:
            super().add_writer(fd, *callback)

    def default_exception_handler(self, context: dict[str, Any]) -> None:
        # A connection that was given up may still report its end.
        if not isinstance(context.get("exception"), aiomqtt.MqttError | asyncio.CancelledError):
            super().default_exception_handler(context)


class BrokerConnection:
    """Everything is sent with QoS 1, in the order asked. `lost` finishes with the connection."""

    def __init__(self, client: aiomqtt.Client) -> None:
        self._client = client
        self.lost = asyncio.create_task(self._wait_for_disconnect())

    async def try_publish(self, topic: str, payload: bytes, retain: bool = False) -> bool:
        """Publish, and return whether it was acknowledged. Cancel it if the connection is lost."""
        try:
            await self._client.publish(topic, payload, 1, retain, timeout=math.inf)
        except aiomqtt.MqttError:
            return False
        return True

    async def publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        """Publish, and raise unless the broker acknowledges it."""
        await self._await_reply(self._client.publish(topic, payload, 1, retain, timeout=math.inf))

    async def subscribe(self, filters: list[str], qos: int = 1) -> list[str]:
        """Subscribe, and return the filters that the broker refused."""
        wanted = [(text, qos) for text in filters]
        codes = await self._await_reply(self._client.subscribe(wanted, timeout=math.inf))
        return [text for text, code in zip(filters, codes, strict=False) if code.is_failure]

    async def ping(self) -> None:
        """Raise unless the broker answers. Unsubscribing from an unused filter changes nothing."""
        await self._await_reply(self._client.unsubscribe("vrqoe/ping", timeout=math.inf))

    async def _await_reply(self, call: Coroutine[Any, Any, Any]) -> Any:
        # aiomqtt itself would wait out its timeout on a connection that it knows to be dead.
        request = asyncio.create_task(call)
        try:
            done, _ = await asyncio.wait(
                (request, self.lost), timeout=TIMEOUT_S, return_when=asyncio.FIRST_COMPLETED
            )
        finally:
            request.cancel()
        if request in done and not request.exception():
            return request.result()
        raise BrokerError("it closed the connection" if done else "it does not answer")

    async def _wait_for_disconnect(self) -> None:
        with contextlib.suppress(aiomqtt.MqttError):
            await anext(self._client.messages)  # none is ever queued, so this can only raise


@contextlib.asynccontextmanager
async def connect_to_broker(
    endpoint: BrokerEndpoint,
    client_id: str,
    receiver: MessageCallback,
    resume: bool,
    will: LastWill | None,
    timeout_s: float,
) -> AsyncIterator[BrokerConnection]:
    """Connect. With `resume` the broker keeps the subscriptions and their messages afterwards."""

    class DirectDeliveryQueue(asyncio.Queue[aiomqtt.Message]):
        """A message is acknowledged as it is read, so none may wait here to be forgotten."""

        def put_nowait(self, item: aiomqtt.Message) -> None:
            if not disconnected:  # or it will come again, being acknowledged too late
                receiver(item.topic.value, item.payload, item.retain)

    connection, disconnected = None, False
    client = aiomqtt.Client(
        *endpoint.address,
        transport="websockets" if endpoint.path else "tcp",
        websocket_path=endpoint.path or None,
        username=endpoint.username,
        password=endpoint.password,
        tls_context=endpoint.tls,
        identifier=client_id,
        clean_session=not resume,
        will=will and aiomqtt.Will(will.topic, will.payload, 1, will.retain),
        keepalive=_KEEPALIVE_S,
        timeout=timeout_s,
        max_inflight_messages=0,  # no limit here: the caller keeps its own
        queue_type=DirectDeliveryQueue,
        logger=_disabled_logger,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    try:
        await client.__aenter__()
        connection = BrokerConnection(client)
        yield connection
    except aiomqtt.MqttError as error:
        raise _explain_connection_error(error, endpoint) from None
    except (BrokerError, asyncio.CancelledError):
        if will and connection:  # the orderly disconnect below would withdraw it
            with contextlib.suppress(aiomqtt.MqttError):
                await client.publish(
                    will.topic, will.payload, 1, will.retain, timeout=_DISCONNECT_TIMEOUT_S
                )
        raise
    finally:
        # Not `async with`, which leaves the socket open when the broker does not answer.
        client.timeout, disconnected = _DISCONNECT_TIMEOUT_S, connection is not None
        with contextlib.suppress(aiomqtt.MqttError):
            await client.__aexit__(None, None, None)


def _explain_connection_error(error: aiomqtt.MqttError, endpoint: BrokerEndpoint) -> BrokerError:
    cause, code = error.__context__, getattr(error, "rc", None)
    if getattr(code, "value", None) in _REFUSED_LOGIN:
        who = f"the password of {endpoint.username!r}" if endpoint.username else "anonymous use"
        advice = "Check mqtt.username, and mqtt.password_file or VRQOE_MQTT_PASSWORD"
        return BrokerError(f"it refused {who}. {advice}", True)
    if code is not None:
        return BrokerError(f"it refused the connection: {code}")
    if isinstance(cause, ssl.SSLCertVerificationError):
        return BrokerError(
            f"its certificate is not trusted: {cause.verify_message.rstrip('.')}. Check "
            "mqtt.ca_file, and that the URL names the host as the certificate does",
            True,
        )
    if endpoint.tls and isinstance(cause, ssl.SSLError | ConnectionResetError):
        return BrokerError(
            f"TLS failed ({getattr(cause, 'reason', None) or cause.strerror}). Check that this "
            "port is for TLS, and mqtt.cert_file if the broker wants a client certificate",
            True,
        )
    if isinstance(cause, socket.gaierror):
        return BrokerError(f"its name cannot be resolved ({cause.strerror})")
    if isinstance(cause, ConnectionRefusedError):
        return BrokerError("nothing listens there. Is the broker running?")
    if endpoint.path and isinstance(cause, ConnectionError):
        return BrokerError(f"{error}. Check the path, and that this port is for {endpoint.scheme}")
    if isinstance(cause, TimeoutError):  # aiomqtt also reports a hang-up so
        hint = "If this port is for TLS, use mqtts://, and if for WebSockets, ws:// or wss://"
        if endpoint.tls:
            hint = "It may need a client certificate that it trusts: see mqtt.cert_file"
        return BrokerError(f"it hung up or does not answer. Check the address. {hint}", True)
    return BrokerError(str(error))
