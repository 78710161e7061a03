"""PERCEIVE's index over the window, for tile grids that name their zones.

The ring holds each zone's running sums: first as they are now, then as they stood at the start of
each second. A sum over the window is then one subtraction.
"""

import math

from ..equations import perceive
from ..equations.perceive import ZONES
from ..jit import jit_compilable
from . import timeline
from .state import TILES, KernelContext, VideoInput, VideoLayer, ViewportZoneSums

_Waits = tuple[float, float]  # seconds of stalls, and of start-up
_SWITCH_MBPS = 1e-6  # a smaller change is rounding


@jit_compilable
def tile_count_in_zone(layer: VideoLayer, zone: int) -> int:
    return (layer.placing.zone1_tiles, layer.placing.zone2_tiles, layer.placing.zone3_tiles)[zone]


@jit_compilable
def accumulate_zone_sums(
    ring: list[ViewportZoneSums],
    scene: VideoInput,
    layers: list[VideoLayer],
    start_s: float,
    end_s: float,
) -> None:
    """Add the media between `start_s` and `end_s`."""
    for zone in range(ZONES):
        mbps = tiles = 0.0
        for index in range(scene.layers if scene.kind == TILES else 0):
            layer = layers[index]
            mbps += tile_count_in_zone(layer, zone) * layer.bitrate_kbps / layer.share / 1000
            tiles += tile_count_in_zone(layer, zone)
        now, reached_s = ring[zone], start_s
        for second in timeline.seconds_touched_by_span(start_s, end_s, len(ring) // ZONES - 1):
            if second >= start_s:
                _add_to_zone_sums(now, mbps, tiles, second - reached_s)
                reached_s = float(second)
                ring[_ring_index(ring, second, zone)] = now
        _add_to_zone_sums(now, mbps, tiles, end_s - reached_s)


@jit_compilable
def _ring_index(ring: list[ViewportZoneSums], second: int, zone: int) -> int:
    return (1 + second % (len(ring) // ZONES - 1)) * ZONES + zone


@jit_compilable
def _add_to_zone_sums(sums: ViewportZoneSums, mbps: float, tiles: float, media_s: float) -> None:
    if media_s == 0:
        return
    if sums.media_s > 0 and abs(mbps - sums.mbps) > _SWITCH_MBPS:
        sums.change_mbps += abs(mbps - sums.mbps)
        sums.switches += 1
    sums.mbps = mbps
    sums.media_s += media_s
    sums.tile_seconds += media_s * tiles
    sums.megabits += media_s * mbps


@jit_compilable
def score_perceive(
    context: KernelContext,
    ring: list[ViewportZoneSums],
    first: int,
    stall_s: float,
    startup_s: float,
) -> None:
    c, out, waits_s = context.settings.perceive, context.out, (stall_s, startup_s)
    one = _zone_quality_and_switches(c, ring, 0, first, waits_s)
    two = _zone_quality_and_switches(c, ring, 1, first, waits_s)
    three = _zone_quality_and_switches(c, ring, 2, first, waits_s)
    out.scores.perceive = one[0] + two[0] + three[0]
    playout = out.playout
    playout.zone1_mbps, playout.zone2_mbps, playout.zone3_mbps = one[1], two[1], three[1]
    playout.zone1_switches, playout.zone2_switches = one[2], two[2]
    playout.zone3_switches, playout.stall_s, playout.startup_s = three[2], stall_s, startup_s


@jit_compilable
def _zone_quality_and_switches(
    c: perceive.Coefficients, ring: list[ViewportZoneSums], zone: int, first: int, waits_s: _Waits
) -> tuple[float, float, float]:
    """Return the zone's weighted φ for each second of media, its mean tile rate and switches."""
    now, then = ring[zone], ring[_ring_index(ring, first, zone)]
    media_s, tile_seconds = now.media_s - then.media_s, now.tile_seconds - then.tile_seconds
    megabits, change_mbps = now.megabits - then.megabits, now.change_mbps - then.change_mbps
    if media_s == 0:
        return math.nan, math.nan, 0.0
    quality = perceive.viewport_zone_quality(c, megabits, change_mbps, *waits_s)
    index = perceive.viewport_zone_weight(c, zone) * quality / media_s
    mbps = megabits / tile_seconds if tile_seconds > 0 else math.nan
    return index, mbps, now.switches - then.switches
