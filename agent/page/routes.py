"""The live page and the data behind it."""

import functools

import msgspec
from aiohttp import web

from .document import document
from .recent import History

_HEADERS = {
    # The document carries the rest of its policy. This part is honoured only in a header.
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",  # the address may hold the token
    "Cache-Control": "no-store",
}


def add_routes(app: web.Application, history: History) -> None:
    """Add `/` and what it loads."""
    html = functools.cache(document)

    async def page(_: web.Request) -> web.Response:
        return web.Response(
            body=html(), content_type="text/html", charset="utf-8", headers=_HEADERS
        )

    async def view(request: web.Request) -> web.Response:
        shown = history.view(request.query.get("player"), request.query.get("search", ""))
        body = msgspec.json.encode(shown)
        return web.Response(body=body, content_type="application/json", headers=_HEADERS)

    app.router.add_get("/", page)
    app.router.add_get("/v1/page/view", view)
