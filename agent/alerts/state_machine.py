"""The one state machine under every rule: quiet, pending, firing and recovering."""

import math
from typing import Any, Literal

from ..estimate import Cause
from .baseline import ROUNDING_S
from .rules.base import AlertRule

_RECURRENCE_WINDOW_S = 30.0  # a fault that comes back within this is one that comes and goes
_RECURRING_CALM_S = 15.0  # so it is not over until it has stayed away for this long


class AlertStateMachine:
    """Times one rule in one session. Its caller says what holds, and makes the transitions."""

    def __init__(self, rule: AlertRule[Any]) -> None:
        self.state: Literal["quiet", "pending", "firing", "recovering"] = "quiet"
        self._pending_s: float = 0.0 if rule.measures_own_duration else rule.settings.fire_after_s
        self._recovering_s: float = rule.settings.resolve_after_s
        self._merges_repeats, self._is_recurring = rule.merges_repeats, False
        self._held_s = 0.0  # how long it has been pending or recovering
        self._last_cause: Cause | None = None
        self._resolved_ts = -math.inf

    def is_due_to_fire(self, is_violated: bool, elapsed_s: float) -> bool:
        self.state = "pending" if is_violated else "quiet"
        self._held_s = self._held_s + elapsed_s if is_violated else 0.0
        return is_violated and self._held_s >= self._pending_s - ROUNDING_S

    def is_due_to_resolve(self, is_over: bool, elapsed_s: float) -> bool:
        self.state = "recovering" if is_over else "firing"
        self._held_s = self._held_s + elapsed_s if is_over else 0.0
        needed_s = max(self._recovering_s, _RECURRING_CALM_S * self._is_recurring)
        return is_over and self._held_s >= needed_s - ROUNDING_S

    def fire(self, cause: Cause | None, ts: float) -> None:
        is_repeat = cause == self._last_cause and ts - self._resolved_ts < _RECURRENCE_WINDOW_S
        self._is_recurring, self._last_cause = is_repeat and self._merges_repeats, cause
        self.state, self._held_s = "firing", 0.0

    def resolve(self, ts: float, stays_pending: bool) -> None:
        """With `stays_pending`, another cause may have taken over, and it need not wait again."""
        self.state, self._held_s = ("pending", math.inf) if stays_pending else ("quiet", 0.0)
        self._resolved_ts = ts
