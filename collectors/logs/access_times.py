"""The time of a request, as web servers and CDNs write it. One without a zone is UTC."""

import contextlib
import functools
from collections.abc import Callable
from datetime import UTC
from typing import Any

from ..errors import SampleError
from ..parsing.times import TimestampParser
from ..sample import LATEST_TS


def number(value: Any) -> float | None:
    try:
        found = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return found if 0 <= found < 1e20 else None


class RequestTimeParser:
    """Reads one log's times."""

    def __init__(self, warn: Callable[[str], None] = lambda _: None) -> None:
        self._times = TimestampParser(UTC, warn)
        self.learn = self._times.learn
        self._of_text = functools.lru_cache(maxsize=64)(self._read)  # lines share their second

    def of(self, value: Any) -> float | None:
        """Of a value that is meant to be a time."""
        return self._of_text(value) if isinstance(value, str) else self._read(value)

    def within(self, text: str) -> float | None:
        return _usable(self._times.find(text))

    def _read(self, value: Any) -> float | None:
        with contextlib.suppress(SampleError):
            # A date alone is no time, and a time of day is nothing without its date.
            if number(value) is not None or ":" in str(value)[8:] or "T" in str(value):
                return _usable(self._times.unix_seconds(value))
        return self.within(value) if isinstance(value, str) else None


def _usable(seconds: Any) -> float | None:
    return float(seconds) if type(seconds) in (int, float) and 0 <= seconds <= LATEST_TS else None
