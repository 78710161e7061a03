"""Each Prometheus is shown a new counter at zero, and its value from the next scrape on.

`increase()` and `rate()` take the first value that they see as the starting point. A stall that
came before a player's first scrape would otherwise never count.
"""

import time

from aiohttp import web

from .text_format import MetricFamily

_PROMETHEUS_HEADER = (
    "X-Prometheus-Scrape-Timeout-Seconds"  # other readers want the value, and get it
)
_MAX_SCRAPERS = 8
_RECENT_START_S = 300.0


class ScraperState:
    """The counters that one Prometheus has seen. With `from_start`, its first scrape gets zeros."""

    def __init__(self, from_start: bool) -> None:
        self._from_start = from_start
        self._shown: dict[str, set[str]] = {}  # the series of each family, at the last scrape
        self._withheld: dict[str, dict[str, float]] = {}  # the values of those then shown as zero

    def report_new_counters_as_zero(self, families: list[MetricFamily]) -> None:
        for name, kind, _, series in families:
            if kind == "gauge":
                continue
            new = series.keys() - self._shown.get(name, ()) if self._from_start else ()
            withheld, self._withheld[name] = (
                self._withheld.get(name, {}),
                {key: series[key] for key in new},
            )
            for key, value in withheld.items():  # its player may have gone since
                series.setdefault(key, value)
            series.update(dict.fromkeys(new, 0.0))
            self._shown[name] = set(series)
        self._from_start = True


class ScraperRegistry:
    def __init__(self) -> None:
        self._started_at = time.monotonic()
        self._known: dict[tuple[str | None, str | None], ScraperState] = {}  # the latest last

    def state_for(self, request: web.Request) -> ScraperState | None:
        if _PROMETHEUS_HEADER not in request.headers:
            return None
        key = request.remote, request.headers.get("User-Agent")
        # To a newcomer, an old agent's totals would look like one moment's. It may also be
        # a Prometheus that has counted them already, at another address.
        young = time.monotonic() - self._started_at < _RECENT_START_S
        scraper = self._known[key] = self._known.pop(key, ScraperState(from_start=young))
        if len(self._known) > _MAX_SCRAPERS:
            del self._known[next(iter(self._known))]
        return scraper
