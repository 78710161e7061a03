"""Prometheus's text format, version 0.0.4.

prometheus-client's formatter checks and escapes every label of every series, which would be most
of a scrape's cost. Here a player's name is escaped once, and its series share the result.
"""

import functools
from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

LabelValueRows: TypeAlias = Iterable[
    tuple[tuple[str, ...], float | None]
]  # labels' values, and a value
SeriesRows: TypeAlias = Iterable[tuple[str, float | None]]  # labels as `a="b",c="d"`, and a value


class MetricFamily(NamedTuple):
    name: str
    kind: str
    about: str
    series: dict[str, float]  # by `name{labels}`


def gauge_metric(name: str, about: str, labels: tuple[str, ...], rows: LabelValueRows) -> Metric:
    """For `Exporter.metrics`: one series for each row whose value is known."""
    return _add_series_with_values(GaugeMetricFamily(f"vrqoe_{name}", about, labels=labels), rows)


def counter_metric(name: str, about: str, labels: tuple[str, ...], rows: LabelValueRows) -> Metric:
    return _add_series_with_values(CounterMetricFamily(f"vrqoe_{name}", about, labels=labels), rows)


def _add_series_with_values(
    metric: GaugeMetricFamily | CounterMetricFamily, rows: LabelValueRows
) -> Metric:
    for labels, value in rows:
        if value is not None:
            metric.add_metric(labels, value)
    return metric


def to_metric_family(metric: Metric) -> MetricFamily:
    name = metric.name + ("_total" if metric.type == "counter" else "")
    rows = [
        (_format_metric_labels(*sample.labels.items()), sample.value) for sample in metric.samples
    ]
    return MetricFamily(name, metric.type, metric.documentation, _metric_series_by_name(name, rows))


@functools.lru_cache(maxsize=256)  # the agent's own series are the same at every scrape
def _format_metric_labels(*pairs: tuple[str, str]) -> str:
    return ",".join(format_metric_label(*pair) for pair in sorted(pairs))


def format_metric_label(name: str, value: str) -> str:
    """Return `name="value"`, escaped. Any text that is not the agent's own must pass through it."""
    escaped = value.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n")
    return f'{name}="{escaped}"'


def gauge_metric_family(name: str, about: str, rows: SeriesRows) -> MetricFamily:
    name = f"vrqoe_{name}"
    return MetricFamily(name, "gauge", about, _metric_series_by_name(name, rows))


def counter_metric_family(name: str, about: str, rows: SeriesRows) -> MetricFamily:
    name = f"vrqoe_{name}_total"
    return MetricFamily(name, "counter", about, _metric_series_by_name(name, rows))


def summary_metric_family(
    name: str, about: str, sums: SeriesRows, counts: SeriesRows
) -> MetricFamily:
    name = f"vrqoe_{name}"
    series = _metric_series_by_name(f"{name}_count", counts) | _metric_series_by_name(
        f"{name}_sum", sums
    )
    return MetricFamily(name, "summary", about, series)


def histogram_metric_family(
    name: str, about: str, buckets: list[tuple[float, float]], total: float
) -> MetricFamily:
    """Each bucket is a bound, and the count at or under it. The last holds everything."""
    name, count = f"vrqoe_{name}", buckets[-1][1]
    rows = [(f'le="{bound}"', under) for bound, under in (*buckets, ("+Inf", count))]
    series = _metric_series_by_name(f"{name}_bucket", rows) | {
        f"{name}_count": count,
        f"{name}_sum": total,
    }
    return MetricFamily(name, "histogram", about, series)


def _metric_series_by_name(name: str, rows: SeriesRows) -> dict[str, float]:
    return {
        f"{name}{{{labels}}}" if labels else name: float(value)
        for labels, value in rows
        if value is not None
    }


def render_prometheus_text(families: Iterable[MetricFamily]) -> bytes:
    lines = []
    for name, kind, about, series in families:
        if series:
            lines.append(f"# HELP {name} {about}\n# TYPE {name} {kind}\n")
            lines += [f"{key} {value!r}\n" for key, value in series.items()]
    return "".join(lines).encode(errors="replace")
