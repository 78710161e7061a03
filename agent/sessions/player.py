"""One player: its sessions, and totals that outlive them."""

from operator import add
from typing import NamedTuple

from ..alerts.active_alert import ActiveAlert, leading_alert_per_fault
from ..alerts.alert import Alert
from ..estimate import Estimate
from .session import PlaybackSession


class PlaybackTotals(NamedTuple):
    """A player's counters, summed over its sessions."""

    stall_count: float
    stall_s: float
    played_s: float

    def plus_session(self, last: Estimate) -> "PlaybackTotals":
        return PlaybackTotals(*map(add, self, (last.stall_count, last.stall_s, last.played_s)))


class PlayerSessions:
    """The sessions of one name, oldest first, and the totals of those that have gone."""

    def __init__(self) -> None:
        self.sessions: dict[PlaybackSession, None] = {}
        self.arrivals_at_last_open = 0  # samples of all players before its newest session
        self._of_forgotten = self._last_totals = PlaybackTotals(0, 0.0, 0.0)

    def totals(self) -> PlaybackTotals:
        """Return totals that never fall: Prometheus would take a fall by rounding for a reset."""
        totals = self._of_forgotten
        for session in self.sessions:
            totals = totals.plus_session(session.estimate)
        self._last_totals = PlaybackTotals(*map(max, totals, self._last_totals))
        return self._last_totals

    def forget_session(self, session: PlaybackSession) -> None:
        del self.sessions[session]
        if not session.is_live:  # otherwise its first sample failed
            self._of_forgotten = self._of_forgotten.plus_session(session.estimate)

    def current_session(self) -> PlaybackSession:
        """Return the session that stands for the player: its newest live one, or else its last.

        An older session takes the place of a paused or ended one only if it has been heard since
        the newest was opened. Otherwise a relaunch has replaced it.
        """
        newest = next(reversed(self.sessions))
        if newest.is_live and newest.estimate.state != "paused":
            return newest
        live = (session for session in reversed(self.sessions) if session.is_live)
        heard = [s for s in live if s.arrival_number > self.arrivals_at_last_open] or [newest]
        return next((s for s in heard if s.estimate.state != "paused"), heard[0])

    def was_last_heard_in(self, session: PlaybackSession) -> bool:
        """Return whether the player's latest sample belongs to this session."""
        return all(s.arrival_number <= session.arrival_number for s in reversed(self.sessions))

    def firing_alerts(self) -> list[Alert]:
        return [alert for session in self.sessions for alert in session.alerts.firing.values()]

    def active_alerts(self) -> list[ActiveAlert]:
        """Return one alert for each fault, however many rules and sessions tell of it."""
        newest_first = (s.alerts for s in reversed(self.sessions) if s.alerts.firing)
        return leading_alert_per_fault(a for alerts in newest_first for a in alerts.active_alerts())

    def leading_alert(self) -> ActiveAlert | None:
        return next(iter(self.active_alerts()), None)
