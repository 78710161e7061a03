"""The outputs of a running agent."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from prometheus_client import Metric

from vrqoe.collectors.errors import InputError
from vrqoe.collectors.intake import Intakes

from ..config.settings import Config
from ..exporter import Exporter
from ..exporters.alert_log import AlertLog
from ..exporters.prometheus import Prometheus
from ..exporters.recorder import Recorder
from ..page.routes import Page


class Parts(NamedTuple):
    """What an output may be built from."""

    config: Config
    intakes: Intakes
    health: Callable[[], Iterable[Metric]]


def _mqtt(parts: Parts) -> Exporter | None:
    settings = parts.config.mqtt
    if not settings.url:
        if settings.subscribe:
            raise InputError("mqtt.subscribe needs a broker: set mqtt.url or --mqtt")
        return None
    from ..exporters.mqtt.link import MqttLink

    inbound = parts.intakes["mqtt"] if settings.subscribe else None
    return MqttLink(parts.config, parts.config.host, inbound)


# Each gives None when it is turned off.
OUTPUTS: tuple[Callable[[Parts], Exporter | None], ...] = (
    lambda parts: AlertLog(),
    lambda parts: Prometheus(parts.config.limits.players, parts.health),
    lambda parts: Page(parts.config.limits.players),
    lambda parts: Recorder(Path(parts.config.record)) if parts.config.record else None,
    _mqtt,
)
