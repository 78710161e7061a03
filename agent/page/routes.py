"""The live page and the data behind it."""

import functools
from typing import TYPE_CHECKING

import msgspec
from aiohttp import web

from ..exporter import Exporter
from ..sessions.fleet import Fleet
from .document import render_document
from .player_list import LivePlayerList

if TYPE_CHECKING:
    from ..sessions.scorer import Scorer

_HEADERS = {
    # The document carries the rest of its policy. This part is honoured only in a header.
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",  # the address may hold the token
    "Cache-Control": "no-store",
}


class PageExporter(Exporter):
    def __init__(self, max_players: int, fleet: Fleet | None = None) -> None:
        self._players, self._html = (
            LivePlayerList(max_players, fleet),
            functools.cache(render_document),
        )

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/", self._serve_page), web.get("/v1/page/view", self._serve_live_data)]

    def attach(self, scorer: "Scorer") -> None:
        self._players.attach(scorer)

    def tick(self) -> None:
        self._players.forget_departed()

    async def _serve_page(self, _: web.Request) -> web.Response:
        body = self._html()
        return web.Response(body=body, content_type="text/html", charset="utf-8", headers=_HEADERS)

    async def _serve_live_data(self, request: web.Request) -> web.Response:
        asked = request.query.get
        shown = self._players.page_data(
            asked("player"), asked("host"), asked("search", ""), asked("only", "")
        )
        body = msgspec.json.encode(shown)
        return web.Response(body=body, content_type="application/json", headers=_HEADERS)
