"""Telling a message that the broker refuses from an outage.

In MQTT 3.1.1 a broker refuses by hanging up. So after a hang-up the messages that were in flight go
one at a time. One is suspected when three connections in a row each took the status and then ended
on it alone. It counts as refused if the next connection takes more messages than those did.
"""

import contextlib
import logging
import time
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import msgspec

from vrqoe.collectors.log_rate_limiter import LogRateLimiter

from .outbox import OutgoingMessage
from .topics import host_topic_prefix

log = logging.getLogger(__name__)

FILE_NAME, VERSION = "refused.jsonl", 1
_MAX_FILE_BYTES = 4_000_000
_HANG_UPS_TO_SUSPECT = 3
_FORGET_AFTER_S = 300.0  # then the broker, which may have been mended, is asked again


class _RefusalHistory(NamedTuple):
    refusals: int
    size: int


class BrokerRefusalDetector:
    def __init__(self, root: str, directory: Path) -> None:
        self.count = 0
        self.to_send_singly = 0  # so many messages are still to go one at a time
        self._root, self._path = root, directory / FILE_NAME
        self._last: OutgoingMessage | None = None
        self._hang_ups = 0
        self._history_by_group: dict[str, _RefusalHistory] = {}
        self._forget_at = 0.0
        self._should_log = LogRateLimiter(again_after_s=_FORGET_AFTER_S).should_log

    @property
    def suspected_message(self) -> OutgoingMessage | None:
        return self._last if self._hang_ups >= _HANG_UPS_TO_SUSPECT else None

    @property
    def is_probing(self) -> bool:
        """Whether a broker that is known to refuse messages has just hung up on another."""
        return self._last is not None and time.monotonic() < self._forget_at

    def record_failure(self, hung_up_on: Collection[OutgoingMessage]) -> None:
        """Note that a connection failed. Only a hang-up casts suspicion on a message."""
        alone = next(iter(hung_up_on)) if len(hung_up_on) == 1 else None
        self._hang_ups = self._hang_ups + 1 if alone is self._last else 1
        self._last = alone
        self.to_send_singly = max(self.to_send_singly, len(hung_up_on)) if hung_up_on else 0

    def record_ack(self, message: OutgoingMessage) -> None:
        if self.to_send_singly:
            self.to_send_singly, self._last = self.to_send_singly - 1, None
        if self._count_similar_refusals(message):
            del self._history_by_group[self._acl_group(message)]

    def confirm_refusal(self, message: OutgoingMessage) -> None:
        if time.monotonic() >= self._forget_at:
            self._history_by_group, self._forget_at = {}, time.monotonic() + _FORGET_AFTER_S
        group = self._acl_group(message)
        refusals, size = self._history_by_group.get(group, (0, message.size))
        self._history_by_group[group] = _RefusalHistory(refusals + 1, min(size, message.size))
        self._last = None

    def resembles_refused_messages(self, message: OutgoingMessage) -> bool:
        """Return whether two like it were refused. Probing thousands would block the rest."""
        return self._count_similar_refusals(message) >= 2

    def log_refused(self, message: OutgoingMessage) -> None:
        """Count a refused message, log it, and append it to the file of refused messages."""
        self.count += 1
        if self._should_log(self._acl_group(message)):
            log.error(
                "the MQTT broker hangs up on a message of %d bytes on %r. It and any like it are "
                "set aside in %s. Check the broker's ACL and its largest packet size",
                *(message.size, message.topic, self._path),
            )
        payload = message.payload.decode(errors="replace")
        line = msgspec.json.encode({"v": VERSION, "topic": message.topic, "payload": payload})
        with contextlib.suppress(OSError):  # the outbox tells of a disk that fails
            self._path.touch(mode=0o600)
            with self._path.open("ab") as file:
                file.write(line + b"\n")
                full = file.tell() > _MAX_FILE_BYTES
            if full:
                self._path.replace(self._path.with_suffix(".old.jsonl"))

    def _count_similar_refusals(self, message: OutgoingMessage) -> int:
        """Return how many of its group were refused, if it is as large as one of them."""
        if not self._history_by_group or time.monotonic() >= self._forget_at:
            return 0
        refusals, size = self._history_by_group.get(self._acl_group(message), (0, 0))
        return refusals if message.size >= size else 0

    def _acl_group(self, message: OutgoingMessage) -> str:
        """Return what an ACL would judge alike: one topic, or all those of an earlier host name."""
        root = host_topic_prefix(message.topic)
        return message.topic if root == self._root else root
