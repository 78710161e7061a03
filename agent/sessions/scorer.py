"""`Scorer`: samples in; estimates, alerts and summaries out."""

from collections.abc import Callable
from math import ceil

from vrqoe.collectors.sample import Sample

from ..alerts.alert import Alert
from ..alerts.evaluator import AlertEvaluator
from ..config.settings import Config
from ..estimate import Estimate, Summary
from ..scoring.estimator import Estimator
from ..scoring.order import SampleOrderTracker
from ..scoring.pictures import PictureTracker
from ..scoring.scored_sample import ScoredSample
from .dispatch import Dispatcher
from .registry import SessionKey, SessionRegistry
from .session import PlaybackSession

BUCKETS_PER_MOS_POINT = 4  # in `watched_s_by_mos`


class Scorer:
    """Scores samples in the order given. It is synchronous, and for one thread.

    Append functions to `on_estimate`, `on_alert` and `on_summary` to hear of each. One that raises
    is logged and counted, and affects neither the scoring nor the others.
    """

    def __init__(self, config: Config | None = None) -> None:
        config = config or Config()
        self.on_estimate: list[Callable[[Estimate], object]] = []
        self.on_alert: list[Callable[[Alert], object]] = []
        self.on_summary: list[Callable[[Summary], object]] = []
        self.on_sample: list[Callable[[Sample, Estimate], object]] = []
        self.on_scored: list[Callable[[ScoredSample], object]] = []
        self.dispatcher, self.host = Dispatcher(), config.host
        self.watched_s_by_mos = [0.0] * (5 * BUCKETS_PER_MOS_POINT + 1)
        self.mos_seconds = 0.0
        self._alert_settings = config.alerts
        self.estimator = Estimator(config.scoring, self.host)
        self._registry = registry = SessionRegistry(config, self._new_session, self._emit_summary)
        self.live, self.players, self.endings = registry.live, registry.players, registry.endings

    def score(self, sample: Sample, arrival: float | None = None) -> Estimate:
        """Score one sample, or raise `SampleError` and change nothing.

        `arrival` is the Unix time at which a live sample came. Leave it out for a log.
        """
        session, position = self._registry.place(sample, arrival)
        assert session.scoring_state is not None  # it is live
        try:
            scored = self.estimator.score(session.scoring_state, sample, position)
        except Exception:
            if not position.number:
                self._registry.discard(session)
            raise
        session.record(scored)
        estimate, send = scored.estimate, self.dispatcher.send
        if estimate.mos is not None:
            self.watched_s_by_mos[ceil(estimate.mos * BUCKETS_PER_MOS_POINT)] += scored.watched_s
            self.mos_seconds += estimate.mos * scored.watched_s
        if self.on_estimate:
            send(self.on_estimate, estimate)
        if self.on_sample:
            send(self.on_sample, sample, estimate)
        if sample.state == "ended":
            send(self.on_scored, scored)
            self._registry.end(session, "ended")
        else:
            send((*self.on_scored, session.alerts.update), scored)
        return estimate

    def tick(self) -> float:
        """Notice players that have fallen silent. Returns the seconds until another could be."""
        return self._registry.tick()

    def extend_deadlines(self, seconds: float) -> None:
        """Do not count as a player's silence a time in which the host slept or the agent hung."""
        self._registry.extend_deadlines(seconds)

    def close(self) -> None:
        """End every session: resolve its alerts and give its summary."""
        for session in list(self.live.values()):
            self._registry.end(session, "stopped")

    def sessions(self) -> list[PlaybackSession]:
        """Return the sessions that are live or have just ended."""
        return [*self._registry.ended.values(), *self.live.values()]

    def _new_session(
        self, key: SessionKey, order: SampleOrderTracker, pictures: PictureTracker | None
    ) -> PlaybackSession:
        alerts = AlertEvaluator(self._alert_settings, self._emit_alert)
        return PlaybackSession(order, self.estimator.new_memory(*key, pictures), alerts)

    def _emit_alert(self, alert: Alert) -> None:
        self.dispatcher.send(self.on_alert, alert)

    def _emit_summary(self, summary: Summary) -> None:
        self.dispatcher.send(self.on_summary, summary)
