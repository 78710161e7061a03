"""One player: its sessions, and totals that outlive them."""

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
        return PlaybackTotals(
            self[0] + last.stall_count, self[1] + last.stall_s, self[2] + last.played_s
        )


class PlayerSessions:
    """The sessions of one name, oldest first, and the totals of those that have gone."""

    __slots__ = ("_gone", "_reported", "sessions")

    def __init__(self) -> None:
        self.sessions: dict[PlaybackSession, None] = {}
        self._gone = self._reported = PlaybackTotals(0, 0.0, 0.0)

    def totals(self) -> PlaybackTotals:
        """Never less than last time: Prometheus would take a fall by rounding for a reset."""
        totals = self._gone
        for session in self.sessions:
            totals = totals.plus(session.estimate)
        self._reported = PlaybackTotals(*map(max, totals, self._reported))
        return self._reported

    def forget(self, session: PlaybackSession) -> None:
        del self.sessions[session]
        if session.memory is None:  # otherwise its first sample failed
            self._gone = self._gone.plus(session.estimate)

    def current_session(self) -> PlaybackSession:
        """The session that stands for the player: its newest live one, or else its last."""
        for session in reversed(self.sessions):
            if session.memory is not None:
                return session
        return next(reversed(self.sessions))

    def firing_alerts(self) -> list[Alert]:
        return [alert for session in self.sessions for alert in session.watch.firing.values()]

    def leading_alert(self) -> ActiveAlert | None:
        """One fault is one banner, however many rules and sessions tell of it."""
        banners = filter(None, (session.watch.banner() for session in reversed(self.sessions)))
        return min(banners, key=ActiveAlert.rank, default=None)
