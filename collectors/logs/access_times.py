"""The time of a request, as web servers and CDNs write it. One without a zone is UTC."""

import contextlib
import functools
from collections.abc import Callable
from datetime import UTC
from typing import Any

from ..errors import SampleError
from ..parsing.times import TimestampParser
from ..sample import LATEST_TS


def non_negative_number(value: Any) -> float | None:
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
        self._parse_cached = functools.lru_cache(maxsize=64)(
            self._parse_uncached
        )  # lines share their second

    def parse(self, value: Any) -> float | None:
        """Of a value that is meant to be a time."""
        return self._parse_cached(value) if isinstance(value, str) else self._parse_uncached(value)

    def find_in(self, text: str) -> float | None:
        return _valid_unix_time(self._times.find(text))

    def _parse_uncached(self, value: Any) -> float | None:
        with contextlib.suppress(SampleError):
            # A date alone is no time, and a time of day is nothing without its date.
            if non_negative_number(value) is not None or ":" in str(value)[8:] or "T" in str(value):
                return _valid_unix_time(self._times.unix_seconds(value))
        return self.find_in(value) if isinstance(value, str) else None


def _valid_unix_time(seconds: Any) -> float | None:
    return float(seconds) if type(seconds) in (int, float) and 0 <= seconds <= LATEST_TS else None
