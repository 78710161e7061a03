"""The base class of every output that receives estimates, alerts and summaries."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from aiohttp.web import RouteDef
    from prometheus_client import Metric

    from .sessions.scorer import Scorer


class Exporter:
    """Override what you need. A running agent calls these on its loop, in this order."""

    def routes(self) -> Iterable["RouteDef"]:
        return ()

    async def start(self) -> None:
        """Open files and connections. This is called before the models load."""

    def attach(self, scorer: "Scorer") -> None:
        """Listen to the scorer."""

    def tick(self) -> None:
        """Do periodic work. This is called every ten seconds or sooner."""

    def metrics(self) -> Iterable["Metric"]:
        return ()

    async def stop_receiving(self) -> None:
        """Take no more samples, since one that came after the sessions end would open another."""

    async def stop(self) -> None:
        """Flush and close. This is called after the last summary."""
