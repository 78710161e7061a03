"""The alerts of one session. Their time is the samples', except while the player is silent."""

import hashlib
import math
from collections.abc import Callable
from typing import NamedTuple

from msgspec.structs import replace

from vrqoe.models.live.state import InstantQuality

from ..config.alert_settings import AlertSettings
from ..estimate import VERSION, Cause, Estimate
from ..scoring.pictures.picture import Picture
from . import evidence
from .alert import Alert, Rule
from .cause_analyzer import Baseline, BlamedCause, CauseAnalyzer
from .ramp_up import QualityRampUp

RULES_BY_PRIORITY: tuple[Rule, ...] = (
    "silent",
    "stuck",
    "stalled",
    "low",
    "drop",
)  # each explains the next

_WARM_UP_S = 5.0  # of media; a mean over less is too unsteady to fall from
_ROUNDING_S = 1e-6
_RECURRING_S = 30.0  # a fault that comes back within this is one that comes and goes
_CALM_S = 15.0  # so it is not over until it has stayed away for this long


class ActiveAlert(NamedTuple):
    """What a firing rule has to say, in present figures."""

    rule: Rule
    cause: Cause | None
    message: str
    session: str
    recovering: bool  # its cause has ended, and it is about to resolve

    def rank(self) -> tuple[bool, int]:
        return self.recovering, RULES_BY_PRIORITY.index(self.rule)


class AlertEvaluator:
    """Fires and resolves alerts through `emit`. `read_shown` gives the picture just scored."""

    def __init__(
        self,
        rules: AlertSettings,
        emit: Callable[[Alert], None],
        read_shown: Callable[[], InstantQuality],
    ) -> None:
        self.firing: dict[Rule, Alert] = {}
        self.fired = 0
        self._rules, self._emit, self._read_shown = rules, emit, read_shown
        self._held_s: dict[Rule, float] = {}  # how long each rule has wanted to change its status
        # The recent level is the best MOS of this period and the one before.
        self._best: Baseline | None = None
        self._earlier_best: Baseline | None = None
        self._best_age_s = 0.0
        self._scale = ""
        self._present = CauseAnalyzer()
        self._climb: QualityRampUp | None = self._new_climb()
        self._blames: dict[Rule, BlamedCause] = {}  # as `drop` and `low` fired
        self._resolved: dict[Rule, Alert] = {}  # the last of each
        self._recurring: set[Rule] = set()
        self._says: dict[Rule, tuple[Cause | None, str]] = {}

    def _new_climb(self) -> QualityRampUp:
        return QualityRampUp(self._rules.low.fire_after_s - _ROUNDING_S)

    def update(self, estimate: Estimate, picture: Picture, elapsed_s: float) -> None:
        rules, mos = self._rules, estimate.mos
        if estimate.stall_s != self._present.stall_s or self._present.recent_s:
            self._present.note_freezes(estimate, elapsed_s)
        if self.firing or estimate.frozen_s or estimate.waiting_s:
            self._check_progress(estimate, elapsed_s)
        if mos is None or not estimate.played_s:
            return
        watching = estimate.state == "playing" or estimate.state == "stalled"
        if picture.context.scale != self._scale:
            self._scale, self._best, self._earlier_best = picture.context.scale, None, None
        if estimate.waiting_s or estimate.state == "seeking":
            self._climb = self._climb or self._new_climb()
            self._climb.sought = True
        elif self._climb and watching:
            climbing = self._climb.goes_on(estimate.video_mos or mos, elapsed_s)
            self._climb = self._climb if climbing else None
        if estimate.state == "playing":  # no freeze lasts so long that it becomes the level
            self._best_age_s += elapsed_s
            if self._best_age_s > rules.drop.memory_s:
                self._earlier_best, self._best, self._best_age_s = self._best, None, 0.0
        level = self._best
        if (level is None or mos >= level[0]) and watching and estimate.played_s >= _WARM_UP_S:
            level = self._best = mos, estimate, picture
        if self._earlier_best is not None and (level is None or self._earlier_best[0] > level[0]):
            level = self._earlier_best

        fall = level[0] - mos if level else 0.0
        if fall >= rules.drop.points or mos < rules.low.mos or self.firing or self._held_s:
            self._present.look(estimate, picture, self._read_shown(), level)
            self._check_drop(mos, level[0] if level else mos, elapsed_s, watching)
            self._check_low(mos, elapsed_s, watching)

    def _check_drop(self, mos: float, good: float, elapsed_s: float, watching: bool) -> None:
        rule, now = self._rules.drop, self._present
        if "drop" in self.firing:
            back = good - max(rule.points - rule.margin, rule.points / 2)
            if self._goes_on("drop", back, elapsed_s, rule.resolve_after_s):
                cause = now.grown_most().cause
                self._says["drop"] = cause, evidence.fall(good, cause, now)
        elif rule.enabled and watching:
            fallen = self._held("drop", good - mos >= rule.points, elapsed_s, rule.fire_after_s)
            if fallen and good - self._unexcused() >= rule.points:
                blame = self._blames["drop"] = now.grown_most()
                self._fire("drop", now.estimate, blame.cause, evidence.fall(good, blame.cause, now))

    def _check_low(self, mos: float, elapsed_s: float, watching: bool) -> None:
        rule, now = self._rules.low, self._present
        if "low" in self.firing:
            if self._goes_on("low", rule.mos + rule.margin, elapsed_s, rule.resolve_after_s):
                cause = now.to_blame(rule.mos).cause
                self._says["low"] = cause, evidence.low(rule, cause, now)
        elif rule.enabled and watching:
            under = self._held("low", mos < rule.mos, elapsed_s, rule.fire_after_s)
            if under and self._unexcused() < rule.mos:
                blame = self._blames["low"] = now.to_blame(rule.mos)
                self._fire("low", now.estimate, blame.cause, evidence.low(rule, blame.cause, now))

    def _unexcused(self) -> float:
        """The present score. A climb excuses a poor picture, but not one that freezes."""
        return self._present.score if self._climb is None or self._present.froze_s else math.inf

    def _goes_on(self, rule: Rule, enough: float, elapsed_s: float, needed_s: float) -> bool:
        """Resolve `rule` once its cause has ended. Returns whether this sample bears it out."""
        now, blame = self._present, self._blames[rule]
        recovered = max(now.score, now.mos) >= enough
        over = recovered or now.is_over(blame)
        if over:
            self._says[rule] = blame.cause, evidence.recovery(blame, now)
        if self._is_calm(rule, over, elapsed_s, needed_s):
            self._resolve(rule, now.estimate, self._says[rule][1])
            if not recovered:  # another cause may have taken over, and it need not wait again
                self._held_s[rule] = math.inf
        return rule in self.firing and rule not in self._held_s

    def _is_calm(self, rule: Rule, over: bool, elapsed_s: float, needed_s: float) -> bool:
        needed_s = max(needed_s, _CALM_S) if rule in self._recurring else needed_s
        return self._held(rule, over, elapsed_s, needed_s)

    def _check_progress(self, estimate: Estimate, elapsed_s: float) -> None:
        needed_s = self._rules.silent.resolve_after_s
        if "silent" in self.firing and self._held("silent", True, elapsed_s, needed_s):
            self._resolve("silent", estimate, "The player is reporting again")
        self._check_stuck(estimate, estimate.waiting_s or 0.0, elapsed_s)
        rule, frozen_s = self._rules.stalled, estimate.frozen_s or 0.0
        cause = self._present.freeze_cause(estimate)
        message = evidence.frozen(cause, estimate) if frozen_s else evidence.thawed(estimate)
        if "stalled" in self.firing:
            self._says["stalled"] = cause if frozen_s else self.firing["stalled"].cause, message
            if self._is_calm("stalled", not frozen_s, elapsed_s, rule.resolve_after_s):
                self._resolve("stalled", estimate, message)
        elif rule.enabled and frozen_s and frozen_s >= rule.fire_after_s - _ROUNDING_S:
            self._fire("stalled", estimate, cause, message)

    def _check_stuck(self, estimate: Estimate, waiting_s: float, elapsed_s: float) -> None:
        rule, doing = self._rules.stuck, "seeking" if estimate.played_s else "starting"
        cause = "stalling" if estimate.played_s else "startup"
        message = f"The player has been {doing} for {waiting_s:.0f} s"
        if "stuck" in self.firing:
            self._says["stuck"] = cause, message if waiting_s else "The wait is over"
            if self._held("stuck", not waiting_s, elapsed_s, rule.resolve_after_s):
                self._resolve("stuck", estimate, "The wait is over")
        elif rule.enabled and waiting_s >= rule.fire_after_s - _ROUNDING_S:
            self._fire("stuck", estimate, cause, message)

    def check_silence(self, last: Estimate, silent_s: float, overdue: bool) -> None:
        """`overdue` says that the player would have reported by now, at its usual pace."""
        rule, now = self._rules.silent, replace(last, ts=last.ts + silent_s)
        if not overdue:
            return
        if last.state in ("starting", "seeking"):  # many players say so once, and then wait
            self._check_stuck(now, (last.waiting_s or 0.0) + silent_s, 0.0)
        elif silent_s >= rule.fire_after_s and last.state in ("playing", "stalled"):
            self._held_s.pop("silent", None)
            message = f"The player has sent nothing for {silent_s:.0f} s while {last.state}"
            if "silent" in self.firing:
                self._says["silent"] = None, message
            elif rule.enabled:
                self._fire("silent", now, None, message)

    def banner(self) -> ActiveAlert | None:
        """The first rule that still holds, or else the first that is about to resolve."""
        if not self.firing:
            return None
        banners = (
            ActiveAlert(rule, *self._says[rule], alert.session, rule in self._held_s)
            for rule, alert in self.firing.items()
        )
        return min(banners, key=ActiveAlert.rank)

    def close(self, last: Estimate) -> None:
        for rule in list(self.firing):
            self._resolve(rule, last, "The session is over")

    def _held(self, rule: Rule, condition: bool, elapsed_s: float, needed_s: float) -> bool:
        held_s = self._held_s.pop(rule, 0.0) + elapsed_s
        if condition:
            self._held_s[rule] = held_s
        return condition and held_s >= needed_s - _ROUNDING_S

    def _fire(self, rule: Rule, estimate: Estimate, cause: Cause | None, message: str) -> None:
        self.fired += 1
        self._held_s.pop(rule, None)
        last = self._resolved.pop(rule, None)
        if last and last.cause == cause and estimate.ts - last.ts < _RECURRING_S:
            self._recurring.add(rule)
        names = estimate.host, estimate.player, estimate.session
        identity = repr((names, estimate.ts, rule, self.fired)).encode()
        key = hashlib.blake2s(identity, digest_size=8).hexdigest()
        alert = Alert(
            VERSION, key, *names, estimate.ts, rule, "firing", cause, estimate.mos, message
        )
        alert.content = estimate.content
        self.firing[rule], self._says[rule] = alert, (cause, message)
        self._emit(alert)

    def _resolve(self, rule: Rule, estimate: Estimate, message: str) -> None:
        fired = self.firing.pop(rule)
        self._held_s.pop(rule, None)
        self._recurring.discard(rule)
        ts = max(estimate.ts, fired.ts)
        alert = replace(fired, status="resolved", ts=ts, mos=estimate.mos, message=message)
        self._resolved[rule] = alert
        self._emit(alert)
