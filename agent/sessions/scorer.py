"""`Scorer`: samples in; estimates, alerts and summaries out."""

from collections.abc import Callable

from msgspec.structs import replace

from vrqoe.collectors.sample import Sample

from ..alerts.alert import Alert
from ..alerts.evaluator import AlertEvaluator
from ..config.settings import Config
from ..estimate import Estimate, Summary
from ..scoring.estimator import QualityEstimator
from ..scoring.order import SampleOrderTracker
from ..scoring.pictures import PictureTracker
from ..scoring.scored_sample import ScoredSample
from .dispatch import CallbackDispatcher
from .registry import SessionKey, SessionRegistry
from .session import PlaybackSession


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
        self.checks_alerts = True  # estimates are the same without them, and cost less
        self.dispatcher, self.host = CallbackDispatcher(), config.host
        self._alert_settings, self._names = config.alerts, config.names
        self.estimator = QualityEstimator(config.scoring, self.host)
        self._registry = registry = SessionRegistry(config, self._new_session, self._emit_summary)
        self.live, self.players, self.endings = registry.live, registry.players, registry.endings
        self.lost = registry.lost  # the last session of each player that vanished while playing

    def score(self, sample: Sample, arrival: float | None = None) -> Estimate:
        """Score one sample, or raise `SampleError` and change nothing.

        `arrival` is the Unix time at which a live sample came. Leave it out for a log.
        """
        if sample.device and sample.device.worn is False and sample.state != "ended":
            sample = replace(sample, state="paused", stall_s=None)
        session, position = self._registry.assign_sample_to_session(sample, arrival)
        assert session.scoring_state is not None  # it is live
        try:
            scored = self.estimator.score(session.scoring_state, sample, position)
        except Exception:
            if not position.number:
                self._registry.discard_failed_session(session)
            raise
        session.record_scored_sample(scored)
        estimate, send = scored.estimate, self.dispatcher.send
        if self._names:
            estimate.name = self._names.get(sample.player)
        if self.on_estimate:
            send(self.on_estimate, estimate)
        if self.on_sample:
            send(self.on_sample, sample, estimate)
        if self.on_scored:
            send(self.on_scored, scored)
        if sample.player in self.lost:
            self._registry.release_returned_player(estimate)
        if self.checks_alerts:
            send((session.alerts.update,), scored)
        if sample.state == "ended":
            was_taken_off = estimate.device is not None and estimate.device.worn is False
            is_lost = "disconnected" in sample.flags and not was_taken_off
            self._registry.end_session(session, "ended", is_lost)
        return estimate

    def tick(self) -> float:
        """Notice players that have fallen silent. Returns the seconds until another could be."""
        return self._registry.tick()

    def extend_deadlines(self, seconds: float) -> None:
        """Do not count as a player's silence a time in which the host slept or the agent hung."""
        self._registry.extend_deadlines(seconds)

    def dismiss(self, player: str) -> bool:
        """Stop showing a lost player, and resolve its alerts. Returns whether it was lost."""
        return self._registry.dismiss_lost_player(player)

    def close(self) -> None:
        """End every session: resolve its alerts and give its summary."""
        for session in list(self.live.values()):
            self._registry.end_session(session, "stopped")
        for player in list(self.lost):
            self._registry.release_lost_player(player, "ended")

    def sessions(self) -> list[PlaybackSession]:
        """Return the sessions that are lost, have just ended or are live."""
        over = dict.fromkeys([*self.lost.values(), *self._registry.ended.values()])
        return [*over, *self.live.values()]

    def _new_session(
        self, key: SessionKey, order: SampleOrderTracker, pictures: PictureTracker | None
    ) -> PlaybackSession:
        alerts = AlertEvaluator(self._alert_settings, self._emit_alert)
        return PlaybackSession(order, self.estimator.new_scoring_state(*key, pictures), alerts)

    def _emit_alert(self, alert: Alert) -> None:
        self.dispatcher.send(self.on_alert, alert)

    def _emit_summary(self, summary: Summary) -> None:
        self.dispatcher.send(self.on_summary, summary)
