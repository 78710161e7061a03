"""Every collector submits its samples through a `SampleIntake`, so that all are counted alike."""

import logging
import math
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

from . import limits
from .errors import SampleError
from .log_rate_limiter import LogRateLimiter
from .parsing.decode import SampleDecoder
from .parsing.payload import split_payload_into_samples
from .sample import Sample

log = logging.getLogger(__name__)

Consumer: TypeAlias = Callable[[Sample, float], object]  # with its arrival time; may refuse it


class SampleIntake:
    """Counts one collector's samples: `received` = `accepted` + `rejected` + those still held.

    Samples are held until `open` names their consumer. While it `is_queueing`, they are held too,
    for `submit_waiting`. Use it from the event loop's thread only.
    """

    def __init__(self, name: str, consumer: Consumer | None = None) -> None:
        self.name = name
        self.received = self.accepted = 0
        self.rejected: Counter[str] = Counter()
        self.decoder = SampleDecoder()
        self.is_queueing = False
        self.senders_can_wait = True  # if not, a full queue refuses their samples
        self.waiting: deque[tuple[Sample, int | None, float]] = deque()
        self._consumer = consumer
        self._should_log = LogRateLimiter(most=1000, again_after_s=60.0).should_log

    @property
    def is_open(self) -> bool:
        return self._consumer is not None

    def open(self, consumer: Consumer) -> None:
        self._consumer = consumer
        self.submit_waiting()

    def submit_waiting(self, for_s: float = math.inf) -> None:
        """Give the held samples to the consumer, oldest first, for at most this long."""
        deadline = time.monotonic() + for_s
        while self.waiting and time.monotonic() <= deadline:
            self._submit_oldest()

    def _submit_oldest(self) -> None:
        self.received -= 1
        self._consume(*self.waiting.popleft())

    def submit_sample(
        self, sample: Sample, line: int | None = None, arrival: float | None = None
    ) -> SampleError | None:
        """Submit a sample that is within the ranges of `Sample`. Return why it was refused."""
        if self._consumer is not None and not self.is_queueing:
            return self._consume(sample, line, arrival or time.time())
        if len(self.waiting) >= limits.HELD_SAMPLES:
            if not (self.is_open and self.senders_can_wait):
                return self.reject(SampleError("limit", "the agent is still starting"), line)
            self._submit_oldest()
        self.waiting.append((sample, line, arrival or time.time()))
        self.received += 1
        return None

    def _consume(self, sample: Sample, line: int | None, arrival: float) -> SampleError | None:
        assert self._consumer is not None
        try:
            self._consumer(sample, arrival)
        except SampleError as error:
            return self.reject(error, line)
        except Exception as error:  # a fault of ours must not cost the samples after it
            if self._should_log(type(error)):
                log.exception("%s: scoring a sample failed", self.name)
            return self.reject(SampleError("internal", "could not be scored"), line)
        self.accepted += 1
        self.received += 1
        return None

    def submit_json(self, data: bytes | str, line: int | None = None) -> SampleError | None:
        """Submit one JSON object."""
        try:
            sample = self.decoder.from_json(data)
        except SampleError as error:
            return self.reject(error, line)
        return self.submit_sample(sample, line)

    def submit_payload(self, data: bytes) -> None:
        """Submit a whole message: an object, an array or JSON Lines."""
        for _ in self.submit_each_in_payload(data):
            pass

    def submit_each_in_payload(self, data: bytes) -> Iterator[SampleError | None]:
        """Submit a message's samples one at a time, and yield None or the error for each."""
        for count, (line, item) in enumerate(split_payload_into_samples(data)):
            if count == limits.REQUEST_SAMPLES:
                detail = f"the rest is not read: a message holds at most {count} samples"
                yield self.reject(SampleError("limit", detail), line)
                return
            yield self.submit_json(item, line)

    def submit_items(self, items: Iterable[Sample | SampleError], line: int | None = None) -> None:
        """Submit what a parser made of some input."""
        for item in items:
            if isinstance(item, SampleError):
                self.reject(item, line)
            else:
                self.submit_sample(item, line)

    def reject(self, error: SampleError, line: int | None = None) -> SampleError:
        """Count one piece of input that gave no sample."""
        if error.line is None:
            error.line = line
        self.received += 1
        self.rejected[error.reason] += 1
        if self._should_log((error.reason, error.field)):
            log.warning("%s: rejected a sample: %s", self.name, error)
        return error

    def warn(self, message: str) -> None:
        """Tell the operator something, at most once a minute."""
        if self._should_log(message):
            log.warning("%s: %s", self.name, message)


class IntakesByCollector(dict[str, SampleIntake]):
    """The intake of each collector, by name. Each is made when it is first asked for."""

    def __missing__(self, name: str) -> SampleIntake:
        return self.setdefault(name, SampleIntake(name))
