"""What the live page shows: the players of this host and of the fleet, worst first."""

import functools
import heapq
import time
from collections.abc import Iterable, Iterator
from math import inf
from typing import TYPE_CHECKING, Any, NamedTuple

from ..alerts.active_alert import ActiveAlert, remote_active_alerts
from ..alerts.alert import FAULT_BY_RULE, Alert
from ..estimate import Estimate
from ..sessions.downsampled_series import record_alert_episode
from ..sessions.fleet import Fleet
from ..sessions.groups import costliest_cause, natural_sort_key
from .page_data import HostCard, LivePageData, PlayerDetail, PlayerRow
from .recent_series import RecentSeries
from .status import PlayerStatus, player_status

if TYPE_CHECKING:
    from ..sessions.scorer import Scorer

MAX_ROWS = 60  # the search box finds the rest
MAX_TILES_PER_HOST = 10  # in its card
TABLE_COLUMNS = (
    *("name", "player", "host", "content", "ts", "state", "status", "mos", "fps", "missed_ratio"),
    *("battery_ratio", "temperature_c", "alerts", "advice"),
)
_UNHEARD_S = 20.0  # by then a host that can be reached has called its player silent

_name_order = functools.lru_cache(maxsize=4096)(natural_sort_key)


class _ListedPlayer(NamedTuple):
    """A player at this moment."""

    last: Estimate
    state: str
    alerts: list[ActiveAlert]
    status: PlayerStatus
    series: RecentSeries | None
    live_sessions: int

    def sort_key(self) -> tuple[int, float, str, str]:
        """Put the worst first. The MOS is rounded to tenths, so that the list does not flicker."""
        last = self.last
        tenths = inf if last.mos is None else (last.mos * 10 + 0.5) // 1
        return self.status.urgency, tenths, last.host, _name_order(last.name or last.player)

    def matches_search(self, words: str) -> bool:
        names = self.last.player, self.last.name, self.last.content
        return any(words in name.casefold() for name in names if name)

    def row(self, with_trend: bool = True) -> PlayerRow:
        last, trend = (
            self.last,
            self.series.recent_mos_values() if self.series and with_trend else [],
        )
        names = last.host, last.player, last.name, last.session, last.content
        figures = last.mos, costliest_cause(last), last.fps, last.device
        alerts = [a._asdict() | {"fault": FAULT_BY_RULE[a.rule]} for a in self.alerts]
        return PlayerRow(*names, self.state, self.status, *figures, last.flags, alerts, trend)

    def detail(self) -> PlayerDetail:
        series = self.series or RecentSeries()
        alerts = list(series.alerts.values())
        return PlayerDetail(
            self.row(), self.last, series.chart_columns(), alerts, self.live_sessions
        )

    def table_cells(self) -> list[Any]:
        """Return the values of `TABLE_COLUMNS`. What the page does not show is left empty."""
        last, device = self.last, self.last.device
        figures = [last.mos, last.fps, last.missed_ratio]
        return [
            *(last.name, last.player, last.host, last.content, last.ts, self.state),
            self.status.word,
            *(figure if self.status.shows_mos else None for figure in figures),
            *((device.battery_ratio, device.temperature_c) if device else (None, None)),
            ". ".join(alert.message for alert in self.alerts),
            " ".join(alert.advice for alert in self.alerts),
        ]


def _count_alerting_players(players: Iterable[_ListedPlayer]) -> int:
    return sum(bool(player.alerts) or player.state == "lost" for player in players)


class LivePlayerList:
    """Each player is shown by its newest live session, as on /metrics."""

    def __init__(self, max_players: int, fleet: Fleet | None = None) -> None:
        self._max_series, self._fleet = max_players * (2 if fleet else 1), fleet
        self._series: dict[tuple[str, str], RecentSeries] = {}  # by host and player
        self._scorer: Scorer | None = None
        if fleet is not None:
            fleet.on_estimate.append(self._add_estimate)
            fleet.on_alert.append(self._add_alert)

    def attach(self, scorer: "Scorer") -> None:
        """Start listening, once the scorer is ready."""
        self._scorer = scorer
        scorer.on_estimate.append(self._add_estimate)
        scorer.on_alert.append(self._add_alert)

    def forget_departed_players(self) -> None:
        """Release the players that the scorer and the fleet have forgotten."""
        if scorer := self._scorer:
            known = {(scorer.host, name) for name in scorer.players}
            known.update(self._fleet.players if self._fleet else ())
            for key in self._series.keys() - known:
                del self._series[key]

    def page_data(
        self, player: str | None = None, host: str | None = None, search: str = "", only: str = ""
    ) -> LivePageData:
        """List the worst players that match `search` on host `only`, and detail one of them."""
        if self._scorer is None:
            return LivePageData("", ready=False)
        by_host = self._players_by_host()
        everyone, matching = _filter_players(by_host), _filter_players(by_host, search, only)
        listed = heapq.nsmallest(MAX_ROWS, matching, _ListedPlayer.sort_key)
        chosen = listed[:1]
        if player is not None:
            on_host = by_host.get(host or self._scorer.host, ())
            chosen = [one for one in on_host if one.last.player == player]
        worst = min(everyone, key=_ListedPlayer.sort_key, default=None)
        return LivePageData(
            self._scorer.host,
            total=len(everyone),
            alerting=_count_alerting_players(everyone),
            matching=len(matching),
            rows=[one.row() for one in listed],
            details=[one.detail() for one in chosen],
            hosts=self._host_cards(by_host),
            worst=worst.row(with_trend=False) if worst else None,
        )

    def table_rows(self, search: str = "", only: str = "") -> list[list[Any]]:
        """Return the `TABLE_COLUMNS` of every player that matches, worst first."""
        matching = _filter_players(self._players_by_host(), search, only)
        return [one.table_cells() for one in sorted(matching, key=_ListedPlayer.sort_key)]

    def dismiss(self, player: str, host: str | None) -> bool:
        """Take a lost player off the list. Return whether there was one of that name."""
        if self._scorer and host in (None, self._scorer.host):
            return self._scorer.dismiss(player)
        if self._fleet is None or host is None:
            return False
        on_host = self._players_by_host().get(host, ())
        is_lost = any(one.last.player == player and one.state == "lost" for one in on_host)
        return is_lost and self._fleet.dismiss_player(host, player)

    def _players_by_host(self) -> dict[str, list[_ListedPlayer]]:
        by_host = {self._scorer.host: [*self._local_players(self._scorer)]} if self._scorer else {}
        if self._fleet is not None:
            by_host |= {name: [] for name in sorted(self._fleet.hosts)}
            for player in self._fleet_players(self._fleet):
                by_host[player.last.host].append(player)
        return by_host

    def _local_players(self, scorer: "Scorer") -> Iterator[_ListedPlayer]:
        for name, player in scorer.players.items():
            last = scorer.lost.get(name, player.current_session()).estimate
            state = "lost" if name in scorer.lost else last.state
            live_sessions = sum(session.is_live for session in player.sessions)
            yield self._make_listed_player(last, state, player.active_alerts(), live_sessions)

    def _fleet_players(self, fleet: Fleet) -> Iterator[_ListedPlayer]:
        now = time.monotonic()
        for (host, _), player in fleet.players.items():
            if (last := player.estimate) is None or host not in fleet.hosts:
                continue
            state: str = last.state
            unheard_s = now - player.heard_at
            alerts = remote_active_alerts(player.firing.values(), last, unheard_s)
            faults = [alert for alert in alerts if FAULT_BY_RULE[alert.rule] == "playback"]
            if not fleet.hosts[host].online:
                state, alerts = "offline", []
            elif state == "ended" and faults:
                state = "lost"
            elif state in ("playing", "stalled") and unheard_s > _UNHEARD_S and not faults:
                state = "unheard"
            yield self._make_listed_player(last, state, alerts, live_sessions=1)

    def _make_listed_player(
        self, last: Estimate, state: str, alerts: list[ActiveAlert], live_sessions: int
    ) -> _ListedPlayer:
        series = self._series.get((last.host, last.player))
        status = player_status(last, state, alerts)
        return _ListedPlayer(last, state, alerts, status, series, live_sessions)

    def _host_cards(self, by_host: dict[str, list[_ListedPlayer]]) -> list[HostCard]:
        if self._fleet is None:
            return []
        offline = {n: host.changed_ts for n, host in self._fleet.hosts.items() if not host.online}
        cards = []
        for name, players in by_host.items():
            worst = heapq.nsmallest(MAX_TILES_PER_HOST, players, _ListedPlayer.sort_key)
            rows = [one.row(with_trend=False) for one in worst]
            counts = len(players), _count_alerting_players(players)
            cards.append(HostCard(name, offline.get(name), *counts, rows))
        return cards

    def _add_estimate(self, estimate: Estimate) -> None:
        key = estimate.host, estimate.player
        series = self._series.get(key)
        if series is None:
            if len(self._series) >= self._max_series:
                return
            series = self._series[key] = RecentSeries()
        if series.session != estimate.session:
            if not self._is_from_current_session(estimate):
                return
            series.switch_session(estimate)
        series.add(estimate)

    def _is_from_current_session(self, estimate: Estimate) -> bool:
        """Return whether this is a local player's newest live session, or another host's latest."""
        if self._scorer is None or estimate.host != self._scorer.host:
            return True
        return self._scorer.players[estimate.player].current_session().name == estimate.session

    def _add_alert(self, alert: Alert) -> None:
        if series := self._series.get((alert.host, alert.player)):
            record_alert_episode(series.alerts, alert)


def _filter_players(
    by_host: dict[str, list[_ListedPlayer]], search: str = "", only: str = ""
) -> list[_ListedPlayer]:
    players = (
        by_host.get(only, []) if only else [p for on_host in by_host.values() for p in on_host]
    )
    return [p for p in players if p.matches_search(search.casefold())] if search else players
