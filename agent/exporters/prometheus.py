"""`/metrics`. Nothing is kept for it: every series is built from the sessions when scraped."""

import asyncio
import gzip
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from aiohttp import web
from prometheus_client import Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.registry import Collector

from ..estimate import CAUSES, Estimate, Playout
from ..exporter import Exporter

if TYPE_CHECKING:
    from ..scoring.pictures.picture import Picture
    from ..sessions.player import Player
    from ..sessions.scorer import Scorer

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_FEW_PLAYERS = 10

Rows: TypeAlias = Iterable[tuple[tuple[str, ...], float | None]]


def gauge(name: str, text: str, labels: tuple[str, ...], rows: Rows) -> Metric:
    """A family with one series for each row whose value is known."""
    return _filled(GaugeMetricFamily(f"vrqoe_{name}", text, labels=labels), rows)


def counter(name: str, text: str, labels: tuple[str, ...], rows: Rows) -> Metric:
    return _filled(CounterMetricFamily(f"vrqoe_{name}", text, labels=labels), rows)


def _filled(family: GaugeMetricFamily | CounterMetricFamily, rows: Rows) -> Metric:
    for labels, value in rows:
        if value is not None:
            family.add_metric(labels, value)
    return family


class _View(NamedTuple):
    """One player at one moment. Estimates and pictures never change, so a thread may read them."""

    name: str
    estimate: Estimate
    picture: "Picture | None"
    buffer_s: float | None
    alerts: set[tuple[str, str]]
    stall_count: float
    stall_s: float
    played_s: float


def _view(name: str, player: "Player") -> _View:
    alerts: set[tuple[str, str]] = {(a.rule, a.cause or "none") for a in player.firing()}
    newest = player.newest()
    return _View(name, newest.estimate, newest.picture, newest.buffer_s, alerts, *player.totals())


class Snapshot(Collector):
    """Taken quickly on the event loop, then rendered in a thread while ingest goes on."""

    def __init__(self, scorer: "Scorer | None", most_players: int, health: list[Metric]) -> None:
        self._health = health
        self._views: list[_View] = []
        if scorer is not None:
            shown = itertools.islice(scorer.players.items(), most_players)
            self._views = [_view(name, player) for name, player in shown]
            self._health = [*health, *_totals(scorer, len(scorer.players) - len(self._views))]
        self.is_small = len(self._views) <= _FEW_PLAYERS

    def collect(self) -> Iterator[Metric]:
        yield from self._health
        if self._views:
            for families in (_quality, _playback, _picture, _perceive):
                yield from (family for family in families(self._views) if family.samples)

    def render(self, compress: bool) -> bytes:
        text = generate_latest(self)
        return gzip.compress(text, compresslevel=1) if compress else text


class Prometheus(Exporter):
    def __init__(self, most_players: int, health: Callable[[], Iterable[Metric]]) -> None:
        self._most_players, self._health = most_players, health
        self._scorer: Scorer | None = None
        self._rendering = asyncio.Lock()  # however many scrape, one thread competes with scoring

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/metrics", self._scrape)]

    def attach(self, scorer: "Scorer") -> None:
        self._scorer = scorer

    async def _scrape(self, request: web.Request) -> web.Response:
        compress = "gzip" in request.headers.get("Accept-Encoding", "")
        async with self._rendering:
            snapshot = Snapshot(self._scorer, self._most_players, list(self._health()))
            if snapshot.is_small:  # waking a thread would cost more than the work
                body = snapshot.render(compress)
            else:
                body = await asyncio.to_thread(snapshot.render, compress)
        encoding = {"Content-Encoding": "gzip"} if compress else {}
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE} | encoding)


def _totals(scorer: "Scorer", omitted: int) -> Iterator[Metric]:
    from ..sessions.scorer import MOS_STEPS

    yield gauge("sessions", "Live sessions.", (), [((), len(scorer.live))])
    yield counter(
        "sessions_ended",
        "Sessions that are over.",
        ("reason",),
        [((reason,), count) for reason, count in scorer.endings.items()],
    )
    yield gauge("players_omitted", "Players left out, past limits.players.", (), [((), omitted)])
    sums = list(itertools.accumulate(scorer.watched_s_by_mos))
    buckets = [(str(i / MOS_STEPS), total) for i, total in enumerate(sums) if i >= MOS_STEPS]
    yield HistogramMetricFamily(
        "vrqoe_watched_mos",
        "Seconds watched at each MOS, by all players together.",
        buckets=[*buckets, ("+Inf", sums[-1])],
        sum_value=scorer.mos_seconds,
    )


def _each(views: list[_View], value: Callable[[_View], float | None]) -> Rows:
    return (((view.name,), value(view)) for view in views)


_PLAYER = ("player",)


def _quality(views: list[_View]) -> Iterator[Metric]:
    yield gauge("mos", "Rolling MOS, 1 to 5.", _PLAYER, _each(views, lambda v: v.estimate.mos))
    yield gauge(
        "video_mos",
        "MOS of the picture now.",
        _PLAYER,
        _each(views, lambda v: v.estimate.video_mos),
    )
    yield gauge(
        "session_mos",
        "Mean of the rolling MOS over the time watched.",
        _PLAYER,
        _each(views, lambda v: v.estimate.session_mos),
    )
    yield gauge(
        "mos_loss",
        "Points of MOS lost to each cause.",
        ("player", "cause"),
        (((v.name, c), getattr(v.estimate.loss, c, None)) for v in views for c in CAUSES),
    )
    yield gauge(
        "model_mos",
        "Each model's score: a MOS, except qstar (0 to 1) and perceive (an index).",
        ("player", "model"),
        (((v.name, model), score) for v in views for model, score in v.estimate.scores.items()),
    )
    yield gauge(
        "flag",
        "1 for each reason to trust the estimate less.",
        ("player", "flag"),
        (((v.name, flag), 1) for v in views for flag in v.estimate.flags),
    )
    yield gauge(
        "alert",
        "1 for each alert that is firing.",
        ("player", "rule", "cause"),
        (((v.name, *alert), 1) for v in views for alert in sorted(v.alerts)),
    )


def _playback(views: list[_View]) -> Iterator[Metric]:
    yield gauge(
        "player_state",
        "1 for the state that the player is in.",
        ("player", "state"),
        (((v.name, v.estimate.state), 1) for v in views),
    )
    yield counter("stalls", "Stalls.", _PLAYER, _each(views, lambda v: v.stall_count))
    yield counter("stall_seconds", "Time stalled.", _PLAYER, _each(views, lambda v: v.stall_s))
    yield counter("played_seconds", "Media played.", _PLAYER, _each(views, lambda v: v.played_s))
    yield gauge(
        "startup_seconds", "Start-up time.", _PLAYER, _each(views, lambda v: v.estimate.startup_s)
    )
    yield gauge(
        "buffer_seconds",
        "Media in the player's buffer.",
        _PLAYER,
        _each(views, lambda v: v.buffer_s),
    )
    yield gauge(
        "decode_load_ratio",
        "Seconds of decoding for each second of media. Above 1 the decoder cannot keep up.",
        _PLAYER,
        _each(views, lambda v: v.estimate.decode_load),
    )
    yield gauge(
        "download_load_ratio",
        "Seconds of download for each second of media. Above 1 the network cannot keep up.",
        _PLAYER,
        _each(views, lambda v: v.estimate.download_load),
    )


def _picture(views: list[_View]) -> Iterator[Metric]:
    facts = [((view.name,), view.picture.facts()) for view in views if view.picture]
    yield gauge(
        "bitrate_bps",
        "Video bitrate of all streams together.",
        _PLAYER,
        ((name, f.bitrate_kbps and f.bitrate_kbps * 1000) for name, f in facts),
    )
    yield gauge(
        "tile_delay_seconds",
        "Time for the sharp tile to follow the viewer.",
        _PLAYER,
        ((name, f.delay_s) for name, f in facts),
    )


def _perceive(views: list[_View]) -> Iterator[Metric]:
    playouts: list[tuple[tuple[str, str], Playout]] = [
        ((view.name, source), playout)
        for view in views
        for source in ("observed", "predicted")
        if (playout := getattr(view.estimate, source))
    ]
    labels = ("player", "source")
    yield gauge(
        "perceive_zone_bitrate_bps",
        "Mean whole-sphere bitrate of a zone's tiles over the window.",
        (*labels, "zone"),
        (
            ((*names, str(zone)), mbps and mbps * 1e6)
            for names, playout in playouts
            for zone, mbps in enumerate(playout.zone_mbps, 1)
        ),
    )
    yield gauge(
        "perceive_zone_switches",
        "Quality switches of a zone in the window.",
        (*labels, "zone"),
        (
            ((*names, str(zone)), switches)
            for names, playout in playouts
            for zone, switches in enumerate(playout.zone_switches, 1)
        ),
    )
    for name, field, text in (
        ("stall_seconds", "stall_s", "Time stalled in the window."),
        ("startup_seconds", "startup_s", "Start-up time, while it is in the window."),
        ("index", "perceive", "PERCEIVE's index for each second of media."),
    ):
        rows = ((names, getattr(playout, field)) for names, playout in playouts)
        yield gauge(f"perceive_{name}", text, labels, rows)
