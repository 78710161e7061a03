"""Watch an ALVR server over its WebSocket. Its API can change settings, but we only read."""

import asyncio
import contextlib
import logging
import time
from dataclasses import dataclass
from http import HTTPStatus
from typing import Any
from urllib.parse import urlsplit

import aiohttp

from .. import limits
from ..errors import InputError, SampleError
from ..intake import SampleIntake
from ..players.alvr import AlvrSampler
from ..players.alvr_events import AlvrSessionEvent, decode_alvr_event

log = logging.getLogger(__name__)

_USUAL_PORT = 8082
_KNOWN_VERSIONS = ("20.", "21.")
_SCHEMES = {"http": "http", "ws": "http", "https": "https", "wss": "https"}
_RETRY_S, _TIMEOUT_S = 1.0, 5.0
_BATCH_S, _TICK_S, _LATE_TICK_S = 0.1, 0.25, 1.0
_SESSION_REQUEST_ATTEMPTS = 3  # the answer is lost if it comes before ALVR has set up our socket
# ALVR answers no ping, so only a new connection shows that a quiet server is still there.
_RECONNECT_AFTER_S = 60.0
_MESSAGE_BYTES = 1024 * 1024


def alvr_server_url(text: str) -> str:
    """Return the server's root URL, from any address of it. A bare host gets the usual port."""
    with contextlib.suppress(ValueError):
        parts = urlsplit(text if "://" in text else f"http://{text}")
        if parts.hostname and parts.scheme in _SCHEMES:
            port = "" if parts.port or "://" in text else f":{_USUAL_PORT}"
            return f"{_SCHEMES[parts.scheme]}://{parts.netloc.rpartition('@')[2]}{port}"
    raise InputError(f"{text!r} is not an address such as http://127.0.0.1:{_USUAL_PORT}")


def default_alvr_player_name(address: str, host: str) -> str:
    """Return the default name of a server, after its machine, so that a venue's PCs differ."""
    parts = urlsplit(alvr_server_url(address))
    machine = host if parts.hostname in ("127.0.0.1", "::1", "localhost") else parts.hostname
    port = "" if parts.port in (None, _USUAL_PORT) else f"-{parts.port}"
    return f"alvr-{machine}"[: limits.NAME_LENGTH - len(port)] + port


async def collect_from_alvr(address: str, player: AlvrSampler | str, intake: SampleIntake) -> None:
    """Report what the server at `address` streams, until cancelled. It may come and go."""
    url, last_logged = alvr_server_url(address), ""
    sampler = AlvrSampler(player) if isinstance(player, str) else player

    def log_if_changed(level: int, message: str) -> None:
        nonlocal last_logged
        if message != last_logged:
            log.log(level, "%s", last_logged := message)

    timeout = aiohttp.ClientTimeout(total=_TIMEOUT_S)
    batcher, headers = _SocketReadBatcher(), {"X-ALVR": "true"}
    client = aiohttp.ClientSession(headers=headers, timeout=timeout, trace_configs=[batcher.trace])
    async with client, contextlib.AsyncExitStack() as on_exit:
        on_exit.callback(lambda: intake.submit_items(sampler.close()))
        connection = _AlvrConnection(client, url, batcher, sampler, intake)
        while True:
            try:
                socket = await client.ws_connect(f"{url}/api/events", max_msg_size=_MESSAGE_BYTES)
            except aiohttp.ClientResponseError as error:
                log_if_changed(
                    logging.WARNING, f"{url} is not ALVR 20 or later; it gives {error.status}"
                )
            except (aiohttp.ClientError, OSError):
                log_if_changed(
                    logging.INFO, f"waiting for ALVR at {url}: it listens while SteamVR runs"
                )
            else:
                log_if_changed(logging.INFO, f"watching ALVR at {url} as {sampler.player!r}")
                if await connection.read(socket):
                    continue  # a freeze goes on over the new connection
            intake.submit_items(sampler.close(source_lost=True))
            await asyncio.sleep(_RETRY_S)


class _SocketReadBatcher:
    """Lets messages gather in the socket. Waking for each frame costs more than all else we do."""

    def __init__(self) -> None:
        self.trace = aiohttp.TraceConfig()
        self.trace.on_request_end.append(self._save_transport)
        self._transport: asyncio.Transport | None = None

    def pause_briefly(self) -> None:
        """Stop reading the socket for a moment. What was read already is still delivered."""
        transport = self._transport
        if transport and not transport.is_closing() and transport.is_reading():
            transport.pause_reading()
            asyncio.get_running_loop().call_later(_BATCH_S, self._resume_reading, transport)

    def _resume_reading(self, transport: asyncio.Transport) -> None:
        if not transport.is_closing():
            transport.resume_reading()

    async def _save_transport(self, _: Any, __: Any, end: aiohttp.TraceRequestEndParams) -> None:
        if end.response.status == HTTPStatus.SWITCHING_PROTOCOLS and end.response.connection:
            self._transport = end.response.connection.transport


@dataclass
class _AlvrConnection:
    _client: aiohttp.ClientSession
    _url: str
    _batcher: _SocketReadBatcher
    _sampler: AlvrSampler
    _intake: SampleIntake
    _heard_at: float = 0.0
    _logged_version: str | None = None

    async def read(self, socket: aiohttp.ClientWebSocketResponse) -> bool:
        """Take events. Return False when the server goes, and True when it has long been quiet."""
        self._sampler.settings, self._heard_at = None, time.monotonic()
        try:
            async with asyncio.TaskGroup() as group:
                listening = group.create_task(self._receive_events(socket))
                asking = group.create_task(self._request_server_settings())
                await self._tick_while_listening(listening)
                asking.cancel()
                return listening.cancel()
        finally:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_TICK_S):  # nor does ALVR answer a goodbye
                    await socket.close()

    async def _receive_events(self, socket: aiohttp.ClientWebSocketResponse) -> None:
        async for message in socket:
            self._heard_at = now = time.monotonic()
            self._batcher.pause_briefly()
            try:
                if message.type is aiohttp.WSMsgType.ERROR:
                    raise SampleError("syntax", f"not an event of ALVR: {message.data}")
                _, event = decode_alvr_event(message.data)
                if samples := self._sampler.feed_event(event, now):
                    self._intake.submit_items(samples)
            except SampleError as error:
                self._intake.reject(error)
                continue
            if isinstance(event, AlvrSessionEvent) and event.version != self._logged_version:
                self._logged_version = event.version
                known = event.version.startswith(_KNOWN_VERSIONS)
                note = "" if known else ", which vrqoe does not know; reading it as 20 or 21"
                level = logging.INFO if known else logging.WARNING
                log.log(level, "ALVR at %s is version %r%s", self._url, event.version, note)

    async def _tick_while_listening(self, listening: asyncio.Task[None]) -> None:
        while not listening.done() and time.monotonic() - self._heard_at < _RECONNECT_AFTER_S:
            before = time.time()  # not `monotonic`, which on some systems stops while they sleep
            await asyncio.sleep(_TICK_S)
            if time.time() - before > _TICK_S + _LATE_TICK_S:
                self._sampler.record_host_sleep(time.monotonic())
            self._intake.submit_items(self._sampler.flush_due_samples(time.monotonic()))

    async def _request_server_settings(self) -> None:
        """Request the server's settings. The answer comes as an event on the socket."""
        for _ in range(_SESSION_REQUEST_ATTEMPTS):
            with contextlib.suppress(aiohttp.ClientError, OSError):
                if not await self._call_api(
                    "POST", "dashboard-request", "GetSession"
                ):  # version 20
                    await self._call_api("GET", "session")
            await asyncio.sleep(_RETRY_S)
            if self._sampler.settings is not None:
                return
        self._intake.warn(f"{self._url} gives no settings, so the picture's size is assumed")

    async def _call_api(self, method: str, route: str, body: str | None = None) -> bool:
        url = f"{self._url}/api/{route}"
        async with self._client.request(method, url, json=body, allow_redirects=False) as reply:
            return reply.ok
