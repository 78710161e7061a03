"""Keep input that repeats a fault from repeating its log line."""

import math
import time


class LogRateLimiter:
    """Lets each key be logged once in `again_after_s`, and remembers at most `most` keys."""

    def __init__(self, most: int = 100, again_after_s: float = math.inf) -> None:
        self._max_keys, self._again_after_s = most, again_after_s
        self._logged_at: dict[object, float] = {}

    def should_log(self, key: object) -> bool:
        now = time.monotonic()
        if len(self._logged_at) >= self._max_keys:
            if now - next(iter(self._logged_at.values())) < self._again_after_s:
                return False
            self._logged_at.clear()
        if now - self._logged_at.get(key, -math.inf) < self._again_after_s:
            return False
        self._logged_at[key] = now
        return True
