"""`/metrics`: the players' series, those of each title, and the agent's own."""

import asyncio
import gzip
import itertools
import time
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

from aiohttp import web
from prometheus_client import Metric

from ...exporter import Exporter
from .players import PlayerSnapshot, player_metric_families, take_player_snapshot
from .scrapers import ScraperRegistry, ScraperState
from .text_format import (
    MetricFamily,
    counter_metric,
    gauge_metric,
    render_prometheus_text,
    to_metric_family,
)
from .watch_time import WatchTimeMetrics

if TYPE_CHECKING:
    from ...sessions.scorer import Scorer

__all__ = ["PrometheusExporter", "counter_metric", "gauge_metric"]

_CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_MAX_PLAYERS_RENDERED_INLINE = 10  # for so few, waking a thread would cost more than the work


class PrometheusExporter(Exporter):
    def __init__(
        self, max_players: int, health: Callable[[], Iterable[Metric]], max_contents: int
    ) -> None:
        self._max_players, self._health = max_players, health
        self._scorer: Scorer | None = None
        self._watch_time, self._scrapers = WatchTimeMetrics(max_contents), ScraperRegistry()
        self._rendering = asyncio.Lock()  # however many scrape, one thread competes with scoring

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/metrics", self._serve_metrics)]

    def attach(self, scorer: "Scorer") -> None:
        self._scorer = scorer
        scorer.on_estimate.append(self._watch_time.add)
        scorer.on_summary.append(self._watch_time.end_session)

    def tick(self) -> None:
        if self._scorer is not None:
            self._watch_time.forget_unused_players_and_titles(
                self._scorer.players, time.monotonic()
            )

    async def _serve_metrics(self, request: web.Request) -> web.Response:
        compress = "gzip" in request.headers.get("Accept-Encoding", "")
        async with self._rendering:
            # Taken quickly on the event loop, then rendered in a thread while ingest goes on.
            families, snapshots = [*map(to_metric_family, self._health())], []
            if scorer := self._scorer:
                shown = itertools.islice(scorer.players, self._max_players)
                snapshots = [take_player_snapshot(name, scorer, self._watch_time) for name in shown]
                omitted = len(scorer.players) - len(snapshots)
                families += map(to_metric_family, _scorer_metrics(scorer, omitted))
                families += self._watch_time.metric_families()
            work = families, snapshots, self._scrapers.state_for(request), compress
            is_small = len(snapshots) <= _MAX_PLAYERS_RENDERED_INLINE
            body = (
                _encode_metrics_response(*work)
                if is_small
                else await asyncio.to_thread(_encode_metrics_response, *work)
            )
        encoding = {"Content-Encoding": "gzip"} if compress else {}
        return web.Response(body=body, headers={"Content-Type": _CONTENT_TYPE} | encoding)


def _encode_metrics_response(
    families: list[MetricFamily],
    snapshots: list[PlayerSnapshot],
    scraper: ScraperState | None,
    compress: bool,
) -> bytes:
    families += player_metric_families(snapshots)
    if scraper is not None:
        scraper.report_new_counters_as_zero(families)
    body = render_prometheus_text(families)
    return gzip.compress(body, compresslevel=1) if compress else body


def _scorer_metrics(scorer: "Scorer", omitted: int) -> Iterable[Metric]:
    yield gauge_metric("sessions", "Live sessions.", (), [((), len(scorer.live))])
    endings = [((reason,), count) for reason, count in scorer.endings.items()]
    yield counter_metric("sessions_ended", "Sessions that are over.", ("reason",), endings)
    yield gauge_metric(
        "players_omitted", "Players left out, past limits.players.", (), [((), omitted)]
    )
    files = [((name,), 1) for name in scorer.estimator.coefficient_files or ()]
    yield gauge_metric(
        "coefficients_info", "A coefficient file of the user's is in use.", ("file",), files
    )
