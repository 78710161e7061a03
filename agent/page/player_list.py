"""What the live page shows: the players of this host and of the fleet, worst first."""

import heapq
import time
from math import inf
from typing import TYPE_CHECKING, NamedTuple

from ..alerts.alert import Alert
from ..estimate import Estimate
from ..sessions.downsampled_series import record_alert
from ..sessions.fleet import Fleet
from .banners import banner
from .page_data import AlertBanner, HostCard, LivePageData, PlayerDetail, PlayerRow
from .recent_series import RecentSeries

if TYPE_CHECKING:
    from ..sessions.scorer import Scorer

MAX_ROWS = 60  # the search box finds the rest
MAX_TILES_PER_HOST = 10  # in its card
_URGENCY = {"silent": 0, "stuck": 0, "stalled": 1}  # the MOS does not say how bad these are
_UNHEARD_S = 20.0  # by then a host that can be reached has called its player silent


class _PlayerStatus(NamedTuple):
    """A player at this moment."""

    last: Estimate
    alert: AlertBanner | None
    series: RecentSeries | None
    live_sessions: int
    away: str = ""  # of another host's: `offline` or `unheard`

    def sort_key(self) -> tuple[int, float, str, str]:
        """Put the worst first. The MOS is rounded to tenths, so that the list does not flicker."""
        last = self.last
        if self.away or last.state == "ended":
            group = 5
        elif self.alert is None:
            group = 4
        else:
            group = 3 if self.alert.recovering else _URGENCY.get(self.alert.rule, 2)
        tenths = inf if last.mos is None else (last.mos * 10 + 0.5) // 1
        return group, tenths, last.host, last.player

    def matches_search(self, words: str) -> bool:
        return words in self.last.player.casefold() or words in (self.last.content or "").casefold()

    def row(self, with_trend: bool = True) -> PlayerRow:
        e, trend = self.last, self.series.trend() if self.series and with_trend else []
        state = self.away or e.state
        return PlayerRow(
            e.host, e.player, e.session, e.content, state, e.mos, e.loss, e.flags, self.alert, trend
        )

    def detail(self) -> PlayerDetail:
        series = self.series or RecentSeries()
        alerts = list(series.alerts.values())
        return PlayerDetail(self.row(), self.last, series.columns(), alerts, self.live_sessions)


class LivePlayerList:
    """Each player is shown by its newest live session, as on /metrics."""

    def __init__(self, max_players: int, fleet: Fleet | None = None) -> None:
        self._max_players, self._fleet = max_players, fleet
        self._local_series: dict[str, RecentSeries] = {}
        self._fleet_series: dict[tuple[str, str], RecentSeries] = {}  # by host and player
        self._scorer: Scorer | None = None
        if fleet is not None:
            fleet.on_estimate.append(self._add_fleet_estimate)
            fleet.on_alert.append(self._add_fleet_alert)

    def attach(self, scorer: "Scorer") -> None:
        """Start listening, once the scorer is ready."""
        self._scorer = scorer
        scorer.on_estimate.append(self._add_estimate)
        scorer.on_alert.append(self._add_alert)

    def forget_departed(self) -> None:
        """Release the players that the scorer and the fleet have forgotten."""
        if self._scorer is not None:
            for name in self._local_series.keys() - self._scorer.players.keys():
                del self._local_series[name]
        if self._fleet is not None:
            for key in self._fleet_series.keys() - self._fleet.players.keys():
                del self._fleet_series[key]

    def page_data(
        self, player: str | None = None, host: str | None = None, search: str = "", only: str = ""
    ) -> LivePageData:
        """List the worst players that match `search` on host `only`, and detail one of them."""
        if self._scorer is None:
            return LivePageData("", ready=False)
        by_host = {self._scorer.host: self._local_players(self._scorer)} | self._fleet_players()
        everyone = [seen for players in by_host.values() for seen in players]
        matching = by_host.get(only, []) if only else everyone
        if words := search.casefold():
            matching = [seen for seen in matching if seen.matches_search(words)]
        worst = heapq.nsmallest(MAX_ROWS, matching, _PlayerStatus.sort_key)
        chosen = worst[:1]
        if player is not None:
            chosen = [
                s for s in by_host.get(host or self._scorer.host, ()) if s.last.player == player
            ]
        return LivePageData(
            self._scorer.host,
            total=len(everyone),
            alerting=sum(seen.alert is not None for seen in everyone),
            matching=len(matching),
            rows=[seen.row() for seen in worst],
            details=[seen.detail() for seen in chosen],
            hosts=self._host_cards(by_host),
        )

    def _local_players(self, scorer: "Scorer") -> list[_PlayerStatus]:
        return [
            _PlayerStatus(
                player.current_session().estimate,
                AlertBanner(*leading) if (leading := player.leading_alert()) else None,
                self._local_series.get(name),
                sum(session.memory is not None for session in player.sessions),
            )
            for name, player in scorer.players.items()
        ]

    def _fleet_players(self) -> dict[str, list[_PlayerStatus]]:
        if self._fleet is None:
            return {}
        hosts, now = self._fleet.hosts, time.monotonic()
        by_host: dict[str, list[_PlayerStatus]] = {name: [] for name in sorted(hosts)}
        for (host, name), player in self._fleet.players.items():
            if (last := player.estimate) and host in hosts:
                unheard_s, online = now - player.heard_at, hosts[host].online
                alert = banner(player.firing.values(), last, unheard_s) if online else None
                away = "" if online else "offline"
                if online and not alert and last.state == "playing" and unheard_s > _UNHEARD_S:
                    away = "unheard"
                by_host[host].append(
                    _PlayerStatus(last, alert, self._fleet_series.get((host, name)), 1, away)
                )
        return by_host

    def _host_cards(self, by_host: dict[str, list[_PlayerStatus]]) -> list[HostCard]:
        if self._fleet is None:
            return []
        offline = {n: host.changed_ts for n, host in self._fleet.hosts.items() if not host.online}
        return [
            HostCard(
                name,
                offline.get(name),
                len(players),
                sum(seen.alert is not None for seen in players),
                [
                    seen.row(with_trend=False)
                    for seen in heapq.nsmallest(MAX_TILES_PER_HOST, players, _PlayerStatus.sort_key)
                ],
            )
            for name, players in by_host.items()
        ]

    def _add_fleet_estimate(self, estimate: Estimate) -> None:
        key = estimate.host, estimate.player
        if key not in self._fleet_series and len(self._fleet_series) < self._max_players:
            self._fleet_series[key] = RecentSeries()
        if series := self._fleet_series.get(key):
            if series.session != estimate.session:
                series.switch_session(estimate)
            series.add(estimate)

    def _add_fleet_alert(self, alert: Alert) -> None:
        if series := self._fleet_series.get((alert.host, alert.player)):
            record_alert(series.alerts, alert)

    def _add_estimate(self, estimate: Estimate) -> None:
        series = self._local_series.get(estimate.player)
        if series is None or series.session != estimate.session:
            series = self._series_for_new_session(estimate, series)
        if series is not None:
            series.add(estimate)

    def _series_for_new_session(
        self, estimate: Estimate, series: RecentSeries | None
    ) -> RecentSeries | None:
        """Switch the player's chart to this session and return it, if this is now its newest."""
        assert self._scorer is not None
        if series is None:
            if len(self._local_series) >= self._max_players:
                return None
            series = self._local_series[estimate.player] = RecentSeries()
        elif estimate.seq and (estimate.player, series.session) in self._scorer.live:
            return None
        if self._scorer.players[estimate.player].current_session().name != estimate.session:
            return None
        series.switch_session(estimate)
        return series

    def _add_alert(self, alert: Alert) -> None:
        if series := self._local_series.get(alert.player):
            record_alert(series.alerts, alert)
