"""JSON Lines over TCP. Nothing is sent back, so a player never has to read."""

import asyncio
import io
import re
from typing import cast

from .. import limits
from ..errors import SampleError
from ..intake import SampleIntake
from . import tcp_listener
from .connections import ConnectionLimiter

_HTTP_REQUEST = re.compile(rb"[A-Z]{3,7} [/*]")
_READ_BYTES = 64 * 1024  # a few milliseconds of scoring, so one sender cannot hold up the rest


class JsonLinesProtocol(asyncio.BufferedProtocol):
    def __init__(
        self, intake: SampleIntake, connections: ConnectionLimiter, buffer: memoryview
    ) -> None:
        """Connections can share `buffer`, since each read is used up before the next begins."""
        self._intake, self._connections = intake, connections
        self._buffer = buffer
        self._partial = b""
        self._line = 0
        self._skipping = False  # the rest of a line that was too long

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._connections.admit(self._transport)

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        data = self._partial + self._buffer[:nbytes]
        if self._line == 0 and _HTTP_REQUEST.match(data):
            # Any web page can make a browser send this, with samples in its body.
            self._intake.reject(SampleError("syntax", "HTTP sent to the TCP port"), 1)
            self._partial = b""
            self._transport.abort()
            return
        lines = io.BytesIO(data).readlines()  # several times as fast as `split` on long lines
        self._partial = b"" if data.endswith(b"\n") else lines.pop()
        if lines:
            self._connections.renew_deadline(self._transport)
            if self._skipping:
                lines[0], self._skipping = b"", False
            submit = self._intake.submit_json
            for number, line in enumerate(lines, self._line + 1):
                if line and not line.isspace():
                    submit(line, number)
            self._line += len(lines)
        if len(self._partial) > limits.LINE_BYTES:
            if not self._skipping:
                self._intake.submit_json(self._partial, self._line + 1)
            self._partial, self._skipping = b"", True

    def connection_lost(self, exc: Exception | None) -> None:
        self._connections.release(self._transport)
        if self._partial.strip() and not self._skipping:
            self._intake.submit_json(self._partial, self._line + 1)


async def listen_for_tcp_samples(
    host: str, port: int, intake: SampleIntake, connections: ConnectionLimiter
) -> tcp_listener.TcpListener:
    buffer = memoryview(bytearray(_READ_BYTES))
    return await tcp_listener.open_tcp_listener(
        host, port, lambda: JsonLinesProtocol(intake, connections, buffer)
    )
