"""Build a request from a log record's fields, known by their names or else by their values."""

import contextlib
import functools
import json
import re
from collections import defaultdict
from collections.abc import Callable
from datetime import UTC
from typing import Any, NamedTuple
from urllib.parse import unquote

from .. import limits
from ..errors import SampleError
from ..parsing.times import TimestampParser
from ..players.cmcd.report import cmcd_query_argument, looks_like_cmcd
from ..sample import LATEST_TS

# Names in lower case without punctuation, best first. Each matches at any depth.
_ROLE_NAMES = {
    "url": "url requesturi requesturl clientrequesturi urloriginal urlfull requestpath reqpath "
    "request uri path csuri csuristem httpurl",
    "query": "csuriquery args querystring querystr query",
    "start": "wall edgestarttimestamp startutc starttime timestart reqtimesec starteddatetime",
    "stamp": "msec timestampms ts timestamp date time timeiso8601 timelocal",
    "taken": "requesttime timetaken duration",
    "method": "method requestmethod reqmethod csmethod clientrequestmethod httpmethod",
    "status": "status scstatus statuscode httpstatuscode httpstatus responsestatus responsecode "
    "edgeresponsestatus downstreamstatus",
    "bytes": "bodybytessent responsebodysize responsebodybytes bytes size scbytes bytessent "
    "sentbytes responsebytes responsesize edgeresponsebytes downstreamcontentsize",
    "address": "remoteaddr remoteip cip clientip cliip clienthost",
    "agent": "httpuseragent csuseragent useragent ua requestuseragent clientrequestuseragent",
    "body": "body requestbody",
}
_FIELD_ROLES = {
    name: (role, rank)
    for role, names in _ROLE_NAMES.items()
    for rank, name in enumerate(names.split())
}
# CloudFront gives each key a field of its own.
_CLOUDFRONT_CMCD_KEYS = {
    "encodedbitrate": "br", "bufferlength": "bl", "bufferstarvation": "bs", "contentid": "cid",
    "objectduration": "d", "measuredthroughput": "mtp", "objecttype": "ot", "playbackrate": "pr",
    "streamingformat": "sf", "sessionid": "sid", "startup": "su",
}  # fmt: skip
_CMCD_HEADERS = ("", "object", "request", "session", "status", "data")  # after `cmcd` in a name
_MAX_NAME_LENGTH = 64
_NOT_THIS_REQUEST = re.compile(r"refer|initiator|cookie|location|^content$|^labels\.")
_TIME_NAME = re.compile(r"time|date|stamp|epoch|(?:ts|at)$")
_REQUEST_NAME = re.compile(r"^ur[il]|ur[il]s?$|query|cmcd|^(?:br|bl|sta)$")
_MIN_UNIX_TS = 1e9  # less may be a duration
CMCD_HEADER = re.compile(r"^(?:http_)?cmcd[-_]\w+[:=] ?", re.IGNORECASE)


class LoggedRequest(NamedTuple):
    wall: float | None  # when it began, as well as the log tells
    method: str
    url: str  # with its query, which may hold a token
    client: str  # its address and user agent
    cmcd: list[Any]  # from its query string and headers
    body: str = ""
    status: int | None = None
    sent_bytes: int | None = None
    taken_s: float | None = None

    @property
    def ended_at(self) -> float | None:
        return None if self.wall is None else self.wall + (self.taken_s or 0.0)


class RequestTimeParser:
    """Parses one log's times, as web servers and CDNs write them. A time with no zone is UTC."""

    def __init__(self, warn: Callable[[str], None] = lambda _: None) -> None:
        self._times = TimestampParser(UTC, warn)
        self.learn_date_order = self._times.learn_date_order
        self._parse_cached = functools.lru_cache(maxsize=64)(self._parse_uncached)

    def parse(self, value: Any) -> float | None:
        """Return the Unix time of a value that is meant to be a time."""
        return self._parse_cached(value) if isinstance(value, str) else self._parse_uncached(value)

    def find_in(self, text: str) -> float | None:
        return _valid_unix_time(self._times.find(text))

    def _parse_uncached(self, value: Any) -> float | None:
        with contextlib.suppress(SampleError):
            # A date alone is no time, and a time of day is nothing without its date.
            if non_negative_number(value) is not None or ":" in str(value)[8:] or "T" in str(value):
                return _valid_unix_time(self._times.unix_seconds(value))
        return self.find_in(value) if isinstance(value, str) else None


def _valid_unix_time(seconds: Any) -> float | None:
    return float(seconds) if type(seconds) in (int, float) and 0 <= seconds <= LATEST_TS else None


def non_negative_number(value: Any) -> float | None:
    try:
        found = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return found if 0 <= found < 1e20 else None


@functools.lru_cache(maxsize=1024)
def _normalise_field_name(name: str) -> str:
    return re.sub(r"[^a-z0-9.]+", "", name.lower())


def flatten_record(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return the fields that have a value, under normalised names joined by `.` if nested."""
    fields: dict[str, Any] = {}
    for key, given in record.items():
        name, value = (
            prefix + _normalise_field_name(key[:_MAX_NAME_LENGTH]),
            _collapse_header_list(given),
        )
        if isinstance(value, dict) and not name.endswith(("cmcd", "body")):
            fields |= flatten_record(value, name + ".")
        elif value not in (None, "", "-"):
            fields[name] = value
    return fields


def _collapse_header_list(value: Any) -> Any:
    """Join a list of a header's values, or turn a list of names and values into a dict."""
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        return ",".join(value)
    if isinstance(value, list) and all(isinstance(item, dict) for item in value):
        return {str(item.get("name", item.get("key"))): item.get("value") for item in value}
    return value


def request_from_log_fields(fields: dict[str, Any], times: RequestTimeParser) -> LoggedRequest:
    """Build the request from what `flatten_record` returns."""
    roles = _fields_by_request_part(tuple(fields))

    def best_value_for_role(role: str) -> Any:
        return fields[roles[role][0]] if role in roles else ""

    urls = [str(fields[name]).partition(" HTTP/")[0] for name in roles.get("url", ())]
    url = next((url for url in urls if "?" in url), urls[0] if urls else "")
    method = next((m[0] for url in urls if (m := re.match(r"[A-Z]{3,7}(?= )", url))), "")
    url = url.removeprefix(f"{method} ")
    if "?" not in url and (query := best_value_for_role("query")):
        url = f"{url}?{str(query).removeprefix('?')}"
    wall, taken_s = _request_start_and_duration(fields, roles, times)
    body = best_value_for_role("body")
    return LoggedRequest(
        wall,
        str(best_value_for_role("method") or method).upper(),
        url,
        f"{best_value_for_role('address')} {best_value_for_role('agent')}",
        _cmcd_from_fields(fields, roles, url),
        body if isinstance(body, str) else json.dumps(body),
        _int_or_none(best_value_for_role("status")),
        _int_or_none(best_value_for_role("bytes")),
        taken_s,
    )


def is_access_log_header(names: list[str]) -> bool:
    """Whether a table with this header has a request's time, and its address or CMCD."""
    plain = tuple(_normalise_field_name(name[:_MAX_NAME_LENGTH]) for name in names)
    roles = _fields_by_request_part(plain).keys()
    timed = roles & {"start", "stamp"} or any(map(_TIME_NAME.search, plain))
    return bool(timed and ("url" in roles or any(map(_REQUEST_NAME.search, plain))))


@functools.lru_cache(maxsize=32)
def _fields_by_request_part(names: tuple[str, ...]) -> dict[str, list[str]]:
    """Return the fields that may hold each part of a request, best first."""
    ranked: dict[str, list[tuple[int, str]]] = defaultdict(list)
    for name in names:
        parts = name.split(".")
        endings = ("".join(parts[-depth:]) for depth in (3, 2, 1))
        role, rank = next((_FIELD_ROLES[e] for e in endings if e in _FIELD_ROLES), ("other", 0))
        if "cmcd" in name:
            role = "cmcd"
        elif _NOT_THIS_REQUEST.search(name):
            continue
        ranked[role].append((rank, name))
    roles = {role: [name for _, name in sorted(found)] for role, found in ranked.items()}
    # An envelope has a time of its own. The request's is the one nearest to its address.
    anchor = (roles.get("url") or roles.get("cmcd") or [""])[0]

    def shared_prefix_length(name: str) -> int:
        parent = name[: name.rfind(".") + 1]
        return len(parent) if anchor.startswith(parent) else -1

    roles.get("stamp", []).sort(key=shared_prefix_length, reverse=True)
    return roles


def _cmcd_from_fields(fields: dict[str, Any], roles: dict[str, list[str]], url: str) -> list[Any]:
    cmcd: list[Any] = [argument] if (argument := cmcd_query_argument(url)) else []
    keys = {}
    for name in roles.get("cmcd", ()):
        ending = name.rpartition("cmcd")[2].replace(".", "").removeprefix("key")
        if ending in _CMCD_HEADERS:
            cmcd.append(fields[name])
        else:
            keys[_CLOUDFRONT_CMCD_KEYS.get(ending, ending)] = fields[name]
    if looks_like_cmcd(",".join(keys)):
        cmcd.insert(0, keys)
    if cmcd:
        return cmcd
    for role in ("query", "url", "other"):
        for name in roles.get(role, ()):
            if isinstance(fields[name], str):
                cmcd += find_cmcd(fields[name])
    return cmcd


def find_cmcd(text: str) -> list[str]:
    """Return the CMCD in a value that may be an address, a list of headers, or CMCD itself."""
    if "cmcd" in text.lower():
        if argument := cmcd_query_argument(text):
            return [argument]
        lines = unquote(text).splitlines()
        if headers := [CMCD_HEADER.sub("", line) for line in lines if CMCD_HEADER.match(line)]:
            return headers
    text = text if "," in text else unquote(text)
    return [text] if "," in text and "=" in text and looks_like_cmcd(text) else []


def _request_start_and_duration(
    fields: dict[str, Any], roles: dict[str, list[str]], times: RequestTimeParser
) -> tuple[float | None, float | None]:
    """Return when the request began, and how long it took."""
    taken_s = _request_duration_s(fields, roles)
    for name in roles.get("start", ()):
        if (wall := times.parse(fields[name])) is not None:
            return wall, taken_s
    elapsed = None  # a small number is the time only if nothing else is
    for name in roles.get("stamp", ()):
        value = fields[name]
        if name.endswith("date") and ":" not in str(value) and non_negative_number(value) is None:
            value = f"{value} {fields.get(name.removesuffix('date') + 'time', '')}"
        if (wall := times.parse(value)) is not None:
            # A log that has a duration, as nginx's, Caddy's and W3C's do, is stamped at the end.
            began = max(wall - (taken_s or 0.0), 0.0)
            if wall >= _MIN_UNIX_TS:
                return began, taken_s
            elapsed = began if elapsed is None else elapsed
    others = roles.get("other", []) + roles.get("taken", [])
    for name in sorted(others, key=lambda name: not _TIME_NAME.search(name)):
        text = str(fields[name])
        if len(text) < _MAX_NAME_LENGTH and "=" not in text and (wall := times.find_in(text)):
            return wall, taken_s
    return elapsed, taken_s


def _request_duration_s(fields: dict[str, Any], roles: dict[str, list[str]]) -> float | None:
    for name in roles.get("taken", ()):
        taken = non_negative_number(fields[name])
        if taken is None or (name.endswith("duration") and f"{name[:-8]}ts" not in fields):
            continue  # only Caddy's `duration`, beside its `ts`, is known to be in seconds
        if not name.endswith("duration") and "." not in str(fields[name]):  # as IIS's milliseconds
            taken /= 1000
        if taken <= limits.DURATION_S:
            return taken
    return None


def _int_or_none(value: Any) -> int | None:
    return None if (found := non_negative_number(value)) is None else int(found)
