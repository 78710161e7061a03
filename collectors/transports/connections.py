"""A cap on open connections, and a deadline for each to finish a line or a request."""

import asyncio
import time
from collections import Counter


class ConnectionLimiter:
    def __init__(self, limit: int, timeout_s: float) -> None:
        self.closed: Counter[str] = Counter(limit=0, timeout=0)
        self._limit, self._timeout_s = limit, timeout_s
        self._progress_at: dict[asyncio.Transport, float] = {}

    def __len__(self) -> int:
        return len(self._progress_at)

    def admit(self, transport: asyncio.Transport) -> bool:
        if len(self._progress_at) >= self._limit:
            self.closed["limit"] += 1
            transport.abort()
            return False
        self._progress_at[transport] = time.monotonic()
        return True

    def renew_deadline(self, transport: asyncio.Transport | None) -> None:
        """Renew the deadline after a whole line or request; a trickle of bytes must not."""
        if transport in self._progress_at:
            self._progress_at[transport] = time.monotonic()

    def release(self, transport: asyncio.Transport) -> None:
        self._progress_at.pop(transport, None)

    def extend_deadlines(self, away_s: float) -> None:
        """Add the time for which the agent was not running, as when the machine slept."""
        now = time.monotonic()
        self._progress_at = {t: min(at + away_s, now) for t, at in self._progress_at.items()}

    def close_overdue(self) -> None:
        deadline = time.monotonic() - self._timeout_s
        for transport in [t for t, at in self._progress_at.items() if at < deadline]:
            self.closed["timeout"] += 1
            self.release(transport)
            transport.abort()

    def close_all(self) -> None:
        for transport in list(self._progress_at):
            transport.close()
