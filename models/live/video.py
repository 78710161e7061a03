"""The kernels for one sample of video, one for each headline."""

from ..common import Floats
from ..jit import jit_compilable, kernel
from . import p1203_window, published_models, state, time_models, timeline, unified_picture, zones
from .layers import weight_layers_in_view
from .state import NO_PICTURE, TILES, CodecBaseModels, KernelContext, SessionTotals, VideoLayer

_UNIFIED = state.score_index("unified")


@kernel
def score_video_with_unified_model(
    contexts: list[KernelContext],
    figures: Floats,
    bases: list[CodecBaseModels],
    layers: list[VideoLayer],
    session: list[SessionTotals],
    stalls: list[state.StallsInSecond],
    zone_sums: list[state.ViewportZoneSums],
) -> None:
    context, totals = contexts[0], session[0]
    settings, out = context.settings, context.out
    timeline.clear_outputs(out, figures)
    _advance_clock_and_score(context, bases, layers, totals, stalls, zone_sums)
    if context.scene.kind != NO_PICTURE:
        unified_picture.score_unified_picture(context, layers)
        out.result.model = _UNIFIED
    time_models.advance_time_models(settings, totals.time_state, context.interval, out)
    timeline.write_totals_to_outputs(totals, out, figures)


@kernel
def score_video_with_published_models(
    contexts: list[KernelContext],
    figures: Floats,
    bases: list[CodecBaseModels],
    layers: list[VideoLayer],
    seconds: list[state.VideoSecond],
    session: list[SessionTotals],
    stalls: list[state.StallsInSecond],
    zone_sums: list[state.ViewportZoneSums],
) -> None:
    context, totals = contexts[0], session[0]
    settings, scene, out = context.settings, context.scene, context.out
    timeline.clear_outputs(out, figures)
    start_s = totals.position_s
    best, best_score = _advance_clock_and_score(context, bases, layers, totals, stalls, zone_sums)
    if scene.kind != NO_PICTURE:
        published_models.set_quality_from_published_scores(context, bases, layers, best, best_score)
        # Until media has played, the window holds the picture that is about to.
        if totals.position_s > start_s or start_s == 0:
            p1203_window.record_per_second_quality(seconds, out.instant, start_s, totals.position_s)
        first, end = timeline.window_bounds(totals, settings.window_s)
        frozen = timeline.stalls_in_window(totals, stalls, first, end)
        startup_s = totals.window_startup_s if first == 0 else 0.0
        p1203_window.score_p1203_window(
            settings, seconds, first, end, frozen, startup_s, scene.coverage == 0, out
        )
    timeline.update_mean_mos(totals, out)
    timeline.write_totals_to_outputs(totals, out, figures)


@jit_compilable
def _advance_clock_and_score(
    context: KernelContext,
    bases: list[CodecBaseModels],
    layers: list[VideoLayer],
    totals: SessionTotals,
    stalls: list[state.StallsInSecond],
    zone_sums: list[state.ViewportZoneSums],
) -> tuple[int, float]:
    """Advance the media clock, and return the result of `score_published_models`."""
    settings, scene, start_s = context.settings, context.scene, totals.position_s
    timeline.add_interval_to_timeline(totals, stalls, context.interval, scene.kind != NO_PICTURE)
    if scene.kind == NO_PICTURE:
        return 0, 0.0
    weight_layers_in_view(context, layers)
    if len(zone_sums) > 0:
        zones.accumulate_zone_sums(zone_sums, scene, layers, start_s, totals.position_s)
        if scene.kind == TILES:
            first, end = timeline.window_bounds(totals, settings.window_s)
            stall_s = timeline.stalls_in_window(totals, stalls, first, end).total_s
            startup_s = totals.window_startup_s if first == 0 else 0.0
            zones.score_perceive(context, zone_sums, first, stall_s, startup_s)
    return published_models.score_published_models(context, bases, layers)
