"""The agent's own metrics."""

from collections import Counter
from collections.abc import Iterator
from typing import get_args

import psutil
from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from vrqoe.collectors.errors import RejectionReason
from vrqoe.collectors.intake import IntakesByCollector
from vrqoe.collectors.transports.connections import ConnectionLimiter

from ..exporters.prometheus import counter_metric, gauge_metric

_PROCESS = psutil.Process()


def collector_metrics(by_name: IntakesByCollector, failures: Counter[str]) -> Iterator[Metric]:
    intakes, collector = by_name.values(), ("collector",)
    yield counter_metric(
        "samples_received",
        "Samples that arrived, good or bad.",
        collector,
        [((intake.name,), intake.received) for intake in intakes],
    )
    yield counter_metric(
        "samples", "Samples scored.", collector, [((i.name,), i.accepted) for i in intakes]
    )
    yield counter_metric(
        "samples_rejected",
        "Samples refused.",
        ("collector", "reason"),
        [
            ((i.name, reason), i.rejected[reason])
            for i in intakes
            for reason in get_args(RejectionReason)
        ],
    )
    yield counter_metric(
        "collector_failures",
        "Times that a collector failed and was started again.",
        collector,
        [((name,), failures[name]) for name in by_name],
    )


def listener_metrics(
    by_name: dict[str, ConnectionLimiter], refused: Counter[str]
) -> Iterator[Metric]:
    pools, collector = by_name.items(), ("collector",)
    yield gauge_metric(
        "connections", "Open connections.", collector, [((n,), len(p)) for n, p in pools]
    )
    yield counter_metric(
        "connections_closed",
        "Connections closed for being too many or too slow.",
        ("collector", "reason"),
        [((name, why), count) for name, pool in pools for why, count in pool.closed.items()],
    )
    yield counter_metric(
        "requests_refused",
        "HTTP requests refused for their token, origin or host.",
        ("reason",),
        [((reason,), count) for reason, count in refused.items()],
    )


def process_metrics(host: str, ready: bool) -> Iterator[Metric]:
    yield gauge_metric("info", "The agent's name.", ("host",), [((host,), 1)])
    yield gauge_metric("ready", "1 once scoring works.", (), [((), ready)])
    # prometheus-client's own collector gives these on Linux only.
    cpu_s, memory = sum(_PROCESS.cpu_times()[:2]), _PROCESS.memory_info().rss
    yield CounterMetricFamily("process_cpu_seconds", "User and system CPU time.", cpu_s)
    yield GaugeMetricFamily("process_resident_memory_bytes", "Resident memory.", memory)
    yield GaugeMetricFamily("process_start_time_seconds", "Start time.", _PROCESS.create_time())
