"""The alerts of one session. Their time is the samples', except while the player is silent."""

import hashlib
from collections.abc import Callable
from typing import Any

from msgspec.structs import replace

from ..config.alert_settings import AlertSettings
from ..estimate import VERSION, Estimate
from ..scoring.scored_sample import ScoredSample
from .active_alert import ActiveAlert
from .alert import Alert, Rule
from .cause_analyzer import FREEZE_CAUSES, CauseAnalyzer
from .evidence import Evidence
from .rules import RULES
from .rules.base import AlertRule, CloseReason, FaultFinding, FaultRecovery
from .state_machine import AlertStateMachine
from .wording import describe_evidence, describe_fault

_PAUSED = FaultRecovery((Evidence("state", "paused"),), "paused")
_SUBJECT_BY_CLOSE_REASON = {
    "recovered": "reporting",
    "ended": "session_over",
    "dismissed": "dismissed",
    "expired": "not_returned",
}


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
        self._findings: dict[Rule, FaultFinding] = {}  # this and the next are each rule's latest
        self._recoveries: dict[Rule, FaultRecovery] = {}
        self._estimate: Estimate  # the latest

    def update(self, scored: ScoredSample) -> None:
        self._estimate = scored.estimate
        if scored.estimate.state == "ended":
            return
        self._analyzer.update(scored)
        for name, rule in self._rules.items():
            is_violated = rule.is_violated(scored)
            if is_violated or name in self._machines:
                self._advance_state_machine(name, scored, is_violated)

    def _advance_state_machine(
        self, name: Rule, scored: ScoredSample, is_violated: bool | None
    ) -> None:
        """Move one rule's state machine on by a sample."""
        rule, machine, estimate = self._rules[name], self._state_machine_for(name), scored.estimate
        elapsed_s = scored.sample.duration_s
        if name not in self.firing:
            is_due = is_violated is not None and machine.is_due_to_fire(is_violated, elapsed_s)
            if is_due and rule.should_fire():
                self._fire_or_keep_firing(name, estimate, rule.describe_violation(scored))
            return
        if estimate.state == "paused" and rule.ends_on_pause:
            recovery: FaultRecovery | None = _PAUSED
        elif rule.needs_mos and not self._analyzer.mos:
            return
        else:
            recovery = rule.check_recovery(scored)
        if recovery is None:
            self._fire_or_keep_firing(name, estimate, rule.describe_violation(scored))
        elif not machine.is_due_to_resolve(recovery, elapsed_s):
            self._recoveries[name] = recovery
        elif recovery.is_partial and is_violated and rule.should_fire():
            self._resolve_alert(name, estimate, recovery._replace(reason="superseded"))
            self._fire_or_keep_firing(name, estimate, rule.describe_violation(scored))
        else:
            self._resolve_alert(name, estimate, recovery)

    def check_silence(self, last: Estimate, silent_s: float) -> None:
        """Call this while the player would have reported by now, at its usual pace."""
        now = replace(last, ts=last.ts + silent_s)
        for name, rule in self._rules.items():
            self._fire_or_keep_firing(name, now, rule.check_silence(last, silent_s))

    def alert_on_lost_player(self, last: Estimate, silent_s: float) -> None:
        """Call this when the session ends because its player has vanished."""
        now = replace(last, ts=last.ts + silent_s)
        for name, rule in self._rules.items():
            self._fire_or_keep_firing(name, now, rule.check_lost_player(last, silent_s))

    def resolve_if_long_paused(self, last: Estimate, silent_s: float) -> None:
        """Resolve the alerts of a player that said once that it is paused, and sent no more."""
        for name in list(self.firing):
            rule = self._rules[name]
            if rule.ends_on_pause and silent_s >= rule.settings.resolve_after_s:
                self._resolve_alert(name, replace(last, ts=last.ts + silent_s), _PAUSED)

    def update_silence_figures(self, silent_s: float) -> None:
        """Bring the figures of a lost player's alerts up to date."""
        for name in self.firing:
            if finding := self._rules[name].check_silence(self._estimate, silent_s):
                self._findings[name] = finding

    def close(self, last: Estimate, reason: CloseReason = "ended") -> None:
        """Resolve every alert. A lost player's return ends only its outage with `recovered`.

        An outage goes last, since the last reason is the one that a message gives for the fault.
        """
        for name in sorted(self.firing, key=lambda name: self._rules[name].is_outage):
            ends_on_pause, is_outage = self._rules[name].ends_on_pause, self._rules[name].is_outage
            own_reason = "ended" if reason == "recovered" and not is_outage else reason
            recovery = FaultRecovery((Evidence(_SUBJECT_BY_CLOSE_REASON[own_reason]),), own_reason)
            self._resolve_alert(
                name, last, _PAUSED if ends_on_pause and last.state == "paused" else recovery
            )

    def resolve_recovering_alerts(self, last: Estimate) -> None:
        """Resolve the alerts that were about to, since no more samples will come to do so."""
        for name in list(self.firing):
            if self._machines[name].state == "recovering" and not self._machines[name].repeats:
                self._resolve_alert(name, last, self._recoveries[name])

    def active_alerts(self) -> list[ActiveAlert]:
        return list(map(self._to_active_alert, self.firing.values()))

    def leading_alert(self) -> ActiveAlert | None:
        return min(self.active_alerts(), key=ActiveAlert.urgency_sort_key, default=None)

    def _to_active_alert(self, alert: Alert) -> ActiveAlert:
        name, machine = alert.rule, self._machines[alert.rule]
        (cause, evidence), is_recovering = self._findings[name], False
        if machine.state == "firing":
            message = describe_fault(evidence)
        elif machine.repeats and self._recoveries[name].reason != "paused":
            subject = "repeated_freeze" if cause in FREEZE_CAUSES else "repeated_fault"
            calm = Evidence("calm", machine.held_s, unit="s")
            message = describe_evidence((Evidence(subject), calm))
        else:
            message, is_recovering = describe_evidence(self._recoveries[name].evidence), True
        advice = self._rules[name].advice_for(cause, self._estimate, evidence)
        return ActiveAlert(name, cause, message, alert.session, is_recovering, advice)

    def _state_machine_for(self, name: Rule) -> AlertStateMachine:
        if name not in self._machines:
            self._machines[name] = AlertStateMachine(self._rules[name])
        return self._machines[name]

    def _fire_or_keep_firing(
        self, name: Rule, estimate: Estimate, finding: FaultFinding | None
    ) -> None:
        """Fire the rule for this finding, or keep it firing."""
        if finding is None:
            return
        self._findings[name] = cause, evidence = finding
        if name in self.firing:
            self._machines[name].keep_firing()
            return
        self.fired_count += 1
        self._state_machine_for(name).fire(cause, estimate.ts)
        names = estimate.host, estimate.player, estimate.session
        identity = repr((names, estimate.ts, name, self.fired_count)).encode()
        key = hashlib.blake2s(identity, digest_size=8).hexdigest()
        message = describe_fault(evidence)
        alert = Alert(
            VERSION, key, *names, estimate.ts, name, "firing", cause, estimate.mos, message
        )
        alert.content, alert.name, alert.evidence = estimate.content, estimate.name, evidence
        alert.advice = self._rules[name].advice_for(cause, estimate, evidence)
        self.firing[name] = alert
        self._emit(alert)

    def _resolve_alert(self, name: Rule, estimate: Estimate, recovery: FaultRecovery) -> None:
        alert = replace(self.firing.pop(name), status="resolved", mos=estimate.mos)
        alert.ts, alert.reason = max(estimate.ts, alert.ts), recovery.reason
        alert.message, alert.evidence = describe_evidence(recovery.evidence), recovery.evidence
        self._machines[name].resolve(recovery, alert.ts)
        self._emit(alert)
