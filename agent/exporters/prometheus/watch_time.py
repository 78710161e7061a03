"""Counters of time watched, its MOS and its stalls: by title, by player and as a histogram."""

import itertools
import logging
from collections import defaultdict
from collections.abc import Container, Iterator
from math import ceil

from msgspec import Struct

from vrqoe.collectors.log_rate_limiter import LogRateLimiter

from ...estimate import Estimate
from ...scoring.scored_sample import watched_seconds
from .text_format import (
    MetricFamily,
    counter_metric_family,
    format_metric_label,
    histogram_metric_family,
    summary_metric_family,
)

log = logging.getLogger(__name__)

UNNAMED, OTHER = "(unnamed)", "(other)"  # neither takes a place under the cap
_IDLE_S = 3600.0
_BUCKETS_PER_POINT = 4


class WatchTimeCounters(Struct, gc=False):
    """The totals of one title or one player. Each only grows."""

    watched_s: float = 0.0
    stall_s: float = 0.0
    stall_count: int = 0
    scored_s: float = 0.0  # the time watched with a known MOS
    mos_seconds: float = 0.0


class WatchTimeMetrics:
    def __init__(self, max_contents: int) -> None:
        self.players: defaultdict[str, WatchTimeCounters] = defaultdict(WatchTimeCounters)
        self._titles: dict[str, WatchTimeCounters] = {}
        self._rest: defaultdict[str, WatchTimeCounters] = defaultdict(WatchTimeCounters)
        self._max_titles, self._overflow = max_contents, LogRateLimiter()
        self._seconds_by_bucket, self._mos_seconds = [0.0] * (5 * _BUCKETS_PER_POINT + 1), 0.0
        self._last: dict[tuple[str, str], Estimate] = {}  # of each live session
        self._swept_at, self._swept_watched_s = 0.0, dict[str, float]()

    def add(self, estimate: Estimate) -> None:
        key, name = (estimate.player, estimate.session), estimate.content or UNNAMED
        last, self._last[key] = self._last.get(key), estimate
        watched_s = watched_seconds(estimate, last)
        stalls = estimate.stall_count - (last.stall_count if last else 0)
        stall_s = estimate.stall_s - (last.stall_s if last else 0.0)
        if watched_s <= 0 and not stalls:
            return
        title = self._titles.get(name) or self._rest.get(name) or self._add_title(name)
        title.watched_s += watched_s
        if stall_s > 0 or stalls:
            title.stall_s += stall_s
            title.stall_count += stalls
        if estimate.mos is not None:
            player, mos_seconds = self.players[estimate.player], estimate.mos * watched_s
            title.scored_s += watched_s
            title.mos_seconds += mos_seconds
            player.scored_s += watched_s
            player.mos_seconds += mos_seconds
            self._seconds_by_bucket[ceil(estimate.mos * _BUCKETS_PER_POINT)] += watched_s
            self._mos_seconds += mos_seconds

    def _add_title(self, name: str) -> WatchTimeCounters:
        if name in (UNNAMED, OTHER):
            return self._rest[name]
        if len(self._titles) < self._max_titles:
            return self._titles.setdefault(name, WatchTimeCounters())
        if self._overflow.should_log(OTHER):
            log.warning("titles past limits.contents are counted as %s on /metrics", OTHER)
        return self._rest[OTHER]

    def end_session(self, summary: Estimate) -> None:
        self._last.pop((summary.player, summary.session), None)

    def forget_unused_players_and_titles(self, players: Container[str], now: float) -> None:
        """Forget players that have gone. At the cap, titles unwatched for an hour make room."""
        for name in [name for name in self.players if name not in players]:
            del self.players[name]
        if now - self._swept_at >= _IDLE_S:
            before = self._swept_watched_s
            if len(self._titles) >= self._max_titles:
                self._titles = {
                    name: title
                    for name, title in self._titles.items()
                    if title.watched_s != before.get(name)
                }
            self._swept_at = now
            self._swept_watched_s = {name: title.watched_s for name, title in self._titles.items()}

    def metric_families(self) -> Iterator[MetricFamily]:
        sums = enumerate(itertools.accumulate(self._seconds_by_bucket))
        buckets = [(i / _BUCKETS_PER_POINT, total) for i, total in sums][_BUCKETS_PER_POINT:]
        about = "Seconds watched at each MOS, by all players together."
        yield histogram_metric_family("watched_mos", about, buckets, self._mos_seconds)
        titles = [
            (format_metric_label("content", n), t) for n, t in (self._titles | self._rest).items()
        ]
        for name, field, about in (
            ("watched_seconds", "watched_s", "Time played or stalled, by title."),
            ("stall_seconds", "stall_s", "Time stalled, by title."),
            ("stalls", "stall_count", "Stalls, by title."),
        ):
            yield counter_metric_family(
                f"content_{name}", about, [(n, getattr(t, field)) for n, t in titles]
            )
        totals = [(name, title.mos_seconds) for name, title in titles]
        counts = [(name, title.scored_s) for name, title in titles]
        yield summary_metric_family(
            "content_mos", "The MOS of each second watched, by title.", totals, counts
        )
