"""One player: its sessions, and totals that outlive them."""

from operator import add
from typing import NamedTuple

from ..alerts.alert import Alert
from ..alerts.evaluator import ActiveAlert
from ..estimate import Estimate
from .session import PlaybackSession


class PlaybackTotals(NamedTuple):
    stall_count: float
    stall_s: float
    played_s: float

    def plus(self, last: Estimate) -> "PlaybackTotals":
        return PlaybackTotals(*map(add, self, (last.stall_count, last.stall_s, last.played_s)))


class PlayerSessions:
    """The sessions of one name, oldest first, and the totals of those that have gone."""

    def __init__(self) -> None:
        self.sessions: dict[PlaybackSession, None] = {}
        self._of_forgotten = self._last_totals = PlaybackTotals(0, 0.0, 0.0)

    def totals(self) -> PlaybackTotals:
        """Return totals that never fall: Prometheus would take a fall by rounding for a reset."""
        totals = self._of_forgotten
        for session in self.sessions:
            totals = totals.plus(session.estimate)
        self._last_totals = PlaybackTotals(*map(max, totals, self._last_totals))
        return self._last_totals

    def forget(self, session: PlaybackSession) -> None:
        del self.sessions[session]
        if not session.is_live:  # otherwise its first sample failed
            self._of_forgotten = self._of_forgotten.plus(session.estimate)

    def current_session(self) -> PlaybackSession:
        """Return the session that stands for the player: its newest live one, or else its last."""
        for session in reversed(self.sessions):
            if session.is_live:
                return session
        return next(reversed(self.sessions))

    def firing_alerts(self) -> list[Alert]:
        return [alert for session in self.sessions for alert in session.alerts.firing.values()]

    def leading_alert(self) -> ActiveAlert | None:
        """Return the one alert to show, however many rules and sessions tell of the fault."""
        leading = (session.alerts.leading_alert() for session in reversed(self.sessions))
        return min(filter(None, leading), key=ActiveAlert.rank, default=None)
