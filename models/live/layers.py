"""What both headlines need of a video's layers: one eye's share, and their weights in the view."""

import math

from ..equations import perceive, tile
from ..jit import formula
from .state import HIGH_LOW, VIDEO, KernelOutputs, KernelSettings, VideoInput, VideoLayer
from .zones import tile_count_in_zone

SLOWEST_FPS = 0.01
_RANGE_SLACK = 1.05  # 30 frames a second is no extrapolation from 29.97


@formula
def prepare_layers(
    settings: KernelSettings, scene: VideoInput, layers: list[VideoLayer], out: KernelOutputs
) -> None:
    out.result.extrapolated = scene.unrated
    eyes = scene.viewing.eyes_across * scene.viewing.eyes_down
    for index in range(scene.layers):
        layer = layers[index]
        metrics = layer.measures
        if not metrics.given:
            metrics.qp = metrics.psnr = metrics.ssim = metrics.vif = metrics.vmaf = math.nan
            metrics.vmaf_upscaled = metrics.psnr_upscaled = math.nan
        metrics.given = False
        layer.bitrate_kbps /= eyes
        layer.pixels /= eyes
        layer.full_width /= scene.viewing.eyes_across
    if scene.kind == VIDEO:
        layers[0].placing.weight = 1.0
    elif scene.kind == HIGH_LOW:
        _weight_high_and_low(settings, scene, layers[0], layers[1], out)
    else:
        _weight_tile_levels(settings, scene, layers, out)


@formula
def shown_fps(scene: VideoInput, layer: VideoLayer) -> float:
    return max(layer.fps - scene.dropped_fps, SLOWEST_FPS)


@formula
def within(value: float, lowest: float, highest: float) -> bool:
    return lowest / _RANGE_SLACK <= value <= highest * _RANGE_SLACK


@formula
def _weight_high_and_low(
    settings: KernelSettings,
    scene: VideoInput,
    high: VideoLayer,
    low: VideoLayer,
    out: KernelOutputs,
) -> None:
    """By Urata's Model A, or without a delay by Model B."""
    weight = settings.tile.wc
    if not math.isnan(scene.delay_s):
        weight = tile.viewport_weight(settings.tile, high.share, scene.delay_s)
        out.result.extrapolated |= not (
            within(scene.delay_s, settings.shortest_delay_s, settings.longest_delay_s)
            and within(high.share, settings.smallest_share, settings.largest_share)
        )
    high.placing.weight, low.placing.weight = weight, 1 - weight


@formula
def _weight_tile_levels(
    settings: KernelSettings, scene: VideoInput, layers: list[VideoLayer], out: KernelOutputs
) -> None:
    """Make the weights sum to 1: by what is visible, or else by zone, or else by area."""
    if _total_weight(scene, layers) == 0:
        for zone in range(perceive.ZONES):
            in_zone = 0
            for index in range(scene.layers):
                in_zone += tile_count_in_zone(layers[index], zone)
            per_tile = perceive.zone_weight(settings.perceive, zone) / max(in_zone, 1)
            for index in range(scene.layers):
                layers[index].placing.weight += per_tile * tile_count_in_zone(layers[index], zone)
    if _total_weight(scene, layers) == 0:
        out.result.viewport_assumed = True
        for index in range(scene.layers):
            layers[index].placing.weight = layers[index].share
    total = _total_weight(scene, layers)
    for index in range(scene.layers):
        layers[index].placing.weight /= total


@formula
def _total_weight(scene: VideoInput, layers: list[VideoLayer]) -> float:
    total = 0.0
    for index in range(scene.layers):
        total += layers[index].placing.weight
    return total
