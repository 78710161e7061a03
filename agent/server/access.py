"""Who may use the agent: its listening addresses, the token, and what web pages may do."""

import hmac
import ipaddress
import secrets
import socket
from collections import Counter
from collections.abc import Awaitable, Callable
from typing import NoReturn
from urllib.parse import urlsplit

from aiohttp import web

from vrqoe.collectors.errors import InputError

from ..config.address import HostAndPort
from ..config.loading import read_secret
from ..config.settings import ListenSettings

_POSTING_ROUTES = ("/v1/samples", "/v1/cmcd")
_PRIVATE_ROUTES = ("/v1/", "/metrics")  # the rest is the same on every host, and holds no data
_BEACON_KEY_HEADER = "Vrqoe-Pass"
_USUAL_PORTS = {"http": 80, "https": 443}
# Any site can have `Origin: null` sent, so to allow that origin is to allow them all.
_NULL_HINT = "a page has no origin in a file or in a sandbox. Serve it over HTTP"


def _parse_ip(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def _is_loopback(host: str) -> bool:
    address = _parse_ip(host)
    return address.is_loopback if address else host == "localhost" or host.endswith(".localhost")


def _parse_listen_address(name: str, text: str) -> HostAndPort | None:
    if text.lower() == "off":
        return None
    host, _, port = text.rpartition(":")
    if not (port.isdecimal() and int(port) <= 65535):
        raise InputError(
            f"listen.{name} is {text!r}; expected HOST:PORT, as 127.0.0.1:10360, or off"
        )
    return HostAndPort(host.strip("[]") or "127.0.0.1", int(port))


def _parse_origin(text: str) -> tuple[str, str, int | None] | None:
    try:
        url = urlsplit(text.lower())
        return url.scheme, url.hostname or "", url.port or _USUAL_PORTS.get(url.scheme)
    except ValueError:
        return None


class AccessControl:
    """Checks the `listen` settings when made, and then every HTTP request."""

    def __init__(self, settings: ListenSettings) -> None:
        self.addresses = {
            name: address
            for name in ("http", "udp", "tcp")
            if (address := _parse_listen_address(name, getattr(settings, name)))
        }
        self.refused: Counter[str] = Counter(token=0, origin=0, host=0)
        self.warn: Callable[[str], None] = lambda message: None
        self._token = read_secret("VRQOE_TOKEN", settings.token_file)
        self._beacon_key = secrets.token_urlsafe(16)
        self._loopback_posts, self._any_origin = ("loopback" in settings.origins), False
        self._origins = set()
        for text in settings.origins:
            origin = _parse_origin(text)
            if text == "*":
                self._any_origin = True
            elif text == "null" or (origin and origin[0] and origin[1]):
                self._origins.add(origin)
            elif text != "loopback":
                raise InputError(f"listen.origins has {text!r}; expected as https://example.org")
        machine = socket.gethostname().lower()
        self._hosts = {machine, f"{machine}.local", *(host.lower() for host in settings.hosts)}
        self._hosts.update(address.host.lower() for address in self.addresses.values())

        for name, address in self.addresses.items():
            if _is_loopback(address.host):
                continue
            if name == "http" and not self._token:
                raise InputError(
                    f"HTTP on {address} is open to the network, so it needs a token: "
                    "set VRQOE_TOKEN or listen.token_file"
                )
            if name != "http" and not settings.allow_unauthenticated:
                raise InputError(
                    f"{name.upper()} on {address} is open to the network and carries no token: "
                    "set listen.allow_unauthenticated = true if you trust that network"
                )

    @web.middleware
    async def middleware(
        self,
        request: web.Request,
        handler: Callable[[web.Request], Awaitable[web.StreamResponse]],
    ) -> web.StreamResponse:
        self._check_host_header(request)
        shared = self._cross_origin_headers(request)
        try:
            if request.method == "OPTIONS" and shared:
                response: web.StreamResponse = web.Response(
                    status=204, headers=_preflight_headers(request)
                )
            else:
                self._check_token(request)
                response = await handler(request)
        except web.HTTPException as refusal:
            refusal.headers.update(shared)
            raise
        response.headers.update(shared)
        if request.method == "POST" and "Origin" in request.headers:
            response.headers[_BEACON_KEY_HEADER] = self._beacon_key
        response.headers["X-Content-Type-Options"] = "nosniff"
        return response

    def _check_host_header(self, request: web.Request) -> None:
        """A name that is not ours means DNS rebinding. An address cannot be rebound."""
        parsed = _parse_origin(f"http://{request.headers.get('Host', 'localhost')}")
        host = parsed[1] if parsed else ""
        if not (host in self._hosts or _parse_ip(host) or _is_loopback(host)):
            self._refuse_request(
                "host", f"refused the host name {host[:80]!r}; add it to listen.hosts"
            )

    def _cross_origin_headers(self, request: web.Request) -> dict[str, str]:
        text = request.headers.get("Origin")
        origin = _parse_origin(text or "")
        if text is None or text.partition("://")[2] == request.headers.get("Host"):
            return {}
        if text == "null" and request.path == "/v1/samples" and self._has_beacon_key(request):
            return {}
        local = self._loopback_posts and origin is not None and _is_loopback(origin[1])
        if not (
            self._any_origin
            or (origin in self._origins and text != "")
            or (local and request.path in _POSTING_ROUTES)
            or request.path == "/vrqoe.js"
        ):
            what = "preflight" if request.method == "OPTIONS" else "request"
            hint = _NULL_HINT if text == "null" else "allow it with --origin or listen.origins"
            self._refuse_request(
                "origin", f"refused a {what} from a page at {text[:120]!r}; {hint}"
            )
        headers = {"Access-Control-Allow-Origin": text, "Vary": "Origin"}
        return headers | {"Access-Control-Expose-Headers": _BEACON_KEY_HEADER}

    def _has_beacon_key(self, request: web.Request) -> bool:
        """Firefox hides the origin of a closing page's beacon, and any site can hide its own.

        So an allowed page proves itself by what it read in the answer to an earlier post.
        """
        given = request.query.get("pass", "").encode(errors="replace")
        return hmac.compare_digest(given, self._beacon_key.encode())

    def _check_token(self, request: web.Request) -> None:
        if self._token is None or not request.path.startswith(_PRIVATE_ROUTES):
            return
        scheme, _, bearer = request.headers.get("Authorization", "").partition(" ")
        given = bearer.strip() if scheme.lower() == "bearer" else request.query.get("token", "")
        if not hmac.compare_digest(given.encode(errors="replace"), self._token.encode()):
            self._refuse_request("token", "refused a request without the right token")

    def _refuse_request(self, reason: str, message: str) -> NoReturn:
        self.refused[reason] += 1
        self.warn(message)
        if reason == "token":
            raise web.HTTPUnauthorized(
                text="Send `Authorization: Bearer TOKEN`, or add ?token=TOKEN\n",
                headers={"WWW-Authenticate": "Bearer"},
            )
        raise web.HTTPForbidden(text=f"vrqoe {message}\n")


def _preflight_headers(request: web.Request) -> dict[str, str]:
    return {
        "Access-Control-Allow-Methods": "GET, POST",
        "Access-Control-Allow-Headers": request.headers.get("Access-Control-Request-Headers", ""),
        "Access-Control-Allow-Private-Network": "true",
        "Access-Control-Max-Age": "600",
    }
