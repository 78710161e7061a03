"""One connection to a broker. Only this module knows aiomqtt, and paho beneath it.

aiomqtt connects, subscribes and keeps the connection alive. The stream of messages goes straight
to its paho client, through a buffer: `aiomqtt.Client.publish` costs two tasks a message, and paho
four system calls, after each of which this thread would queue for the interpreter again.
"""

import asyncio
import contextlib
import logging
import socket
import ssl
from collections.abc import AsyncIterator, Callable
from typing import Any, TypeAlias, cast

import aiomqtt

from .endpoint import Endpoint

Receiver: TypeAlias = Callable[[str, bytes, bool], None]  # topic, payload, and whether retained

_KEEPALIVE_S = 20
_TIMEOUT_S = 10.0
_READ_BYTES = 64 * 1024
_REFUSED_LOGIN = (134, 135)  # "bad user name or password" and "not authorized", as paho has them
_WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)

_silent = logging.getLogger(f"{__name__}.paho")
_silent.disabled = True  # it logs every packet; its faults reach us as exceptions


class BrokerError(Exception):
    """The message says what to check. `credentials` is whether new ones could mend it."""

    def __init__(self, message: str, credentials: bool = False) -> None:
        super().__init__(message)
        self.credentials = credentials


def new_loop() -> asyncio.AbstractEventLoop:
    """aiomqtt needs `add_reader`, which the default loop on Windows lacks."""
    return asyncio.SelectorEventLoop()


class _BufferedSocket:
    """Stands in for paho's socket, so that many packets share one system call."""

    def __init__(self, raw: socket.socket) -> None:
        self._raw, self.fileno = raw, raw.fileno
        self._loop = asyncio.get_running_loop()
        self._unread, self._unsent = bytearray(), bytearray()
        self._blocked = False

    def pending(self) -> int:
        return len(self._unread)

    def recv(self, size: int) -> bytearray:
        if not self._unread:
            self._unread += self._raw.recv(_READ_BYTES)
        data = self._unread[:size]
        del self._unread[:size]
        return data

    def send(self, data: bytes) -> int:
        self._unsent += data
        return len(data)

    def flush(self) -> None:
        try:
            while self._unsent:
                del self._unsent[: self._raw.send(self._unsent)]
        except _WOULD_BLOCK:
            pass
        except OSError:  # the reader will find the connection broken
            self._unsent.clear()
        if self._unsent and not self._blocked:
            self._loop.add_writer(self.fileno(), self.flush)
        elif self._blocked and not self._unsent:
            self._loop.remove_writer(self.fileno())
        self._blocked = bool(self._unsent)

    def close(self) -> None:
        self.flush()
        self._unsent.clear()
        self._blocked = False
        self._loop.remove_writer(self.fileno())
        self._raw.close()


class Connection:
    """Everything is sent with QoS 1. `lost` finishes when the connection does."""

    def __init__(self, client: aiomqtt.Client) -> None:
        self.on_acknowledged: Callable[[int], None] = lambda packet_id: None
        self.lost = asyncio.create_task(self._watch(client))
        self._client, self._loop = client, asyncio.get_running_loop()
        self._paho = cast(Any, client._client)
        self._socket = self._paho._sock = _BufferedSocket(self._paho.socket())
        self._paho.disable_logger()
        self._paho.on_socket_register_write = lambda *_: self._loop.call_soon(self._write)
        self._paho.on_socket_unregister_write = None
        self._paho.on_publish = self._acknowledged
        self._awaited: dict[int, asyncio.Future[None]] = {}
        if client._misc_task is not None:  # it would wake an idle agent every second
            client._misc_task.cancel()
        self._keep_alive()

    def send(self, topic: str, payload: bytes, retain: bool = False) -> int:
        """Returns the number that `on_acknowledged` will be called with."""
        packet_id: int = self._paho.publish(topic, payload, 1, retain).mid
        return packet_id

    async def publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        """Send, and wait until the broker acknowledges it."""
        acknowledged = self._awaited[self.send(topic, payload, retain)] = self._loop.create_future()
        await self._answer(acknowledged)

    async def subscribe(self, filters: list[str]) -> list[str]:
        """Returns those that the broker refused."""
        request = asyncio.create_task(self._client.subscribe([(text, 1) for text in filters]))
        codes = await self._answer(request)
        return [text for text, code in zip(filters, codes, strict=False) if code.is_failure]

    async def _answer(self, request: asyncio.Future[Any]) -> Any:
        # aiomqtt itself would wait out its timeout on a connection that it knows to be dead.
        try:
            await asyncio.wait(
                (request, self.lost), timeout=_TIMEOUT_S, return_when=asyncio.FIRST_COMPLETED
            )
            if request.done() and not request.exception():
                return request.result()
        finally:
            request.cancel()
        raise BrokerError("it closed the connection" if self.lost.done() else "it does not answer")

    def _keep_alive(self) -> None:
        if self._paho.loop_misc() == 0:
            self._loop.call_later(_KEEPALIVE_S / 4, self._keep_alive)

    def _write(self) -> None:
        self._paho.loop_write()
        if self._paho.socket() is not None:
            self._socket.flush()

    def _acknowledged(self, _client: object, _data: object, packet_id: int, *_: object) -> None:
        awaited = self._awaited.pop(packet_id, None)
        if awaited is None:
            self.on_acknowledged(packet_id)
        elif not awaited.done():
            awaited.set_result(None)

    @staticmethod
    async def _watch(client: aiomqtt.Client) -> None:
        with contextlib.suppress(aiomqtt.MqttError):
            await anext(client.messages)  # none is ever queued, so this can only raise


@contextlib.asynccontextmanager
async def connect(
    endpoint: Endpoint,
    client_id: str,
    receiver: Receiver,
    will: tuple[str, bytes] | None = None,
    resume: bool = False,
) -> AsyncIterator[Connection]:
    """Leaving by an exception drops the connection, so that the broker publishes the will.

    With `resume` the broker keeps the subscriptions, and what matches them, between connections.
    """

    class Unqueued(asyncio.Queue[aiomqtt.Message]):
        def put_nowait(self, item: aiomqtt.Message) -> None:
            receiver(item.topic.value, bytes(item.payload), item.retain)

    client = aiomqtt.Client(
        *endpoint.address,
        username=endpoint.username,
        password=endpoint.password,
        tls_context=endpoint.tls,
        identifier=client_id,
        clean_session=not resume,
        will=will and aiomqtt.Will(*will, qos=1, retain=True),
        keepalive=_KEEPALIVE_S,
        timeout=_TIMEOUT_S,
        max_inflight_messages=0,  # no limit here: the caller keeps its own
        queue_type=Unqueued,
        logger=_silent,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    _notice_early_close(client, endpoint)
    connection = None
    try:
        try:
            await client.__aenter__()
        except aiomqtt.MqttError as error:
            raise _explained(error, endpoint) from None
        if client._client.socket() is None:
            raise BrokerError("it closed the connection")
        connection = Connection(client)
        yield connection
        with contextlib.suppress(aiomqtt.MqttError):
            await client.__aexit__(None, None, None)
    finally:
        client._client._sock_close()
        if not client._disconnected.done():
            client._disconnected.set_result(None)
        if not client._disconnected.cancelled():
            client._disconnected.exception()  # or asyncio would log it as never retrieved
        if connection is not None:
            await connection.lost


def _notice_early_close(client: aiomqtt.Client, endpoint: Endpoint) -> None:
    """aiomqtt waits out its timeout when the broker hangs up without an answer."""
    hint = "If this port is for TLS, use mqtts://"
    if endpoint.tls:
        hint = "It may need a client certificate that it trusts: see mqtt.cert_file and key_file"

    def on_disconnect(*arguments: Any) -> None:
        if not client._connected.done():
            client._connected.set_exception(BrokerError(f"it hung up at once. {hint}", True))
        elif not client._connected.cancelled():
            client._on_disconnect(*arguments)

    client._client.on_disconnect = on_disconnect


def _explained(error: aiomqtt.MqttError, endpoint: Endpoint) -> BrokerError:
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
    if isinstance(cause, TimeoutError):
        return BrokerError("it does not answer. Check the address, the port and any firewall")
    return BrokerError(str(error))
