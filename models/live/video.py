"""The kernels for one sample of video, one for each headline."""

from ..common import Floats
from ..jit import formula, kernel
from . import impression, layers, papers, picture, timeline, window, zones
from .state import NO_PICTURE, TILES, Base, Desk, Layer, Second, Stalls, Totals, ZoneSums, place_of

_UNIFIED = place_of("unified")


@kernel
def by_unified(
    desks: list[Desk],
    figures: Floats,
    bases: list[Base],
    streams: list[Layer],
    session: list[Totals],
    stalls: list[Stalls],
    zone_sums: list[ZoneSums],
) -> None:
    desk, totals = desks[0], session[0]
    settings, out = desk.settings, desk.out
    timeline.clear(out, figures)
    _observe(desk, bases, streams, totals, stalls, zone_sums)
    if desk.scene.kind != NO_PICTURE:
        picture.score(settings, desk.scene, streams, out)
        out.result.model = _UNIFIED
    impression.spend(settings, totals.felt, desk.interval, out)
    timeline.report(totals, out, figures)


@kernel
def by_papers(
    desks: list[Desk],
    figures: Floats,
    bases: list[Base],
    streams: list[Layer],
    seconds: list[Second],
    session: list[Totals],
    stalls: list[Stalls],
    zone_sums: list[ZoneSums],
) -> None:
    desk, totals = desks[0], session[0]
    settings, scene, out = desk.settings, desk.scene, desk.out
    timeline.clear(out, figures)
    start_s = totals.position_s
    best, best_score = _observe(desk, bases, streams, totals, stalls, zone_sums)
    if scene.kind != NO_PICTURE:
        papers.explain(bases, scene, streams, best, best_score, out)
        # Until media has played, the window holds the picture that is about to.
        if totals.position_s > start_s or start_s == 0:
            window.keep(seconds, out.shown, start_s, totals.position_s)
        first, end = timeline.window_of(totals, settings.window_s)
        frozen = timeline.stalls_in(totals, stalls, first, end)
        startup_s = totals.window_startup_s if first == 0 else 0.0
        window.integrate(settings, seconds, first, end, frozen, startup_s, scene.coverage == 0, out)
    timeline.take_mean(totals, out)
    timeline.report(totals, out, figures)


@formula
def _observe(
    desk: Desk,
    bases: list[Base],
    streams: list[Layer],
    totals: Totals,
    stalls: list[Stalls],
    zone_sums: list[ZoneSums],
) -> tuple[int, float]:
    """Move the clock on, and give every paper's score. Returns what `papers.score` does."""
    settings, scene, out, start_s = desk.settings, desk.scene, desk.out, totals.position_s
    timeline.spend(totals, stalls, desk.interval, scene.kind != NO_PICTURE)
    if scene.kind == NO_PICTURE:
        return 0, 0.0
    layers.prepare(settings, scene, streams, out)
    if len(zone_sums) > 0:
        zones.keep(zone_sums, scene, streams, start_s, totals.position_s)
        if scene.kind == TILES:
            first, end = timeline.window_of(totals, settings.window_s)
            stall_s = timeline.stalls_in(totals, stalls, first, end).total_s
            startup_s = totals.window_startup_s if first == 0 else 0.0
            zones.score(settings, zone_sums, first, stall_s, startup_s, out)
    return papers.score(settings, bases, scene, streams, out)
