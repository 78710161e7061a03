"""The one state machine under every rule: quiet, pending, firing and recovering."""

import math
from typing import Any, Literal

from ..estimate import Cause
from .baseline import ROUNDING_S
from .rules.base import AlertRule, FaultRecovery

# A fault that comes back is not over until it has stayed away for longer than it did before.
_MIN_CALM_S, _MAX_CALM_S = 15.0, 60.0
_CALM_PER_GAP = 1.25


class AlertStateMachine:
    """Times one rule in one session. Its caller says what holds, and makes the transitions."""

    def __init__(self, rule: AlertRule[Any]) -> None:
        self.state: Literal["quiet", "pending", "firing", "recovering"] = "quiet"
        self.held_s = 0.0  # how long it has been pending or recovering
        self.repeats = 0  # how often the fault has come back
        self._pending_s: float = 0.0 if rule.measures_own_duration else rule.settings.fire_after_s
        self._recovering_s: float = rule.settings.resolve_after_s
        self._merges_repeats = rule.merges_repeats
        self._cause: Cause | None = None
        self._is_paused = False
        self._longest_gap_s, self._calm_since_ts = 0.0, -math.inf

    def is_due_to_fire(self, is_violated: bool, elapsed_s: float) -> bool:
        """Count a sample while no alert fires, and return whether the fault has lasted enough."""
        self.state = "pending" if is_violated else "quiet"
        self.held_s = self.held_s + elapsed_s if is_violated else 0.0
        return is_violated and self.held_s >= self._pending_s - ROUNDING_S

    def is_due_to_resolve(self, recovery: FaultRecovery, elapsed_s: float) -> bool:
        """Count a sample without the fault, and return whether the calm has lasted enough."""
        self.state, self._is_paused = "recovering", recovery.reason == "paused"
        self.held_s += elapsed_s
        needed_s = self._recovering_s
        if self.repeats and not self._is_paused:
            calm_s = min(max(_CALM_PER_GAP * self._longest_gap_s, _MIN_CALM_S), _MAX_CALM_S)
            needed_s = max(needed_s, calm_s)
        return self.held_s >= needed_s - ROUNDING_S

    def keep_firing(self) -> None:
        if self.state == "recovering" and not self._is_paused:
            self._count_repeat(self.held_s)
        self.state, self.held_s = "firing", 0.0

    def fire(self, cause: Cause | None, ts: float) -> None:
        gap_s = ts - self._pending_s - self._calm_since_ts
        if cause == self._cause and gap_s < _MAX_CALM_S:
            self._count_repeat(gap_s)
        else:
            self.repeats, self._longest_gap_s = 0, 0.0
        self.state, self.held_s, self._cause = "firing", 0.0, cause

    def resolve(self, recovery: FaultRecovery, ts: float) -> None:
        """After a partial recovery, another cause that takes over need not wait again."""
        self._calm_since_ts = ts - self.held_s if recovery.reason == "recovered" else -math.inf
        self.state, self.held_s = ("pending", math.inf) if recovery.is_partial else ("quiet", 0.0)

    def _count_repeat(self, gap_s: float) -> None:
        if self._merges_repeats:
            self.repeats += 1
            self._longest_gap_s = max(self._longest_gap_s, gap_s)
