"""A table of where a viewer looked, joined by time to samples that have no `gaze`."""

import bisect
import logging
import math
from collections import defaultdict
from pathlib import Path

from msgspec.structs import replace

from ..errors import InputError, SampleError
from ..log_rate_limiter import LogRateLimiter
from ..parsing.decode import SampleDecoder
from ..parsing.tables import read_table
from ..players.tiled import MAX_GAZE_AGE_S
from ..sample import Gaze, Sample

log = logging.getLogger(__name__)

_TIMES = {"ts": 1.0, "time_s": 1.0, "time_ms": 0.001}  # seconds in each one's unit
_ANGLES, _QUATERNION = ("yaw_deg", "pitch_deg"), ("x", "y", "z", "w")
_EARLIEST_UNIX_S = 1e8  # a smaller time counts the seconds that a session has played


class HeadTrace:
    def __init__(self, path: Path) -> None:
        self._path, self._decoder, self._warning = path, SampleDecoder(), LogRateLimiter()
        self._gazes: dict[str, list[tuple[float, Gaze]]] = defaultdict(list)  # by session
        self._played_s: dict[tuple[str, str | None], float] = defaultdict(float)
        for line, cells in read_table(path, ()):
            try:
                self._gazes[cells.get("session", "")].append((self._time(cells), self._gaze(cells)))
            except SampleError as error:
                raise InputError(f"{path}: line {line}: {error}") from None
        if not self._gazes:
            raise InputError(f"{path}: has no rows")
        for gazes in self._gazes.values():
            gazes.sort(key=_time_of)

    def joined(self, sample: Sample) -> Sample:
        """With the gaze nearest to the middle of its interval. Give samples in their order."""
        gazes = self._gazes.get(sample.session or "") or self._gazes.get("")
        if not gazes or sample.state != "playing":
            return sample
        media_s = max(sample.duration_s - (sample.stall_s or 0.0), 0.0)
        self._played_s[sample.player, sample.session] += media_s
        is_unix = gazes[0][0] >= _EARLIEST_UNIX_S
        end = (sample.ts or 0.0) if is_unix else self._played_s[sample.player, sample.session]
        middle = end - media_s / 2
        after = bisect.bisect(gazes, middle, key=_time_of)
        at, gaze = min(gazes[max(after - 1, 0) : after + 1], key=lambda row: abs(row[0] - middle))
        if abs(at - middle) <= MAX_GAZE_AGE_S:
            return replace(sample, gaze=sample.gaze or gaze)
        if self._warning.should_log(self._path):
            log.warning("%s has no gaze near %.1f s, the time of a sample", self._path, middle)
        return sample

    def _time(self, cells: dict[str, str]) -> float:
        name = next((name for name in _TIMES if name in cells), None)
        if name is None:
            raise InputError(f"{self._path}: no column of time; name one {', '.join(_TIMES)}")
        if name == "ts" and (ts := self._decoder.from_value({name: cells[name]}).ts) is not None:
            return ts
        return _number(cells, name) * _TIMES[name]

    def _gaze(self, cells: dict[str, str]) -> Gaze:
        if all(name in cells for name in _ANGLES):
            yaw_deg, pitch_deg = (_number(cells, name) for name in _ANGLES)
            if abs(pitch_deg) > 90:
                raise SampleError("invalid", "must be from -90 to 90", "pitch_deg")
            return Gaze(math.remainder(yaw_deg, 360), pitch_deg)
        if not all(name in cells for name in _QUATERNION):
            raise InputError(
                f"{self._path}: needs the columns yaw_deg and pitch_deg, or x, y, z, w"
            )
        x, y, z, w = (_number(cells, name) for name in _QUATERNION)
        if not 0.9 < math.hypot(x, y, z, w) < 1.1:
            raise SampleError("invalid", "x, y, z and w are not a quaternion of length 1")
        # Unity's axes: x is right, y up and z ahead.
        right, up, ahead = 2 * (x * z + w * y), 2 * (y * z - w * x), w * w + z * z - x * x - y * y
        pitch = math.atan2(up, math.hypot(right, ahead))
        return Gaze(math.degrees(math.atan2(right, ahead)), math.degrees(pitch))


def _time_of(row: tuple[float, Gaze]) -> float:
    return row[0]


def _number(cells: dict[str, str], name: str) -> float:
    try:
        if math.isfinite(number := float(cells[name])):
            return number
    except ValueError:
        pass
    raise SampleError("invalid", f"{cells[name][:40]!r} is not a number", name)
