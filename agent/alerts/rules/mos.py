"""The rules that watch the MOS: `drop` and `low`."""

import math
from typing import TYPE_CHECKING

from ...config.alert_settings import LowMosAlertSettings, MosDropAlertSettings
from ..evidence import Evidence, freeze_end_evidence
from .base import AlertRule, FaultFinding, FaultRecovery, SettingsT

if TYPE_CHECKING:
    from ...scoring.scored_sample import ScoredSample
    from ..cause_analyzer import BlamedCause


class _MosRule(AlertRule[SettingsT]):
    """The MOS remembers, so these fire only while the present picture or a freeze bears it out."""

    needs_mos = merges_repeats = True
    _blamed: "BlamedCause"  # as the alert fired

    def _instant_mos_unless_ramping_up(self) -> float:
        """Return the instant MOS. A ramp-up accounts for a poor picture, but not for a freeze."""
        now = self.analyzer
        return now.instant_mos() if now.baseline.ramp_up is None or now.froze_s else math.inf

    def _check_recovery_to_mos(
        self, enough_mos: float, scored: "ScoredSample"
    ) -> FaultRecovery | None:
        """Return a recovery if the score has reached `enough_mos`, or the cause has gone."""
        now, cause, picture_mos = self.analyzer, self._blamed.cause, scored.instant.quality
        is_partial = max(now.instant_mos(), now.mos) < enough_mos
        if is_partial and not now.is_cause_over(self._blamed):
            return None
        mos = Evidence("mos", now.mos)
        if self._blamed.is_freeze and not now.froze_s:
            return FaultRecovery((freeze_end_evidence(scored.estimate), mos), is_partial=is_partial)
        if picture_mos >= now.mos + 0.1 and now.instant_mos() > now.mos:
            if scored.estimate.state == "playing" and not now.froze_s:
                mos = Evidence("rising_mos", now.mos)
            return FaultRecovery((Evidence("picture_mos", picture_mos), mos), is_partial=is_partial)
        if now.is_cause_over(self._blamed):
            return FaultRecovery((Evidence("former_cause", cause), mos), is_partial=is_partial)
        return FaultRecovery((Evidence("steady_mos", now.mos),))


class MosDropRule(_MosRule[MosDropAlertSettings]):
    """The MOS has fallen below the session's baseline."""

    title, priority = "Quality fell", 50
    _fell_from_mos = 0.0

    def is_violated(self, scored: "ScoredSample") -> bool | None:
        now = self.analyzer
        fall = now.baseline.target_mos - now.mos
        return fall >= self.settings.points if now.is_watched else None

    def should_fire(self) -> bool:
        self._blamed = self.analyzer.most_grown_cause()
        self._fell_from_mos = self.analyzer.baseline.target_mos
        return (
            self.analyzer.baseline.target_mos - self._instant_mos_unless_ramping_up()
            >= self.settings.points
        )

    def describe_violation(self, scored: "ScoredSample") -> FaultFinding:
        now, cause = self.analyzer, self.analyzer.most_grown_cause().cause
        subject = "held_down_mos" if now.baseline.latency_loss else "mos"
        mos = Evidence(subject, now.mos, now.baseline.target_mos)
        return FaultFinding(cause, (mos, *now.evidence_for(cause, scored)))

    def check_recovery(self, scored: "ScoredSample") -> FaultRecovery | None:
        now, points = self.analyzer, self.settings.points
        tolerated = max(points - self.settings.margin, points / 2)
        recovery = self._check_recovery_to_mos(now.baseline.target_mos - tolerated, scored)
        is_still_down = max(now.instant_mos(), now.mos) < self._fell_from_mos - tolerated
        if recovery and is_still_down and not now.is_cause_over(self._blamed):
            return FaultRecovery((Evidence("steady_mos", now.mos),), "settled")
        return recovery


class LowMosRule(_MosRule[LowMosAlertSettings]):
    """The MOS is under a fixed limit."""

    title, priority = "Poor quality", 40

    def is_violated(self, scored: "ScoredSample") -> bool | None:
        return self.analyzer.mos < self.settings.mos if self.analyzer.is_watched else None

    def should_fire(self) -> bool:
        self._blamed = self.analyzer.cause_of_score_under(self.settings.mos)
        return self._instant_mos_unless_ramping_up() < self.settings.mos

    def describe_violation(self, scored: "ScoredSample") -> FaultFinding:
        now, limit = self.analyzer, self.settings.mos
        cause, subject = now.cause_of_score_under(limit).cause, "mos"
        if now.mos >= limit:
            subject, limit = "recovering_mos", limit + self.settings.margin
        mos = Evidence(subject, now.mos, limit=round(limit, 6))
        return FaultFinding(cause, (mos, *now.evidence_for(cause, scored)))

    def check_recovery(self, scored: "ScoredSample") -> FaultRecovery | None:
        return self._check_recovery_to_mos(self.settings.mos + self.settings.margin, scored)
