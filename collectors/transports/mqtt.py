"""Samples over MQTT: the bounded hand-over from the broker's thread to the intake's loop."""

import asyncio
import threading
from collections import deque

from .. import limits
from ..errors import SampleError
from ..intake import Intake

_MOST_WAITING_BYTES = 32 * 1024 * 1024
_OVERHEAD_BYTES = 64
_TURN_BYTES = 64 * 1024  # then the other collectors have their turn


class Inbox:
    """Make and close it on the intake's loop; `put` is for the other thread."""

    def __init__(self, intake: Intake) -> None:
        self._intake, self._loop = intake, asyncio.get_running_loop()
        self._lock = threading.Lock()
        self._waiting: deque[bytes] = deque()
        self._waiting_bytes = self._retained = self._too_large = self._overflowed = 0
        self._scheduled = self._closed = False

    def put(self, payload: bytes, retained: bool) -> None:
        with self._lock:
            if self._closed or not payload:  # an empty message only clears a retained one
                return
            if retained:
                self._retained += 1
            elif len(payload) > limits.REQUEST_BYTES:
                self._too_large += 1
            elif self._waiting_bytes + len(payload) > _MOST_WAITING_BYTES:
                self._overflowed += 1
            else:
                self._waiting.append(payload)
                self._waiting_bytes += len(payload) + _OVERHEAD_BYTES
            wake, self._scheduled = not self._scheduled, True
        if wake:
            self._loop.call_soon_threadsafe(self._hand_in)

    def close(self) -> None:
        """Hand in what has come, and take no more."""
        with self._lock:
            self._closed = True
        while self._scheduled:
            self._hand_in()

    def _hand_in(self) -> None:
        payloads = []
        with self._lock:
            enough = self._waiting_bytes - _TURN_BYTES
            while self._waiting and self._waiting_bytes > enough:
                payloads.append(self._waiting.popleft())
                self._waiting_bytes -= len(payloads[-1]) + _OVERHEAD_BYTES
            refusals = self._retained, self._too_large, self._overflowed
            self._retained = self._too_large = self._overflowed = 0
            more = self._scheduled = bool(self._waiting)
        if more and not self._closed:
            self._loop.call_soon(self._hand_in)
        for payload in payloads:
            self._intake.payload(payload)
        if any(refusals):
            self._refuse(*refusals)

    def _refuse(self, retained: int, too_large: int, overflowed: int) -> None:
        old = "a retained message is of unknown age; publish samples without the retain flag"
        for count, error in (
            (retained, SampleError("repeat", old)),
            (too_large, SampleError("limit", f"a message is over {limits.REQUEST_BYTES} bytes")),
            (overflowed, SampleError("limit", "messages come faster than they can be scored")),
        ):
            for _ in range(count):
                self._intake.reject(error)
