"""`QualityEstimator` makes a `ScoredSample` from a sample's time, its picture and a kernel."""

import math
from typing import Any

from vrqoe.collectors import limits
from vrqoe.collectors.sample import Network, Sample
from vrqoe.models.common import COVERAGE
from vrqoe.models.live import trees
from vrqoe.models.live.engine import SCORE_NAMES, KernelRunner, SessionKernelState

from ..config.settings import ScoringSettings
from ..estimate import VERSION, Estimate, Playout, copy_sample_fields
from .model_resources import ModelResources, load_perceive_trees
from .order import SamplePosition
from .pictures import PictureTracker
from .pictures.picture import Picture
from .pictures.video import UnknownPicture
from .pictures.viewing_context import Scale, ViewingContextCache
from .scored_sample import ScoredSample, watched_seconds
from .timing import IntervalBreakdown, IntervalSplitter


class ScoringState:
    """Everything that scoring keeps of one live session."""

    def __init__(
        self, player: str, session: str, pictures: PictureTracker, window: SessionKernelState
    ) -> None:
        self.player, self.session = player, session
        self.splitter, self.pictures, self.window = IntervalSplitter(), pictures, window
        self.scale: Scale | None = None
        self.last_estimate: Estimate | None = None
        self.gap_until_s = -1.0  # seconds played; till then the window has a gap


class QualityEstimator:
    def __init__(self, settings: ScoringSettings, host: str) -> None:
        self._host, self._window_s = host, settings.window_s
        resources = ModelResources(settings)
        self._contexts, self.by_papers = ViewingContextCache(resources), resources.by_papers
        size = max(limits.TILES, limits.GOFS)
        self._engine = KernelRunner(
            resources.coefficients, settings.base, resources.by_papers, self._window_s, size
        )
        self._predictor = trees.PlayoutPredictor(
            load_perceive_trees(settings), resources.perceive_coefficients
        )
        self.coefficient_files = tuple(
            dict.fromkeys(
                name for form in COVERAGE for name in resources.coefficient_file_names(form)
            )
        )
        self.layers_in_view = self._engine.layers_in_view  # of the last sample, for fitting
        self.kernels = (*self._engine.kernels, self._predictor.kernel)
        for kernel in self.kernels:
            kernel.use_engine(settings.engine)

    def new_scoring_state(
        self, player: str, session: str, pictures: PictureTracker | None = None
    ) -> ScoringState:
        window = SessionKernelState(self._window_s, self.by_papers)
        return ScoringState(player, session, pictures or PictureTracker(self._contexts), window)

    def score(
        self,
        state: ScoringState,
        sample: Sample,
        position: SamplePosition,
        picture: Picture | None = None,
    ) -> ScoredSample:
        """To score a sample a second time, on another `state`, give the `picture` that it had."""
        previous = state.last_estimate
        interval = state.splitter.split(sample, previous is not None and previous.played_s > 0)
        if picture is None:
            picture = state.pictures.picture_for_sample(sample, interval)
        engine, context = self._engine, picture.context
        if context.scale != state.scale and not isinstance(picture, UnknownPicture):
            if state.scale is not None:
                state.window.clear_score_windows()
            state.scale = context.scale
        engine.select_format_coefficients(context.format)
        engine.put_interval(
            interval.startup_s,
            interval.stall_before_s,
            interval.media_s,
            interval.stall_after_s,
            interval.buffer_was_full and not self.by_papers,
        )
        picture.run_scoring_kernel(engine, state.window, interval)
        estimate = self._build_estimate(state, sample, position, interval, picture)
        copy_sample_fields(sample, estimate, previous)
        if watched_s := watched_seconds(estimate, previous):
            estimate.fps, estimate.refresh_hz, estimate.missed_ratio = picture.frame_rates(interval)
            played_s = estimate.played_s - previous.played_s if previous else estimate.played_s
            if played_s < watched_s or estimate.missed_ratio:
                _count_frozen_time_as_missed(estimate, played_s / watched_s)
        state.last_estimate = estimate
        return ScoredSample(
            sample, estimate, engine.read_instant_quality(), interval, picture, watched_s
        )

    def _build_estimate(
        self,
        state: ScoringState,
        sample: Sample,
        position: SamplePosition,
        interval: IntervalBreakdown,
        picture: Picture,
    ) -> Estimate:
        result, loss, scores = self._engine.read_result_and_scores()
        context, flags = picture.context, picture.flags
        if sample.flags:
            flags += tuple(f for f in sample.flags if f != "native" and f != "disconnected")
        if result.extrapolated:
            flags += ("extrapolated",)
        if result.viewport_assumed:
            flags += ("viewport_assumed",)
        if position.after_gap or "gap" in sample.flags:
            state.gap_until_s = result.played_s + self._window_s
        if result.played_s < state.gap_until_s:
            flags += ("gap",)
        estimate = Estimate(
            VERSION,
            self._host,
            state.player,
            state.session,
            position.number,
            position.ts,
            sample.state,
            context.format,
            result.mos if loss else None,
            result.video_mos if loss else None,
            result.session_mos if loss else _nan_to_none(result.session_mos),
            SCORE_NAMES[result.model] if loss else None,
            loss,
            scores,
            result.stall_count,
            result.stall_s,
            result.startup_s,
            result.played_s,
            tuple(sorted(set(flags))) if len(flags) > 1 else flags,
            result.frozen_s if result.frozen_s and sample.state in ("stalled", "playing") else None,
            mos_error=result.mos_error if result.mos_error > 0 else None,  # not NaN
            content=context.content,
            waiting_s=interval.waiting_s or None,
            coefficients=context.coefficient_names,
            native="native" in sample.flags,
            disconnected="disconnected" in sample.flags,
        )
        picture.add_to_estimate(estimate)
        if "perceive" in scores:
            estimate.observed = _build_playout_measures(
                self._engine.read_playout(), scores["perceive"]
            )
        if sample.network is not None and picture.is_video:
            estimate.predicted = self._predict_playout(sample.network, picture, result.played_s)
        return estimate

    def _predict_playout(
        self, network: Network, picture: Picture, played_s: float
    ) -> Playout | None:
        """Predict for as much media as the window holds, to compare with what was observed."""
        measures, index, extrapolated = self._predictor.predict(
            network.delay_ms,
            network.loss_ratio,
            network.throughput_kbps,
            picture.stream_stats().tile_count,
            min(played_s, self._window_s),
            played_s <= self._window_s,
        )
        if all(map(math.isnan, measures)):
            return None
        return _build_playout_measures(measures, index, extrapolated)


def _count_frozen_time_as_missed(estimate: Estimate, moving_share: float) -> None:
    """`moving_share` is the part of the time watched for which the picture was not frozen."""
    fps, missed = estimate.fps, estimate.missed_ratio or 0.0
    estimate.fps = (fps and round(fps * moving_share, 3)) if moving_share else 0.0
    estimate.missed_ratio = round(1 - moving_share * (1 - missed), 6)


def _nan_to_none(value: float) -> float | None:
    return None if math.isnan(value) else value


def _build_playout_measures(
    measures: tuple[float, ...], index: float, extrapolated: bool = False
) -> Playout:
    known: Any = measures
    if math.isnan(sum(measures)):
        known = tuple(map(_nan_to_none, measures))
    return Playout(known[:3], known[3:6], known[6], known[7], _nan_to_none(index), extrapolated)
