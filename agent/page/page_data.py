"""The data that the page draws. These structs are private to the page, and change with it."""

from collections.abc import Mapping
from typing import Any

from msgspec import Struct

from vrqoe.collectors.sample import Device

from ..estimate import Cause, Estimate, Flag, Summary
from ..sessions.downsampled_series import AlertEpisode
from .status import PlayerStatus


class PlayerRow(Struct):
    """A player in the live list."""

    host: str
    player: str
    name: str | None
    session: str
    content: str | None
    state: str
    status: PlayerStatus
    mos: float | None
    main_loss: tuple[Cause, float] | None
    fps: float | None
    device: Device | None
    flags: tuple[Flag, ...]
    alerts: list[dict[str, Any]]  # an `ActiveAlert` with its `fault`, for each kind of fault
    trend: list[float]


class PlayerDetail(Struct):
    """The chosen player, with its chart and its alerts."""

    row: PlayerRow
    estimate: Estimate
    points: Mapping[str, list[Any]]
    alerts: list[AlertEpisode]
    live_sessions: int = 0


class SessionChart(Struct):
    """A session of a report, with its chart and its alerts."""

    summary: Summary
    alerts: list[AlertEpisode]
    points: Mapping[str, list[Any]]


class HostCard(Struct):
    """An agent of the fleet, with its worst players."""

    name: str
    offline_since: float | None
    total: int
    alerting: int
    worst: list[PlayerRow]


class LivePageData(Struct):
    """One answer to the live page's poll."""

    title: str
    ready: bool = True
    total: int = 0
    alerting: int = 0
    matching: int = 0
    rows: list[PlayerRow] = []
    details: list[PlayerDetail] = []
    hosts: list[HostCard] = []
    worst: PlayerRow | None = None  # of all players, whatever the search; for the tab's title
