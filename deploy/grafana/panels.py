"""Grafana's JSON for each kind of panel that the dashboards use."""

from typing import Any, TypeAlias

Json: TypeAlias = dict[str, Any]

SOURCE = {"type": "prometheus", "uid": "${datasource}"}
_LEGEND = {"showLegend": True, "displayMode": "list", "placement": "bottom", "calcs": []}


def thresholds(first: str, *steps: tuple[float, str]) -> Json:
    """The colour `first`, and from each value upward another."""
    listed = [{"value": value, "color": colour} for value, colour in [(None, first), *steps]]
    return {"thresholds": {"mode": "absolute", "steps": listed}}


def override(name: str, properties: Json) -> Json:
    return {
        "matcher": {"id": "byName", "options": name},
        "properties": [{"id": key, "value": value} for key, value in properties.items()],
    }


def _panel(
    kind: str, title: str, about: str, queries: dict[str, str], target: Json, field: Json
) -> Json:
    """`queries` maps each legend to its expression."""
    targets = [
        {"refId": chr(ord("A") + i), "expr": expr, "legendFormat": legend, **target}
        for i, (legend, expr) in enumerate(queries.items())
    ]
    field = {key: value for key, value in field.items() if value is not None}
    overrides = field.pop("overrides", [])
    return {
        "type": kind,
        "title": title,
        "description": about,
        "datasource": SOURCE,
        "targets": targets,
        "fieldConfig": {"defaults": field, "overrides": overrides},
    }


def stat(title: str, about: str, expr: str, legend: str = "", **field: Any) -> Json:
    """The value now. With a `legend`, that in place of the value."""
    field = {"color": {"mode": "thresholds"}, "noValue": "–"} | thresholds("text") | field
    options = {
        "reduceOptions": {"calcs": ["lastNotNull"], "values": False},
        "textMode": "name" if legend else "value",
        "colorMode": "value",
        "graphMode": "none",
    }
    panel = _panel("stat", title, about, {legend or title: expr}, {"instant": True}, field)
    return panel | {"options": options}


def graph(
    title: str, about: str, queries: dict[str, str], stacked: bool = False, **field: Any
) -> Json:
    custom = {
        "lineWidth": 0 if stacked else 2,
        "fillOpacity": 80 if stacked else 0,
        "showPoints": "never",
        "stacking": {"mode": "normal" if stacked else "none", "group": "A"},
        "thresholdsStyle": {"mode": "dashed" if "thresholds" in field else "off"},
    }
    field = {"color": {"mode": "palette-classic"}, "min": 0, "custom": custom} | field
    options = {"legend": _LEGEND, "tooltip": {"mode": "multi", "sort": "desc"}}
    return _panel("timeseries", title, about, queries, {"range": True}, field) | {
        "options": options
    }


def timeline(title: str, about: str, queries: dict[str, str], colour: str) -> Json:
    """A bar for each series, for as long as it exists."""
    field = {"color": {"mode": "fixed", "fixedColor": colour}, "noValue": "None"}
    options = {"showValue": "never", "rowHeight": 0.8, "legend": _LEGEND | {"showLegend": False}}
    panel = _panel("state-timeline", title, about, queries, {"range": True}, field)
    return panel | {"options": options}


def heatmap(title: str, about: str, expr: str) -> Json:
    colour = {"mode": "scheme", "scheme": "Viridis", "fill": "blue", "steps": 64, "exponent": 0.5}
    options = {
        "calculate": False,
        "color": colour | {"reverse": False},
        "filterValues": {"le": 1e-9},
        "rowsFrame": {"layout": "le", "value": "viewers"},
        "yAxis": {"axisLabel": "MOS", "decimals": 2},
    }
    target = {"range": True, "format": "heatmap"}
    return _panel("heatmap", title, about, {"{{le}}": expr}, target, {}) | {"options": options}


def table(
    title: str, about: str, labels: dict[str, str], values: dict[str, str], **field: Any
) -> Json:
    """`labels` maps labels to headings, and `values` headings to expressions.

    There is a row for each set of labels, with the lowest first value on top.
    """
    panel = _panel("table", title, about, values, {"instant": True, "format": "table"}, field)
    # These are the names that Grafana's data source gives.
    names = [f"Value #{t['refId']}" for t in panel["targets"]] if len(values) > 1 else ["Value"]
    columns = labels | dict(zip(names, values, strict=True))
    organize = {"indexByName": {name: i for i, name in enumerate(columns)}, "renameByName": columns}
    return panel | {
        "options": {"showHeader": True, "sortBy": [{"displayName": next(iter(values))}]},
        "transformations": [
            {"id": "filterFieldsByName", "options": {"include": {"names": list(columns)}}},
            {"id": "merge", "options": {}},
            {"id": "organize", "options": organize},
        ],
    }


def variable(name: str, label: str, series: str, many: bool = False) -> Json:
    """A choice among the values of the label `name`."""
    return {
        "type": "query",
        "name": name,
        "label": label,
        "datasource": SOURCE,
        "query": f"label_values({series}, {name})",
        "refresh": 2,  # when the time range changes
        "sort": 7,  # hmd-2 before hmd-10
        "multi": many,
        "includeAll": many,
        "allowCustomValue": False,
    } | ({"allValue": ".*", "current": {"text": "All", "value": "$__all"}} if many else {})


def dashboard(name: str, variables: list[Json], rows: list[tuple[int, list[Json]]]) -> Json:
    """Each row is a height, and panels that share its width."""
    panels: list[Json] = []
    y = 0
    for height, row in rows:
        width = 24 // len(row)
        for i, panel in enumerate(row):
            place = {"x": i * width, "y": y, "w": width, "h": height}
            panels.append({"id": len(panels) + 1, "gridPos": place, **panel})
        y += height
    source = {"type": "datasource", "name": "datasource", "label": "Source", "query": "prometheus"}
    others: Json = {
        "type": "dashboards",
        "title": "vrqoe",
        "tags": ["vrqoe"],
        "icon": "",
        "tooltip": "",
    }
    others |= {"asDropdown": False, "includeVars": False, "keepTime": True, "targetBlank": False}
    return {
        "uid": f"vrqoe-{name}",
        "title": f"vrqoe {name}",
        "tags": ["vrqoe"],
        "schemaVersion": 39,
        "graphTooltip": 1,  # one crosshair over all panels
        "refresh": "5s",
        "time": {"from": "now-15m", "to": "now"},
        "links": [others],
        "templating": {"list": [source, *variables]},
        "panels": panels,
    }
