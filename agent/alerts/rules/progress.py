"""The rules for a lack of progress: `disconnected`, `silent`, `stuck` and `stalled`."""

from typing import TYPE_CHECKING, ClassVar

from ...config.alert_settings import (
    DisconnectAlertSettings,
    SilentPlayerAlertSettings,
    StallAlertSettings,
    StuckLoadingAlertSettings,
)
from ...estimate import Estimate
from ..advice import AdviceBySituation
from ..baseline import ROUNDING_S
from ..evidence import Evidence, freeze_end_evidence
from .base import AlertRule, FaultFinding, FaultRecovery

if TYPE_CHECKING:
    from ...scoring.scored_sample import ScoredSample


class DisconnectedRule(AlertRule[DisconnectAlertSettings]):
    """The source says that it has lost the player in mid-play."""

    title, priority = "Disconnected", 5
    is_outage, ends_on_pause = True, False
    advice: ClassVar[AdviceBySituation] = {
        "native": "Go to the headset, and check that it is on, charged and still connected.",
        "streamed": "Check that the headset is on and has Wi-Fi, and that the PC still streams.",
        "pc": "Check that SteamVR is still running on the PC, and that the headset is connected.",
        "any": "Go to the player, and check that it is still running and on the network.",
    }

    def is_violated(self, scored: "ScoredSample") -> bool | None:
        return "disconnected" in scored.sample.flags

    def describe_violation(self, scored: "ScoredSample") -> FaultFinding:
        return FaultFinding(None, (Evidence("link_lost"),))

    def check_recovery(self, scored: "ScoredSample") -> FaultRecovery | None:
        return None if self.is_violated(scored) else FaultRecovery((Evidence("reconnected"),))

    def check_lost_player(self, last: Estimate, silent_s: float) -> FaultFinding | None:
        return FaultFinding(None, (Evidence("vanished"),)) if last.state == "ended" else None


class SilentPlayerRule(AlertRule[SilentPlayerAlertSettings]):
    """A playing player has stopped sending samples."""

    title, priority = "Not reporting", 10
    is_outage, ends_on_pause = True, False
    advice = DisconnectedRule.advice

    def check_silence(self, last: Estimate, silent_s: float) -> FaultFinding | None:
        return (
            self.check_lost_player(last, silent_s)
            if silent_s >= self.settings.fire_after_s
            else None
        )

    def check_lost_player(self, last: Estimate, silent_s: float) -> FaultFinding | None:
        if last.state not in ("playing", "stalled"):
            return None
        return FaultFinding(None, (Evidence("silence", silent_s, last.state, "s"),))

    def check_recovery(self, scored: "ScoredSample") -> FaultRecovery | None:
        return FaultRecovery((Evidence("reporting"),))


class StuckLoadingRule(AlertRule[StuckLoadingAlertSettings]):
    """A player has been starting or seeking for too long."""

    title, priority = "Stuck loading", 20
    advice: ClassVar[AdviceBySituation] = {
        "native": "Restart the app on the headset if its loading screen does not end.",
        "pc": "Check the game on the PC, and restart it if its loading screen does not end.",
        "any": "Check the player's network, and then start the title again.",
    }
    measures_own_duration = True

    def is_violated(self, scored: "ScoredSample") -> bool | None:
        waiting_s = scored.estimate.waiting_s
        return waiting_s is not None and waiting_s >= self.settings.fire_after_s - ROUNDING_S

    def describe_violation(self, scored: "ScoredSample") -> FaultFinding:
        return self._long_wait_finding(scored.estimate, scored.estimate.waiting_s or 0.0)

    def check_recovery(self, scored: "ScoredSample") -> FaultRecovery | None:
        return None if scored.estimate.waiting_s else FaultRecovery((Evidence("wait_over"),))

    def check_silence(self, last: Estimate, silent_s: float) -> FaultFinding | None:
        """Many players say once that they are starting, and then wait."""
        waiting_s = (last.waiting_s or 0.0) + silent_s
        is_long = waiting_s >= self.settings.fire_after_s - ROUNDING_S
        return (
            self._long_wait_finding(last, waiting_s)
            if is_long and last.state in ("starting", "seeking")
            else None
        )

    def _long_wait_finding(self, estimate: Estimate, waiting_s: float) -> FaultFinding:
        cause, doing = ("stalling", "seeking") if estimate.played_s else ("startup", "starting")
        return FaultFinding(cause, (Evidence(doing, waiting_s, unit="s"),))


class StalledRule(AlertRule[StallAlertSettings]):
    """The picture is frozen now."""

    title, priority = "Stalled", 30
    measures_own_duration = merges_repeats = True

    def is_violated(self, scored: "ScoredSample") -> bool | None:
        frozen_s = scored.estimate.frozen_s
        return frozen_s is not None and frozen_s >= self.settings.fire_after_s - ROUNDING_S

    def describe_violation(self, scored: "ScoredSample") -> FaultFinding:
        frozen = Evidence("frozen", scored.estimate.frozen_s, unit="s")
        return FaultFinding(
            scored.freeze_cause, (frozen, self.analyzer.freeze_reason_evidence(scored))
        )

    def check_recovery(self, scored: "ScoredSample") -> FaultRecovery | None:
        estimate = scored.estimate
        return None if estimate.frozen_s else FaultRecovery((freeze_end_evidence(estimate),))
