"""The unified score of a video's picture, and where it loses its points."""

import math

from ..common import clip_mos
from ..equations import smoothness, unified
from ..jit import jit_compilable
from .layers import shown_fps
from .state import AV1, HIGH_LOW, OTHER_CODEC, KernelContext, VideoInput, VideoLayer

_FAMILY_BY_CODEC = (unified.H264, unified.HEVC, unified.VP9, unified.AV1, unified.AV1, unified.H264)


@jit_compilable
def score_unified_picture(context: KernelContext, layers: list[VideoLayer]) -> None:
    """Blend the layers in view. The other losses are those of the sharp tile or the best level.

    That level need not be in view: a viewer who looks away from it loses points to the viewport.
    """
    settings, scene, out = context.settings, context.scene, context.out
    c, viewing, instant = settings.unified, scene.viewing, out.instant
    view = unified.ViewingGeometry(viewing.display_width, viewing.angle_deg, viewing.headset)
    blend = band = best = sharp = smooth = fps = 0.0
    for index in range(scene.layers):
        layer = layers[index]
        weight, is_sharp_tile = layer.placing.weight, scene.kind == HIGH_LOW and index == 0
        picture = encoded_picture(scene, layer)
        resolution = unified.resolution_term(c, picture, view)
        frame_rate = unified.frame_rate_term(c, shown_fps(scene, layer))
        quality = unified.mos_from_terms(
            c, resolution, frame_rate, unified.coding_term(c, picture, view)
        )
        if is_sharp_tile or (scene.kind != HIGH_LOW and quality > best):
            best, sharp, smooth = quality, resolution, frame_rate
        if weight == 0 and not is_sharp_tile:
            continue
        blend, fps = blend + weight * quality, fps + weight * layer.fps
        measured = unified.has_measured_quality(picture)
        band += weight * (settings.band.measured if measured else settings.band.metadata)
        unrated = unified.is_outside_rated_ranges(settings.unified_rated, picture, view)
        out.result.extrapolated |= unrated or layer.codec == OTHER_CODEC

    # No step may gain points, as when the background is better than the sharp tile.
    seen = clip_mos(blend)
    coded = max(best, seen)
    timed = max(unified.mos_from_terms(c, sharp, smooth, unified.PERFECT), coded)
    sized = max(unified.mos_from_terms(c, sharp, unified.PERFECT, unified.PERFECT), timed)
    ideal = max(unified.mos_from_terms(c, unified.PERFECT, unified.PERFECT, unified.PERFECT), sized)
    kept = smoothness.dropped_frames_factor(settings.smoothness, scene.dropped_fps / fps)
    lost_to_drops = (seen - 1) * (1 - kept)
    instant.video = instant.quality = out.scores.unified = seen - lost_to_drops
    instant.resolution, instant.frame_rate = ideal - sized, sized - timed + lost_to_drops
    instant.viewport, instant.latency, instant.band, instant.fps = coded - seen, 0.0, band, fps


@jit_compilable
def encoded_picture(scene: VideoInput, layer: VideoLayer) -> unified.EncodedPicture:
    metrics = layer.measures
    return unified.EncodedPicture(
        layer.bitrate_kbps,
        layer.pixels,
        layer.fps,
        _FAMILY_BY_CODEC[layer.codec],
        layer.share if scene.coverage > 0 else 0.0,
        math.nan if layer.codec in (AV1, OTHER_CODEC) else metrics.qp,  # theirs has another scale
        metrics.vmaf_upscaled,
        metrics.psnr_upscaled,
    )
