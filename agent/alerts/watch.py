"""The alerts of one session. Their time is the samples', except while the player is silent."""

import hashlib
from collections.abc import Callable
from typing import NamedTuple

from msgspec.structs import replace

from vrqoe.models.live.state import Shown

from ..config.settings import Alerts
from ..estimate import VERSION, Alert, Cause, Estimate, Rule
from ..scoring.pictures.picture import Picture
from . import evidence
from .present import FREEZES, Level, Present

LEADING: tuple[Rule, ...] = ("silent", "stuck", "stalled", "low", "drop")  # each explains the next

_WARM_UP_S = 5.0  # of media; a mean over less is too unsteady to fall from
_ROUNDING_S = 1e-6
_CLIMBING = 0.2  # points: a picture that has gained this much is on its way up
_RECURRING_S = 30.0  # freezes that come back within this are one fault


class Banner(NamedTuple):
    """The alert that says most, in present figures."""

    rule: Rule
    cause: Cause | None
    message: str


class Watch:
    """Fires and resolves alerts through `emit`. `read_shown` gives the picture just scored."""

    def __init__(
        self, rules: Alerts, emit: Callable[[Alert], None], read_shown: Callable[[], Shown]
    ) -> None:
        self.firing: dict[Rule, Alert] = {}
        self.fired = 0
        self._rules, self._emit, self._read_shown = rules, emit, read_shown
        self._held_s: dict[Rule, float] = {}  # how long each rule has wanted to change its status
        # The recent level is the best MOS of this period and the one before.
        self._best: Level | None = None
        self._earlier_best: Level | None = None
        self._best_age_s = 0.0
        self._scale = ""
        self._present = Present()
        self._lowest_picture = 5.0  # since `low` began to wait
        self._thawed_at: dict[Rule, float] = {}  # when freezes last resolved each rule
        self._recurring: set[Rule] = set()
        self._sentences: dict[Rule, str] = {}

    def update(self, estimate: Estimate, picture: Picture, elapsed_s: float) -> None:
        rules, mos = self._rules, estimate.mos
        if estimate.stall_s != self._present.stall_s or self._present.recent_s:
            self._present.note_freezes(estimate, elapsed_s)
        if self.firing or estimate.frozen_s or estimate.waiting_s:
            self._check_progress(estimate, elapsed_s)
        if mos is None or not estimate.played_s:
            return
        watching = estimate.state == "playing" or estimate.state == "stalled"
        if picture.setting.scale != self._scale:
            self._scale, self._best, self._earlier_best = picture.setting.scale, None, None
        if watching:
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
                self._sentences["drop"] = evidence.fall(good, now)
        elif rule.enabled and watching:
            fallen = self._held("drop", good - mos >= rule.points, elapsed_s, rule.fire_after_s)
            if fallen and good - now.score >= rule.points:
                self._fire("drop", now.estimate, now.grown_most(), evidence.fall(good, now))

    def _check_low(self, mos: float, elapsed_s: float, watching: bool) -> None:
        rule, now = self._rules.low, self._present
        if "low" in self.firing:
            if self._goes_on("low", rule.mos + rule.margin, elapsed_s, rule.resolve_after_s):
                self._sentences["low"] = evidence.low(rule.mos, now)
        elif rule.enabled and watching:
            if "low" not in self._held_s or now.picture_mos < self._lowest_picture:
                self._lowest_picture = now.picture_mos
            if now.picture_mos > self._lowest_picture + _CLIMBING and self._is_starting():
                self._held_s.pop("low", None)
                self._lowest_picture = now.picture_mos
            under = self._held("low", mos < rule.mos, elapsed_s, rule.fire_after_s)
            if under and now.score < rule.mos:
                self._fire("low", now.estimate, now.to_blame(rule.mos), evidence.low(rule.mos, now))

    def _is_starting(self) -> bool:
        """Whether the picture is the best so far, as while a player climbs its ladder."""
        return self._earlier_best is None and self._present.picture_mos >= self._present.best_mos

    def _goes_on(self, rule: Rule, enough: float, elapsed_s: float, needed_s: float) -> bool:
        """Resolve `rule` once its cause has ended. Returns whether this sample bears it out."""
        now, cause = self._present, self.firing[rule].cause
        over = max(now.score, now.mos) >= enough or now.is_over(cause)
        if rule in self._recurring:
            needed_s = max(needed_s, _RECURRING_S)
        if over:
            self._sentences[rule] = evidence.recovery(cause, now)
        if self._held(rule, over, elapsed_s, needed_s):
            if cause in FREEZES:
                self._thawed_at[rule] = now.estimate.ts
            self._resolve(rule, now.estimate, self._sentences[rule])
        return not over

    def _check_progress(self, estimate: Estimate, elapsed_s: float) -> None:
        needed_s = self._rules.silent.resolve_after_s
        if "silent" in self.firing and self._held("silent", True, elapsed_s, needed_s):
            self._resolve("silent", estimate, "The player is reporting again")
        self._check_stuck(estimate, estimate.waiting_s or 0.0, elapsed_s)
        rule, frozen_s = self._rules.stalled, estimate.frozen_s or 0.0
        cause = self._present.freeze_cause(estimate)
        message = evidence.frozen(cause, estimate) if frozen_s else "The picture is moving again"
        if "stalled" in self.firing:
            self._sentences["stalled"] = message
            if self._held("stalled", not frozen_s, elapsed_s, rule.resolve_after_s):
                self._resolve("stalled", estimate, "The picture is no longer frozen")
        elif rule.enabled and frozen_s and frozen_s >= rule.fire_after_s - _ROUNDING_S:
            self._fire("stalled", estimate, cause, message)

    def _check_stuck(self, estimate: Estimate, waiting_s: float, elapsed_s: float) -> None:
        rule, doing = self._rules.stuck, "seeking" if estimate.played_s else "starting"
        message = f"The player has been {doing} for {waiting_s:.0f} s"
        if "stuck" in self.firing:
            self._sentences["stuck"] = message if waiting_s else "The wait is over"
            if self._held("stuck", not waiting_s, elapsed_s, rule.resolve_after_s):
                self._resolve("stuck", estimate, "The wait is over")
        elif rule.enabled and waiting_s >= rule.fire_after_s - _ROUNDING_S:
            self._fire("stuck", estimate, "stalling" if estimate.played_s else "startup", message)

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
                self._sentences["silent"] = message
            elif rule.enabled:
                self._fire("silent", now, None, message)

    def banner(self) -> Banner | None:
        for rule in LEADING if self.firing else ():
            if rule in self.firing:
                return Banner(rule, self.firing[rule].cause, self._sentences[rule])
        return None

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
        thawed_at = self._thawed_at.pop(rule, None)
        if cause in FREEZES and thawed_at is not None and estimate.ts - thawed_at < _RECURRING_S:
            self._recurring.add(rule)
        names = estimate.host, estimate.player, estimate.session
        identity = repr((names, estimate.ts, rule, self.fired)).encode()
        key = hashlib.blake2s(identity, digest_size=8).hexdigest()
        alert = Alert(
            VERSION, key, *names, estimate.ts, rule, "firing", cause, estimate.mos, message
        )
        alert.content = estimate.content
        self.firing[rule], self._sentences[rule] = alert, message
        self._emit(alert)

    def _resolve(self, rule: Rule, estimate: Estimate, message: str) -> None:
        fired = self.firing.pop(rule)
        self._held_s.pop(rule, None)
        self._recurring.discard(rule)
        ts = max(estimate.ts, fired.ts)
        self._emit(replace(fired, status="resolved", ts=ts, mos=estimate.mos, message=message))
