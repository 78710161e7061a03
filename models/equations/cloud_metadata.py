"""Point clouds without PCPSNR, our own model: from V-PCC's QP or bytes, or a count of points.

`distance` is in metres from a life-size figure. An unknown input is NaN.
"""

import math
from typing import NamedTuple

from ..jit import jit_compilable
from .shapes import RatedRange, is_outside_range, saturating_curve

_REFERENCE_DISTANCE = 2.5  # the curve of bytes also assumes it where the distance is unknown
_SMOOTH_FPS = 30.0
# MPEG's common test conditions pair attribute QPs of 22 to 42 with geometry QPs of 16 to 32.
_PAIRING_SLOPE, _PAIRING_OFFSET = 0.8, -1.6
# Beyond the pair 47 and 36 the geometry QP catches up: the coarsest rated pair is 51 and 51.
_COARSEST_QP, _COARSE_PAIRING_SLOPE = 51.0, 3.75


class Coefficients(NamedTuple):
    qp_top: float
    qp_half: float
    qp_power: float
    qp_distance: float
    bits_top: float
    half_kbit: float
    bits_power: float
    bits_distance: float
    half_points: float
    points_power: float
    fps_power: float
    geometry_half: float
    geometry_power: float
    qp_close_up: float  # how much of the ceiling a close view takes away, whatever the QP
    qp_assumed_distance: float


class PointCloudRatedRanges(NamedTuple):
    qp: RatedRange
    frame_kbit: RatedRange
    points: RatedRange
    distance: RatedRange
    fps: RatedRange
    geometry_qp: RatedRange


@jit_compilable
def usual_geometry_qp(qp: float) -> float:
    coarse = _COARSEST_QP - _COARSE_PAIRING_SLOPE * max(_COARSEST_QP - qp, 0.0)
    return max(_PAIRING_SLOPE * qp + _PAIRING_OFFSET, coarse, 0.0)


@jit_compilable
def usual_attribute_qp(geometry_qp: float) -> float:
    coarse = _COARSEST_QP - max(_COARSEST_QP - geometry_qp, 0.0) / _COARSE_PAIRING_SLOPE
    return min((geometry_qp - _PAIRING_OFFSET) / _PAIRING_SLOPE, coarse)


@jit_compilable
def cloud_mos_from_qp(c: Coefficients, qp: float, geometry_qp: float, distance: float) -> float:
    """V-PCC at the full frame rate, from the QP of its attributes and that of its geometry."""
    geometry_qp = usual_geometry_qp(qp) if math.isnan(geometry_qp) else geometry_qp
    closeness = _relative_viewer_closeness(
        c.qp_assumed_distance if math.isnan(distance) else distance
    )
    visibility = closeness**c.qp_distance  # of coding errors
    colour = saturating_curve(_quantiser_fineness(qp), c.qp_half * visibility, c.qp_power)
    shape = saturating_curve(
        _quantiser_fineness(geometry_qp), c.geometry_half * visibility, c.geometry_power
    )
    return 1 + c.qp_top / (1 + c.qp_close_up * closeness) * colour * shape


@jit_compilable
def cloud_mos_from_bits(c: Coefficients, frame_kbit: float, distance: float) -> float:
    """V-PCC at the full frame rate, from the kilobits in a frame."""
    half = c.half_kbit * _relative_viewer_closeness(distance) ** c.bits_distance
    return 1 + c.bits_top * saturating_curve(frame_kbit, half, c.bits_power)


@jit_compilable
def cloud_mos_from_points(c: Coefficients, points: float) -> float:
    """An octree or a raw cloud at the full frame rate, from the points in a frame."""
    return 1 + 4 * saturating_curve(points, c.half_points, c.points_power)


@jit_compilable
def lower_mos_for_frame_rate(c: Coefficients, quality: float, fps: float) -> float:
    """Lower any point cloud's score for its frame rate, if that is known."""
    if math.isnan(fps):
        return quality
    return 1 + (quality - 1) * math.pow(min(fps / _SMOOTH_FPS, 1.0), c.fps_power)


@jit_compilable
def is_outside_rated_ranges(
    rated: PointCloudRatedRanges,
    qp: float,
    geometry_qp: float,
    frame_kbit: float,
    points: float,
    distance: float,
    fps: float,
) -> bool:
    """Give NaN for each input that the score did not use."""
    return (
        is_outside_range(rated.qp, qp)
        or is_outside_range(rated.geometry_qp, geometry_qp)
        or is_outside_range(rated.frame_kbit, frame_kbit)
        or is_outside_range(rated.points, points)
        or is_outside_range(rated.distance, distance)
        or is_outside_range(rated.fps, fps)
    )


@jit_compilable
def _quantiser_fineness(qp: float) -> float:
    """How many times finer than at QP 51 the quantiser's step is."""
    return math.pow(2.0, (_COARSEST_QP - qp) / 6)


@jit_compilable
def _relative_viewer_closeness(distance: float) -> float:
    return 1.0 if math.isnan(distance) else _REFERENCE_DISTANCE / max(distance, 1e-3)
