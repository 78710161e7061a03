"""What a session's score is compared with: its recent best, and its climb after a start."""

from typing import TYPE_CHECKING

from ..config.alert_settings import AlertSettings
from ..estimate import largest_loss

if TYPE_CHECKING:
    from ..scoring.scored_sample import ScoredSample

ROUNDING_S = 1e-6
_WARM_UP_S = 5.0  # of media; a mean over less is too unsteady to fall from
_RUNG_GAIN, _RUNG_FALL = 0.2, 0.5  # points
_FEW_MISSED_RATIO = 0.02
_LATENCY_GROWTH = 0.2  # points
_LAG_POINTS = 0.25  # a MOS this far above the present picture still reflects an earlier one


class QualityRampUp:
    """A player's climb up its bitrate ladder after a start or a seek, which is no fault."""

    def __init__(self, patience_s: float) -> None:
        self._left_s = self._patience_s = patience_s
        self._rung_mos = 0.0
        self.has_sought = False  # since the last picture

    def is_still_climbing(self, video_mos: float, elapsed_s: float) -> bool:
        """Return False once the picture falls, or has not gained for `patience_s`."""
        fallen = video_mos < self._rung_mos - _RUNG_FALL
        if video_mos > self._rung_mos + _RUNG_GAIN or (fallen and self.has_sought):
            self._rung_mos, self._left_s, fallen = video_mos, self._patience_s, False
        self._left_s -= elapsed_s
        self.has_sought = False
        return self._left_s > 0 and not fallen


class MosBaseline:
    """The sample with the best MOS of this period of `drop.memory_s` and the one before.

    An older one is kept for as long as a fault, and not a fair change, holds the MOS under it.
    A session may never have been well. If latency alone costs its best sample as much as a drop,
    that loss is `latency_loss`, and `target_mos` is what the sample would score without it.
    """

    def __init__(self, settings: AlertSettings) -> None:
        self.sample: ScoredSample | None = None
        self.mos = self.latency_loss = self.target_mos = 0.0
        self._period_sample: ScoredSample | None = None
        self._period_mos = self._period_age_s = 0.0
        self._steady_sample: ScoredSample | None = None  # the last whose picture matched its MOS
        self._drop_points = settings.drop.points
        self._scale = ""
        self._period_s, self._good_mos = settings.drop.memory_s, settings.drop.good_mos
        self._patience_s = settings.low.fire_after_s - ROUNDING_S
        self.ramp_up: QualityRampUp | None = QualityRampUp(self._patience_s)

    def update(self, scored: "ScoredSample", mos: float, is_watched: bool) -> None:
        estimate, elapsed_s = scored.estimate, scored.sample.duration_s
        if scored.scale != self._scale:
            self._scale, self._steady_sample = scored.scale, None
            self._period_sample, self._period_mos = None, 0.0
            self._adopt_period_best()
        if estimate.waiting_s or estimate.state == "seeking":
            self.ramp_up = self.ramp_up or QualityRampUp(self._patience_s)
            self.ramp_up.has_sought = True
        elif self.ramp_up and is_watched:
            is_climbing = self.ramp_up.is_still_climbing(estimate.video_mos or mos, elapsed_s)
            self.ramp_up = self.ramp_up if is_climbing else None
        if estimate.state == "playing":  # no freeze lasts so long that it becomes the baseline
            self._period_age_s += elapsed_s
            if self._period_age_s > self._period_s:
                if self._period_is_new_normal():
                    self._adopt_period_best()
                self._period_sample, self._period_mos, self._period_age_s = None, 0.0, 0.0
        if is_watched and scored.instant.quality >= mos - _LAG_POINTS:
            self._steady_sample = scored
        if mos >= self._period_mos and is_watched and estimate.played_s >= _WARM_UP_S:
            self._period_sample, self._period_mos = self._steady_sample or scored, mos
            if mos >= self.mos:
                self._adopt_period_best()

    def _adopt_period_best(self) -> None:
        self.sample, self.mos = self._period_sample, self._period_mos
        loss = self.sample.estimate.loss if self.sample else None
        self.latency_loss = loss.latency if loss and loss.latency >= self._drop_points else 0.0
        self.target_mos = self.mos + self.latency_loss

    def _period_is_new_normal(self) -> bool:
        """Return whether this period's best may replace the baseline.

        Another title may, and so may a lower rung that is still good. No fault may.
        """
        if self.sample is None or self._period_sample is None or self._period_mos >= self.mos:
            return self._period_sample is not None
        before, now = self.sample.estimate, self._period_sample.estimate
        assert now.loss is not None  # it has a MOS
        if before.loss and now.loss.latency - before.loss.latency >= _LATENCY_GROWTH:
            return False
        cause = largest_loss(now.loss, before.loss)
        is_chosen_rate = now.format != "remote" or now.refresh_hz != before.refresh_hz
        is_rung = cause in ("coding", "resolution", "switching") or (
            cause == "frame_rate" and is_chosen_rate and (now.missed_ratio or 0) < _FEW_MISSED_RATIO
        )
        if now.content != before.content:
            return is_rung or cause == "viewport"
        return is_rung and self._period_mos >= self._good_mos
