"""Send messages through Apprise: each service on its own thread, with bounded retries.

A service's URL is a secret. Nothing here logs or raises one, and Apprise's own log is cut off.
"""

import logging
import queue
import re
import threading
import time
from collections import Counter
from pathlib import Path
from typing import Literal, NamedTuple

from vrqoe.collectors.errors import InputError
from vrqoe.collectors.log_rate_limiter import LogRateLimiter
from vrqoe.collectors.parsing.text import read_text

from ...config.settings import NotifySettings

log = logging.getLogger(__name__)

RETRY_FOR_S = 300.0  # from when a message was written
FIRST_RETRY_S, MAX_RETRY_S = 1.0, 30.0
MAX_WAITING_MESSAGES = 100
_ANSWER_WITHIN_S = 30.0  # a service that is only slow gets another copy with each retry
_LOGGERS_THAT_QUOTE_URLS = ("apprise", "urllib3", "requests_oauthlib", "oauthlib")


class Notification(NamedTuple):
    title: str
    body: str
    severity: Literal["info", "success", "warning"]  # as Apprise names them


class NotifyService:
    """One Apprise URL. `label` names it by its number and its scheme, which are no secret."""

    def __init__(self, url: str, number: int) -> None:
        import apprise

        asset = apprise.AppriseAsset(app_id="vrqoe", app_desc="vrqoe", async_mode=False)
        service = apprise.Apprise.instantiate(url, asset)
        if service is None:
            raise InputError(
                f"notify URL number {number} is not one that Apprise knows, or lacks a part. "
                "It should look like ntfys://ntfy.sh/TOPIC or slack://TOKEN_A/TOKEN_B/TOKEN_C"
            )
        if "rto=" not in url:  # Apprise's own parameter for this
            service.socket_read_timeout = _ANSWER_WITHIN_S
        self.label = f"{number}-{url.strip().partition(':')[0].lower()}"
        self._apprise = apprise.Apprise(service, asset)

    def send(self, message: Notification) -> bool:
        """Try once, and return whether the service took the message."""
        title, body, severity = message
        try:
            return bool(self._apprise.notify(body, title, severity, body_format="text"))
        except Exception:  # its text may hold the URL
            return False


def load_notify_services(settings: NotifySettings) -> list[NotifyService]:
    for name in _LOGGERS_THAT_QUOTE_URLS:
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
        logging.getLogger(name).propagate = False  # in case the library lowers its level again
        logging.getLogger(name).addHandler(logging.NullHandler())
    urls = list(settings.urls)
    if re.search(r"\w\w:[/\\]", settings.urls_file):  # an error about the file would quote it
        raise InputError("notify.urls_file holds a URL; it should name a file that holds them")
    if settings.urls_file:
        lines = map(str.strip, read_text(Path(settings.urls_file)).splitlines())
        urls += [line for line in lines if line and not line.startswith("#")]
        if not urls:
            raise InputError(f"{settings.urls_file} is empty; it should hold a URL on each line")
    return [NotifyService(url, number) for number, url in enumerate(dict.fromkeys(urls), 1)]


class NotificationQueue:
    """The messages that wait for one service. They go in order, so no end precedes its fault."""

    def __init__(self, service: NotifyService) -> None:
        self._service, self.label = service, service.label
        self.results = Counter(sent=0, failed=0)
        self._waiting: queue.SimpleQueue[tuple[Notification, float] | None] = queue.SimpleQueue()
        self._stopping = threading.Event()
        self._thread = threading.Thread(
            target=self._send_waiting_messages, name="notify", daemon=True
        )
        self._should_log = LogRateLimiter(again_after_s=RETRY_FOR_S).should_log

    def start(self) -> None:
        self._thread.start()

    def put(self, message: Notification) -> None:
        if self._waiting.qsize() < MAX_WAITING_MESSAGES:
            self._waiting.put((message, time.monotonic() + RETRY_FOR_S))
        else:
            self._count_failure()

    def stop(self, wait_s: float) -> None:
        """Give each waiting message one more try, within `wait_s` in all."""
        self._stopping.set()
        self._waiting.put(None)
        self._thread.join(wait_s)
        if self._thread.is_alive():
            log.error("notify %s: it does not answer, so its last messages are lost", self.label)

    def _send_waiting_messages(self) -> None:
        while waiting := self._waiting.get():
            if self._send_with_retries(*waiting):
                self.results["sent"] += 1
            else:
                self._count_failure()

    def _send_with_retries(self, message: Notification, deadline: float) -> bool:
        retry_s = FIRST_RETRY_S
        while time.monotonic() < deadline:
            is_last_try = self._stopping.is_set()
            if self._service.send(message):
                return True
            if is_last_try:
                break
            if self._should_log("retry"):
                log.warning("notify %s: it did not take a message; trying again", self.label)
            self._stopping.wait(retry_s)
            retry_s = min(2 * retry_s, MAX_RETRY_S)
        return False

    def _count_failure(self) -> None:
        self.results["failed"] += 1
        if self._should_log("failed"):
            log.error("notify %s: gave up on a message; try it with `vrqoe check`", self.label)
