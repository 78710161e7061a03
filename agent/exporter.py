"""The one interface of everything that estimates, alerts and summaries go to."""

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
        """Before the models load."""

    def attach(self, scorer: "Scorer") -> None:
        """Listen to the scorer."""

    def tick(self) -> None:
        """Housekeeping, every ten seconds or sooner."""

    def metrics(self) -> Iterable["Metric"]:
        return ()

    async def stop_receiving(self) -> None:
        """Before the sessions end, since a late sample would open another."""

    async def stop(self) -> None:
        """After the last summary."""
