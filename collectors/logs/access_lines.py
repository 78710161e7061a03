"""The lines of web servers' and CDNs' access logs: text, columns and JSON, wrapped or not."""

import contextlib
import csv
import json
import re
from collections.abc import Iterator
from typing import Any

from ..errors import SampleError
from ..parsing.json_values import check_json_depth
from ..players.cmcd.report import cmcd_query_argument, looks_like_cmcd
from ..sample import Sample
from . import access_fields
from .access_fields import LoggedRequest, RequestTimeParser, flatten_record, request_from_log_fields

_SAMPLE_FIELDS = frozenset(Sample.__struct_fields__) - {"ts", "v", "format", "session", "network"}
_LINE_FIELDS = ("log", "message", "msg", "textpayload", "line", "raw")  # of an envelope
_MAX_ENVELOPES = 3
_METHODS = ("GET", "HEAD", "POST", "OPTIONS")
# CloudFront's standard and real-time logs, as far as they are of use, for when `#Fields` is lost.
_STANDARD_LOG = "date time - bytes c-ip method - uri status referer ua query - - - - - - time-taken"
_REAL_TIME_LOG = "timestamp c-ip - status sc-bytes method - - uri - - - - time-taken - - ua referer"

_JSON_START = re.compile(r'(?:^|(?<=[\s:|]))\{\s*"')
_BRACKETED_TIME = re.compile(r"\[(\d\d?/\w{3}/\d{4}[^\]]{0,32}|\d{4}-\d\d-\d\d[^\]]{0,32})\]")
_REQUEST_LINE = re.compile(r'"([A-Z]{3,7}) (\S+)(?: HTTP/[\d.]+)?"')
_STATUS_AND_BYTES = re.compile(r" (\d{3}) (\d+|-)(?!\S)")
_ADDRESS = re.compile(r"\d{1,3}(?:\.\d{1,3}){3}|(?:[\da-f]{0,4}:){3,7}[\da-f]{1,4}|::1")
_TEXT_FIELD = re.compile(r'(?:([\w-]{1,40})[=:])?"((?:\\.?|[^\\"]|"(?=\S))*+)"?|(\S+)', re.DOTALL)
_ESCAPE = re.compile(rb"\\(?:x([0-9a-fA-F]{2})|([\"\\])|(n))")
_CELL = re.compile(r'(?:"[^"]*"?)+|\S+')
_SEPARATOR_LINE = re.compile(r"sep=.?")  # for a spreadsheet
_HEADER_ROW = re.compile(r'[\w ()\[\].@"-]++([,;|\t])[\w ()\[\].@",;|\t-]++')
# The first cell may be a date and time, but a comma before its milliseconds parts nothing.
_FIRST_DELIMITER = re.compile(r"(?:[^\s,;|=]+ ){0,2}[^\s,;|=]*(,(?!\d{3} )|;|(?<! )\|)")


class AccessLineParser:
    """Detects each line's format anew, so it reads logs that were joined or changed format."""

    def __init__(self, times: RequestTimeParser | None = None) -> None:
        self._times = times or RequestTimeParser()
        self._columns: list[str] = []
        self._delimiter = ""  # of a table with a header row, such as a query's export

    def parse_requests(self, line: str, depth: int = 0) -> list[LoggedRequest]:
        """Return the line's requests, usually one. Errors never quote the line."""
        line = line.strip("\ufeff\0 \r\n")
        if not line.strip() or _SEPARATOR_LINE.fullmatch(line):
            return []
        if line.startswith("#"):
            if line.lower().startswith("#fields:"):
                self._columns, self._delimiter = line[8:].split(), ""
            return []
        if line.startswith("{"):
            return self._parse_json_record(_parse_json_line(line), depth)
        if request := _parse_common_log_line(line, self._times):
            return [request]
        if start := _JSON_START.search(line):  # after the header of syslog, or a container's
            before, text = line[: start.start()], line[start.start() : line.rfind("}") + 1]
            # With more behind it, it may be just one of the line's fields.
            with contextlib.suppress(*(() if line.endswith("}") else (SampleError,))):
                found = self._parse_json_record(_parse_json_line(text), depth)
                if found or line.endswith("}"):
                    return _requests_with_default_time(found, self._times.find_in(before))
        header = _HEADER_ROW.fullmatch(line)
        if header and access_fields.is_access_log_header(names := _split_cells(line, header[1])):
            self._columns, self._delimiter = names, header[1]
            return []
        if self._columns:
            return self._parse_table_row(line)
        if "=" in line and looks_like_cmcd(line):
            return [LoggedRequest(None, "POST", "", "", [], line)]
        if request := _parse_headerless_log_line(line, self._times):
            return [request]
        raise SampleError("syntax", "not a line of an access log")

    def _parse_table_row(self, line: str) -> list[LoggedRequest]:
        cells = _split_cells(line, self._delimiter)
        if len(cells) < len(self._columns):
            detail = f"has {len(cells)} fields, but the header names {len(self._columns)}"
            raise SampleError("syntax", detail)
        record = {name: cell for name, cell in zip(self._columns, cells, strict=False) if cell}
        request = request_from_log_fields(flatten_record(record), self._times)
        if request.cmcd or "sid" not in record:
            return [request]
        return [_as_posted_cmcd_report(record, request)]

    def _parse_json_record(self, record: dict[str, Any], depth: int) -> list[LoggedRequest]:
        fields = flatten_record(record)
        request = request_from_log_fields(fields, self._times)
        if "sid" in record and "e" in record:  # a report, which has a `url` of its own
            return [_as_posted_cmcd_report(record, request)]
        if not (request.url and request.method):
            if inner := self._unwrap_envelope(record, fields, depth + 1):
                return _requests_with_default_time(inner, request.wall)
            if not (request.cmcd or request.body or _SAMPLE_FIELDS.isdisjoint(record)):
                if request.url:
                    return [request] if request.status else []
                raise SampleError("syntax", "a sample, not a line of an access log")
        if request.url or request.cmcd:
            return [request]
        if "sid" in record:
            return [_as_posted_cmcd_report(record, request)]
        return []  # such as a message of the server's own

    def _unwrap_envelope(
        self, record: dict[str, Any], fields: dict[str, Any], depth: int
    ) -> list[LoggedRequest]:
        """Return the requests in an envelope, which holds a line as text or a batch of records."""
        inner: list[Any] = [v for name, v in fields.items() if name.split(".")[-1] in _LINE_FIELDS]
        inner += _batched_records(record)
        found = []
        for item in inner if depth <= _MAX_ENVELOPES else ():
            with contextlib.suppress(SampleError):  # a container also logs the server's messages
                if isinstance(item, dict):
                    found += self._parse_json_record(item, depth)
                elif isinstance(item, str):
                    found += self.parse_requests(item, depth)
        return found


def _batched_records(record: dict[str, Any]) -> Iterator[Any]:
    """Yield what a record's lists hold: records, or the lines of Loki's (time, line) pairs."""
    for name, value in record.items():
        if isinstance(value, list) and name not in _SAMPLE_FIELDS:
            for item in value:
                if isinstance(item, dict | list):
                    yield from [item] if isinstance(item, dict) else item[1:2]
        elif isinstance(value, dict) and _SAMPLE_FIELDS.isdisjoint(record):
            yield from _batched_records(value)


def _as_posted_cmcd_report(record: dict[str, Any], request: LoggedRequest) -> LoggedRequest:
    """Treat a record whose fields are CMCD's own keys as the body of a post."""
    return LoggedRequest(
        None if "ts" in record else request.wall, "POST", "", "", [], json.dumps(record)
    )


def _requests_with_default_time(
    requests: list[LoggedRequest], wall: float | None
) -> list[LoggedRequest]:
    """Give the envelope's time to each request that has none of its own."""
    return [r._replace(wall=wall) if r.wall is None else r for r in requests]


def _parse_json_line(text: str) -> Any:
    check_json_depth(text)
    try:
        # nginx writes \x22 for a quote unless it is told `escape=json`.
        return json.loads(re.sub(r"(?<!\\)\\x(?=[0-9A-F]{2})", r"\\u00", text), strict=False)
    except ValueError:
        raise SampleError("syntax", "not JSON") from None


def _parse_common_log_line(line: str, times: RequestTimeParser) -> LoggedRequest | None:
    """Parse the common log format, and any fields that follow it."""
    stamp = _BRACKETED_TIME.search(line)
    if stamp is None or _JSON_START.search(line, 0, stamp.start()):
        return None
    request_line = _REQUEST_LINE.search(line, stamp.end())
    if request_line is None:  # servers log whatever was sent in place of a request
        return LoggedRequest(None, "", "", "", []) if '] "' in line else None
    if _JSON_START.search(line, stamp.end(), request_line.start()):
        return None
    url = _unescape_log_text(request_line[2])
    cmcd = [argument] if (argument := cmcd_query_argument(url)) else []
    named: dict[str, Any] = {"timelocal": stamp[1]}
    if outcome := _STATUS_AND_BYTES.match(line, request_line.end()):
        named["status"], named["bytes"] = outcome.groups()
    client = _first_ip_address(line[: stamp.start()].split()[::-1]) or line.partition(" ")[0]
    body = ""
    for name, quoted, bare in _TEXT_FIELD.findall(line, request_line.end()):
        text = access_fields.CMCD_HEADER.sub("", _unescape_log_text(quoted or bare))
        if name and looks_like_cmcd(f"{name}="):  # a header without quotes
            cmcd.append(f'{name}="{text}"')
        elif not looks_like_cmcd(text):
            key, _, value = (f"{name}={text}" if name else text).partition("=")
            if key in ("msec", "rt", "request_time"):
                named["msec" if key == "msec" else "requesttime"] = value
            elif quoted and "://" not in text and not text.startswith("/"):
                client += f" {text}" if text != "-" else ""
        elif request_line[1] == "POST" and not body and re.search(r"(^|,)e=", text):
            body = text
        else:
            cmcd.append(text)
    request = request_from_log_fields(named, times)
    return request._replace(method=request_line[1], url=url, client=client, cmcd=cmcd, body=body)


def _parse_headerless_log_line(line: str, times: RequestTimeParser) -> LoggedRequest | None:
    """Parse values that have no header, recognising each by its form or by a name before it."""
    if "\t" in line:
        cells = _split_cells(line, "\t")
        named: dict[str, Any] = _cloudfront_fields(cells)
    elif first := _FIRST_DELIMITER.match(line):
        cells, named = [cell.strip() for cell in _split_cells(line, first[1])], {}
    else:
        parts = [
            (n, _unescape_log_text(quoted or bare)) for n, quoted, bare in _TEXT_FIELD.findall(line)
        ]
        cells = [text for _, text in parts]
        named = dict((n, text) if n else text.partition("=")[::2] for n, text in parts)
    request = request_from_log_fields(flatten_record(named), times)
    if request.wall is not None and request.url and (request.method or request.cmcd):
        return request
    words = [word for cell in cells for word in cell.split()]
    method = next((word for word in words if word in _METHODS), "")
    after = words[words.index(method) :] if method else words
    url = next((word for word in after if "/" in word and not word.startswith("HTTP/")), "")
    # A later address with CMCD is the referrer's.
    others = (cell for cell in cells if "://" not in cell or not url)
    cmcd = access_fields.find_cmcd(url) or [c for o in others for c in access_fields.find_cmcd(o)]
    wall = times.find_in(" ".join(cell for cell in cells if "=" not in cell)) or request.wall
    if not (cmcd or (wall and method and url)) or (wall is None and "CMCD=" not in line):
        return None
    return LoggedRequest(wall, method, url, _first_ip_address(words), cmcd)


def _cloudfront_fields(cells: list[str]) -> dict[str, str]:
    if len(cells) < len(_STANDARD_LOG.split()) or cells[5] not in _METHODS:
        return {}
    names = (_REAL_TIME_LOG if cells[6] in ("http", "https") else _STANDARD_LOG).split()
    names += ["-"] * (len(cells) - len(names))
    pairs = enumerate(zip(names, cells, strict=False))
    return {f"column{n}" if name == "-" else name: cell for n, (name, cell) in pairs}


def _first_ip_address(words: list[str]) -> str:
    return next((found[0] for word in words if (found := _ADDRESS.match(word))), "")


def _split_cells(line: str, delimiter: str) -> list[str]:
    if delimiter in (",", ";", "|"):
        try:
            return next(csv.reader([line], delimiter=delimiter))
        except csv.Error:
            raise SampleError("syntax", "not a row of a table") from None
    cells = line.split("\t") if "\t" in line else _CELL.findall(line)
    return [cell[1:-1].replace('""', '"') if cell.startswith('"') else cell for cell in cells]


def _unescape_log_text(text: str) -> str:
    def unescape_character(match: re.Match[bytes]) -> bytes:
        return bytes.fromhex(match[1].decode()) if match[1] else match[2] or b"\n"

    if "\\" not in text:
        return text
    return _ESCAPE.sub(unescape_character, text.encode(errors="replace")).decode(errors="replace")
