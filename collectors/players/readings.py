"""Read numbers, nested values and times of day from the logs of headsets and their hosts."""

import unicodedata
from typing import Any

from ..errors import SampleError

FREEZE_S = 0.25  # a shorter wait for a frame only lowers the frame rate
FRAME_GAP_REFRESHES = 1.5  # a longer interval between frames has missed a refresh
MAX_SILENCE_S = 30.0  # a source that says nothing for longer has gone, and is not frozen

_DAY_S = 86_400.0
_OUT_OF_ORDER_S = 2.0  # threads log a little out of turn


def number_in_range(value: Any, minimum: float, maximum: float) -> float | None:
    """Return `value` as a number, with either decimal mark; None if absent or out of range."""
    try:
        number = float(value.replace(",", ".") if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if minimum <= number <= maximum else None


def parse_cell_in_range(
    row: dict[str, str], name: str, minimum: float, maximum: float
) -> float | None:
    """Return a table's cell as `number_in_range` does, but raise if it holds text."""
    cell = unicodedata.normalize("NFKC", row.get(name, ""))
    try:
        return number_in_range(float(cell), minimum, maximum) if cell else None
    except ValueError:
        raise SampleError("invalid", f"{cell[:40]!r} is not a number", name) from None


def get_nested_value(value: Any, *keys: str) -> Any:
    """Return what parsed JSON holds under these nested keys, or None."""
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value


class TimeOfDayClock:
    """Makes times of day into a clock that passes midnight and never goes back."""

    def __init__(self) -> None:
        self.now = 0.0
        self._time_of_day_s: float | None = None

    def advance_to(self, time_of_day_s: float) -> float:
        last = time_of_day_s if self._time_of_day_s is None else self._time_of_day_s
        step_s = (time_of_day_s - last) % _DAY_S
        if step_s < _DAY_S - _OUT_OF_ORDER_S:
            self._time_of_day_s = time_of_day_s
            self.now += step_s if step_s < _DAY_S / 2 else 0.0
        return self.now
