"""The lines of web servers' access logs: text, W3C and JSON."""

import functools
import json
import re
from datetime import UTC, datetime
from typing import Any, NamedTuple
from urllib.parse import unquote

from ..errors import SampleError
from ..parsing.decode import check_nesting
from ..players.cmcd.report import looks_like_cmcd, query_argument
from ..sample import LATEST_TS, Sample

# Field names, in lower case with `_` for punctuation, best first. Nested ones are joined by `_`.
_URLS = (
    "cs_uri_query", "url", "request_uri", "request_url", "clientrequesturi",
    "httprequest_requesturl", "requestpath", "url_original", "request", "uri", "path", "cs_uri",
    "args", "query_string", "query", "cs_uri_stem",
)  # fmt: skip
_STARTS = ("wall", "edgestarttimestamp", "startutc", "start_time")
_STAMPS = ("msec", "timestamp_ms", "ts", "timestamp", "date", "time", "time_iso8601", "time_local")
_METHODS = ("method", "request_method", "cs_method", "clientrequestmethod", "requestmethod")
_CLIENTS = ("remote_addr", "request_remote_ip", "c_ip", "clientip", "client_ip", "clienthost")
_AGENTS = ("http_user_agent", "request_headers_user_agent", "cs_user_agent", "user_agent")
_BODIES = ("body", "request_body")
_NAME_LENGTH = 64
_MENTIONS_CMCD = re.compile(r'CMCD=|/cmcd\b|cmcd[\w-]{0,10}"\s*:', re.IGNORECASE)
_CMCD_FIELD = re.compile(r"(?:^|_)cmcd(?:_?(?:object|request|session|status))?$")
_SAMPLE_FIELDS = frozenset(Sample.__struct_fields__) - {"ts", "v", "format", "session", "network"}

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_COMMON_TIME = re.compile(r"(\d\d?)/(\w{3})/(\d{4})[: ](\d\d:\d\d:\d\d(?:\.\d+)?) ?([+-]\d{4})?")
_BRACKETED_TIME = re.compile(r"\[(\d\d?/\w{3}/\d{4}[^\]]{0,32}|\d{4}-\d\d-\d\d[^\]]{0,32})\]")
_REQUEST_LINE = re.compile(r'"([A-Z]{3,7}) (\S+)(?: HTTP/[\d.]+)?"')
_TEXT_FIELD = re.compile(r'(?:([\w-]{1,40})[=:])?"((?:\\.?|[^\\"]|"(?=\S))*+)"?|(\S+)', re.DOTALL)
_HEADER_NAME = re.compile(r"^(?:http_)?cmcd[-_]\w+[:=] ?", re.IGNORECASE)
_ESCAPE = re.compile(rb"\\(?:x([0-9a-fA-F]{2})|([\"\\])|(n))")


class Request(NamedTuple):
    wall: float | None  # when it began, as well as the log tells
    method: str
    url: str
    client: str
    cmcd: list[Any]  # from its query string and headers
    body: str = ""


class LineReader:
    """Reads each line by its own look, so logs that were joined or changed format still read."""

    def __init__(self) -> None:
        self._columns: list[str] = []

    def read(self, line: str) -> Request | None:
        """None for a line that is no request and no fault. Errors never quote the line."""
        line = line.strip("\ufeff\0 \r\n")
        if not line.strip():
            return None
        if line.startswith("#"):
            if line.lower().startswith("#fields:"):
                self._columns = [_plain(name[:_NAME_LENGTH]) for name in line[8:].split()]
            return None
        if line.startswith("{"):
            return _from_json(line)
        if request := _from_text(line):
            return request
        if self._columns:
            return self._from_columns(line)
        if "=" in line and looks_like_cmcd(line):
            return Request(None, "POST", "", "", [], line)
        raise SampleError("syntax", "not a line of an access log")

    def _from_columns(self, line: str) -> Request:
        cells = line.split("\t") if "\t" in line else re.findall(r'(?:"[^"]*"?)+|\S+', line)
        if len(cells) < len(self._columns):
            detail = f"has {len(cells)} fields, but `#Fields` names {len(self._columns)}"
            raise SampleError("syntax", detail)
        fields = {
            name: cell[1:-1].replace('""', '"') if cell.startswith('"') else cell
            for name, cell in zip(self._columns, cells, strict=False)
        }
        return _from_fields(fields)


@functools.lru_cache(maxsize=1024)
def _plain(name: str) -> str:
    return re.sub(r"[\W_]+", "_", name.lower()).strip("_")


def _from_json(line: str) -> Request | None:
    check_nesting(line)
    try:
        # nginx writes \x22 for a quote unless it is told `escape=json`.
        record = json.loads(re.sub(r"(?<!\\)\\x(?=[0-9A-F]{2})", r"\\u00", line), strict=False)
    except ValueError:
        raise SampleError("syntax", "not JSON") from None
    if not (_SAMPLE_FIELDS.isdisjoint(record) or _MENTIONS_CMCD.search(line)):
        if any(name in record for name in _URLS):
            return None
        raise SampleError("syntax", "a sample, not a line of an access log")
    fields: dict[str, Any] = {}
    _flatten(record, "", fields)
    if any(name in fields for name in _URLS) or any(map(_CMCD_FIELD.search, fields)):
        if not ("sid" in record and "e" in record):  # a report has a `url` of its own
            return _from_fields(fields)
    elif "sid" not in record:
        return None  # such as a message of the server's own
    return Request(None, "POST", "", "", [], line)


def _flatten(record: dict[str, Any], prefix: str, fields: dict[str, Any]) -> None:
    for key, value in record.items():
        name = prefix + _plain(key[:_NAME_LENGTH])
        if isinstance(value, dict) and not name.endswith(("cmcd", "body")):
            _flatten(value, name + "_", fields)
        elif isinstance(value, list) and all(isinstance(item, str) for item in value):
            fields[name] = ",".join(value)  # a header's values
        else:
            fields[name] = value


def _from_fields(fields: dict[str, Any]) -> Request:
    fields = {name: value for name, value in fields.items() if value not in (None, "", "-")}

    def first(names: tuple[str, ...]) -> str:
        return next((str(fields[name]) for name in names if name in fields), "")

    urls = [str(fields[name]).partition(" HTTP/")[0] for name in _URLS if name in fields]
    cmcd: list[Any] = [argument for url in urls if (argument := query_argument(url))][:1]
    cmcd += [value for name, value in fields.items() if _CMCD_FIELD.search(name)]
    for header in unquote(str(fields.get("cs_headers", ""))).splitlines():
        if _HEADER_NAME.match(header):
            cmcd.append(_HEADER_NAME.sub("", header))
    body = next((fields[name] for name in _BODIES if name in fields), "")
    return Request(
        _start_of(fields),
        (first(_METHODS) or first(("request",)).partition(" ")[0]).upper(),
        next((url for url in urls if "=" in url), urls[0] if urls else ""),
        f"{first(_CLIENTS)} {first(_AGENTS)}",
        cmcd,
        body if isinstance(body, str) else json.dumps(body),
    )


def _start_of(fields: dict[str, Any]) -> float | None:
    if "date" in fields:
        fields["date"] = f"{fields['date']} {fields.get('time', '')}"
    for name in _STARTS + _STAMPS:
        if (wall := _unix_seconds(fields.get(name))) is None:
            continue
        if name in _STARTS:
            return wall
        # nginx, Caddy and W3C logs are stamped when the response ends.
        taken = fields.get("request_time") or fields.get("time_taken")
        taken_s = _number(fields.get("duration") if name == "ts" and not taken else taken) or 0.0
        if "time_taken" in fields and "." not in str(taken):  # IIS counts milliseconds
            taken_s /= 1000
        return max(wall - taken_s, 0.0)
    return None


def _from_text(line: str) -> Request | None:
    stamp = _BRACKETED_TIME.search(line)
    if stamp is None:
        return None
    asked = _REQUEST_LINE.search(line, stamp.end())
    if asked is None:  # servers log whatever was sent in place of a request
        return Request(None, "", "", "", []) if '] "' in line else None
    url = _unescape(asked[2])
    cmcd = [argument] if (argument := query_argument(url)) else []
    named: dict[str, Any] = {"time_local": stamp[1]}
    client, body = line.partition(" ")[0], ""
    for name, quoted, bare in _TEXT_FIELD.findall(line, asked.end()):
        text = _HEADER_NAME.sub("", _unescape(quoted or bare))
        if name and looks_like_cmcd(f"{name}="):  # a header without quotes
            cmcd.append(f'{name}="{text}"')
        elif not looks_like_cmcd(text):
            key, _, value = (f"{name}={text}" if name else text).partition("=")
            if key in ("msec", "rt", "request_time"):
                named["request_time" if key == "rt" else key] = value
            elif quoted and "://" not in text and not text.startswith("/"):
                client += f" {text}" if text != "-" else ""
        elif asked[1] == "POST" and not body and re.search(r"(^|,)e=", text):
            body = text
        else:
            cmcd.append(text)
    return Request(_start_of(named), asked[1], url, client, cmcd, body)


def _unescape(text: str) -> str:
    def character(match: re.Match[bytes]) -> bytes:
        return bytes.fromhex(match[1].decode()) if match[1] else match[2] or b"\n"

    if "\\" not in text:
        return text
    return _ESCAPE.sub(character, text.encode(errors="replace")).decode(errors="replace")


def _number(value: Any) -> float | None:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if 0 <= number < 1e20 else None


def _unix_seconds(value: Any) -> float | None:
    if (number := _number(value)) is not None:
        while number > LATEST_TS:  # in milli-, micro- or nanoseconds
            number /= 1000
        return number
    if not isinstance(value, str):
        return None
    try:
        if common := _COMMON_TIME.match(value.strip("[]")):
            day, month, year, clock, zone = common.groups("")
            value = f"{year}-{_MONTHS.index(month.lower()) + 1:02}-{day:0>2}T{clock}{zone}"
        moment = datetime.fromisoformat(value.strip())
        seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None
    return seconds if 0 <= seconds <= LATEST_TS else None
