"""The last minutes of each player, for the page."""

import bisect
import heapq
from math import inf
from typing import TYPE_CHECKING

from ..estimate import Alert, Estimate
from . import points
from .points import pack
from .view import Detail, Row, View, note_alert

if TYPE_CHECKING:
    from ..sessions.player import Player
    from ..sessions.scorer import Scorer

SPAN_S = 300
MOST_ROWS = 60  # the search box finds the rest
_KEPT_BYTES = SPAN_S * points.SIZE
_TREND_BYTES = 59 * points.SIZE
_LATE_S = 10.0  # a sample that is older than this, against the last, is on another clock


class _Track:
    __slots__ = ("alerts", "due_ts", "points", "session")

    def __init__(self) -> None:
        self.alerts: dict[str, tuple[float, Alert]] = {}
        self.points = bytearray()
        self.due_ts = -inf
        self.session = ""


class Recent:
    """One point a second for each player, from its newest live session, as on /metrics."""

    def __init__(self, most_players: int) -> None:
        self._most_players = most_players
        self._tracks: dict[str, _Track] = {}
        self._scorer: Scorer | None = None

    def attach(self, scorer: "Scorer") -> None:
        """Start listening, once the scorer is ready."""
        self._scorer = scorer
        scorer.on_estimate.append(self._add)
        scorer.on_alert.append(self._add_alert)

    def sweep(self) -> None:
        """Release the players that the scorer has forgotten."""
        if self._scorer is not None:
            for name in self._tracks.keys() - self._scorer.players.keys():
                del self._tracks[name]

    def view(self, chosen: str | None = None, search: str = "") -> View:
        """The worst players whose names hold `search`, and `chosen` (or the worst) in full."""
        if self._scorer is None:
            return View("", ready=False)
        players, search = self._scorer.players, search.casefold()
        ranks = [_rank(name, player) for name, player in players.items()]
        matching = [rank for rank in ranks if search in rank[-1].casefold()] if search else ranks
        names = [rank[-1] for rank in heapq.nsmallest(MOST_ROWS, matching)]
        wanted = names[:1] if chosen is None else [chosen]
        return View(
            self._scorer.host,
            total=len(ranks),
            alerting=sum(not rank[0] for rank in ranks),
            matching=len(matching),
            rows=[self._row(name, players[name]) for name in names],
            details=[self._detail(name, players[name]) for name in wanted if name in players],
        )

    def _add(self, estimate: Estimate) -> None:
        track = self._tracks.get(estimate.player)
        if track is None or track.session != estimate.session:
            track = self._follow(estimate, track)
            if track is None:
                return
        ts, kept = estimate.ts, track.points
        if ts < track.due_ts:
            if ts > track.due_ts - _LATE_S:
                return
            kept.clear()
        track.due_ts = ts // 1.0 + 1.0
        kept += pack(estimate)
        if len(kept) > _KEPT_BYTES:
            del kept[: points.SIZE]  # a bytearray drops its head without moving the rest

    def _follow(self, estimate: Estimate, track: _Track | None) -> _Track | None:
        """The track for a session that is not being followed, if it now should be."""
        assert self._scorer is not None
        if track is None:
            if len(self._tracks) >= self._most_players:
                return None
            track = self._tracks[estimate.player] = _Track()
        elif estimate.seq and (estimate.player, track.session) in self._scorer.live:
            return None
        if self._scorer.players[estimate.player].newest().name != estimate.session:
            return None
        track.session = estimate.session
        if estimate.seq:  # an older session: its totals do not continue those in the chart
            track.points.clear()
        return track

    def _add_alert(self, alert: Alert) -> None:
        if track := self._tracks.get(alert.player):
            note_alert(track.alerts, alert)

    def _row(self, name: str, player: "Player") -> Row:
        last, track = player.newest().estimate, self._tracks.get(name)
        alerts = list(dict.fromkeys((alert.rule, alert.cause) for alert in player.firing()))
        trend = points.trend(track.points[-_TREND_BYTES:]) if track else []
        return Row(
            name, name, last.session, last.state, last.mos, last.loss, last.flags, [*alerts], trend
        )

    def _detail(self, name: str, player: "Player") -> Detail:
        track, last = self._tracks.get(name) or _Track(), player.newest().estimate
        times = points.column(track.points, "ts")
        first = bisect.bisect_left(times, times[-1] - SPAN_S) if times else 0
        alerts = dict(track.alerts)
        for alert in player.firing():
            note_alert(alerts, alert)
        return Detail(
            self._row(name, player),
            last,
            points.columns(track.points[first * points.SIZE :]),
            list(alerts.values()),
            sum(session.memory is not None for session in player.sessions),
        )


def _rank(name: str, player: "Player") -> tuple[bool, bool, float, str]:
    """Alerts first, and ended players last. Tenths of a point keep the list from flickering."""
    last = player.newest().estimate
    tenths = inf if last.mos is None else (last.mos * 10 + 0.5) // 1
    return not player.firing(), last.state == "ended", tenths, name
