"""One playback: what the stages and the alerts keep of it, and its statistics."""

from msgspec.structs import astuple, replace

from vrqoe.collectors.sample import Sample

from ..alerts.evaluator import AlertEvaluator
from ..estimate import Ending, Estimate, Summary
from ..scoring.estimator import ScoringState
from ..scoring.order import SampleOrderTracker
from ..scoring.pictures.picture import Picture


class PlaybackSession:
    def __init__(
        self, first: Sample, ts: float, memory: ScoringState, watch: AlertEvaluator
    ) -> None:
        self.key = self.player, self.name = memory.player, memory.session
        self.order, self.watch = SampleOrderTracker(first, ts), watch
        self.memory: ScoringState | None = memory  # None once the session is over
        self.estimate: Estimate  # this and the next two are the latest
        self.picture: Picture | None = None
        self.buffer_s: float | None = None
        self.labels: dict[str, str] | None = None
        self.heard_at, self.turn = 0.0, 0
        self.sent_as: tuple[str, str] | None = None  # its key, if another player uses that too
        self.started_ts = ts - first.duration_s
        self.min_mos, self.max_mos = 5.0, 1.0

    def end(self, reason: Ending) -> Summary:
        self.watch.close(self.estimate)
        summary = self.summary(reason)
        self.memory = self.picture = self.buffer_s = None
        self.estimate = replace(self.estimate, state="ended", frozen_s=None, waiting_s=None)
        return summary

    def summary(self, reason: Ending) -> Summary:
        """As it would be if the session ended now."""
        last = replace(self.estimate, state="ended", frozen_s=None, waiting_s=None)
        scored, watched_s = self.min_mos <= self.max_mos, last.played_s + last.stall_s
        return Summary(
            *astuple(last),
            reason=reason,
            started_ts=self.started_ts,
            samples=last.seq + 1,
            min_mos=self.min_mos if scored else None,
            max_mos=self.max_mos if scored else None,
            stall_ratio=last.stall_s / watched_s if watched_s else None,
            alerts=self.watch.fired,
            labels=self.labels,
            mean_loss=self.memory.window.mean_loss() if self.memory else None,
        )
