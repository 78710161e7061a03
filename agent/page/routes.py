"""The live page and the data behind it."""

import functools
from typing import TYPE_CHECKING

import msgspec
from aiohttp import web

from ..exporter import Exporter
from ..exporters.csv_files import CsvStyle
from ..sessions.fleet import Fleet
from .document import live_page_html
from .player_list import TABLE_COLUMNS, LivePlayerList

if TYPE_CHECKING:
    from ..sessions.scorer import Scorer

_HEADERS = {
    # The document carries the rest of its policy. This part is honoured only in a header.
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",  # the address may hold the token
    "Cache-Control": "no-store",
}


class PageExporter(Exporter):
    """Serves the live page, its data and its download, and dismisses lost players."""

    def __init__(self, max_players: int, fleet: Fleet | None = None) -> None:
        self._players = LivePlayerList(max_players, fleet)
        self._html = functools.cache(live_page_html)

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/", self._serve_page),
            web.get("/v1/page/view", self._serve_live_data),
            web.get("/v1/page/players.csv", self._serve_players_csv),
            web.post("/v1/page/dismiss", self._dismiss_lost_player),
        ]

    def attach(self, scorer: "Scorer") -> None:
        self._players.attach(scorer)

    def tick(self) -> None:
        self._players.forget_departed_players()

    async def _serve_page(self, _: web.Request) -> web.Response:
        body = self._html()
        return web.Response(body=body, content_type="text/html", charset="utf-8", headers=_HEADERS)

    async def _serve_live_data(self, request: web.Request) -> web.Response:
        get = request.query.get
        data = self._players.page_data(
            get("player"), get("host"), get("search", ""), get("only", "")
        )
        body = msgspec.json.encode(data)
        return web.Response(body=body, content_type="application/json", headers=_HEADERS)

    async def _serve_players_csv(self, request: web.Request) -> web.Response:
        get = request.query.get
        style = CsvStyle(for_spreadsheet=True, delimiter=";" if get("delimiter") == ";" else ",")
        rows = self._players.table_rows(get("search", ""), get("only", ""))
        body = b"".join(style.encode_table(TABLE_COLUMNS, rows))
        headers = _HEADERS | {"Content-Disposition": 'attachment; filename="vrqoe-players.csv"'}
        return web.Response(body=body, content_type="text/csv", charset="utf-8", headers=headers)

    async def _dismiss_lost_player(self, request: web.Request) -> web.Response:
        if not self._players.dismiss(request.query.get("player", ""), request.query.get("host")):
            raise web.HTTPNotFound(text="No player of that name is lost\n")
        return web.json_response({}, headers=_HEADERS)
