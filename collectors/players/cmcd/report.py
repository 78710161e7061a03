"""Parse one CMCD report, in any of its encodings. A bad member is left out, and the rest kept."""

import hashlib
import json
import re
from collections.abc import Iterator
from typing import Any, TypeAlias
from urllib.parse import unquote_plus

import http_sf
from msgspec import Struct

from ... import limits
from ...errors import SampleError
from ...parsing.json_values import check_json_depth
from ...sample import LATEST_TS
from ..addresses import url_without_secrets

CmcdMembers: TypeAlias = dict[str, Any]  # a list holds (value, names of its parameters) pairs

MAX_REPORT_BYTES = 16 * 1024
# Custom keys, for what CMCD cannot say.
_LABEL_KEYS = {f"vrqoe-{name}": name for name in ("format", "stereo", "display")}
_USED_KEYS = frozenset(
    "ab bg bl br bs bsa bsd bsda cid d dfa e msd mtp nr ot pb pr sf sid sn sta su ts".split()  # noqa: SIM905
).union(_LABEL_KEYS)
_UNUSED_KEYS = frozenset(
    "cen cs dl ec lab lb ltc nor nrr pt rc rtp st tab tb tbl tpb ttfb ttlb url v".split()  # noqa: SIM905
)
_EVERYDAY_KEYS = frozenset(("ab", "bg", "d", "e", "nr", "pr", "sf", "sn", "ts"))  # in logs too
_MAX_KBPS = 1e8
MAX_STALLS = 64
_MEMBER = re.compile(r'(?:(?<==)"(?:[^"\\]|\\.)*+"(?=\s*(?:[,;]|$))|[^,])+')
_LOOSE_VALUE = re.compile(r'"([^"]*)"|([\w.:-]+)')
_LONG_DECIMALS = re.compile(r"(?<=\.\d{3})\d+")
_CMCD_ARGUMENT = re.compile(r"(?:^|[?&;])CMCD(?:=|%(?:25)*3D)([^&#]*)", re.IGNORECASE)
_STILL_ENCODED = re.compile(r'[^"%]*%(?:25)*(?:3D|2C|22|28|7B)', re.IGNORECASE)
_AKAMAI_MARK = re.compile(r"^//[\d.]+@\w/")  # before the first key, in DataStream
_KEY = re.compile(r"(?:^|, ?)([\w.-]++)(?=[=,]|$)")


class CmcdReport(Struct, gc=False):
    """The members of a report that vrqoe uses. One that is missing or unusable is None."""

    sid: str | None = None
    cid: str | None = None
    sn: int | None = None
    ts: float | None = None  # Unix seconds
    event: str | None = None  # None for a media request
    state: str | None = None
    object_type: str | None = None
    hls: bool = False
    starved: bool = False
    urgent: bool = False
    selected_kbps: float | None = None
    shown_kbps: float | None = None
    audio_kbps: float | None = None
    throughput_kbps: float | None = None
    buffer_s: float | None = None
    object_s: float | None = None
    stalls: tuple[tuple[float, str], ...] = ()  # that are over: seconds, and the object type
    dropped_total: int | None = None
    stalls_total: float | None = None
    stalled_total_s: float | None = None
    startup_s: float | None = None
    rate: float = 1.0  # 0 when it is not playing
    hidden: bool = False
    labels: tuple[tuple[str, str], ...] = ()

    @property
    def is_request(self) -> bool:
        """Whether it describes a request, whose time and state it then has."""
        return self.event in (None, "rr")


def parse_cmcd_reports(body: str) -> Iterator[tuple[int, CmcdReport | SampleError]]:
    """Yield each report in the body of a post, with its line."""
    body = body.removeprefix("\ufeff")
    whole = _parse_json_or_none(body) if body.lstrip().startswith(("[", "{")) else None
    items: list[Any] = re.split(r"\r\n?|\n", body) if whole is None else _as_list(whole)
    for line, item in enumerate(items, 1):
        if isinstance(item, str) and not item.strip():
            continue
        try:
            report = cmcd_report_from_members(parse_cmcd_members(item))
        except SampleError as error:
            yield line, error
            continue
        if report.event is None and report.state is not None:
            report.event = "t"
        yield line, report


def cmcd_query_argument(url: str) -> str | None:
    """The value of the last `CMCD` argument, decoded once."""
    found = _CMCD_ARGUMENT.findall(url)
    return unquote_plus(found[-1]) if found else None


def looks_like_cmcd(text: str) -> bool:
    """Whether a field without a name, as in a text log, holds CMCD."""
    text = _AKAMAI_MARK.sub("", text)
    keys = _USED_KEYS.intersection(_KEY.findall(text)) if _KEY.match(text) else frozenset()
    return len(keys) > 1 or not keys <= _EVERYDAY_KEYS


def parse_cmcd_members(source: Any) -> CmcdMembers:
    """Parse a structured dictionary, or CMCD's JSON form as text or as a dict."""
    if isinstance(source, str):
        if len(source) > MAX_REPORT_BYTES:
            raise SampleError("limit", f"a CMCD report is over {MAX_REPORT_BYTES} bytes")
        text = source.strip()
        if text[:4].upper() == "CMCD":
            text = cmcd_query_argument(text) or text
        for _ in range(3):  # each proxy on the way may encode it again
            if _STILL_ENCODED.match(text):
                text = unquote_plus(text)
        text = _AKAMAI_MARK.sub("", text)
        if not text.startswith("{"):
            return _parse_cmcd_dictionary(text)
        source = _parse_json_or_none(text)
    if not isinstance(source, dict):
        return {}
    named = ((key.strip().lower(), value) for key, value in source.items())
    return {key: _cmcd_value_from_json(key, value) for key, value in named}


def cmcd_report_from_members(members: CmcdMembers) -> CmcdReport:
    if _USED_KEYS.isdisjoint(members) and _UNUSED_KEYS.isdisjoint(members):
        raise SampleError("syntax", "not CMCD: expected keys such as br=3000,sid=...")
    get = members.get
    event, kind = _lower_case_token(get("e")), _lower_case_token(get("ot"))
    # A bare number describes the object that is named, and otherwise the video.
    tags = ("v", "av", "") if kind in (None, "v", "av") else ("v", "av")
    audio_tags = ("a", "") if kind == "a" and event is None else ("a",)
    buffer_tags = ("a", "") if kind == "a" and event is None else ("v", "av", "")
    sn, dropped = _number_in_range(get("sn"), 0, 1e15), _number_in_range(get("dfa"), 0, 1e15)
    cid, rate = get("cid"), _number_in_range(get("pr"), 0, 100)
    report = CmcdReport(
        sid=_length_limited_name(get("sid")),
        cid=_length_limited_name(url_without_secrets(cid) if isinstance(cid, str) else cid),
        sn=None if sn is None else int(sn),
        ts=_ms_to_seconds(get("ts"), LATEST_TS),
        event=event,
        state=_lower_case_token(get("sta")),
        object_type=kind,
        hls=_lower_case_token(get("sf")) == "h",
        starved=_is_cmcd_true(get("bs")),
        urgent=_is_cmcd_true(get("su")),
        throughput_kbps=_parse_bitrate_kbps(get("mtp"), ("v", "av", "")),
        buffer_s=_ms_to_seconds(_cmcd_entry_with_tag(get("bl"), buffer_tags), 1e6),
        object_s=_ms_to_seconds(get("d"), limits.DURATION_S),
        stalls=_parse_stall_durations(get("bsd"), kind),
        dropped_total=None if dropped is None else int(dropped),
        stalls_total=_largest_stall_total(get("bsa")),
        stalled_total_s=_ms_to_seconds(_largest_stall_total(get("bsda")), 1e9),
        startup_s=_ms_to_seconds(get("msd"), limits.DURATION_S),
        rate=1.0 if rate is None else round(rate, 3),
        hidden=_is_cmcd_true(get("bg")),
        labels=tuple(
            (n, text) for k, n in _LABEL_KEYS.items() if (text := _length_limited_name(get(k)))
        ),
    )
    if not _is_cmcd_true(get("nr")):  # else it is fetched and not shown
        report.selected_kbps = _parse_bitrate_kbps(get("br"), tags) or _parse_bitrate_kbps(
            get("ab"), tags
        )
        report.shown_kbps = _parse_bitrate_kbps(get("pb"), ("v", "av", ""))
        report.audio_kbps = _parse_bitrate_kbps(get("br"), audio_tags)
    return report


def _parse_cmcd_dictionary(text: str) -> CmcdMembers:
    members: CmcdMembers = {}
    for member in _MEMBER.findall(text):
        key, equals, value = member.partition("=")
        key = key.strip().lower()
        if key in _USED_KEYS:
            if (parsed := _parse_cmcd_value(key, value.strip()) if equals else True) is not None:
                members[key] = parsed
        elif key in _UNUSED_KEYS:
            members[key] = None  # so `url`, which may hold a token, goes no further
    return members


def _parse_cmcd_value(key: str, text: str) -> Any:
    if key in ("sid", "cid") or key in _LABEL_KEYS:
        # Names come without their quotes, or with letters that a structured string forbids.
        if "\\" not in text and (loose := _LOOSE_VALUE.fullmatch(text)):
            return loose[1] or loose[2]
    else:
        text = _LONG_DECIMALS.sub("", text)
    try:
        parsed: Any = http_sf.parse(f"k={text}".encode(), tltype="dictionary")
    except ValueError:
        return None
    value, parameters = parsed["k"]
    return value if isinstance(value, list) or not parameters else [(value, parameters)]


def _parse_json_or_none(text: str) -> Any:
    try:
        check_json_depth(text)
        return json.loads(text)
    except ValueError:
        return None


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _cmcd_value_from_json(key: str, value: Any) -> Any:
    if isinstance(value, str) and value.startswith("(") and key not in ("sid", "cid"):
        # A list, as a log's column holds it.
        return _parse_cmcd_value(key, value[:MAX_REPORT_BYTES].encode(errors="replace").decode())
    if not isinstance(value, list | dict):
        return value
    items = [item if isinstance(item, dict) else {"value": item} for item in _as_list(value)]
    return [
        (item.get("value"), item["params"] if isinstance(item.get("params"), dict) else {})
        for item in items
    ]


def _cmcd_list_entries(value: Any) -> list[tuple[Any, dict[str, Any]]]:
    return value if isinstance(value, list) else [] if value is None else [(value, {})]


def _parse_stall_durations(value: Any, object_type: str | None) -> tuple[tuple[float, str], ...]:
    return tuple(
        (length_s, next(iter(parameters), object_type or ""))
        for entry, parameters in _cmcd_list_entries(value)[:MAX_STALLS]
        if (length_s := _ms_to_seconds(entry, limits.DURATION_S))
    )


def _largest_stall_total(value: Any) -> float | None:
    """Return the largest of the object types' totals, since one stall may count in them all."""
    totals = (_number_in_range(entry, 0, 1e12) or 0.0 for entry, _ in _cmcd_list_entries(value))
    return max(totals, default=None)


def _cmcd_entry_with_tag(value: Any, tags: tuple[str, ...]) -> Any:
    """Return the list's entry for the first of `tags` that it has. "" finds an untagged entry."""
    for tag in tags:
        for entry, parameters in _cmcd_list_entries(value):
            if tag in parameters or not (tag or parameters):
                return entry
    return None


def _number_in_range(value: Any, lowest: float, highest: float) -> float | None:
    if type(value) is bool:
        return None
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if lowest <= number <= highest else None  # NaN fails both


def _parse_bitrate_kbps(value: Any, tags: tuple[str, ...]) -> float | None:
    return _number_in_range(_cmcd_entry_with_tag(value, tags), 1, _MAX_KBPS)


def _ms_to_seconds(milliseconds: Any, max_s: float) -> float | None:
    number = _number_in_range(milliseconds, 0, max_s * 1000)
    return None if number is None else number / 1000


def _is_cmcd_true(value: Any) -> bool:
    return value in (True, 1) or _lower_case_token(value) in ("true", "1", "?1")


def _lower_case_token(value: Any) -> str | None:
    return str(value)[:8].lower() or None if isinstance(value, str | http_sf.Token) else None


def _length_limited_name(value: Any) -> str | None:
    if not (isinstance(value, str) or type(value) is int):
        return None
    name = str(value).encode(errors="replace").decode().strip()
    if len(name) > limits.NAME_LENGTH:  # long names that differ only at the end stay apart
        name = f"{name[: limits.NAME_LENGTH - 9]}-{short_hash(name)}"
    return name or None


def short_hash(text: str) -> str:
    return hashlib.blake2s(text.encode(errors="replace"), digest_size=4).hexdigest()
