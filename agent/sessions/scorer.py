"""`Scorer`: samples in; estimates, alerts and summaries out."""

from collections.abc import Callable
from math import ceil

from vrqoe.collectors.sample import Sample

from ..alerts.alert import Alert
from ..alerts.evaluator import AlertEvaluator
from ..config.settings import Config
from ..estimate import Estimate, Summary
from ..scoring.estimator import Estimator
from ..scoring.pictures import PictureTracker
from .dispatch import Dispatcher
from .registry import SessionKey, SessionRegistry
from .session import PlaybackSession

BUCKETS_PER_MOS_POINT = 4  # buckets to a point, in `watched_s_by_mos`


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
        self.dispatcher, self.host = Dispatcher(), config.host
        self.watched_s_by_mos = [0.0] * (5 * BUCKETS_PER_MOS_POINT + 1)
        self.mos_seconds = 0.0
        self._alerts = config.alerts
        self.estimator = Estimator(config.scoring, self.host)
        self._roster = roster = SessionRegistry(config, self._begin, self._emit_summary)
        self.live, self.players, self.endings = roster.live, roster.players, roster.endings

    def score(self, sample: Sample, arrival: float | None = None) -> Estimate:
        """Score one sample, or raise `SampleError` and change nothing.

        `arrival` is the Unix time at which a live sample came. Leave it out for a log.
        """
        session, place = self._roster.place(sample, arrival)
        assert session.memory is not None  # it is live
        try:
            estimate, picture = self.estimator.estimate(session.memory, sample, place)
        except Exception:
            if not place.number:
                self._roster.discard(session)
            raise
        elapsed_s, mos, state = sample.duration_s, estimate.mos, sample.state
        session.estimate, session.picture, session.buffer_s = estimate, picture, sample.buffer_s
        if sample.labels:
            session.labels = sample.labels
        if mos is not None:
            if mos < session.min_mos:
                session.min_mos = mos
            if mos > session.max_mos:
                session.max_mos = mos
            if state == "playing" or state == "stalled":
                self.watched_s_by_mos[ceil(mos * BUCKETS_PER_MOS_POINT)] += elapsed_s
                self.mos_seconds += mos * elapsed_s
        self.dispatcher.send(self.on_estimate, estimate)
        if self.on_sample:
            self.dispatcher.send(self.on_sample, sample, estimate)
        if state == "ended":
            self._roster.end(session, "ended")
        else:
            session.watch.update(estimate, picture, elapsed_s)
        return estimate

    def tick(self) -> float:
        """Notice players that have fallen silent. Returns the seconds until another could be."""
        return self._roster.tick()

    def extend_deadlines(self, seconds: float) -> None:
        """The host slept, or the agent hung, for this long. That was no player's silence."""
        self._roster.extend_deadlines(seconds)

    def close(self) -> None:
        """End every session: resolve its alerts and give its summary."""
        for session in list(self.live.values()):
            self._roster.end(session, "stopped")

    def sessions(self) -> list[PlaybackSession]:
        """Those that are live or have just ended."""
        return [*self._roster.ended.values(), *self.live.values()]

    def _begin(
        self, key: SessionKey, first: Sample, ts: float, pictures: PictureTracker | None
    ) -> PlaybackSession:
        watch = AlertEvaluator(self._alerts, self._emit_alert, self.estimator.read_shown)
        return PlaybackSession(first, ts, self.estimator.new_memory(*key, pictures), watch)

    def _emit_alert(self, alert: Alert) -> None:
        self.dispatcher.send(self.on_alert, alert)

    def _emit_summary(self, summary: Summary) -> None:
        self.dispatcher.send(self.on_summary, summary)
