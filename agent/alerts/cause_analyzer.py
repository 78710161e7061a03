"""What is wrong at this moment. The MOS remembers, so it cannot say that by itself."""

import math
from typing import TYPE_CHECKING, NamedTuple

from vrqoe.models.equations.pointcloud import is_slower_than_real_time

from ..config.alert_settings import AlertSettings
from ..estimate import Cause, Estimate
from .baseline import MosBaseline
from .evidence import (
    Evidence,
    EvidenceList,
    game_frame_rate_evidence,
    hitch_evidence,
    picture_evidence,
    slow_stage_evidence,
)

if TYPE_CHECKING:
    from ..scoring.scored_sample import ScoredSample

FREEZE_CAUSES = ("stalling", "decoding")

_NOTICEABLE_FREEZE_S = 0.1  # in the last few seconds
_FREEZE_FADE_S = 2.0
_MARKED_FALL = 0.5  # points
_NEGLIGIBLE_LOSS = 0.1  # points: a cause that costs less than this above its usual is over


class BlamedCause(NamedTuple):
    """The cause that an alert names."""

    cause: Cause
    usual_loss: float = 0.0  # points that it cost while all was well

    @property
    def is_freeze(self) -> bool:
        return self.cause in FREEZE_CAUSES


class CauseAnalyzer:
    """Compares a session's latest sample with its baseline. Ask only while `mos` is not 0."""

    def __init__(self, settings: AlertSettings) -> None:
        self.baseline = MosBaseline(settings)
        self.scored: ScoredSample
        self.mos = 0.0  # 0 until a picture has played
        self.is_watched = False  # a picture with a score is playing or frozen
        self.froze_s = 0.0  # in this sample, if a viewer would notice
        self.stalled_s, self.new_stalls = 0.0, 0  # in this sample, however slight
        self._stall_s, self._stall_count, self._recent_freeze_s = 0.0, 0, 0.0

    def update(self, scored: "ScoredSample") -> None:
        self.scored, estimate = scored, scored.estimate
        if estimate.stall_s != self._stall_s or self.stalled_s or self._recent_freeze_s:
            self.stalled_s = estimate.stall_s - self._stall_s
            self.new_stalls = estimate.stall_count - self._stall_count
            self._stall_s, self._stall_count = estimate.stall_s, estimate.stall_count
            fade = math.exp(-scored.sample.duration_s / _FREEZE_FADE_S)
            recent_s = self._recent_freeze_s * fade + self.stalled_s
            self.froze_s = self.stalled_s if recent_s >= _NOTICEABLE_FREEZE_S else 0.0
            self._recent_freeze_s = recent_s if recent_s >= _NOTICEABLE_FREEZE_S / 100 else 0.0
        if estimate.mos is None or not estimate.played_s:
            self.mos, self.is_watched = 0.0, False
        else:
            self.mos, self.is_watched = estimate.mos, estimate.state in ("playing", "stalled")
            self.baseline.update(scored, estimate.mos, self.is_watched)

    def instant_mos(self) -> float:
        """Return the picture's score, less what freezes cost if there is one now."""
        return self.scored.instant.quality - self._freeze_loss()

    def _freeze_loss(self) -> float:
        """Return what freezes cost now, less the unevenness that the picture's score has."""
        loss, instant = self.scored.estimate.loss, self.scored.instant
        if not (loss and self.froze_s):
            return 0.0
        return max(loss.stalling + loss.decoding - instant.stalling - instant.decoding, 0.0)

    def _instant_losses(self) -> dict[Cause, float]:
        losses = self.scored.instant_losses()
        losses[self.scored.freeze_cause] += self._freeze_loss()
        return losses

    def most_grown_cause(self) -> BlamedCause:
        """Return the cause whose loss has grown most since the baseline."""
        losses, best = self._instant_losses(), self.baseline.sample
        before = best.instant_losses() if best else dict.fromkeys(losses, 0.0)
        if self.baseline.latency_loss:
            before["latency"] = 0.0
        cause = max(losses, key=lambda cause: losses[cause] - before[cause])
        return BlamedCause(cause, 0.0 if cause in FREEZE_CAUSES else before[cause])

    def cause_of_score_under(self, threshold: float) -> BlamedCause:
        """Return what took the score under `threshold`, or else what costs most."""
        if self.froze_s and self.scored.instant.quality >= threshold:
            return BlamedCause(self.scored.freeze_cause)
        if self.baseline.mos >= threshold or self.baseline.mos - self.instant_mos() >= _MARKED_FALL:
            grown = self.most_grown_cause()
            if not self.is_cause_over(grown):
                return grown
        losses = self._instant_losses()
        return BlamedCause(max(losses, key=losses.__getitem__))

    def is_cause_over(self, blamed: BlamedCause) -> bool:
        """Return whether the cause costs no more than it did while all was well."""
        return self._instant_losses().get(blamed.cause, 0.0) < blamed.usual_loss + _NEGLIGIBLE_LOSS

    def evidence_for(self, cause: Cause, scored: "ScoredSample") -> EvidenceList:
        """Return the figures that show `cause` at work in a sample, against the baseline's."""
        estimate, now = scored.estimate, scored.stream_stats()
        before = (self.baseline.sample or scored).stream_stats()
        if cause not in FREEZE_CAUSES:
            facts = picture_evidence(cause, before, now)
        elif not (facts := _overload_evidence(estimate)):
            facts = self._freeze_evidence(scored)
        if cause == "frame_rate":
            facts = hitch_evidence(scored) + facts
        if cause in ("frame_rate", *FREEZE_CAUSES):
            facts += game_frame_rate_evidence(scored)
        return facts + slow_stage_evidence(before, now, or_longest=cause == "latency")

    def _freeze_evidence(self, scored: "ScoredSample") -> EvidenceList:
        estimate = scored.estimate
        reason = (self.freeze_reason_evidence(scored),) if scored.freeze_cause == "decoding" else ()
        if scored is not self.scored or not (estimate.frozen_s or self.stalled_s):
            return (Evidence("stalls", estimate.stall_count), *reason)
        if estimate.frozen_s:
            return (Evidence("open_freeze", estimate.frozen_s, unit="s"), *reason)
        again = (Evidence("stall_count", estimate.stall_count),) * (estimate.stall_count > 1)
        return (Evidence("last_freeze", self.stalled_s, unit="s"), *again, *reason)

    def freeze_reason_evidence(self, scored: "ScoredSample") -> Evidence:
        """Return why the picture is frozen in a sample."""
        estimate, buffer_s = scored.estimate, scored.sample.buffer_s
        if overload := _overload_evidence(estimate):
            return overload[0]
        if estimate.format == "remote":
            return Evidence("no_app_frames" if estimate.native else "no_frames")
        if scored.freeze_cause == "decoding":
            return Evidence("full_buffer", buffer_s, unit="s")
        return Evidence("no_data")


def _overload_evidence(estimate: Estimate) -> EvidenceList:
    """Return the work on GoFs that takes longer than they play for, if any does."""
    download, decode = estimate.download_load or 0, estimate.decode_load or 0
    if not is_slower_than_real_time(download, decode):
        return ()
    if max(download, decode) <= 1:
        return (Evidence("combined_load", download + decode),)
    return (
        Evidence("decode_load" if decode > download else "download_load", max(download, decode)),
    )
