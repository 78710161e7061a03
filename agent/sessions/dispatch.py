"""`CallbackDispatcher`: gives a message to each consumer, so that one that raises fails alone."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable
from typing import TypeVarTuple

from vrqoe.collectors.log_rate_limiter import LogRateLimiter

log = logging.getLogger(__name__)

Message = TypeVarTuple("Message")


class CallbackDispatcher:
    """Calls consumers, and logs and counts those that raise."""

    def __init__(self) -> None:
        self.failures: Counter[str] = Counter()  # by the consumer's name
        self.raises = False  # set by a command that is of no use once its output has failed
        self._log_limiter = LogRateLimiter(again_after_s=300.0)

    def send(self, consumers: Iterable[Callable[[*Message], object]], *message: *Message) -> None:
        for consumer in consumers:
            try:
                consumer(*message)
            except Exception:
                if self.raises:
                    raise
                function = getattr(consumer, "func", consumer)  # of a `functools.partial`
                name = getattr(function, "__qualname__", type(function).__qualname__)
                self.failures[name] += 1
                if self._log_limiter.should_log(name):
                    log.exception("%s failed; scoring and the other outputs go on", name)
