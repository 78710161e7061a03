"""Turn a trace's angles, quaternions or direction vectors into gazes, by a named convention."""

import itertools
import math
import re
import statistics
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

from ...errors import InputError, SampleError, did_you_mean_hint
from ...sample import Gaze
from .table import OrientationColumns

Values: TypeAlias = Sequence[float]

_X, _Y, _Z = (1, 0, 0), (0, 1, 0), (0, 0, 1)
_MINUS_Y, _MINUS_Z = (0, -1, 0), (0, 0, -1)
# Inferred: viewers seldom lean their heads further than this.
_MAX_LEAN, _MAX_SHARE_ROLLED = math.sin(math.radians(25)), 0.1
_MAX_DISAGREEMENT_DEG = 10.0
_MAX_CHECKED_ROWS = 2000
_ROUNDING = 1.001


class GazeConvention(NamedTuple):
    """A source's axes as the viewer sees them, and the signs and origins of its angles."""

    right: Values
    up: Values
    ahead: Values
    yaw_sign: int  # 1 if a turn to the right is positive
    pitch_sign: int  # 1 if looking up is positive
    from_top_left: bool = False  # the angles count from the picture's corner
    yaw_offset_deg: float = 0.0  # where the source's straight ahead lies in the picture

    def gaze_of_vector(self, vector: Values) -> Gaze:
        right, up, ahead = (
            _dot_product(vector, axis) for axis in (self.right, self.up, self.ahead)
        )
        yaw, pitch = math.atan2(right, ahead), math.atan2(up, math.hypot(right, ahead))
        return self._gaze_with_yaw_offset(math.degrees(yaw), math.degrees(pitch))

    def gaze_of_quaternion(self, quaternion: Values) -> Gaze:
        return self.gaze_of_vector(_rotate_by_quaternion(self.ahead, quaternion))

    def gaze_of_angles(self, yaw_deg: float, pitch_deg: float) -> Gaze:
        if self.from_top_left:
            yaw_deg, pitch_deg = yaw_deg - 180, pitch_deg - 90
        return self._gaze_with_yaw_offset(
            self.yaw_sign * yaw_deg, self.pitch_sign * math.remainder(pitch_deg, 360)
        )

    def is_upright(self, quaternions: Sequence[Values]) -> bool:
        """Whether, by these axes, the head is seldom on its side or upside down."""
        rolled = sum(
            abs(_dot_product(_rotate_by_quaternion(self.right, q), self.up)) > _MAX_LEAN
            or _dot_product(_rotate_by_quaternion(self.up, q), self.up) < -_MAX_LEAN
            for q in quaternions
        )
        return rolled <= _MAX_SHARE_ROLLED * len(quaternions)

    def _gaze_with_yaw_offset(self, yaw_deg: float, pitch_deg: float) -> Gaze:
        return Gaze(math.remainder(yaw_deg + self.yaw_offset_deg, 360), pitch_deg)


CONVENTIONS = {
    "right-up": GazeConvention(_X, _Y, _Z, 1, 1),
    "unity": GazeConvention(_X, _Y, _Z, 1, -1),
    "openxr": GazeConvention(_X, _Y, _MINUS_Z, -1, 1),
    "unreal": GazeConvention(_Y, _Z, _X, 1, 1),
    "z-up": GazeConvention(_MINUS_Y, _Z, _X, -1, 1),
    "ros": GazeConvention(_MINUS_Y, _Z, _X, -1, -1),
    "y-down": GazeConvention(_X, _MINUS_Y, _Z, 1, 1),
    "top-left": GazeConvention(_X, _Y, _Z, 1, -1, from_top_left=True),
}
_DEFAULT = CONVENTIONS["right-up"]
_ADVICE = "name the trace's convention with --gaze-convention"


def parse_gaze_convention(text: str) -> GazeConvention:
    """Parse a name with an optional offset of yaw in degrees, such as `unity` or `z-up-90`."""
    match = re.fullmatch(r"(.*?)([+-]\d{1,3}(?:\.\d+)?)?", text.strip().lower(), re.DOTALL)
    name, offset = match.groups("0") if match else (text, "0")
    if name not in CONVENTIONS:
        hint = did_you_mean_hint(name, CONVENTIONS)
        raise InputError(f"the gaze convention {name!r} is none of {', '.join(CONVENTIONS)}{hint}")
    return CONVENTIONS[name]._replace(yaw_offset_deg=float(offset))


def check_orientation_magnitude(columns: OrientationColumns, values: Values) -> None:
    """Refuse a row that is no orientation. Trackers write zeros while they have none."""
    length = math.hypot(*values)
    if columns.kind == "quaternion" and not 0.9 < length < 1.1:
        raise SampleError("invalid", f"{', '.join(columns.names)} are not a quaternion of length 1")
    if columns.kind == "vector" and not 1e-6 < length < 1e9:
        raise SampleError("invalid", f"{', '.join(columns.names)} are not a direction")


class GazeConverter:
    """Converts a whole trace, and warns where the data contradicts the convention.

    If no convention was named, it follows the data and says so.
    """

    def __init__(self, named: GazeConvention | None, warn: Callable[[str], None]) -> None:
        self._named, self._warn = named, warn

    def from_vectors(self, vectors: list[Values]) -> list[Gaze]:
        if self._named is None:
            self._warn(f"reading its direction with x right, y up and z ahead; if not, {_ADVICE}")
        return list(map((self._named or _DEFAULT).gaze_of_vector, vectors))

    def from_quaternions(
        self, quaternions: list[Values], vectors: list[Values | None]
    ) -> Sequence[Gaze | None]:
        """`vectors` are the directions that the same rows give, where they give one.

        If those are used instead, a row without one has no gaze.
        """
        convention, step = self._named or _DEFAULT, len(quaternions) // _MAX_CHECKED_ROWS + 1
        some = quaternions[::step]
        if not convention.is_upright(some):
            axes = "the axes of that convention" if self._named else "Unity's axes"
            fault = f"by {axes}, the head is rolled on its side for much of the time"
            if not self._named and CONVENTIONS["z-up"].is_upright(some):
                convention = CONVENTIONS["z-up"]
                fault += ", so it is read as z-up, with y left; Unreal's y points right"
            self._warn(f"{fault}. To be sure of the gaze, {_ADVICE}")
        gazes = list(map(convention.gaze_of_quaternion, quaternions))
        pairs = [(gaze, vector) for gaze, vector in zip(gazes, vectors, strict=True) if vector]
        if not pairs:
            return gazes
        # A data set may give the vector with y up, whatever the axes of its quaternion.
        y_up = _DEFAULT._replace(yaw_offset_deg=convention.yaw_offset_deg)
        apart_deg = min(
            statistics.median(
                _angle_between_gazes_deg(gaze, axes.gaze_of_vector(v)) for gaze, v in pairs[::step]
            )
            for axes in (convention, y_up)
        )
        if apart_deg <= _MAX_DISAGREEMENT_DEG:
            return gazes
        used = "quaternion is used" if self._named else "vector is used, with y up"
        self._warn(
            f"its quaternion and its view vector disagree by {apart_deg:.0f}°, and the {used}. "
            f"To be sure of the gaze, {_ADVICE}"
        )
        return gazes if self._named else [y_up.gaze_of_vector(v) if v else None for v in vectors]

    def from_angles(self, angles: list[Values], columns: OrientationColumns) -> list[Gaze]:
        """A pitch may come out beyond 90°, which the caller must check."""
        convention, names = self._named or _DEFAULT, " and ".join(columns.names)
        yaws, pitches = zip(*angles, strict=True)
        are_fractions = all(0 <= angle <= 1 for angle in (*yaws, *pitches))
        fit_radians = max(map(abs, yaws)) <= math.tau * _ROUNDING and all(
            abs(pitch) <= math.tau * _ROUNDING for pitch in pitches
        )
        unit = columns.unit
        if unit == "deg" and fit_radians and _angles_wrap_at_two_pi(yaws):
            self._warn(
                f"{names} jump by 2π, as radians do; see --column {columns.names[0]}=yaw_rad"
            )
        elif unit is None and are_fractions and (convention.from_top_left or "lon" in names):
            unit, convention = "fraction", self._named or CONVENTIONS["top-left"]
        elif unit is None and fit_radians:
            unit = "rad"
            self._warn(
                f"{names} never exceed 2π, so they are read as radians. If they are degrees, "
                f"give --column {columns.names[0]}=yaw_deg,{columns.names[1]}=pitch_deg"
            )
        across, down = {"rad": (180 / math.pi,) * 2, "fraction": (360, 180)}.get(unit or "", (1, 1))
        if self._named is None:
            signs = "0 at the top left" if convention.from_top_left else "right and up as positive"
            if any(270 <= pitch * down <= 360 for pitch in pitches):
                convention, signs = CONVENTIONS["unity"], "right and down as positive, as in Unity"
            if columns.unit is None or convention is not _DEFAULT:
                self._warn(f"reading {names} with {signs}; if that is wrong, {_ADVICE}")
        return [convention.gaze_of_angles(yaw * across, pitch * down) for yaw, pitch in angles]


def _angles_wrap_at_two_pi(angles: Values) -> bool:
    """Whether the angles mostly move in small steps, and sometimes by nearly 2π."""
    steps = [abs(after - before) for before, after in itertools.pairwise(angles)]
    return bool(steps) and max(steps) > 0.9 * math.tau and statistics.median(steps) < 0.5


def _dot_product(one: Values, other: Values) -> float:
    return one[0] * other[0] + one[1] * other[1] + one[2] * other[2]


def _rotate_by_quaternion(vector: Values, quaternion: Values) -> Values:
    """Rotate by a quaternion (x, y, z, w). The formula is the same for either handedness."""
    (x, y, z, w), (a, b, c) = quaternion, vector
    scale, along = w * w - x * x - y * y - z * z, 2 * _dot_product(quaternion, vector)
    return (
        scale * a + along * x + 2 * w * (y * c - z * b),
        scale * b + along * y + 2 * w * (z * a - x * c),
        scale * c + along * z + 2 * w * (x * b - y * a),
    )


def _angle_between_gazes_deg(one: Gaze, other: Gaze) -> float:
    pitch, other_pitch = math.radians(one.pitch_deg), math.radians(other.pitch_deg)
    turn = math.cos(math.radians(one.yaw_deg - other.yaw_deg))
    cosine = (
        math.sin(pitch) * math.sin(other_pitch) + math.cos(pitch) * math.cos(other_pitch) * turn
    )
    return math.degrees(math.acos(min(max(cosine, -1.0), 1.0)))
