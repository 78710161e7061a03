"""The HTTP server: its routes, and the limits on its connections."""

import asyncio
import functools
import logging
from collections.abc import Awaitable, Callable
from importlib import resources
from typing import cast

import msgspec
from aiohttp import web

from vrqoe.collectors import limits
from vrqoe.collectors.intake import SampleIntake
from vrqoe.collectors.transports import cmcd, http, tcp_listener
from vrqoe.collectors.transports.connections import ConnectionLimiter

from ..estimate import Estimate
from .access import AccessControl


def core_http_routes(
    intake: SampleIntake,
    reports: cmcd.CmcdEndpoint,
    scoring: asyncio.Event,
    estimates: Callable[[], list[Estimate]],
) -> list[web.RouteDef]:
    """Return the routes that belong to no exporter."""

    async def handle_sessions_request(_: web.Request) -> web.Response:
        return web.Response(body=msgspec.json.encode(estimates()), content_type="application/json")

    async def handle_readiness_request(_: web.Request) -> web.Response:
        if not scoring.is_set():
            return web.Response(status=503, text="loading the models; samples are kept\n")
        return web.Response(text="ready\n")

    async def serve_browser_script(_: web.Request) -> web.Response:
        source = resources.files("vrqoe.collectors").joinpath("vrqoe.js").read_bytes()
        return web.Response(body=source, content_type="text/javascript", charset="utf-8")

    return [
        web.post("/v1/samples", functools.partial(http.handle_samples_post, intake)),
        web.post("/v1/cmcd", reports.handle),
        web.get("/v1/sessions", handle_sessions_request),
        web.get("/ready", handle_readiness_request),
        web.get("/vrqoe.js", serve_browser_script),
    ]


def build_web_application(
    table: list[web.RouteDef], access: AccessControl, pool: ConnectionLimiter
) -> web.Application:
    @web.middleware
    async def record_connection_activity(
        request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        try:
            return await handler(request)
        finally:
            pool.renew_deadline(request.transport)

    app = web.Application(
        middlewares=[record_connection_activity, access.middleware],
        client_max_size=limits.REQUEST_BYTES,
    )
    app.add_routes(table)
    return app


class _LimitedHttpProtocol(asyncio.Protocol):
    """Adds a cap on connections, and a deadline for headers, to aiohttp's protocol."""

    def __init__(self, inner: asyncio.Protocol, connections: ConnectionLimiter) -> None:
        self._inner, self._connections = inner, connections
        self._admitted: asyncio.Transport | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        stream = cast(asyncio.Transport, transport)
        if self._connections.admit(stream):
            self._admitted = stream
            self._inner.connection_made(stream)

    def connection_lost(self, exc: Exception | None) -> None:
        if self._admitted is not None:
            self._connections.release(self._admitted)
            self._inner.connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self._inner.data_received(data)

    def eof_received(self) -> bool | None:
        return self._inner.eof_received()

    def pause_writing(self) -> None:
        self._inner.pause_writing()

    def resume_writing(self) -> None:
        self._inner.resume_writing()


def _omits_request_text(record: logging.LogRecord) -> bool:
    """aiohttp logs a malformed request with a traceback that quotes it, token and all."""
    from aiohttp.http import HttpProcessingError

    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


async def listen_for_http(
    host: str, port: int, runner: web.AppRunner, pool: ConnectionLimiter
) -> tcp_listener.TcpListener:
    logging.getLogger("aiohttp.server").addFilter(_omits_request_text)
    factory = runner.server
    assert factory is not None  # the runner is set up
    return await tcp_listener.open_tcp_listener(
        host, port, lambda: _LimitedHttpProtocol(factory(), pool)
    )
