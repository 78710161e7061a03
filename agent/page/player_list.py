"""What the live page shows: the players of this host and of the fleet, worst first."""

import heapq
import time
from collections.abc import Iterable
from math import inf
from typing import TYPE_CHECKING, NamedTuple

from ..alerts.alert import Alert
from ..alerts.rules import RULES_BY_PRIORITY
from ..estimate import Estimate
from ..sessions.downsampled_series import record_alert
from ..sessions.fleet import Fleet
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
    unreachable: str = ""  # of another host's: `offline` or `unheard`

    def sort_key(self) -> tuple[int, float, str, str]:
        """Put the worst first. The MOS is rounded to tenths, so that the list does not flicker."""
        last = self.last
        if self.unreachable or last.state == "ended":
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
        state = self.unreachable or e.state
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

    def forget_departed(self) -> None:
        """Release the players that the scorer and the fleet have forgotten."""
        if scorer := self._scorer:
            known = {(scorer.host, name) for name in scorer.players}
            for key in self._series.keys() - known.union(
                self._fleet.players if self._fleet else ()
            ):
                del self._series[key]

    def page_data(
        self, player: str | None = None, host: str | None = None, search: str = "", only: str = ""
    ) -> LivePageData:
        """List the worst players that match `search` on host `only`, and detail one of them."""
        if self._scorer is None:
            return LivePageData("", ready=False)
        by_host = {self._scorer.host: self._local_players(self._scorer)} | self._fleet_players()
        everyone = [status for players in by_host.values() for status in players]
        matching = by_host.get(only, []) if only else everyone
        if words := search.casefold():
            matching = [status for status in matching if status.matches_search(words)]
        worst = heapq.nsmallest(MAX_ROWS, matching, _PlayerStatus.sort_key)
        chosen = worst[:1]
        if player is not None:
            on_host = by_host.get(host or self._scorer.host, ())
            chosen = [status for status in on_host if status.last.player == player]
        return LivePageData(
            self._scorer.host,
            total=len(everyone),
            alerting=sum(status.alert is not None for status in everyone),
            matching=len(matching),
            rows=[status.row() for status in worst],
            details=[status.detail() for status in chosen],
            hosts=self._host_cards(by_host),
        )

    def _local_players(self, scorer: "Scorer") -> list[_PlayerStatus]:
        return [
            _PlayerStatus(
                player.current_session().estimate,
                AlertBanner(*leading) if (leading := player.leading_alert()) else None,
                self._series.get((scorer.host, name)),
                sum(session.is_live for session in player.sessions),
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
                alert = _leading_alert(player.firing.values(), last) if online else None
                unreachable = "" if online else "offline"
                if online and not alert and last.state == "playing" and unheard_s > _UNHEARD_S:
                    unreachable = "unheard"
                series = self._series.get((host, name))
                by_host[host].append(_PlayerStatus(last, alert, series, 1, unreachable))
        return by_host

    def _host_cards(self, by_host: dict[str, list[_PlayerStatus]]) -> list[HostCard]:
        if self._fleet is None:
            return []
        offline = {n: host.changed_ts for n, host in self._fleet.hosts.items() if not host.online}
        cards = []
        for name, players in by_host.items():
            worst = heapq.nsmallest(MAX_TILES_PER_HOST, players, _PlayerStatus.sort_key)
            rows = [status.row(with_trend=False) for status in worst]
            alerting = sum(status.alert is not None for status in players)
            cards.append(HostCard(name, offline.get(name), len(players), alerting, rows))
        return cards

    def _add_estimate(self, estimate: Estimate) -> None:
        key = estimate.host, estimate.player
        series = self._series.get(key)
        if series is None:
            if len(self._series) >= self._max_series:
                return
            series = self._series[key] = RecentSeries()
        if series.session != estimate.session:
            if not self._stands_for_player(estimate):
                return
            series.switch_session(estimate)
        series.add(estimate)

    def _stands_for_player(self, estimate: Estimate) -> bool:
        """Return whether this is a local player's newest live session, or another host's latest."""
        if self._scorer is None or estimate.host != self._scorer.host:
            return True
        return self._scorer.players[estimate.player].current_session().name == estimate.session

    def _add_alert(self, alert: Alert) -> None:
        if series := self._series.get((alert.host, alert.player)):
            record_alert(series.alerts, alert)


def _leading_alert(firing: Iterable[Alert], last: Estimate) -> AlertBanner | None:
    """Return the most urgent alert of another host's player, in the words that it fired with."""
    alert = min(firing, key=lambda alert: RULES_BY_PRIORITY.index(alert.rule), default=None)
    if alert is None:
        return None
    is_over = alert.rule == "stalled" and alert.session == last.session and not last.frozen_s
    return AlertBanner(alert.rule, alert.cause, alert.message, alert.session, is_over)
