"""Group alerts into faults, and decide when each fault's two messages go. It has no clock."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TypeAlias

from ...alerts.alert import FAULT_BY_RULE, Alert
from ...alerts.rules import RULES

GATHER_S = 2.0  # so that the other rules of a fault, and other seats, can join its message
END_AFTER_S = 10.0  # without an alert
END_AFTER_RECURRENCE_S = 300.0  # for a fault that has come back within `RECURRENCE_S`
RECURRENCE_S = 600.0
MAX_SINGLE_MESSAGES = 4  # in `RATE_WINDOW_S`, of beginnings and again of ends
RATE_WINDOW_S = 60.0
DIGEST_EVERY_S = 30.0
MAX_FAULTS = 10_000

FaultKey: TypeAlias = tuple[str, str | None, str]  # the host, the player and the kind of fault


@dataclass
class Fault:
    """A player's overlapping alerts of one kind, or, with no `player`, a host that is offline."""

    host: str
    player: str | None
    began_at: float
    end_after_s: float
    quiet_since: float = math.inf
    firing: dict[str, Alert] = field(default_factory=dict)  # by `id`
    last_firing: list[Alert] = field(default_factory=list)  # `firing`, when it last grew
    last_resolved: Alert | None = None
    announced: bool = False
    announced_alert: Alert | None = None
    had_outage: bool = False
    others_at_end: list[Alert] = field(default_factory=list)  # one for each of the player's faults

    def is_announced_freeze(self) -> bool:
        """Return whether its message told of a picture that stands still, and that still does."""
        told = self.announced_alert
        return told is not None and told.rule in ("stalled", "stuck") and told.id in self.firing


def leading_alert(alerts: Iterable[Alert]) -> Alert | None:
    """Return the alert that explains the others."""
    return min(alerts, key=lambda alert: RULES[alert.rule].priority, default=None)


class _MessageRateLimiter:
    """Gives each of a few faults its own message, and puts many into one."""

    def __init__(self) -> None:
        self._sent_at: deque[float] = deque(maxlen=MAX_SINGLE_MESSAGES)
        self._digest_at = -math.inf

    def group_into_messages(
        self, faults: list[Fault], now: float, flush: bool
    ) -> list[list[Fault]]:
        """Return the faults of each message that may go now. The others must be offered again."""
        recent = sum(now - at < RATE_WINDOW_S for at in self._sent_at)
        if recent + len(faults) <= MAX_SINGLE_MESSAGES:
            self._sent_at.extend([now] * len(faults))
            return [[fault] for fault in faults]
        if faults and (flush or now - self._digest_at >= DIGEST_EVERY_S):
            self._sent_at.append(now)
            self._digest_at = now
            return [faults]
        return []


class FaultTracker:
    """Every `now` is in seconds, on one clock that does not step."""

    def __init__(self) -> None:
        self._open: dict[FaultKey, Fault] = {}
        self._ended_at: dict[FaultKey, float] = {}  # oldest first
        self._beginnings, self._ends = _MessageRateLimiter(), _MessageRateLimiter()

    @property
    def has_pending_messages(self) -> bool:
        return any(not f.announced or f.quiet_since < math.inf for f in self._open.values())

    def add_alert(self, alert: Alert, now: float) -> None:
        key = alert.host, alert.player, FAULT_BY_RULE[alert.rule]
        if alert.status == "firing":
            fault = self._open_or_continue_fault(key, now)
            if RULES[alert.rule].is_outage and not fault.had_outage:
                fault.had_outage = True
                if fault.announced and not fault.is_announced_freeze():  # it needs other help now
                    fault.announced, fault.began_at = False, now
            fault.firing[alert.id] = alert
            fault.last_firing = list(fault.firing.values())
        elif key in self._open and alert.id in self._open[key].firing:
            fault = self._open[key]
            del fault.firing[alert.id]
            fault.last_resolved = alert
            if not fault.firing:
                fault.quiet_since = now

    def add_host_status(self, host: str, online: bool, now: float) -> None:
        key = host, None, "offline"
        if not online:
            self._open_or_continue_fault(key, now)
        elif key in self._open:
            self._open[key].quiet_since = now

    def due_messages(self, now: float, flush: bool = False) -> list[tuple[bool, list[Fault]]]:
        """Return, for each message to send now, whether it tells of an end, and its faults.

        With `flush`, nothing is held back for later.
        """
        new = [fault for fault in self._open.values() if not fault.announced]
        ripe = flush or any(now - fault.began_at >= GATHER_S for fault in new)
        beginnings = self._beginnings.group_into_messages(new if ripe else [], now, flush)
        for fault in (fault for faults in beginnings for fault in faults):
            fault.announced, fault.announced_alert = True, leading_alert(fault.last_firing)

        quiet = {k: f for k, f in self._open.items() if f.announced and f.quiet_since <= now}
        over_s = {key: now - fault.quiet_since - fault.end_after_s for key, fault in quiet.items()}
        ripe = flush or any(seconds >= GATHER_S for seconds in over_s.values())
        over = {key: fault for key, fault in quiet.items() if flush or (ripe and over_s[key] >= 0)}
        ends = self._ends.group_into_messages(list(over.values()), now, flush)
        for key in over if ends else ():
            self._open.pop(key).others_at_end = self._leading_alerts_of(*key[:2])
            self._ended_at[key] = now
        return [(False, faults) for faults in beginnings] + [(True, faults) for faults in ends]

    def _leading_alerts_of(self, host: str, player: str | None) -> list[Alert]:
        kinds = dict.fromkeys(FAULT_BY_RULE.values())
        faults = filter(None, (self._open.get((host, player, kind)) for kind in kinds))
        return list(filter(None, (leading_alert(fault.firing.values()) for fault in faults)))

    def _open_or_continue_fault(self, key: FaultKey, now: float) -> Fault:
        if key not in self._open:
            recurs = now - self._ended_at.pop(key, -math.inf) < RECURRENCE_S
            self._open[key] = Fault(
                *key[:2], now, END_AFTER_RECURRENCE_S if recurs else END_AFTER_S
            )
            for table in (self._open, self._ended_at):
                if len(table) > MAX_FAULTS:  # a host that is gone for good never ends its faults
                    del table[next(iter(table))]
        self._open[key].quiet_since = math.inf
        return self._open[key]
