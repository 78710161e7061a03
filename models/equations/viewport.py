"""Which parts of an equirectangular picture fill a viewport. Geometry, with no coefficient.

The viewport is a level pinhole camera. Rays through its pixels are turned by the gaze and counted
where they land, so the seam and the poles need no case of their own.
"""

import functools
import math

import numpy as np

from ..common import Floats

# A Fibonacci lattice has no two rays in a row or a column, which a tile's edge could split at once.
_RAYS, _STRIDE = 987, 610
_MAX_FOV_DEG = 150.0  # towards 180° a pinhole's pixels all crowd at the rim


@functools.lru_cache(maxsize=32)
def _viewport_rays(fov_deg: float, height_per_width: float) -> tuple[Floats, Floats]:
    """Rightward and upward, on a plane one unit ahead."""
    half_width = math.tan(math.radians(min(fov_deg, _MAX_FOV_DEG)) / 2)
    place = np.arange(_RAYS)
    right = (2 * place + 1) / _RAYS - 1
    up = (2 * (place * _STRIDE % _RAYS) + 1) / _RAYS - 1
    return right * half_width, up * half_width * height_per_width


def direction_to_picture_position(
    yaw_deg: float, pitch_deg: float, coverage: float
) -> tuple[float, float]:
    """A direction in fractions of the picture, from its left and its top.

    `coverage` is the picture's part of the 360°. Beyond it, the first is outside 0 to 1.
    """
    return ((yaw_deg + 180) % 360 - 180) / (360 * coverage) + 0.5, 0.5 - pitch_deg / 180


def positions_in_view(
    yaw_deg: float, pitch_deg: float, fov_deg: float, height_per_width: float, coverage: float
) -> tuple[Floats, Floats]:
    """Return the picture positions of evenly spread viewport pixels. `fov_deg` is horizontal."""
    right, up = _viewport_rays(fov_deg, height_per_width)
    sine, cosine = math.sin(math.radians(pitch_deg)), math.cos(math.radians(pitch_deg))
    ahead, above = cosine - up * sine, sine + up * cosine
    turns = np.arctan2(right, ahead) / math.tau + (yaw_deg / 360 + 0.5)
    across = (turns - np.floor(turns) - 0.5) / coverage + 0.5
    return across, 0.5 - np.arctan2(above, np.sqrt(right * right + ahead * ahead)) / math.pi


def solid_angle_share(left: float, right: float, top: float, bottom: float) -> float:
    """A rectangle's part of the picture's solid angle. Rows near a pole hold little of it."""
    return float(right - left) * (math.cos(math.pi * top) - math.cos(math.pi * bottom)) / 2


def angle_between_directions(one: tuple[float, float], other: tuple[float, float]) -> float:
    """Of two directions, each a yaw and a pitch. All in degrees."""
    yaw, pitch, other_yaw, other_pitch = map(math.radians, (*one, *other))
    level = math.cos(pitch) * math.cos(other_pitch) * math.cos(yaw - other_yaw)
    return math.degrees(math.acos(min(max(level + math.sin(pitch) * math.sin(other_pitch), -1), 1)))
