"""The outputs of a running agent."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from prometheus_client import Metric

from vrqoe.collectors.errors import InputError
from vrqoe.collectors.intake import Intakes

from ..config.settings import Config
from ..exporter import Exporter
from ..exporters.alert_log import AlertLog
from ..exporters.history.keeper import History
from ..exporters.prometheus import Prometheus
from ..exporters.recorder import Recorder
from ..page.routes import Page
from ..sessions.fleet import Fleet


@dataclass
class Parts:
    """What an output may be built from."""

    config: Config
    intakes: Intakes
    health: Callable[[], Iterable[Metric]]

    @functools.cached_property
    def fleet(self) -> Fleet | None:
        return Fleet(self.config) if self.config.mqtt.fleet else None


def _mqtt(parts: Parts) -> Exporter | None:
    settings = parts.config.mqtt
    if not settings.url:
        if settings.subscribe or settings.fleet:
            key = "subscribe" if settings.subscribe else "fleet"
            raise InputError(f"mqtt.{key} needs a broker: set mqtt.url or --mqtt")
        return None
    from ..exporters.mqtt.link import MqttLink

    inbound = parts.intakes["mqtt"] if settings.subscribe else None
    return MqttLink(parts.config, parts.config.host, inbound, parts.fleet)


# Each gives None when it is turned off.
OUTPUTS: tuple[Callable[[Parts], Exporter | None], ...] = (
    lambda parts: AlertLog(),
    lambda parts: Prometheus(
        parts.config.limits.players, parts.health, parts.config.limits.contents
    ),
    lambda parts: Page(parts.config.limits.players, parts.fleet),
    lambda parts: Recorder(Path(parts.config.record)) if parts.config.record else None,
    _mqtt,
    # Last, since it tells the others what a kill left open.
    lambda parts: History(parts.config, parts.fleet) if parts.config.history.enabled else None,
)
