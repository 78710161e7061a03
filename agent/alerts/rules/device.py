"""The rules for the headset itself: `battery` and `heat`.

A sample may leave the device's state out, so each rule remembers the last that it was told.
"""

from typing import TYPE_CHECKING, ClassVar

from ...config.alert_settings import LowBatteryAlertSettings, OverheatingAlertSettings
from ..advice import AdviceBySituation
from ..evidence import Evidence
from .base import AlertRule, FaultFinding, FaultRecovery

if TYPE_CHECKING:
    from ...scoring.scored_sample import ScoredSample


class LowBatteryRule(AlertRule[LowBatteryAlertSettings]):
    """The battery is low, and is not known to be charging."""

    title, priority, fault = "Low battery", 70, "battery"
    ends_on_pause = False
    advice: ClassVar[AdviceBySituation] = {
        "any": "Plug the headset in or swap it for a charged one, before it switches itself off."
    }
    _charge_ratio, _is_charging = 1.0, False

    def is_violated(self, scored: "ScoredSample") -> bool | None:
        if device := scored.sample.device:
            if device.battery_ratio is not None:
                self._charge_ratio = device.battery_ratio
            if device.charging is not None:
                self._is_charging = device.charging
        return self._charge_ratio < self.settings.ratio and not self._is_charging

    def describe_violation(self, scored: "ScoredSample") -> FaultFinding:
        return FaultFinding(
            None, (Evidence("battery", self._charge_ratio, limit=self.settings.ratio),)
        )

    def check_recovery(self, scored: "ScoredSample") -> FaultRecovery | None:
        charge = Evidence("battery", self._charge_ratio)
        if self._is_charging:
            return FaultRecovery((Evidence("charging"), charge))
        enough_ratio = round(self.settings.ratio + self.settings.margin, 6)
        return FaultRecovery((charge,)) if self._charge_ratio >= enough_ratio else None


class OverheatingRule(AlertRule[OverheatingAlertSettings]):
    """The device says that it has slowed down because it is hot."""

    title, priority, fault = "Overheating", 60, "heat"
    ends_on_pause, merges_repeats = False, True
    advice: ClassVar[AdviceBySituation] = {
        "any": "Swap the headset for a cool one, and let it rest unplugged and out of the sun."
    }
    _is_throttled = False

    def is_violated(self, scored: "ScoredSample") -> bool | None:
        if (device := scored.sample.device) and device.throttled is not None:
            self._is_throttled = device.throttled
        return self._is_throttled

    def describe_violation(self, scored: "ScoredSample") -> FaultFinding:
        device, evidence = scored.sample.device, [Evidence("throttled")]
        if device and device.temperature_c is not None:
            evidence.append(Evidence("temperature", device.temperature_c, unit="°C"))
        return FaultFinding(None, tuple(evidence))

    def check_recovery(self, scored: "ScoredSample") -> FaultRecovery | None:
        return None if self._is_throttled else FaultRecovery((Evidence("cooled"),))
