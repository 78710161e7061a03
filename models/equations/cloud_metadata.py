"""Point clouds without PCPSNR, our own model: from V-PCC's QP or bytes, or a count of points.

`distance` is in metres from a life-size figure. An unknown input is NaN.
"""

import math
from typing import NamedTuple

from ..jit import formula
from .shapes import RatedRange, outside, saturation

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


class CloudRatedRanges(NamedTuple):
    qp: RatedRange
    frame_kbit: RatedRange
    points: RatedRange
    distance: RatedRange
    fps: RatedRange
    geometry_qp: RatedRange


@formula
def usual_geometry_qp(qp: float) -> float:
    coarse = _COARSEST_QP - _COARSE_PAIRING_SLOPE * max(_COARSEST_QP - qp, 0.0)
    return max(_PAIRING_SLOPE * qp + _PAIRING_OFFSET, coarse, 0.0)


@formula
def usual_attribute_qp(geometry_qp: float) -> float:
    coarse = _COARSEST_QP - max(_COARSEST_QP - geometry_qp, 0.0) / _COARSE_PAIRING_SLOPE
    return min((geometry_qp - _PAIRING_OFFSET) / _PAIRING_SLOPE, coarse)


@formula
def from_qp(c: Coefficients, qp: float, geometry_qp: float, distance: float) -> float:
    """V-PCC at the full frame rate, from the QP of its attributes and that of its geometry."""
    geometry_qp = usual_geometry_qp(qp) if math.isnan(geometry_qp) else geometry_qp
    closeness = _relative_closeness(c.qp_assumed_distance if math.isnan(distance) else distance)
    visibility = closeness**c.qp_distance  # of coding errors
    colour = saturation(_fineness(qp), c.qp_half * visibility, c.qp_power)
    shape = saturation(_fineness(geometry_qp), c.geometry_half * visibility, c.geometry_power)
    return 1 + c.qp_top / (1 + c.qp_close_up * closeness) * colour * shape


@formula
def from_bits(c: Coefficients, frame_kbit: float, distance: float) -> float:
    """V-PCC at the full frame rate, from the kilobits in a frame."""
    half = c.half_kbit * _relative_closeness(distance) ** c.bits_distance
    return 1 + c.bits_top * saturation(frame_kbit, half, c.bits_power)


@formula
def from_points(c: Coefficients, points: float) -> float:
    """An octree or a raw cloud at the full frame rate, from the points in a frame."""
    return 1 + 4 * saturation(points, c.half_points, c.points_power)


@formula
def at_frame_rate(c: Coefficients, quality: float, fps: float) -> float:
    """Lower any point cloud's score for its frame rate, if that is known."""
    if math.isnan(fps):
        return quality
    return 1 + (quality - 1) * math.pow(min(fps / _SMOOTH_FPS, 1.0), c.fps_power)


@formula
def extrapolated(
    rated: CloudRatedRanges,
    qp: float,
    geometry_qp: float,
    frame_kbit: float,
    points: float,
    distance: float,
    fps: float,
) -> bool:
    """Give NaN for each input that the score did not use."""
    return (
        outside(rated.qp, qp)
        or outside(rated.geometry_qp, geometry_qp)
        or outside(rated.frame_kbit, frame_kbit)
        or outside(rated.points, points)
        or outside(rated.distance, distance)
        or outside(rated.fps, fps)
    )


@formula
def _fineness(qp: float) -> float:
    """How many times finer than at QP 51 the quantiser's step is."""
    return math.pow(2.0, (_COARSEST_QP - qp) / 6)


@formula
def _relative_closeness(distance: float) -> float:
    return 1.0 if math.isnan(distance) else _REFERENCE_DISTANCE / max(distance, 1e-3)
