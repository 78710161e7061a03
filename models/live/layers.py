"""A video's layers as both headlines need them: one eye's share, and weights in the view."""

import math

from ..equations import perceive, tile
from ..equations.shapes import is_outside_range
from ..jit import jit_compilable
from .state import (
    HIGH_LOW,
    VIDEO,
    KernelContext,
    KernelOutputs,
    KernelSettings,
    VideoInput,
    VideoLayer,
)
from .zones import tile_count_in_zone

SLOWEST_FPS = 0.01


@jit_compilable
def weight_layers_in_view(context: KernelContext, layers: list[VideoLayer]) -> None:
    settings, scene, out = context.settings, context.scene, context.out
    out.result.extrapolated = scene.unrated
    eyes = scene.viewing.eyes_across * scene.viewing.eyes_down
    for index in range(scene.layers):
        layer = layers[index]
        metrics = layer.measures
        if not metrics.given:
            metrics.qp = metrics.psnr = metrics.ssim = metrics.vif = metrics.vmaf = math.nan
            metrics.vmaf_upscaled = metrics.psnr_upscaled = math.nan
        elif metrics.qp > 63:  # AV1's or VP9's index, which no model takes
            metrics.qp = math.nan
        metrics.given = False
        layer.bitrate_kbps /= eyes
        layer.pixels /= eyes
        layer.full_width /= scene.viewing.eyes_across
    if scene.kind == VIDEO:
        layers[0].placing.weight = 1.0
    elif scene.kind == HIGH_LOW:
        _weight_high_and_low(context, layers[0], layers[1])
    else:
        _weight_tile_levels(settings, scene, layers, out)


@jit_compilable
def shown_fps(scene: VideoInput, layer: VideoLayer) -> float:
    return max(layer.fps - scene.dropped_fps, SLOWEST_FPS)


@jit_compilable
def _weight_high_and_low(context: KernelContext, high: VideoLayer, low: VideoLayer) -> None:
    """Set both weights by Urata's Model A, or without a delay by Model B."""
    settings, delay_s = context.settings, context.scene.delay_s
    weight = settings.tile.wc
    if not math.isnan(delay_s):
        weight = tile.sharp_tile_weight(settings.tile, high.share, delay_s)
        context.out.result.extrapolated |= is_outside_range(settings.tile_delay_range, delay_s)
        context.out.result.extrapolated |= is_outside_range(settings.tile_share_range, high.share)
    high.placing.weight, low.placing.weight = weight, 1 - weight


@jit_compilable
def _weight_tile_levels(
    settings: KernelSettings, scene: VideoInput, layers: list[VideoLayer], out: KernelOutputs
) -> None:
    """Make the weights sum to 1: by what is visible, or else by zone, or else by area."""
    if _total_layer_weight(scene, layers) == 0:
        for zone in range(perceive.ZONES):
            in_zone = 0
            for index in range(scene.layers):
                in_zone += tile_count_in_zone(layers[index], zone)
            per_tile = perceive.viewport_zone_weight(settings.perceive, zone) / max(in_zone, 1)
            for index in range(scene.layers):
                layers[index].placing.weight += per_tile * tile_count_in_zone(layers[index], zone)
    if _total_layer_weight(scene, layers) == 0:
        out.result.viewport_assumed = True
        for index in range(scene.layers):
            layers[index].placing.weight = layers[index].share
    total = _total_layer_weight(scene, layers)
    for index in range(scene.layers):
        layers[index].placing.weight /= total


@jit_compilable
def _total_layer_weight(scene: VideoInput, layers: list[VideoLayer]) -> float:
    total = 0.0
    for index in range(scene.layers):
        total += layers[index].placing.weight
    return total
