"""An MQTT broker inside this process, for the demo. It asks no password, so it is loopback only."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator

from amqtt.broker import Broker

HOST = "127.0.0.1"

_DISCONNECT_WAIT_S = 2.0
_CONFIG = {
    # The socket is ours: amqtt's own hides its port, and on Windows would share one that is taken.
    "listeners": {"default": {"type": "external"}},
    "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
}


@contextlib.asynccontextmanager
async def embedded_broker(port: int = 0) -> AsyncIterator[int]:
    """Serve MQTT 3.1.1 on `port`, or on a free one for 0, and give the port.

    Raises `OSError` if the port is taken. Leaving cuts off the clients that are still connected.
    """
    for name in ("amqtt", "transitions"):  # they log a client's ordinary going as a fault
        logging.getLogger(name).setLevel(logging.CRITICAL)
    broker = Broker(_CONFIG)
    clients: dict[asyncio.Task[None], asyncio.StreamWriter] = {}

    async def serve_mqtt_client(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer), contextlib.suppress(ConnectionError):
            await broker.stream_connected(reader, writer, "default")

    def accept_mqtt_client(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.create_task(serve_mqtt_client(reader, writer))
        clients[task] = writer
        task.add_done_callback(clients.pop)

    await broker.start()
    try:
        server = await asyncio.start_server(accept_mqtt_client, HOST, port)
        with contextlib.closing(server):
            yield server.sockets[0].getsockname()[1]
    finally:
        for writer in clients.values():
            writer.transport.abort()
        if clients:
            await asyncio.wait(list(clients), timeout=_DISCONNECT_WAIT_S)
        await broker.shutdown()
        for task in list(clients):
            task.cancel()
