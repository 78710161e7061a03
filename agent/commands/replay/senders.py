"""Send samples to a running agent, over each of its listeners, and wait until it has them."""

import contextlib
import http.client
import logging
import socket
import time
from collections.abc import Iterator
from typing import Protocol
from urllib.parse import quote, urlsplit

import msgspec

from vrqoe.collectors.errors import InputError, RejectionReason, SampleError

from ...config.settings import ListenSettings

log = logging.getLogger(__name__)

_TIMEOUT_S = 30.0
_READY_TIMEOUT_S = 300.0
_POLL_S = 0.2
_DATAGRAM_BYTES = 65_507
_DATAGRAMS_PER_S, _UDP_BYTES_PER_S = 1000, 1e6  # nothing tells a UDP sender to slow down


class SampleSender(Protocol):
    def send(self, samples: list[bytes]) -> list[SampleError]:
        """Return the refusals that are known. The `line` of each is its place, from 1."""

    def close(self) -> None: ...


class _RejectedSample(msgspec.Struct):
    line: int
    field: str | None
    reason: RejectionReason
    detail: str


class _SamplesResponse(msgspec.Struct):
    errors: list[_RejectedSample]


@contextlib.contextmanager
def _explain_connection_errors(url: str) -> Iterator[None]:
    try:
        yield
    except ConnectionRefusedError:
        raise InputError(
            f"no agent is listening on {url}. Start one with `vrqoe run`, or name it with --to"
        ) from None
    except http.client.HTTPException:
        raise InputError(f"{url} gave no HTTP answer; is it an agent's HTTP port?") from None
    except OSError as error:
        raise InputError(f"cannot reach the agent on {url}: {error.strerror or error}") from None


class _HttpSender:
    def __init__(self, url: str, host: str, port: int, path: str, token: str | None) -> None:
        secure = url.startswith("https:")
        connection = http.client.HTTPSConnection if secure else http.client.HTTPConnection
        self._connection = connection(host, port, timeout=_TIMEOUT_S)
        self._url, self._root = url, path.rstrip("/").removesuffix("/v1/samples")
        self._headers: dict[str, str | bytes] = {"Content-Type": "application/x-ndjson"}
        if token:
            if not token.isprintable():
                raise InputError("VRQOE_TOKEN holds a line break or another control character")
            self._headers["Authorization"] = f"Bearer {token}".encode()
        # Until then the agent holds samples without judging them.
        deadline, has_logged = time.monotonic() + _READY_TIMEOUT_S, False
        while self._request("GET", "/ready")[0] == http.client.SERVICE_UNAVAILABLE:
            if time.monotonic() > deadline:
                raise InputError(f"the agent on {url} does not become ready; see its log")
            if not has_logged:
                log.info("waiting for the agent to load its models")
            has_logged = True
            time.sleep(_POLL_S)

    def send(self, samples: list[bytes]) -> list[SampleError]:
        status, body = self._request("POST", "/v1/samples", b"\n".join(samples))
        if status == http.client.UNAUTHORIZED:
            fault = (
                "refuses the token in" if "Authorization" in self._headers else "needs a token: set"
            )
            raise InputError(f"the agent on {self._url} {fault} VRQOE_TOKEN")
        try:
            errors = msgspec.json.decode(body, type=_SamplesResponse).errors
        except msgspec.DecodeError:
            said = " ".join(body[:200].decode(errors="replace").split())
            raise InputError(f"{self._url} took no samples: HTTP {status} {said!r}") from None
        return [SampleError(e.reason, e.detail, e.field, e.line) for e in errors]

    def close(self) -> None:
        self._connection.close()

    def _request(self, method: str, route: str, body: bytes | None = None) -> tuple[int, bytes]:
        # A connection each time: the agent closes one that idles through a slow replay.
        with _explain_connection_errors(self._url), contextlib.closing(self._connection):
            self._connection.request(method, self._root + route, body, self._headers)
            response = self._connection.getresponse()
            return response.status, response.read()


class _TcpSender:
    def __init__(self, url: str, host: str, port: int) -> None:
        self._url, self._address = url, (host, port)
        self._used_at = 0.0
        self._connect()

    def send(self, samples: list[bytes]) -> list[SampleError]:
        if time.monotonic() - self._used_at > _TIMEOUT_S:  # before the agent takes it for idle
            self.close()
            self._connect()
        with _explain_connection_errors(self._url):
            self._socket.sendall(b"\n".join(samples) + b"\n")
        self._used_at = time.monotonic()
        return []

    def close(self) -> None:
        """Wait until the agent has read everything, which it shows by closing its side."""
        with _explain_connection_errors(self._url), self._socket:
            self._socket.shutdown(socket.SHUT_WR)
            if self._socket.recv(1):
                raise InputError(f"{self._url} is not an agent's TCP port; is it the HTTP one?")

    def _connect(self) -> None:
        with _explain_connection_errors(self._url):
            self._socket = socket.create_connection(self._address, _TIMEOUT_S)
        self._used_at = time.monotonic()


class _UdpSender:
    def __init__(self, url: str, host: str, port: int) -> None:
        self._url = url
        with _explain_connection_errors(url):
            # The agent listens on IPv4 by default, and `localhost` may name IPv6 first.
            family, kind, _, _, address = min(
                socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)
            )
            self._socket = socket.socket(family, kind)
            self._socket.settimeout(_POLL_S)
            self._socket.connect(address)
            # A blank line is no sample, but a closed port answers it, unless a firewall is between.
            self._socket.send(b"\n")
            try:
                with contextlib.suppress(TimeoutError):
                    self._socket.recv(1)
            except ConnectionResetError:  # as Windows says it
                raise ConnectionRefusedError from None

    def send(self, samples: list[bytes]) -> list[SampleError]:
        errors = []
        for place, sample in enumerate(samples, 1):
            if len(sample) > _DATAGRAM_BYTES:
                errors.append(SampleError("limit", "too long for UDP; use HTTP", line=place))
                continue
            with _explain_connection_errors(self._url):
                self._socket.send(sample)
            time.sleep(max(1 / _DATAGRAMS_PER_S, len(sample) / _UDP_BYTES_PER_S))
        return errors

    def close(self) -> None:
        self._socket.close()


def open_sample_sender(target: str, token: str | None) -> SampleSender:
    """Return a sender for the URL `target`, whose scheme and port may be left out."""
    try:
        parts = urlsplit(target if "://" in target else f"http://{target}")
        scheme, host, port = parts.scheme, parts.hostname, parts.port
        (host or "").encode("idna")
    except ValueError:
        host = None
    if not host or scheme not in ("http", "https", "tcp", "udp"):
        raise InputError("--to takes http://HOST:PORT, tcp://HOST:PORT or udp://HOST:PORT")
    if port is None:
        port = (
            443 if scheme == "https" else int(getattr(ListenSettings(), scheme).rpartition(":")[2])
        )
    url = f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"
    if scheme.startswith("http"):
        return _HttpSender(url, host, port, quote(parts.path, safe="/%"), token)
    return (_TcpSender if scheme == "tcp" else _UdpSender)(url, host, port)
