"""A client for players written in Python. It never blocks the player, and never raises into it.

with Client("hmd-1", format="360") as client:
    client.send(video={"bitrate_kbps": 20000, "width": 3840, "height": 1920})
"""

import atexit
import contextlib
import http.client
import json
import logging
import secrets
import threading
import time
from collections import deque
from collections.abc import Mapping
from typing import Any, Self
from urllib.parse import urlsplit

import msgspec

from . import limits
from .errors import SampleError
from .sample import Sample

log = logging.getLogger(__name__)

MAX_WAITING_SAMPLES = 600
_SEND_EVERY_S = 0.1
_RETRY_S = 1.0
_TIMEOUT_S = 5.0
_EXIT_WAIT_S = 0.5
_LOG_EVERY_S = 60.0


def _encode_numpy(value: Any) -> Any:
    """Convert numpy's numbers and arrays for JSON, without importing numpy."""
    if not hasattr(value, "tolist"):
        raise TypeError(f"{type(value).__name__} has no JSON form")
    return value.tolist()


class Client:
    """Posts samples to the agent at `url` from a thread of its own. Any thread may use it.

    `fields` go into every sample. While the agent is away, the newest 600 samples wait.
    Faults are logged, and the latest is in `last_error`. `dropped` counts the samples that
    could not be encoded, were refused, or were pushed out by newer ones.
    """

    def __init__(
        self,
        player: str = "default",
        url: str = "http://127.0.0.1:10360",
        token: str | None = None,
        **fields: Any,
    ) -> None:
        self.dropped = 0
        self.last_error: str | None = None
        self._url, self._token, self._fields = url, token, {"player": player, **fields}
        self._session = secrets.token_hex(6)
        self._seq = 0
        self._closing_sample: dict[str, Any] | None = None  # while a session is open
        self._waiting: deque[tuple[int, bytes]] = deque(maxlen=MAX_WAITING_SAMPLES)
        self._lock = threading.RLock()  # never held across I/O; a signal handler may re-enter
        self._closed = False
        self._unlogged = False
        self._sender = threading.Thread(
            target=self._send_until_closed, name="vrqoe-client", daemon=True
        )
        try:
            self._sender.start()
            atexit.register(self.close, _EXIT_WAIT_S)
        except RuntimeError as error:
            self._record_error(f"cannot start a thread: {error}")

    def send(self, /, *parts: Sample | Mapping[str, Any], **fields: Any) -> None:
        """Report the interval that ends now, as fields, a dictionary or a `Sample`.

        `session`, `seq` and `ts` are filled in. After `state="ended"` a new session begins.
        """
        try:
            given = dict(self._fields)
            for part in (*parts, fields):
                if isinstance(part, Sample):
                    given.update(msgspec.to_builtins(part, enc_hook=_encode_numpy))
                else:
                    given.update(part)
            with self._lock:
                self._queue_sample(given)
        except Exception as error:
            self._record_error(f"dropped a sample: {error}", dropped=1)

    def close(self, wait_s: float = 0.0) -> None:
        """End the session, and wait up to `wait_s` for the last samples to leave.

        This also happens when the interpreter exits, which waits half a second at most.
        """
        with self._lock:
            if self._closing_sample is not None and not self._closed:
                self.send(self._closing_sample)
            self._closed = True
        with contextlib.suppress(Exception):
            self._sender.join(wait_s)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _queue_sample(self, given: dict[str, Any]) -> None:
        if self._closed:
            raise ValueError("the client is closed")
        sample = {"session": self._session, "ts": time.time(), **given, "seq": self._seq}
        line = msgspec.json.encode(sample, enc_hook=_encode_numpy)
        if len(line) > limits.LINE_BYTES:
            raise ValueError(f"longer than {limits.LINE_BYTES} bytes")
        self.dropped += len(self._waiting) == MAX_WAITING_SAMPLES
        self._waiting.append((self._seq, line))
        self._seq += 1
        if sample.get("state") == "ended":
            self._session, self._closing_sample = secrets.token_hex(6), None
        else:
            self._closing_sample = {name: sample[name] for name in ("player", "session")}
            self._closing_sample.update(state="ended", duration_s=0)

    def _record_error(self, error: str, dropped: int = 0) -> None:
        """A log handler can block, so the sender's thread does the logging."""
        with self._lock:
            self.dropped += dropped
            self.last_error, self._unlogged = error, True

    def _send_until_closed(self) -> None:
        retry_at = log_at = 0.0
        closed = False
        while not closed:
            time.sleep(_SEND_EVERY_S)
            closed = self._closed
            if closed or time.monotonic() >= retry_at:
                try:
                    while self._waiting:
                        self._post_oldest_samples()
                except Exception as error:
                    self._record_error(f"cannot post to the agent: {error}")
                    retry_at = time.monotonic() + _RETRY_S
            if self._unlogged and time.monotonic() >= log_at:
                self._unlogged, log_at = False, time.monotonic() + _LOG_EVERY_S
                log.warning("vrqoe: %s", self.last_error)
        atexit.unregister(self.close)

    def _post_oldest_samples(self) -> None:
        """Samples stay in the queue until the agent has answered. It drops repeats by `seq`."""
        with self._lock:
            batch = list(self._waiting)
        while sum(len(line) + 1 for _, line in batch) > limits.REQUEST_BYTES:
            del batch[len(batch) // 2 :]
        for error in self._post_body(b"\n".join(line for _, line in batch)):
            if error["reason"] != "repeat":
                refusal = SampleError(error["reason"], error["detail"], error["field"])
                self._record_error(f"the agent refused a sample: {refusal}", dropped=1)
        with self._lock:
            while self._waiting and self._waiting[0][0] <= batch[-1][0]:
                self._waiting.popleft()

    def _post_body(self, body: bytes) -> Any:
        """Return the agent's list of errors."""
        url = urlsplit(self._url if "://" in self._url else f"http://{self._url}")
        if url.scheme not in ("http", "https") or not url.hostname:
            raise ValueError("expected a URL such as http://127.0.0.1:10360")
        kind = http.client.HTTPSConnection if url.scheme == "https" else http.client.HTTPConnection
        path = url.path.rstrip("/").removesuffix("/v1/samples") + "/v1/samples"
        headers = {"Content-Type": "application/x-ndjson"}
        if self._token:  # a token read from a file ends in a newline, which no header may hold
            headers["Authorization"] = "Bearer " + " ".join(self._token.split())
        port = url.port or kind.default_port
        with contextlib.closing(kind(url.hostname, port, timeout=_TIMEOUT_S)) as connection:
            connection.request("POST", path, body, headers)
            response = connection.getresponse()
            if response.status not in (200, 400):
                raise ValueError(f"it answered {response.status} {response.reason}")
            return json.loads(response.read(limits.REQUEST_BYTES))["errors"]
