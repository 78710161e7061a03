"""The HTTP, UDP and TCP listeners."""

import contextlib
import errno
import logging
from typing import Protocol

from aiohttp.web import AppRunner

from vrqoe.collectors.errors import InputError
from vrqoe.collectors.intake import IntakesByCollector
from vrqoe.collectors.transports import tcp, udp
from vrqoe.collectors.transports.connections import ConnectionLimiter

from ..config.address import HostAndPort
from ..config.settings import ResourceLimitSettings
from . import web

log = logging.getLogger(__name__)


class Listener(Protocol):
    port: int

    async def serve(self) -> None: ...
    def close(self) -> None: ...


class Listeners:
    def __init__(
        self,
        addresses: dict[str, HostAndPort],
        limits: ResourceLimitSettings,
        intakes: IntakesByCollector,
    ) -> None:
        self.bound: dict[str, HostAndPort] = {}  # with the port that was given for a 0
        self.open: dict[str, Listener] = {}
        self.connections = {
            name: ConnectionLimiter(limits.connections, limits.connection_timeout_s)
            for name in ("http", "tcp")
        }
        self._addresses = addresses
        self._intakes = {name: intakes[name] for name in addresses}

    async def serve(self, name: str, runner: AppRunner) -> None:
        """Raises if the listener dies. The next call opens the same port, and no client is lost."""
        if name not in self.open:
            await self.listen(name, runner)
        with contextlib.closing(self.open[name]) as listener:
            try:
                await listener.serve()
            finally:
                del self.open[name]

    async def listen(self, name: str, runner: AppRunner) -> None:
        address, intake = self.bound.get(name, self._addresses[name]), self._intakes[name]
        try:
            if name == "http":
                self.open[name] = await web.listen_for_http(
                    *address, runner, self.connections[name]
                )
            elif name == "tcp":
                self.open[name] = await tcp.listen_for_tcp_samples(
                    *address, intake, self.connections[name]
                )
            else:
                self.open[name] = await udp.listen_for_udp_samples(*address, intake)
        except OSError as error:
            why = error.strerror
            if error.errno in (errno.EADDRINUSE, getattr(errno, "WSAEADDRINUSE", None)):
                why = f"the port is in use. Is another agent running? Choose another with --{name}"
            raise InputError(f"cannot listen for {name.upper()} on {address}: {why}") from None
        self.bound[name] = HostAndPort(address.host, self.open[name].port)
        log.info("listening on %s://%s", name, self.bound[name])

    def close(self) -> None:
        """Stop listening. HTTP's connections are left to finish their requests."""
        for listener in self.open.values():
            listener.close()
        self.connections["tcp"].close_all()
