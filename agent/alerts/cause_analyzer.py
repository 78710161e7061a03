"""What is wrong at this moment. The MOS remembers, so it cannot say that by itself."""

import math
from typing import NamedTuple, TypeAlias

from vrqoe.models.live.state import InstantQuality

from ..estimate import Cause, Estimate
from ..scoring.pictures.picture import Picture, StreamStats

Baseline: TypeAlias = tuple[float, Estimate, Picture]  # a session at its recent best

FREEZES = ("stalling", "decoding")

_NOTICED_S = 0.1  # of freezes in the last few seconds
_FADES_S = 2.0
_FALLEN = 0.5  # points
_GONE = 0.1  # points: a cause that costs less than this above its usual is over


class BlamedCause(NamedTuple):
    cause: Cause
    usual: float = 0.0  # points that it cost while all was well


class CauseAnalyzer:
    """Call `note_freezes` for each sample that may have one, and `look` before asking anything."""

    estimate: Estimate
    picture: Picture
    mos: float
    picture_mos: float
    score: float  # the picture's, less what freezes cost if there is one now
    best_mos: float
    losses: dict[Cause, float]

    def __init__(self) -> None:
        self.stall_s = self.recent_s = 0.0
        self.froze_s = 0.0  # in this sample, if a viewer would notice
        self._level: Baseline | None = None

    def note_freezes(self, estimate: Estimate, elapsed_s: float) -> None:
        froze_s, self.stall_s = estimate.stall_s - self.stall_s, estimate.stall_s
        self.recent_s = self.recent_s * math.exp(-elapsed_s / _FADES_S) + froze_s
        self.froze_s = froze_s if self.recent_s >= _NOTICED_S else 0.0
        if self.recent_s < _NOTICED_S / 100:
            self.recent_s = 0.0

    def look(
        self, estimate: Estimate, picture: Picture, shown: InstantQuality, level: Baseline | None
    ) -> None:
        assert estimate.mos is not None
        assert estimate.loss is not None
        self.estimate, self.picture, self.mos, self._level = estimate, picture, estimate.mos, level
        self.picture_mos, self.best_mos = shown.quality, level[0] if level else 0.0
        self.losses = losses = {
            "resolution": shown.resolution,
            "frame_rate": shown.frame_rate,
            "viewport": shown.viewport,
            "latency": shown.latency,
        }
        losses["coding"] = 5 - shown.quality - sum(losses.values())
        frozen = estimate.loss.stalling + estimate.loss.decoding if self.froze_s else 0.0
        losses[self.freeze_cause(estimate)] = frozen
        self.score = shown.quality - frozen

    @staticmethod
    def freeze_cause(estimate: Estimate) -> Cause:
        decoding, downloading = estimate.decode_load or 0, estimate.download_load or 0
        return "decoding" if decoding > downloading and decoding + downloading > 1 else "stalling"

    def grown_most(self) -> BlamedCause:
        """Since the recent level."""
        before = self._level[1].loss if self._level else None
        cause = max(self.losses, key=lambda cause: self.losses[cause] - getattr(before, cause, 0.0))
        return BlamedCause(cause, 0.0 if cause in FREEZES else getattr(before, cause, 0.0))

    def to_blame(self, threshold: float) -> BlamedCause:
        """For a score under `threshold`: what took it there, or else what costs most."""
        if self.froze_s and self.picture_mos >= threshold:
            return BlamedCause(self.freeze_cause(self.estimate))
        if self.best_mos >= threshold or self.best_mos - self.score >= _FALLEN:
            grown = self.grown_most()
            if not self.is_over(grown):
                return grown
        return BlamedCause(max(self.losses, key=self.losses.__getitem__))

    def is_over(self, blame: BlamedCause) -> bool:
        return self.losses.get(blame.cause, 0.0) < blame.usual + _GONE

    def before(self) -> StreamStats:
        """The picture at the recent level."""
        return (self._level[2] if self._level else self.picture).stream_stats()
