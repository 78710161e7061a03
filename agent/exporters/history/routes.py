"""`/v1/history`, and the page's own routes. The file is read on other threads."""

import asyncio
import difflib
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from pathlib import Path
from typing import TypeAlias

import msgspec
from aiohttp import web

from vrqoe.collectors.errors import InputError

from . import reading
from .query import KEYS, HistoryQuery
from .reading import StoredSession

_Answer: TypeAlias = Callable[[web.Request, HistoryQuery], Awaitable[bytes | AsyncIterator[bytes]]]

MAX_PAGE_SESSIONS = 1000
_WORDS = ("since", "until", "by", *KEYS)


def routes(path: Path) -> list[web.RouteDef]:
    async def history(_: web.Request, query: HistoryQuery) -> bytes | AsyncIterator[bytes]:
        if query.by:
            return msgspec.json.encode(await asyncio.to_thread(reading.rank_sessions, path, query))
        pages = reading.session_pages(path, query)
        return _array(await asyncio.to_thread(_summaries, pages), pages)

    async def table(_: web.Request, query: HistoryQuery) -> bytes:
        sessions, total = await asyncio.to_thread(
            reading.worst_sessions, path, query, MAX_PAGE_SESSIONS
        )
        return msgspec.json.encode({"sessions": sessions, "total": total})

    async def session(request: web.Request, _: HistoryQuery) -> bytes:
        found = await asyncio.to_thread(
            reading.session_with_curve, path, int(request.match_info["id"])
        )
        if found is None:
            raise web.HTTPNotFound(text="The history does not hold that session\n")
        kept, curve = found
        return msgspec.json.encode({**msgspec.structs.asdict(kept), "points": curve})

    return [
        _route("/v1/history", history),
        _route("/v1/page/history", table),
        _route("/v1/page/history/{id:[0-9]{1,18}}", session),
    ]


def _route(path: str, answer: _Answer) -> web.RouteDef:
    async def handle(request: web.Request) -> web.Response:
        try:
            for word in request.query.keys() - _WORDS:  # most are a token, or defeat a cache
                if near := difflib.get_close_matches(word.lower(), _WORDS, cutoff=0.75):
                    raise InputError(f"{word!r} is not known; did you mean {near[0]!r}?")
            query = HistoryQuery.of(request.query)
        except InputError as error:
            raise web.HTTPBadRequest(text=f"{error}\n") from None
        try:
            body = await answer(request, query)
        except (InputError, OSError) as error:
            raise web.HTTPServiceUnavailable(text=f"{error}\n") from None
        headers = {"Cache-Control": "no-store"}
        return web.Response(body=body, content_type="application/json", headers=headers)

    return web.get(path, handle)


def _summaries(pages: Iterator[list[StoredSession]]) -> bytes:
    """The next page as JSON without its brackets, or nothing at the end."""
    page = next(filter(None, pages), [])
    return msgspec.json.encode([kept.summary for kept in page])[1:-1]


async def _array(first: bytes, pages: Iterator[list[StoredSession]]) -> AsyncIterator[bytes]:
    """It may be a hundred megabytes, so it is never held whole."""
    yield b"[" + first
    while more := await asyncio.to_thread(_summaries, pages):
        yield b"," + more
    yield b"]"
