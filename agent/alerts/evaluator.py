"""The alerts of one session. Their time is the samples', except while the player is silent."""

import hashlib
from collections.abc import Callable
from typing import Any, NamedTuple

from msgspec.structs import replace

from ..config.alert_settings import AlertSettings
from ..estimate import VERSION, Cause, Estimate
from ..scoring.scored_sample import ScoredSample
from .alert import Alert, Rule
from .cause_analyzer import CauseAnalyzer
from .evidence import Evidence
from .rules import RULES
from .rules import RULES_BY_PRIORITY as RULES_BY_PRIORITY
from .rules.base import AlertRule, Finding, Recovery
from .state_machine import AlertStateMachine
from .wording import describe_facts, describe_fault


class ActiveAlert(NamedTuple):
    """What a firing rule has to say, in present figures."""

    rule: Rule
    cause: Cause | None
    message: str
    session: str
    recovering: bool  # its cause has ended, and it is about to resolve

    def rank(self) -> tuple[bool, int]:
        return self.recovering, RULES[self.rule].priority


class AlertEvaluator:
    """Puts each sample to every enabled rule, and fires and resolves alerts through `emit`."""

    def __init__(self, settings: AlertSettings, emit: Callable[[Alert], None]) -> None:
        self.firing: dict[Rule, Alert] = {}
        self.fired_count = 0
        self._emit, self._analyzer = emit, CauseAnalyzer(settings)
        self._rules: dict[Rule, AlertRule[Any]] = {
            name: rule(rule_settings, self._analyzer)
            for name, rule in RULES.items()
            if (rule_settings := getattr(settings, name)).enabled
        }
        self._machines: dict[Rule, AlertStateMachine] = {}  # of the rules that were ever violated
        self._latest: dict[Rule, Finding | Recovery] = {}  # of each rule that is firing

    def update(self, scored: ScoredSample) -> None:
        self._analyzer.update(scored)
        for name, rule in self._rules.items():
            is_violated = rule.is_violated(scored)
            if is_violated or name in self._machines:
                self._advance(name, scored, is_violated)

    def _advance(self, name: Rule, scored: ScoredSample, is_violated: bool | None) -> None:
        rule, machine, elapsed_s = self._rules[name], self._machine(name), scored.sample.duration_s
        if name not in self.firing:
            is_due = is_violated is not None and machine.is_due_to_fire(is_violated, elapsed_s)
            if is_due and rule.confirm():
                self._fire(name, scored.estimate, rule.finding(scored))
        elif self._analyzer.mos or not rule.needs_mos:
            recovery = rule.recovery(scored)
            self._latest[name] = recovery or rule.finding(scored)
            if machine.is_due_to_resolve(recovery is not None, elapsed_s) and recovery:
                self._resolve(name, scored.estimate, recovery)

    def check_silence(self, last: Estimate, silent_s: float) -> None:
        """Call this while the player would have reported by now, at its usual pace."""
        for name, rule in self._rules.items():
            if finding := rule.check_silence(last, silent_s):
                if name not in self.firing:
                    self._fire(name, replace(last, ts=last.ts + silent_s), finding)
                self._latest[name] = finding
                self._machines[name].is_due_to_resolve(is_over=False, elapsed_s=0.0)

    def close(self, last: Estimate) -> None:
        for name in list(self.firing):
            self._resolve(name, last, Recovery((Evidence("session_over"),)))

    def leading_alert(self) -> ActiveAlert | None:
        """Return the first rule that still holds, or else the first that is about to resolve."""
        return min(
            map(self._active_alert, self.firing.values()), key=ActiveAlert.rank, default=None
        )

    banner = leading_alert

    def _active_alert(self, alert: Alert) -> ActiveAlert:
        latest = self._latest[alert.rule]
        if isinstance(latest, Recovery):
            return ActiveAlert(
                alert.rule, alert.cause, describe_facts(latest.evidence), alert.session, True
            )
        return ActiveAlert(
            alert.rule, latest.cause, describe_fault(latest.evidence), alert.session, False
        )

    def _machine(self, name: Rule) -> AlertStateMachine:
        if name not in self._machines:
            self._machines[name] = AlertStateMachine(self._rules[name])
        return self._machines[name]

    def _fire(self, name: Rule, estimate: Estimate, finding: Finding) -> None:
        self.fired_count += 1
        self._machine(name).fire(finding.cause, estimate.ts)
        names = estimate.host, estimate.player, estimate.session
        identity = repr((names, estimate.ts, name, self.fired_count)).encode()
        key = hashlib.blake2s(identity, digest_size=8).hexdigest()
        found = finding.cause, estimate.mos, describe_fault(finding.evidence)
        alert = Alert(VERSION, key, *names, estimate.ts, name, "firing", *found, estimate.content)
        self.firing[name], self._latest[name] = alert, finding
        self._emit(alert)

    def _resolve(self, name: Rule, estimate: Estimate, recovery: Recovery) -> None:
        fired = self.firing.pop(name)
        ts, message = max(estimate.ts, fired.ts), describe_facts(recovery.evidence)
        self._machines[name].resolve(ts, stays_pending=recovery.is_partial)
        self._emit(replace(fired, status="resolved", ts=ts, mos=estimate.mos, message=message))
