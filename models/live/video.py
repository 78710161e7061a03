"""The kernels for one sample of video, one for each headline."""

from ..common import Floats
from ..jit import formula, kernel
from . import layers, p1203_window, published_models, time_models, timeline, unified_picture, zones
from .state import (
    NO_PICTURE,
    TILES,
    CodecBaseModels,
    KernelContext,
    SessionTotals,
    StallsInSecond,
    VideoLayer,
    VideoSecond,
    ZoneSums,
    score_index,
)

_UNIFIED = score_index("unified")


@kernel
def advance_unified(
    contexts: list[KernelContext],
    figures: Floats,
    bases: list[CodecBaseModels],
    streams: list[VideoLayer],
    session: list[SessionTotals],
    stalls: list[StallsInSecond],
    zone_sums: list[ZoneSums],
) -> None:
    context, totals = contexts[0], session[0]
    settings, out = context.settings, context.out
    timeline.clear_outputs(out, figures)
    _advance_clock_and_score(context, bases, streams, totals, stalls, zone_sums)
    if context.scene.kind != NO_PICTURE:
        unified_picture.score_unified_picture(settings, context.scene, streams, out)
        out.result.model = _UNIFIED
    time_models.advance_interval(settings, totals.time_state, context.interval, out)
    timeline.report(totals, out, figures)


@kernel
def advance_papers(
    contexts: list[KernelContext],
    figures: Floats,
    bases: list[CodecBaseModels],
    streams: list[VideoLayer],
    seconds: list[VideoSecond],
    session: list[SessionTotals],
    stalls: list[StallsInSecond],
    zone_sums: list[ZoneSums],
) -> None:
    context, totals = contexts[0], session[0]
    settings, scene, out = context.settings, context.scene, context.out
    timeline.clear_outputs(out, figures)
    start_s = totals.position_s
    best, best_score = _advance_clock_and_score(context, bases, streams, totals, stalls, zone_sums)
    if scene.kind != NO_PICTURE:
        published_models.choose_headline(bases, scene, streams, best, best_score, out)
        # Until media has played, the window holds the picture that is about to.
        if totals.position_s > start_s or start_s == 0:
            p1203_window.record_seconds(seconds, out.instant, start_s, totals.position_s)
        first, end = timeline.window_bounds(totals, settings.window_s)
        frozen = timeline.stalls_in_window(totals, stalls, first, end)
        startup_s = totals.window_startup_s if first == 0 else 0.0
        p1203_window.integrate_window(
            settings, seconds, first, end, frozen, startup_s, scene.coverage == 0, out
        )
    timeline.update_mean_mos(totals, out)
    timeline.report(totals, out, figures)


@formula
def _advance_clock_and_score(
    context: KernelContext,
    bases: list[CodecBaseModels],
    streams: list[VideoLayer],
    totals: SessionTotals,
    stalls: list[StallsInSecond],
    zone_sums: list[ZoneSums],
) -> tuple[int, float]:
    """Move the clock on, and give every paper's score. Returns what `papers.score` does."""
    settings, scene, out, start_s = context.settings, context.scene, context.out, totals.position_s
    timeline.add_interval(totals, stalls, context.interval, scene.kind != NO_PICTURE)
    if scene.kind == NO_PICTURE:
        return 0, 0.0
    layers.prepare_layers(settings, scene, streams, out)
    if len(zone_sums) > 0:
        zones.accumulate_zone_sums(zone_sums, scene, streams, start_s, totals.position_s)
        if scene.kind == TILES:
            first, end = timeline.window_bounds(totals, settings.window_s)
            stall_s = timeline.stalls_in_window(totals, stalls, first, end).total_s
            startup_s = totals.window_startup_s if first == 0 else 0.0
            zones.score_perceive(settings, zone_sums, first, stall_s, startup_s, out)
    return published_models.score_published_models(settings, bases, scene, streams, out)
