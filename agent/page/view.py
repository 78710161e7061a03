"""What the page is given to draw. It is private to the page, and changes with it."""

from collections.abc import Mapping
from typing import Any

from msgspec import Struct

from ..estimate import Cause, Estimate, Flag, Loss, Rule, Summary
from ..sessions.course import Episode


class Banner(Struct):
    """The alert that leads, in present figures."""

    rule: Rule
    cause: Cause | None
    message: str
    session: str
    recovering: bool = False


class Row(Struct):
    """A player in the live list."""

    host: str
    player: str
    session: str
    content: str | None
    state: str
    mos: float | None
    loss: Loss | None
    flags: tuple[Flag, ...]
    alert: Banner | None
    trend: list[float]


class Detail(Struct):
    """One player in full."""

    row: Row
    estimate: Estimate
    points: Mapping[str, list[Any]]
    alerts: list[Episode]
    live_sessions: int = 0


class Host(Struct):
    """An agent of the fleet, with its worst players."""

    name: str
    offline_since: float | None
    total: int
    alerting: int
    worst: list[Row]


class View(Struct):
    """The live page."""

    title: str
    ready: bool = True
    total: int = 0
    alerting: int = 0
    matching: int = 0
    rows: list[Row] = []
    details: list[Detail] = []
    hosts: list[Host] = []


class Line(Struct, array_like=True, gc=False):
    """A session in a report's table."""

    host: str
    player: str
    session: str
    content: str | None
    labels: dict[str, str] | None
    started_ts: float
    watched_s: float
    mos: float | None
    min_mos: float | None
    stall_ratio: float | None
    alerts: int
    cause: Cause | None
    flags: tuple[Flag, ...]


class Chart(Struct):
    """A session of a report in full."""

    summary: Summary
    alerts: list[Episode]
    points: Mapping[str, list[Any]]


class Past(Struct):
    """A report. `charts` is keyed by the index of a line, and `fields` names a line's items."""

    title: str
    fields: tuple[str, ...]
    lines: list[Line]
    charts: Mapping[int, Chart]
    ranking: list[dict[str, Any]] | None
