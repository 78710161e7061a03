"""One playback: its scoring state, its alerts and its statistics."""

from msgspec.structs import astuple, replace

from ..alerts.evaluator import AlertEvaluator
from ..estimate import Ending, Estimate, Summary
from ..scoring.estimator import ScoringState
from ..scoring.order import SampleOrderTracker
from ..scoring.scored_sample import ScoredSample, watched_seconds

MAX_CONTENTS = 5000


class PlaybackSession:
    """One playback of one player, from its first sample until it is forgotten."""

    def __init__(
        self, order: SampleOrderTracker, state: ScoringState, alerts: AlertEvaluator
    ) -> None:
        self.key = self.player, self.name = state.player, state.session
        self.order, self.alerts, self.started_ts = order, alerts, order.clock
        self.scoring_state: ScoringState | None = state  # None once the session is over
        self.scored: ScoredSample | None = None  # the latest, until the session is over
        self.estimate: Estimate  # the latest
        self.labels: dict[str, str] | None = None
        self._contents: dict[str, None] = {}  # every title played, in order
        self._last_content: str | None = None
        self.heard_at = self.ended_at = 0.0  # on the monotonic clock
        self.silent_s = 0.0  # as last measured, once its player is lost
        self.arrival_number = 0  # of its latest sample, among those of all sessions
        self.shared_key: tuple[str, str] | None = None  # what it is sent as, if another is too
        self.min_mos, self.max_mos = 5.0, 1.0

    @property
    def is_live(self) -> bool:
        return self.scoring_state is not None

    def record_scored_sample(self, scored: ScoredSample) -> None:
        self.scored, self.estimate = scored, scored.estimate
        self.labels = scored.sample.labels or self.labels
        if (content := scored.sample.content) and content != self._last_content:
            self._last_content = content
            if len(self._contents) < MAX_CONTENTS:
                self._contents[content] = None
        if (mos := scored.estimate.mos) is not None:
            if mos < self.min_mos:
                self.min_mos = mos
            if mos > self.max_mos:
                self.max_mos = mos

    def end(self, reason: Ending) -> Summary:
        summary = self.summary(reason)
        self.estimate, self.scoring_state, self.scored = self._final_estimate(), None, None
        return summary

    def summary(self, reason: Ending) -> Summary:
        """Return the summary as it would be if the session ended now."""
        last, state = self._final_estimate(), self.scoring_state
        has_mos, watched_s = self.min_mos <= self.max_mos, watched_seconds(last)
        return Summary(
            *astuple(last),
            reason=reason,
            started_ts=self.started_ts,
            samples=last.seq + 1,
            min_mos=self.min_mos if has_mos else None,
            max_mos=self.max_mos if has_mos else None,
            stall_ratio=last.stall_s / watched_s if watched_s else None,
            alerts=self.alerts.fired_count,
            labels=self.labels,
            mean_loss=state.window.mean_loss() if state else None,
            contents=tuple(self._contents) if len(self._contents) > 1 else None,
        )

    def _final_estimate(self) -> Estimate:
        """Return the latest estimate as ended, with its title even if the start failed."""
        content = self.estimate.content or self._last_content
        return replace(self.estimate, state="ended", frozen_s=None, waiting_s=None, content=content)
