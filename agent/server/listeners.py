"""The HTTP, UDP and TCP listeners."""

import asyncio
import contextlib
import errno
import logging
from typing import Any

from aiohttp.web import AppRunner

from vrqoe.collectors.errors import InputError
from vrqoe.collectors.intake import Intakes
from vrqoe.collectors.transports import tcp, udp
from vrqoe.collectors.transports.connections import Connections

from ..config.address import Address
from ..config.settings import Limits
from . import web

log = logging.getLogger(__name__)


class Listeners:
    def __init__(self, addresses: dict[str, Address], limits: Limits, intakes: Intakes) -> None:
        self.bound: dict[str, Address] = {}  # with the port that was given for a 0
        self.connections = {
            name: Connections(limits.connections, limits.connection_timeout_s)
            for name in ("http", "tcp")
        }
        self._addresses = addresses
        self._intakes = {name: intakes[name] for name in addresses}

    async def serve(self, name: str) -> None:
        with contextlib.closing(await self.listen(name)):
            try:
                await asyncio.Future()
            finally:
                if name in self.connections:
                    self.connections[name].close_all()

    async def listen(self, name: str, runner: AppRunner | None = None) -> Any:
        address = self._addresses[name]
        listener: Any
        try:
            if runner is not None:
                listener = await web.listen(*address, runner, self.connections[name])
            elif name == "tcp":
                listener = await tcp.listen(*address, self._intakes[name], self.connections[name])
            else:
                listener = await udp.listen(*address, self._intakes[name])
        except OSError as error:
            why = error.strerror
            if error.errno in (errno.EADDRINUSE, getattr(errno, "WSAEADDRINUSE", None)):
                why = f"the port is in use. Is another agent running? Choose another with --{name}"
            raise InputError(f"cannot listen for {name.upper()} on {address}: {why}") from None
        bound = listener.get_extra_info("socket") if name == "udp" else listener.sockets[0]
        self.bound[name] = Address(address.host, bound.getsockname()[1])
        log.info("listening on %s://%s", name, self.bound[name])
        return listener
