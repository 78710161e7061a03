"""Group alerts into faults, and decide when each fault's two messages go. It has no clock."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import TypeAlias

from ...alerts.alert import FAULT_BY_RULE, Alert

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


class _MessageRateLimiter:
    """Gives each of a few faults its own message, and puts many into one."""

    def __init__(self) -> None:
        self._sent_at: deque[float] = deque(maxlen=MAX_SINGLE_MESSAGES)
        self._digest_at = -math.inf

    def group(self, faults: list[Fault], now: float, flush: bool) -> list[list[Fault]]:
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
            fault = self._begin_or_continue(key, now)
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
            self._begin_or_continue(key, now)
        elif key in self._open:
            self._open[key].quiet_since = now

    def due_messages(self, now: float, flush: bool = False) -> list[tuple[bool, list[Fault]]]:
        """Return, for each message to send now, whether it tells of an end, and its faults.

        With `flush`, nothing is held back for later.
        """
        new = [fault for fault in self._open.values() if not fault.announced]
        ripe = flush or any(now - fault.began_at >= GATHER_S for fault in new)
        beginnings = self._beginnings.group(new if ripe else [], now, flush)
        for fault in (fault for faults in beginnings for fault in faults):
            fault.announced = True

        quiet = {k: f for k, f in self._open.items() if f.announced and f.quiet_since <= now}
        over_s = {key: now - fault.quiet_since - fault.end_after_s for key, fault in quiet.items()}
        ripe = flush or any(seconds >= GATHER_S for seconds in over_s.values())
        over = {key: fault for key, fault in quiet.items() if flush or (ripe and over_s[key] >= 0)}
        ends = self._ends.group(list(over.values()), now, flush)
        for key in over if ends else ():
            del self._open[key]
            self._ended_at[key] = now
        return [(False, faults) for faults in beginnings] + [(True, faults) for faults in ends]

    def _begin_or_continue(self, key: FaultKey, now: float) -> Fault:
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
