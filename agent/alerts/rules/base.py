"""What every alert rule provides. CONTRIBUTING.md has a worked example."""

from typing import TYPE_CHECKING, ClassVar, Generic, Literal, NamedTuple, TypeAlias, TypeVar

from ...estimate import Cause, Estimate
from ..advice import ADVICE_BY_CAUSE, AdviceBySituation, choose_advice
from ..evidence import EvidenceList

if TYPE_CHECKING:
    from ...scoring.scored_sample import ScoredSample
    from ..cause_analyzer import CauseAnalyzer

SettingsT = TypeVar("SettingsT")
CloseReason: TypeAlias = Literal[
    "recovered", "paused", "ended", "settled", "superseded", "dismissed", "expired"
]


class FaultFinding(NamedTuple):
    """A fault's cause, and its evidence: first what is wrong, and then why."""

    cause: Cause | None
    evidence: EvidenceList


class FaultRecovery(NamedTuple):
    """The evidence that a fault is over. If it is partial, only the fault's cause has gone."""

    evidence: EvidenceList
    reason: CloseReason = "recovered"
    is_partial: bool = False


class AlertRule(Generic[SettingsT]):
    """One rule in one session. It says what holds now, and the state machine does the timing."""

    title: ClassVar[str]
    priority: ClassVar[int]  # of a player's alerts, the lowest explains the others and is shown
    advice: ClassVar[AdviceBySituation] = {}  # if it is empty, the cause chooses the advice
    fault: ClassVar[str] = "playback"  # a player's alerts of one kind are one incident
    is_outage: ClassVar[bool] = False  # the player cannot be reached
    ends_on_pause: ClassVar[bool] = True
    measures_own_duration: ClassVar[bool] = False  # `is_violated` applies `fire_after_s` itself
    needs_mos: ClassVar[bool] = False  # its alert stays as it is over a sample with no score
    merges_repeats: ClassVar[bool] = False  # a fault that comes and goes is held as one alert

    def __init__(self, settings: SettingsT, analyzer: "CauseAnalyzer") -> None:
        self.settings, self.analyzer = settings, analyzer

    @classmethod
    def advice_for(cls, cause: Cause | None, estimate: Estimate, evidence: EvidenceList) -> str:
        return choose_advice(cls.advice or ADVICE_BY_CAUSE[cause or "stalling"], estimate, evidence)

    def is_violated(self, scored: "ScoredSample") -> bool | None:
        """Called once for each sample. Returns None if the sample says nothing either way."""
        return None

    def should_fire(self) -> bool:
        """Called once the rule has been violated for long enough. Returns whether to fire."""
        return True

    def describe_violation(self, scored: "ScoredSample") -> FaultFinding:
        """Describe the fault in this sample's figures."""
        raise NotImplementedError

    def check_recovery(self, scored: "ScoredSample") -> FaultRecovery | None:
        """Called while the alert fires. Returns None while the fault goes on."""
        raise NotImplementedError

    def check_silence(self, last: Estimate, silent_s: float) -> FaultFinding | None:
        """Called while the player's next sample is overdue. A finding fires at once."""
        return None

    def check_lost_player(self, last: Estimate, silent_s: float) -> FaultFinding | None:
        """Called when the session ends because its player vanished. A finding fires at once."""
        return None
