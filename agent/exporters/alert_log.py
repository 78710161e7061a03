"""Writes alerts to the agent's log, and counts them and the consumers that failed."""

import logging
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

from prometheus_client import Metric

from ..alerts.alert import Alert
from ..exporter import Exporter
from .prometheus import counter_metric

if TYPE_CHECKING:
    from ..sessions.scorer import Scorer

log = logging.getLogger(__name__)


class AlertLog(Exporter):
    def __init__(self) -> None:
        self._fired: Counter[tuple[str, ...]] = Counter()
        self._consumer_failures: Counter[str] = Counter()

    def attach(self, scorer: "Scorer") -> None:
        scorer.on_alert.append(self._log_and_count)
        self._consumer_failures = scorer.dispatcher.failures

    def metrics(self) -> Iterator[Metric]:
        yield counter_metric(
            "alerts_fired", "Alerts that fired.", ("rule", "cause"), self._fired.items()
        )
        rows = [((name,), count) for name, count in self._consumer_failures.items()]
        yield counter_metric(
            "consumer_failures", "Results that an output failed on.", ("consumer",), rows
        )

    def _log_and_count(self, alert: Alert) -> None:
        firing = alert.status == "firing"
        if firing:
            self._fired[alert.rule, alert.cause or "none"] += 1
        level = logging.WARNING if firing else logging.INFO
        log.log(
            level, "alert %s %s for %r: %s", alert.rule, alert.status, alert.player, alert.message
        )
