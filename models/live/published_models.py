"""The papers' scores of a video's picture, and where their headline loses its points."""

import math

from ..common import CODECS, H264, HEVC, SPHERE_PIXELS, VP9, clip_mos
from ..equations import multiscreen, p1203, qstar, tile
from ..equations.integration import NO_AUDIO, audiovisual_score
from ..equations.shapes import is_outside_range
from ..jit import jit_compilable
from .layers import shown_fps
from .state import HIGH_LOW, CodecBaseModels, KernelContext, VideoInput, VideoLayer, score_index

_StreamFigures = tuple[float, float, float]  # kilobits a second, pixels and frames a second

_SUBSTITUTE_CODECS = (H264, HEVC, VP9, HEVC, HEVC, H264)  # for each codec of a layer
_IDEAL_PIXELS, _IDEAL_FPS = 1e18, 1e6
_P1203, _Y, _TILE_A, _TILE_B = map(score_index, ("p1203", "y", "tile_a", "tile_b"))


@jit_compilable
def score_published_models(
    context: KernelContext, bases: list[CodecBaseModels], layers: list[VideoLayer]
) -> tuple[int, float]:
    """Score with every model that has its inputs. Return the best layer and its base score."""
    _score_qstar_and_multiscreen(context, layers)
    if context.scene.kind == HIGH_LOW:
        return 0, _score_high_and_low_streams(context, bases, layers)
    return _score_tile_levels(context, bases, layers)


@jit_compilable
def set_quality_from_published_scores(
    context: KernelContext,
    bases: list[CodecBaseModels],
    layers: list[VideoLayer],
    best: int,
    best_score: float,
) -> None:
    """Take the picture's quality and losses from the scores of `score_published_models`."""
    scene, out = context.scene, context.out
    base, scores = _models_for_layer(bases, scene, layers[best]), out.scores
    if scene.kind != HIGH_LOW:
        model, video = (_P1203, scores.p1203) if base.use_p1203 else (_Y, scores.y)
    elif math.isnan(scene.delay_s):
        model, video = _TILE_B, scores.tile_b
    else:
        model, video = _TILE_A, scores.tile_a
    out.result.model, out.instant.video = model, video
    for index in range(scene.layers):
        layer = layers[index]
        if layer.codec != _SUBSTITUTE_CODECS[layer.codec] or (
            layer.placing.weight > 0
            and not _is_within_rated_ranges(_models_for_layer(bases, scene, layer), scene, layer)
        ):
            out.result.extrapolated = True
    _attribute_losses(context, base, layers[best], best_score)


@jit_compilable
def _models_for_layer(
    bases: list[CodecBaseModels], scene: VideoInput, layer: VideoLayer
) -> CodecBaseModels:
    return bases[(len(CODECS) if scene.coverage > 0 else 0) + _SUBSTITUTE_CODECS[layer.codec]]


@jit_compilable
def _scale_to_whole_picture(base: CodecBaseModels, layer: VideoLayer) -> tuple[float, float]:
    """Return the bitrate and pixels of the whole picture at this layer's density."""
    share = layer.share if base.scale_by_share else 1.0
    return layer.bitrate_kbps / share, layer.pixels / share


@jit_compilable
def _base_model_score(
    base: CodecBaseModels, use_p1203: bool, scene: VideoInput, codec: int, stream: _StreamFigures
) -> float:
    kbps, pixels, fps = stream
    if not use_p1203:
        return tile.y_model_mos(base.y, kbps, pixels, fps)
    flat, viewing, codec = scene.coverage == 0, scene.viewing, _SUBSTITUTE_CODECS[codec]
    display_pixels = viewing.display_width * viewing.display_height if flat else SPHERE_PIXELS
    handheld = flat and viewing.handheld
    return p1203.video_score(base.p1203, kbps, pixels, fps, display_pixels, codec, handheld)


@jit_compilable
def _layer_score(
    base: CodecBaseModels, use_p1203: bool, scene: VideoInput, layer: VideoLayer
) -> float:
    kbps, pixels = _scale_to_whole_picture(base, layer)
    stream = kbps, pixels, shown_fps(scene, layer)
    return _base_model_score(base, use_p1203, scene, layer.codec, stream)


@jit_compilable
def _score_tile_levels(
    context: KernelContext, bases: list[CodecBaseModels], layers: list[VideoLayer]
) -> tuple[int, float]:
    """Weigh the base models over the levels in view. Return the best of all, and its score."""
    scene, scores = context.scene, context.out.scores
    scores.p1203 = scores.y = best_score = 0.0
    best = 0
    for index in range(scene.layers):
        layer = layers[index]
        base = _models_for_layer(bases, scene, layer)
        by_p1203 = _layer_score(base, True, scene, layer)
        by_y = _layer_score(base, False, scene, layer)
        own = by_p1203 if base.use_p1203 else by_y
        scores.p1203 += layer.placing.weight * by_p1203
        scores.y += layer.placing.weight * by_y
        if own > best_score:
            best, best_score = index, own
    scores.p1203, scores.y = _clip_if_known(scores.p1203), _clip_if_known(scores.y)
    return best, best_score


@jit_compilable
def _score_high_and_low_streams(
    context: KernelContext, bases: list[CodecBaseModels], layers: list[VideoLayer]
) -> float:
    """Score with Urata's Models A, B and C. Return the sharp tile's own score."""
    settings, scene = context.settings, context.scene
    high, low, scores = layers[0], layers[1], context.out.scores
    base = _models_for_layer(bases, scene, high)
    high_score = _layer_score(base, base.use_p1203, scene, high)
    low_score = _layer_score(_models_for_layer(bases, scene, low), base.use_p1203, scene, low)

    scores.tile_b = tile.blend_high_and_low_mos(settings.tile.wc, high_score, low_score)
    if not math.isnan(scene.delay_s):
        scores.tile_a = tile.blend_high_and_low_mos(high.placing.weight, high_score, low_score)
    kbps, pixels = high.bitrate_kbps + low.bitrate_kbps, max(high.pixels, low.pixels)
    both = kbps, pixels, shown_fps(scene, high)
    scores.tile_c = _base_model_score(base, base.use_p1203, scene, high.codec, both)
    return high_score


@jit_compilable
def _score_qstar_and_multiscreen(context: KernelContext, layers: list[VideoLayer]) -> None:
    """A score is NaN if a layer in view lacks one of its inputs."""
    settings, scene, out = context.settings, context.scene, context.out
    scores, seen = out.scores, scene.viewing
    scores.qstar = scores.wr_psnr = scores.wr_ssim = scores.wr_vif = scores.wr_vmaf = 0.0
    in_view = multiscreen.width_share_in_view(scene.coverage, seen.angle_deg, seen.headset)
    full_pixels = qstar.SPHERE_PIXELS if scene.coverage > 0 else qstar.VIEWPORT_PIXELS
    for index in range(scene.layers):
        layer = layers[index]
        weight, metrics = layer.placing.weight, layer.measures
        if weight == 0:
            continue
        relative = math.nan
        if not math.isnan(metrics.qp):
            size = layer.pixels / layer.share / full_pixels
            alphas, fps = (seen.alpha_q, seen.alpha_s, seen.alpha_t), shown_fps(scene, layer)
            relative = qstar.relative_quality(settings.qstar, *alphas, metrics.qp, size, fps)
        scores.qstar += weight * relative

        viewing = math.nan
        # NaN, which stands for an unknown, fails every comparison.
        if metrics.psnr >= 0 or metrics.ssim >= 0 or metrics.vif >= 0 or metrics.vmaf >= 0:
            cycles = multiscreen.angular_resolution(
                layer.full_width * in_view, seen.display_width, seen.angle_deg, seen.headset
            )
            viewing = multiscreen.viewing_quality(seen.angle_deg, cycles)
            unrated = seen.headset or is_outside_range(settings.wr_angle_range, seen.angle_deg)
            out.result.extrapolated |= unrated
        scores.wr_psnr += weight * _multiscreen_score(settings.wr_psnr, metrics.psnr, viewing)
        scores.wr_ssim += weight * _multiscreen_score(settings.wr_ssim, metrics.ssim, viewing)
        scores.wr_vif += weight * _multiscreen_score(settings.wr_vif, metrics.vif, viewing)
        scores.wr_vmaf += weight * _multiscreen_score(settings.wr_vmaf, metrics.vmaf, viewing)
    # Weights that sum to a hair over 1 must not take a score off its scale.
    scores.qstar = 1.0 if scores.qstar > 1 else scores.qstar
    scores.wr_psnr, scores.wr_ssim = _clip_if_known(scores.wr_psnr), _clip_if_known(scores.wr_ssim)
    scores.wr_vif, scores.wr_vmaf = _clip_if_known(scores.wr_vif), _clip_if_known(scores.wr_vmaf)


@jit_compilable
def _clip_if_known(mos: float) -> float:
    """Return `mos` within 1 to 5, or NaN if it is NaN."""
    return mos if math.isnan(mos) else clip_mos(mos)


@jit_compilable
def _multiscreen_score(c: multiscreen.Coefficients, distortion: float, viewing: float) -> float:
    return (
        math.nan if math.isnan(distortion) else multiscreen.multiscreen_mos(c, distortion, viewing)
    )


@jit_compilable
def _is_within_rated_ranges(base: CodecBaseModels, scene: VideoInput, layer: VideoLayer) -> bool:
    kbps, pixels = _scale_to_whole_picture(base, layer)
    return (
        base.rated
        and not (
            is_outside_range(base.kbps_range, kbps) or is_outside_range(base.pixels_range, pixels)
        )
        and not is_outside_range(base.fps_range, shown_fps(scene, layer))
        and not (scene.coverage == 0 and scene.viewing.headset)
    )


@jit_compilable
def _attribute_losses(
    context: KernelContext, base: CodecBaseModels, best: VideoLayer, best_score: float
) -> None:
    """From an ideal picture, switch on resolution, frame rate, coding and the viewport in turn."""
    scene, instant = context.scene, context.out.instant
    pixels = _scale_to_whole_picture(base, best)[1]
    model, codec = base.use_p1203, best.codec
    ideal = _base_model_score(base, model, scene, codec, (math.inf, _IDEAL_PIXELS, _IDEAL_FPS))
    sized = _base_model_score(base, model, scene, codec, (math.inf, pixels, _IDEAL_FPS))
    timed = _base_model_score(base, model, scene, codec, (math.inf, pixels, shown_fps(scene, best)))

    audio = NO_AUDIO
    if scene.coverage == 0 and not math.isnan(scene.viewing.audio_kbps):
        audio = p1203.audio_score(scene.viewing.audio_codec, scene.viewing.audio_kbps)
    # No step may gain points, as when the background is better than the viewport tile.
    seen = _quality_with_audio(scene, audio, instant.video)
    coded = max(_quality_with_audio(scene, audio, best_score), seen)
    timed = max(_quality_with_audio(scene, audio, timed), coded)
    sized = max(_quality_with_audio(scene, audio, sized), timed)
    ideal = max(_quality_with_audio(scene, audio, ideal), sized)
    instant.quality, instant.resolution, instant.frame_rate = seen, ideal - sized, sized - timed
    instant.viewport, instant.latency = coded - seen, 0.0


@jit_compilable
def _quality_with_audio(scene: VideoInput, audio: float, video: float) -> float:
    # A sphere's scores are already ratings: O.34 would lift a steady 3.0 to 3.9.
    return video if scene.coverage > 0 else audiovisual_score(audio, video)
