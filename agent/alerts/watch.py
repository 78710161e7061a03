"""The alert rules of one session. Their time is the samples', except for `silent`."""

import hashlib
from collections.abc import Callable
from typing import TypeAlias

from msgspec.structs import replace

from ..config.settings import Alerts
from ..estimate import VERSION, Alert, Cause, Estimate, Rule, largest_loss
from ..scoring.pictures.picture import Picture
from ..scoring.pictures.setting import Scale
from .evidence import evidence

_Level: TypeAlias = tuple[float, Estimate, Picture]

_WARM_UP_S = 5.0  # of media; a mean over less is too unsteady to fall from
_FALLING = 0.002  # points in one sample
_ROUNDING_S = 1e-6


class Watch:
    """Fires and resolves alerts through `emit`."""

    def __init__(self, rules: Alerts, emit: Callable[[Alert], None]) -> None:
        self.firing: dict[Rule, Alert] = {}
        self.fired = 0
        self._rules, self._emit = rules, emit
        self._held_s: dict[Rule, float] = {}  # how long each rule has wanted to change its status
        # The recent level is the best MOS of this period and the one before, with its picture.
        self._best: _Level | None = None
        self._earlier_best: _Level | None = None
        self._best_age_s = self._last_mos = 0.0
        # The last sample that lowered the MOS. The fault may be over by the time an alert fires.
        self._falling: tuple[Estimate, Picture] | None = None
        self._scale: Scale | None = None

    def update(self, estimate: Estimate, picture: Picture, elapsed_s: float) -> None:
        rules, mos, state = self._rules, estimate.mos, estimate.state
        if picture.scale != self._scale:
            self._scale = picture.scale
            self._best = self._earlier_best = self._falling = None
        if self.firing or estimate.frozen_s:
            self._check_progress(estimate, picture, elapsed_s)
        if mos is None or state == "paused" or state == "seeking":
            return
        if not estimate.played_s:
            if estimate.startup_s <= rules.low.fire_after_s:
                return
        elif state == "starting":
            return

        self._best_age_s += elapsed_s
        if self._best_age_s > rules.drop.memory_s:
            self._earlier_best, self._best, self._best_age_s = self._best, None, 0.0
        level = self._best
        if (level is None or mos >= level[0]) and estimate.played_s >= _WARM_UP_S:
            level = self._best = mos, estimate, picture
        if self._earlier_best is not None and (level is None or self._earlier_best[0] > level[0]):
            level = self._earlier_best

        fall = level[0] - mos if level else 0.0
        last_mos, self._last_mos = self._last_mos, mos
        if fall >= rules.drop.points or mos < rules.low.mos or self.firing or self._held_s:
            if mos < last_mos - _FALLING:
                self._falling = estimate, picture
            if level is not None:
                self._check_drop(estimate, mos, picture, level, elapsed_s)
            self._check_low(estimate, mos, picture, elapsed_s)
        else:
            self._falling = None

    def _check_drop(
        self,
        estimate: Estimate,
        mos: float,
        picture: Picture,
        level: _Level,
        elapsed_s: float,
    ) -> None:
        rule, (good_mos, good, good_picture) = self._rules.drop, level
        if "drop" in self.firing:
            back = good_mos - mos <= max(rule.points - rule.margin, rule.points / 2)
            if self._held("drop", back, elapsed_s, rule.resolve_after_s):
                self._resolve("drop", estimate, f"MOS is holding at {mos:.1f}")
        elif rule.enabled and estimate.loss is not None:
            fallen = good_mos - mos >= rule.points
            if self._held("drop", fallen, elapsed_s, rule.fire_after_s):
                cause = largest_loss(estimate.loss, good.loss)
                at_fault, picture = self._falling or (estimate, picture)
                loads = {name: getattr(at_fault, name) for name in ("download_load", "decode_load")}
                why = evidence(
                    cause, replace(estimate, **loads), picture.facts(), good_picture.facts()
                )
                message = f"MOS fell from {good_mos:.1f} to {mos:.1f}: {why}"
                self._fire("drop", estimate, cause, message)

    def _check_low(
        self, estimate: Estimate, mos: float, picture: Picture, elapsed_s: float
    ) -> None:
        rule = self._rules.low
        if "low" in self.firing:
            if self._held("low", mos >= rule.mos + rule.margin, elapsed_s, rule.resolve_after_s):
                self._resolve("low", estimate, f"MOS is back at {mos:.1f}")
        elif rule.enabled and estimate.loss is not None:
            under = mos < rule.mos
            if self._held("low", under, elapsed_s, rule.fire_after_s):
                cause = largest_loss(estimate.loss)
                why = evidence(cause, estimate, picture.facts())
                message = f"MOS is {mos:.1f}, under {rule.mos:.1f} for {rule.fire_after_s:g} s"
                self._fire("low", estimate, cause, f"{message}: {why}")

    def _check_progress(self, estimate: Estimate, picture: Picture, elapsed_s: float) -> None:
        needed_s = self._rules.silent.resolve_after_s
        if "silent" in self.firing and self._held("silent", True, elapsed_s, needed_s):
            self._resolve("silent", estimate, "The player is reporting again")
        rule, frozen_s = self._rules.stalled, estimate.frozen_s or 0.0
        if "stalled" in self.firing:
            if self._held("stalled", not frozen_s, elapsed_s, rule.resolve_after_s):
                self._resolve("stalled", estimate, "The picture is no longer frozen")
        elif rule.enabled and frozen_s and frozen_s >= rule.fire_after_s - _ROUNDING_S:
            slow_decoder = (estimate.decode_load or 0) > (estimate.download_load or 0)
            cause: Cause = "decoding" if slow_decoder else "stalling"
            why = "the player is waiting for data"
            if estimate.decode_load is not None:
                why = evidence(cause, estimate, picture.facts())
            self._fire("stalled", estimate, cause, f"Frozen for {frozen_s:.1f} s: {why}")

    def check_silence(self, last: Estimate, silent_s: float, usual_interval_s: float) -> None:
        rule = self._rules.silent
        if silent_s < max(rule.fire_after_s, 2 * usual_interval_s):
            return
        self._held_s.pop("silent", None)
        if rule.enabled and last.state in ("playing", "stalled") and "silent" not in self.firing:
            message = f"The player has sent nothing for {silent_s:.0f} s while {last.state}"
            self._fire("silent", replace(last, ts=last.ts + silent_s), None, message)

    def close(self, last: Estimate) -> None:
        for rule in list(self.firing):
            self._resolve(rule, last, "The session is over")

    def _held(self, rule: Rule, condition: bool, elapsed_s: float, needed_s: float) -> bool:
        held_s = self._held_s.pop(rule, 0.0) + elapsed_s
        if condition and held_s < needed_s - _ROUNDING_S:
            self._held_s[rule] = held_s
            return False
        return condition

    def _fire(self, rule: Rule, estimate: Estimate, cause: Cause | None, message: str) -> None:
        self.fired += 1
        names = estimate.host, estimate.player, estimate.session
        identity = repr((names, estimate.ts, rule, self.fired)).encode()
        key = hashlib.blake2s(identity, digest_size=8).hexdigest()
        alert = Alert(
            VERSION, key, *names, estimate.ts, rule, "firing", cause, estimate.mos, message
        )
        alert.content = estimate.content
        self.firing[rule] = alert
        self._emit(alert)

    def _resolve(self, rule: Rule, estimate: Estimate, message: str) -> None:
        fired = self.firing.pop(rule)
        ts = max(estimate.ts, fired.ts)
        self._emit(replace(fired, status="resolved", ts=ts, mos=estimate.mos, message=message))
