"""The unified picture model, our own: one formula for screens and headsets.

Sharpness, coding and motion each give a term: the log-odds of a good picture if nothing else were
wrong. In `mos_from_terms` the worse of sharpness and coding rules, and motion scales the result.
docs/models.md gives the reasoning.
"""

import math
from typing import NamedTuple

from ..common import clamp
from ..jit import jit_compilable
from .shapes import RatedRange, is_outside_range

CODECS = ("h264", "hevc", "vp9", "av1")  # VVC counts as AV1
H264, HEVC, VP9, AV1 = range(4)
PERFECT = math.inf  # a term that takes nothing away

_HD_WIDTH, _UHD_WIDTH = 1920.0, 3840.0
_POOR_MBPS = 0.3  # of H.264: it looks poor on every screen
_MAX_RATED_FPS = 60.0  # no faster clip was rated
_USUAL_DEG = 60.0  # also the width of the virtual screen on which a headset shows flat video
_WINDOW_DEG = 90.0  # how much of a sphere a player shows on a screen
_MAX_TERM = 50.0


class Coefficients(NamedTuple):
    top: float
    level: float  # 0, until a user shifts the scale to their own viewers
    sharp: float
    sharp_pixels: float
    sharp_far: float
    sharp_headset: float
    smooth: float
    smooth_fps: float
    coding: float
    coding_bitrate: float
    coding_fps: float
    coding_far: float
    coding_sphere: float
    coding_hd: float
    hevc: float
    vp9: float
    av1: float
    vmaf: float
    vmaf_slope: float
    vmaf_metadata: float
    vmaf_ceiling: float
    qp: float
    qp_slope: float
    qp_metadata: float
    qp_pixels: float
    psnr: float
    psnr_slope: float
    psnr_metadata: float


class VideoRatedRanges(NamedTuple):
    flat_kbps: RatedRange
    flat_pixels: RatedRange
    flat_fps: RatedRange
    sphere_kbps: RatedRange
    sphere_pixels: RatedRange
    sphere_fps: RatedRange
    screen_deg: RatedRange


class EncodedPicture(NamedTuple):
    """One eye's stream. A figure that was not measured is NaN."""

    bitrate_kbps: float
    pixels: float
    fps: float  # as coded
    codec: int  # a position in CODECS
    coverage: float  # the share of a sphere that these pixels span; 0 for flat video
    qp: float  # on the scale of H.264, HEVC and VVC
    vmaf: float  # this and `psnr` are measured after scaling to the source's size
    psnr: float


class ViewingGeometry(NamedTuple):
    width: float  # pixels across the screen, or across one eye's panel
    angle_deg: float
    headset: bool


@jit_compilable
def resolution_term(c: Coefficients, picture: EncodedPicture, view: ViewingGeometry) -> float:
    panel = view.width
    if view.headset and picture.coverage == 0:
        panel *= min(1.0, _USUAL_DEG / view.angle_deg)
    seen = (_pixels_across_view(picture, view) ** -8 + panel**-8) ** -0.125  # the fewer, smoothly
    return (
        c.sharp
        + c.sharp_pixels * math.log(seen / 1000)
        + c.sharp_far * _log_viewing_distance(view)
        + (c.sharp_headset if view.headset else 0.0)
    )


@jit_compilable
def frame_rate_term(c: Coefficients, shown_fps: float) -> float:
    """`shown_fps` leaves out dropped frames."""
    return c.smooth + c.smooth_fps * math.log(clamp(shown_fps, 1e-3, _MAX_RATED_FPS) / 30)


@jit_compilable
def coding_term(c: Coefficients, picture: EncodedPicture, view: ViewingGeometry) -> float:
    """Return the term from metadata, refined by the first that is known of VMAF, QP and PSNR."""
    term = _coding_term_from_bitrate(c, picture, view)
    if not math.isnan(picture.vmaf):
        measured = math.log((picture.vmaf + 5) / (105 - picture.vmaf))
        joined = c.vmaf + c.vmaf_metadata * term + c.vmaf_slope * measured
        return min(joined, c.vmaf_ceiling + measured)  # no bitrate redeems a ruined picture
    if _has_qp(picture):
        fineness = c.qp_pixels * math.log(_pixels_across_view(picture, view) / 1000)
        clean = -2 * math.expm1((picture.qp - 35) / 12)  # each lower QP is harder to tell apart
        return c.qp + c.qp_metadata * term + c.qp_slope * clean + fineness
    if not math.isnan(picture.psnr):
        return c.psnr + c.psnr_metadata * term + c.psnr_slope * (min(picture.psnr, 50.0) - 35) / 6
    return term


@jit_compilable
def mos_from_terms(c: Coefficients, resolution: float, frame_rate: float, coding: float) -> float:
    """Return the picture's MOS from its three terms, any of which may be PERFECT."""
    flaws = math.hypot(
        _logit_to_odds_against(resolution + c.level), _logit_to_odds_against(coding + c.level)
    )
    return 1 + c.top / (1 + flaws) / (1 + _logit_to_odds_against(frame_rate))


@jit_compilable
def picture_mos(
    c: Coefficients, picture: EncodedPicture, view: ViewingGeometry, shown_fps: float
) -> float:
    return mos_from_terms(
        c,
        resolution_term(c, picture, view),
        frame_rate_term(c, shown_fps),
        coding_term(c, picture, view),
    )


@jit_compilable
def has_measured_quality(picture: EncodedPicture) -> bool:
    """Whether the coding term has more than metadata to go on."""
    return _has_qp(picture) or not (math.isnan(picture.vmaf) and math.isnan(picture.psnr))


@jit_compilable
def is_outside_rated_ranges(
    rated: VideoRatedRanges, picture: EncodedPicture, view: ViewingGeometry
) -> bool:
    """Whether nobody rated a picture like this one, seen this way."""
    if picture.coverage > 0:
        return (
            not view.headset
            or is_outside_range(rated.sphere_kbps, picture.bitrate_kbps / picture.coverage)
            or is_outside_range(rated.sphere_pixels, picture.pixels / picture.coverage)
            or is_outside_range(rated.sphere_fps, picture.fps)
        )
    return (
        view.headset
        or is_outside_range(rated.screen_deg, view.angle_deg)
        or is_outside_range(rated.flat_kbps, picture.bitrate_kbps)
        or is_outside_range(rated.flat_pixels, picture.pixels)
        or is_outside_range(rated.flat_fps, picture.fps)
    )


@jit_compilable
def _coding_term_from_bitrate(
    c: Coefficients, picture: EncodedPicture, view: ViewingGeometry
) -> float:
    """Part of a sphere counts as the whole sphere of the same density."""
    worth = (
        math.log(picture.bitrate_kbps / 1000)
        + (0.0, c.hevc, c.vp9, c.av1)[picture.codec]
        - c.coding_fps * math.log(min(picture.fps, _MAX_RATED_FPS) / 30)
        + c.coding_far * _log_viewing_distance(view)
    )
    if picture.coverage > 0:
        worth -= math.log(picture.coverage) + c.coding_sphere
    # A screen of fewer pixels has less to show, so each doubling of the bitrate gets further.
    coarse = (
        0.0 if view.headset else math.log(_UHD_WIDTH / clamp(view.width, _HD_WIDTH, _UHD_WIDTH))
    )
    return (
        c.coding + c.coding_bitrate * worth + c.coding_hd * coarse * (worth - math.log(_POOR_MBPS))
    )


@jit_compilable
def _pixels_across_view(picture: EncodedPicture, view: ViewingGeometry) -> float:
    if picture.coverage == 0:
        return math.sqrt(16 * picture.pixels / 9)
    shown_deg = view.angle_deg if view.headset else _WINDOW_DEG
    return math.sqrt(2 * picture.pixels / picture.coverage) * shown_deg / 360


@jit_compilable
def _log_viewing_distance(view: ViewingGeometry) -> float:
    return 0.0 if view.headset else math.log(_USUAL_DEG / view.angle_deg)


@jit_compilable
def _has_qp(picture: EncodedPicture) -> bool:
    return not math.isnan(picture.qp) and picture.codec != VP9


@jit_compilable
def _logit_to_odds_against(term: float) -> float:
    return math.exp(min(-term, _MAX_TERM))
