"""Checks of a session's first rows: their order, and the units of their clock and bitrate."""

import itertools
import statistics
from collections.abc import Sequence
from datetime import datetime, timedelta

from ...sample import LATEST_TS, Remote, Sample, Stream, Tile
from .rows import MIN_UNIX_TS, UNSTATED_DURATION

_SPREADSHEET_DAYS = 36526, 73051  # the years 2000 to 2099
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)  # noqa: DTZ001 (a spreadsheet's time is local)
_MAX_STEP_DAYS = 0.002
_DAY_S = 86_400
_DAY_DECIMALS = 5  # as a spreadsheet shows and saves them: steps of 0.864 s
_PER_SECOND = {"milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
# In bits for each pixel at 30 fps, streams run from about 0.002 to 0.5.
_MIN_BITS, _MAX_BITS = 5e-4, 3.0
_MIN_KBPS, _MAX_KBPS = 20, 1e6
_MAX_MBPS, _FEW_BITS = 200, 1.5e-3  # a number that is usual in Mbit/s needs less to be doubted


def nonzero_differences(values: list[float]) -> list[float]:
    return [after - before for before, after in itertools.pairwise(values) if after != before]


def describe_row_order_problem(positions: list[float]) -> str | None:
    """Say how rows are out of order, or return None. One step back is a retry or a restart."""
    taken = nonzero_differences(positions)
    back = sum(step < 0 for step in taken)
    if back and back >= len(taken) * 0.75:
        return "newest first"
    # Repeats go back too, and then over the same ground.
    back = sum(step < 0 for step in nonzero_differences([*dict.fromkeys(positions)]))
    return "out of order" if back >= 3 else None


def infer_timestamp_unit(times: list[float], duration_s: float, usual: str) -> str:
    """Return the unit that `times` count in. `usual` is that of the log's other sessions."""
    taken = [step for step in nonzero_differences(times) if step > 0]
    if not taken:
        return usual if times and times[0] < MIN_UNIX_TS else "seconds"
    step = statistics.median_low(taken)
    is_dated = _SPREADSHEET_DAYS[0] <= times[0] <= _SPREADSHEET_DAYS[1]
    is_time_of_day = times[0] < 1 and 0.1 <= step * _DAY_S <= 60
    if (is_dated and step < _MAX_STEP_DAYS) or is_time_of_day:
        return "a spreadsheet's days"
    if times[0] < MIN_UNIX_TS * 10:
        is_stated = duration_s is not UNSTATED_DURATION
        shortest_s, longest_s = (duration_s / 2, duration_s * 4) if is_stated else (0.1, 60)
        for unit, per_second in _PER_SECOND.items():
            is_sure = len(taken) > 1 or unit == usual or step == per_second
            if is_sure and shortest_s <= step / per_second <= longest_s:
                return unit
    return "seconds"


def timestamp_in_seconds(ts: float, unit: str) -> float:
    if unit in _PER_SECOND:
        return ts / _PER_SECOND[unit]
    if unit == "seconds":
        return ts
    decimals = 0 if round(ts, _DAY_DECIMALS) == ts else 2
    if _SPREADSHEET_DAYS[0] <= ts <= _SPREADSHEET_DAYS[1]:
        return min(round((_SPREADSHEET_EPOCH + timedelta(ts)).timestamp(), decimals), LATEST_TS)
    return round(ts * _DAY_S, decimals) if ts < 2 else ts


def duration_unit_warning(times: list[float], durations_s: list[float]) -> str | None:
    """Return a warning if the stated durations are plainly not the rows' own, in seconds."""
    is_unstated = any(duration_s is UNSTATED_DURATION for duration_s in durations_s)
    if len(times) <= 3 or times[0] < MIN_UNIX_TS or is_unstated:
        return None
    duration_s, step_s = statistics.median(durations_s), (times[-1] - times[0]) / (len(times) - 1)
    if not 0.1 <= step_s < duration_s / 10:
        return None
    return (
        f"duration_s is {duration_s:g}, though the rows are {step_s:.3g} s apart; it is scored as "
        "written. It should be the row's own length: for milliseconds, use --column "
        "duration_s=duration_ms"
    )


def bitrate_unit_warning(sample: Sample) -> str | None:
    """Return a warning if the bitrate is plainly not in kbit/s, '' if it is, or None if absent."""
    one = sample.video or sample.high or sample.remote
    parts: Sequence[Tile | Stream | Remote | None] = sample.tiles or [one]
    known = [part for part in parts if part is not None and part.bitrate_kbps]
    if not known:
        return None
    kbps = sum(part.bitrate_kbps or 0 for part in known)
    pixels = sum((part.width or 0) * (part.height or 0) for part in known)
    bits = kbps * 1000 / 30 / pixels if pixels else 0.1
    if kbps >= _MAX_KBPS or bits > _MAX_BITS:
        unit, name = "bit/s", "bps"
    elif kbps < _MIN_KBPS or bits < (_FEW_BITS if kbps <= _MAX_MBPS else _MIN_BITS):
        unit, name = "Mbit/s", "mbps"
    else:
        return ""
    size = f" at {known[0].width}x{known[0].height}" if pixels and len(known) == 1 else ""
    return (
        f"{kbps:.10g} kbit/s{size} is far from any real stream, but is scored as written. If it is "
        f"in {unit}, end its name in bitrate_{name}, in the log or with --column"
    )
