"""Point clouds without PCPSNR, our own model: from V-PCC's QP or bytes, or a count of points.

`distance` is in metres from a life-size figure. Where it is unknown, NaN, 2.5 stands in.
"""

import math
from typing import NamedTuple

from ..jit import formula
from .shapes import RatedRange, outside, saturation

_USUAL_DISTANCE = 2.5
_SMOOTH_FPS = 30.0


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


class CloudRatedRanges(NamedTuple):
    qp: RatedRange
    frame_kbit: RatedRange
    points: RatedRange
    distance: RatedRange
    fps: RatedRange


@formula
def from_qp(c: Coefficients, qp: float, distance: float) -> float:
    """V-PCC at the full frame rate, from the QP of its attributes."""
    half = c.qp_half * _relative_closeness(distance) ** c.qp_distance
    return 1 + c.qp_top * saturation(2 ** ((51 - qp) / 6), half, c.qp_power)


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
    frame_kbit: float,
    points: float,
    distance: float,
    fps: float,
) -> bool:
    """Give NaN for each input that the score did not use."""
    return (
        outside(rated.qp, qp)
        or outside(rated.frame_kbit, frame_kbit)
        or outside(rated.points, points)
        or outside(rated.distance, distance)
        or outside(rated.fps, fps)
    )


@formula
def _relative_closeness(distance: float) -> float:
    return 1.0 if math.isnan(distance) else _USUAL_DISTANCE / max(distance, 1e-3)
