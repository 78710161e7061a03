"""`/metrics`: the players' series, those of each title, and the agent's own."""

import asyncio
import gzip
import itertools
import time
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING

from aiohttp import web
from prometheus_client import Metric

from ...exporter import Exporter
from . import players, text_format
from .scrapers import ScraperRegistry, ScraperState
from .text_format import MetricFamily, counter, gauge
from .watch_time import WatchTimeMetrics

if TYPE_CHECKING:
    from ...sessions.scorer import Scorer

__all__ = ["PrometheusExporter", "counter", "gauge"]

_MAX_PLAYERS_RENDERED_INLINE = 10


class PrometheusExporter(Exporter):
    def __init__(
        self,
        max_players: int,
        health: Callable[[], Iterable[Metric]],
        max_contents: int,
    ) -> None:
        self._max_players, self._health = max_players, health
        self._scorer: Scorer | None = None
        self._watch_time, self._scrapers = WatchTimeMetrics(max_contents), ScraperRegistry()
        self._rendering = asyncio.Lock()  # however many scrape, one thread competes with scoring

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/metrics", self._scrape)]

    def attach(self, scorer: "Scorer") -> None:
        self._scorer = scorer
        scorer.on_estimate.append(self._watch_time.add)
        scorer.on_summary.append(self._watch_time.end)

    def tick(self) -> None:
        if self._scorer is not None:
            self._watch_time.forget_unused(self._scorer.players, time.monotonic())

    async def _scrape(self, request: web.Request) -> web.Response:
        compress = "gzip" in request.headers.get("Accept-Encoding", "")
        async with self._rendering:
            # Taken quickly on the event loop, then rendered in a thread while ingest goes on.
            families, snapshots = [*map(text_format.from_client_metric, self._health())], []
            if scorer := self._scorer:
                shown = itertools.islice(scorer.players.items(), self._max_players)
                snapshots = [players.take_snapshot(*pair, self._watch_time) for pair in shown]
                families += _agent_wide_families(
                    scorer, omitted=len(scorer.players) - len(snapshots)
                )
                families += self._watch_time.families()
            work = families, snapshots, self._scrapers.state_for(request), compress
            if (
                len(snapshots) <= _MAX_PLAYERS_RENDERED_INLINE
            ):  # waking a thread would cost more than the work
                body = _render(*work)
            else:
                body = await asyncio.to_thread(_render, *work)
        encoding = {"Content-Encoding": "gzip"} if compress else {}
        return web.Response(
            body=body, headers={"Content-Type": text_format.CONTENT_TYPE} | encoding
        )


def _render(
    families: list[MetricFamily],
    snapshots: list[players.PlayerSnapshot],
    scraper: ScraperState | None,
    compress: bool,
) -> bytes:
    families += players.player_families(snapshots)
    if scraper is not None:
        scraper.start_from_zero(families)
    body = text_format.render(families)
    return gzip.compress(body, compresslevel=1) if compress else body


def _agent_wide_families(scorer: "Scorer", omitted: int) -> Iterator[MetricFamily]:
    from ...sessions.scorer import BUCKETS_PER_MOS_POINT

    yield text_format.gauges("sessions", "Live sessions.", [("", len(scorer.live))])
    yield text_format.counters(
        "sessions_ended",
        "Sessions that are over.",
        [(f'reason="{reason}"', count) for reason, count in scorer.endings.items()],
    )
    yield text_format.gauges(
        "players_omitted", "Players left out, past limits.players.", [("", omitted)]
    )
    sums = list(itertools.accumulate(scorer.watched_s_by_mos))
    buckets = [
        (i / BUCKETS_PER_MOS_POINT, total)
        for i, total in enumerate(sums)
        if i >= BUCKETS_PER_MOS_POINT
    ]
    about = "Seconds watched at each MOS, by all players together."
    yield text_format.histogram("watched_mos", about, buckets, scorer.mos_seconds)
