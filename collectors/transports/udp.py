"""Samples over UDP: each datagram is an object, an array or JSON Lines."""

import asyncio
import contextlib
import socket
from typing import Any

from ..intake import Intake

_RECEIVE_BUFFER_BYTES = 4 * 1024 * 1024  # what arrives while the loop is busy waits here


class _Datagrams(asyncio.DatagramProtocol):
    def __init__(self, intake: Intake) -> None:
        self._intake = intake

    def datagram_received(self, data: bytes, addr: Any) -> None:
        self._intake.payload(data)


async def listen(host: str, port: int, intake: Intake) -> asyncio.DatagramTransport:
    transport, _ = await asyncio.get_running_loop().create_datagram_endpoint(
        lambda: _Datagrams(intake), local_addr=(host, port)
    )
    with contextlib.suppress(OSError):  # some systems refuse, where others grant less
        receiver = transport.get_extra_info("socket")
        receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
    return transport
