"""Messages over MQTT: the bounded hand-over from the broker's thread to the scoring loop."""

import asyncio
import contextlib
import threading
from collections import Counter, deque
from collections.abc import Callable

from .. import limits
from ..errors import SampleError
from ..intake import SampleIntake

_MAX_WAITING_BYTES = 32 * 1024 * 1024
_OVERHEAD_BYTES = 64
_MAX_BYTES_PER_TURN = 64 * 1024  # then the other collectors have their turn
_RETAINED = "a retained message is of unknown age; publish samples without the retain flag"


class MqttInbox:
    """A bounded queue. Only `put` is for the broker's thread; the rest is for the scoring loop.

    `on_refusal` is told why a message was not kept.
    """

    def __init__(
        self, on_message: Callable[[str, bytes], object], on_refusal: Callable[[str], object]
    ) -> None:
        self._on_message, self._on_refusal, self._loop = (
            on_message,
            on_refusal,
            asyncio.get_running_loop(),
        )
        self._lock = threading.Lock()
        self._waiting: deque[tuple[str, bytes]] = deque()
        self._waiting_bytes = 0
        self._refusals: Counter[str] = Counter()
        self._scheduled, self._closed = True, False

    def open(self) -> None:
        """Begin to deliver messages, in the loop's next turn."""
        self._loop.call_soon(self._deliver_batch)

    def put(self, topic: str, payload: bytes, refusal: str = "") -> None:
        with self._lock:
            if self._closed:
                refusal = "the agent is stopping"
            elif len(payload) > limits.REQUEST_BYTES:
                refusal = f"a message is over {limits.REQUEST_BYTES} bytes"
            elif self._waiting_bytes + len(payload) > _MAX_WAITING_BYTES:
                refusal = "messages come faster than they can be scored"
            if refusal:
                self._refusals[refusal] += 1
            else:
                self._waiting.append((topic, payload))
                self._waiting_bytes += _message_memory_bytes(topic, payload)
            wake, self._scheduled = not self._scheduled, True
        if wake:
            with contextlib.suppress(RuntimeError):  # the loop has ended
                self._loop.call_soon_threadsafe(self._deliver_batch)

    def close(self) -> None:
        """Deliver the messages that have come, and refuse later ones."""
        with self._lock:
            self._closed = True
        while self._scheduled:
            self._deliver_batch()

    def _deliver_batch(self) -> None:
        messages = []
        with self._lock:
            enough = self._waiting_bytes - _MAX_BYTES_PER_TURN
            while self._waiting and self._waiting_bytes > enough:
                messages.append(self._waiting.popleft())
                self._waiting_bytes -= _message_memory_bytes(*messages[-1])
            refusals, self._refusals = self._refusals, Counter()
            more = self._scheduled = bool(self._waiting)
        if more and not self._closed:
            self._loop.call_soon(self._deliver_batch)
        for topic, payload in messages:
            self._on_message(topic, payload)
        for why in refusals.elements():
            self._on_refusal(why)


class MqttSampleInbox(MqttInbox):
    def __init__(self, intake: SampleIntake) -> None:
        super().__init__(
            lambda _topic, payload: intake.submit_payload(payload),
            lambda why: intake.reject(SampleError("repeat" if why == _RETAINED else "limit", why)),
        )
        self.open()  # the intake holds samples while the models load

    def put_samples(self, payload: bytes, retained: bool) -> None:
        if payload:  # an empty message clears a retained one, or comes from `vrqoe check`
            self.put("", payload, _RETAINED if retained else "")


def _message_memory_bytes(topic: str, payload: bytes) -> int:
    return len(topic) + len(payload) + _OVERHEAD_BYTES
