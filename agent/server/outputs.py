"""The outputs of a running agent."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from prometheus_client import Metric

from vrqoe.collectors.errors import InputError
from vrqoe.collectors.intake import IntakesByCollector

from ..config.settings import Config
from ..exporter import Exporter
from ..exporters.alert_log import AlertLog
from ..exporters.history.history_exporter import HistoryExporter
from ..exporters.notify import NotifyExporter
from ..exporters.prometheus import PrometheusExporter
from ..exporters.recorder import Recorder
from ..exporters.sync.requester import SyncRequester
from ..exporters.sync.responder import SyncResponder
from ..page.routes import PageExporter
from ..sessions.fleet import Fleet

if TYPE_CHECKING:
    from ..exporters.mqtt.mqtt_exporter import MqttExporter


@dataclass
class OutputDependencies:
    """The parts of the agent that an exporter may need."""

    config: Config
    intakes: IntakesByCollector
    health: Callable[[], Iterable[Metric]]

    @functools.cached_property
    def fleet(self) -> Fleet | None:
        return Fleet(self.config) if self.config.mqtt.fleet else None

    @functools.cached_property
    def history(self) -> HistoryExporter | None:
        return HistoryExporter(self.config, self.fleet) if self.config.history.enabled else None

    @functools.cached_property
    def mqtt(self) -> "MqttExporter | None":
        settings = self.config.mqtt
        if not settings.url:
            if settings.subscribe or settings.fleet:
                key = "subscribe" if settings.subscribe else "fleet"
                raise InputError(f"mqtt.{key} needs a broker: set mqtt.url or --mqtt")
            return None
        from ..exporters.mqtt.mqtt_exporter import MqttExporter

        intake = self.intakes["mqtt"] if settings.subscribe else None
        return MqttExporter(self.config, self.config.host, intake, self.fleet)


def _build_notify_exporter(parts: OutputDependencies) -> Exporter | None:
    settings = parts.config.notify
    return (
        NotifyExporter(parts.config, parts.fleet) if settings.urls or settings.urls_file else None
    )


# Each gives None when it is turned off.
OUTPUTS: tuple[Callable[[OutputDependencies], Exporter | None], ...] = (
    lambda parts: AlertLog(),
    lambda parts: PrometheusExporter(
        parts.config.limits.players, parts.health, parts.config.limits.contents
    ),
    lambda parts: PageExporter(parts.config.limits.players, parts.fleet),
    lambda parts: Recorder(Path(parts.config.record)) if parts.config.record else None,
    lambda parts: parts.mqtt,
    lambda parts: SyncResponder(parts.mqtt, parts.history) if parts.mqtt else None,
    lambda parts: (
        SyncRequester(parts.mqtt, parts.history, parts.fleet)
        if parts.mqtt and parts.fleet
        else None
    ),
    _build_notify_exporter,
    lambda parts: parts.history,  # last, since it tells the others what a kill left open
)
