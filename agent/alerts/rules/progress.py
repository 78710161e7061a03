"""The rules for a lack of progress: `disconnected`, `silent`, `stuck` and `stalled`."""

from typing import TYPE_CHECKING, ClassVar

from ...config.alert_settings import (
    DisconnectedSettings,
    SilentSettings,
    StalledSettings,
    StuckSettings,
)
from ...estimate import Estimate
from ..advice import AdviceBySituation
from ..baseline import ROUNDING_S
from ..evidence import Evidence, freeze_end_evidence
from .base import AlertRule, Finding, Recovery

if TYPE_CHECKING:
    from ...scoring.scored_sample import ScoredSample


class DisconnectedRule(AlertRule[DisconnectedSettings]):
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

    def finding(self, scored: "ScoredSample") -> Finding:
        return Finding(None, (Evidence("link_lost"),))

    def recovery(self, scored: "ScoredSample") -> Recovery | None:
        return None if self.is_violated(scored) else Recovery((Evidence("reconnected"),))

    def check_loss(self, last: Estimate, silent_s: float) -> Finding | None:
        return Finding(None, (Evidence("vanished"),)) if last.state == "ended" else None


class SilentRule(AlertRule[SilentSettings]):
    """A playing player has stopped sending samples."""

    title, priority = "Not reporting", 10
    is_outage, ends_on_pause = True, False
    advice = DisconnectedRule.advice

    def check_silence(self, last: Estimate, silent_s: float) -> Finding | None:
        return self.check_loss(last, silent_s) if silent_s >= self.settings.fire_after_s else None

    def check_loss(self, last: Estimate, silent_s: float) -> Finding | None:
        if last.state not in ("playing", "stalled"):
            return None
        return Finding(None, (Evidence("silence", silent_s, last.state, "s"),))

    def recovery(self, scored: "ScoredSample") -> Recovery | None:
        return Recovery((Evidence("reporting"),))


class StuckRule(AlertRule[StuckSettings]):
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

    def finding(self, scored: "ScoredSample") -> Finding:
        return self._wait(scored.estimate, scored.estimate.waiting_s or 0.0)

    def recovery(self, scored: "ScoredSample") -> Recovery | None:
        return None if scored.estimate.waiting_s else Recovery((Evidence("wait_over"),))

    def check_silence(self, last: Estimate, silent_s: float) -> Finding | None:
        """Many players say once that they are starting, and then wait."""
        waiting_s = (last.waiting_s or 0.0) + silent_s
        is_long = waiting_s >= self.settings.fire_after_s - ROUNDING_S
        return (
            self._wait(last, waiting_s)
            if is_long and last.state in ("starting", "seeking")
            else None
        )

    def _wait(self, estimate: Estimate, waiting_s: float) -> Finding:
        cause, doing = ("stalling", "seeking") if estimate.played_s else ("startup", "starting")
        return Finding(cause, (Evidence(doing, waiting_s, unit="s"),))


class StalledRule(AlertRule[StalledSettings]):
    """The picture is frozen now."""

    title, priority = "Stalled", 30
    measures_own_duration = merges_repeats = True

    def is_violated(self, scored: "ScoredSample") -> bool | None:
        frozen_s = scored.estimate.frozen_s
        return frozen_s is not None and frozen_s >= self.settings.fire_after_s - ROUNDING_S

    def finding(self, scored: "ScoredSample") -> Finding:
        frozen = Evidence("frozen", scored.estimate.frozen_s, unit="s")
        return Finding(scored.freeze_cause, (frozen, self.analyzer.freeze_reason(scored)))

    def recovery(self, scored: "ScoredSample") -> Recovery | None:
        estimate = scored.estimate
        return None if estimate.frozen_s else Recovery((freeze_end_evidence(estimate),))
