"""Samples over UDP: each datagram is an object, an array or JSON Lines."""

import asyncio
import contextlib
import socket
from typing import Any, cast

from ..intake import SampleIntake

_RECEIVE_BUFFER_BYTES = 4 * 1024 * 1024  # what arrives while the loop is busy waits here


class UdpListener(asyncio.DatagramProtocol):
    def __init__(self, intake: SampleIntake) -> None:
        self._intake, intake.senders_can_wait = intake, False
        self._faults: asyncio.Queue[Exception] = asyncio.Queue(1)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.DatagramTransport, transport)
        receiver = transport.get_extra_info("socket")
        self.port: int = receiver.getsockname()[1]
        with contextlib.suppress(OSError):  # some systems refuse, where others grant less
            receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)

    def datagram_received(self, data: bytes, addr: Any) -> None:
        self._intake.submit_payload(data)

    def error_received(self, exc: Exception) -> None:
        """On Windows, asyncio reads no more after one error."""
        with contextlib.suppress(asyncio.QueueFull):
            self._faults.put_nowait(exc)

    def connection_lost(self, exc: Exception | None) -> None:
        self.error_received(exc or OSError("the socket was closed"))

    async def serve(self) -> None:
        """Until cancelled, or until the socket fails, which raises."""
        raise await self._faults.get()

    def close(self) -> None:
        self._transport.close()


async def listen_for_udp_samples(host: str, port: int, intake: SampleIntake) -> UdpListener:
    _, listener = await asyncio.get_running_loop().create_datagram_endpoint(
        lambda: UdpListener(intake), local_addr=(host, port)
    )
    return listener
