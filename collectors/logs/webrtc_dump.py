"""A dump saved from chrome://webrtc-internals, read as `vrqoe.watch` reads a live connection."""

import itertools
import json
import re
import statistics
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any, TypeAlias

from ..errors import InputError, SampleError
from .log_format import FormatMatch, LogContext, LogFormat, NumberedSamples

Statistics: TypeAlias = dict[str, Any]  # what one call of `getStats` said of one stream

_DUMP_START = re.compile(r'\s*\{\s*"(?:getUserMedia|PeerConnections)"\s*:')
_ADVICE = "To score a WebRTC stream as it plays, pass its connection to `vrqoe.watch`"
# What browsers' other diagnostic pages save. None holds what a score needs in a form that we read.
_OTHER_DUMPS = {
    re.compile(r"RTCStatsDump\b"): (
        "a WebRTC dump in the rtcstats format, which is not read. Save the webrtc-internals dump "
        f"from the same page instead. {_ADVICE}"
    ),
    re.compile(r'\s*\{\s*"constants"\s*:'): (
        "a network log of Chrome, which is not read. Save a HAR file from the developer tools' "
        "Network panel instead, or pass the video element to `vrqoe.watch`"
    ),
    re.compile(r'(?s)\s*[\[{].{0,400}?"type"\s*:\s*"inbound-rtp"'): (
        "a list of WebRTC statistics, which is read only as chrome://webrtc-internals saves it. "
        + _ADVICE
    ),
}
_MAX_CHARACTERS = 256 << 20
_MIN_ROOM = 0.25  # of an interval, for a freeze: frames that were held up come in a burst
_RATE_WINDOW_READINGS = 4  # of a second each: long enough to hold a key frame
_QP_CODECS = ("video/h264", "video/h265")  # VP8, VP9 and AV1 count on other scales
_MAX_QP = 51
_COUNTERS = [
    "timestamp",
    "bytesReceived",
    "retransmittedBytesReceived",
    "fecBytesReceived",
    "framesDecoded",
    "framesDropped",
    "totalFreezesDuration",
    "totalPausesDuration",
    "qpSum",
]
_SERIES = {*_COUNTERS, "frameWidth", "frameHeight", "freezeCount", "codecId", "mimeType"}


class WebRtcDump(LogFormat):
    """Gives a session for each connection, from its incoming video with the most bytes."""

    by_line = False

    @classmethod
    def recognise(cls, lines: list[str], partial: str, context: LogContext) -> FormatMatch | None:
        start = "\n".join([*lines, partial])[:5000]
        is_dump = any(pattern.match(start) for pattern in (_DUMP_START, *_OTHER_DUMPS))
        return FormatMatch(0) if is_dump else None

    def begin(self, found: FormatMatch, preview: list[str]) -> None:
        self._pieces: list[str] = []
        self._size = 0

    def read_text(self, text: str, final: bool) -> NumberedSamples:
        self._pieces.append(text)
        self._size += len(text)
        if final or self._size > _MAX_CHARACTERS:
            text, self._pieces, self._size = "".join(self._pieces), [], 0
            for fields in _sample_fields(text):
                try:
                    yield 1, self.context.decoder.from_value(fields)
                except SampleError as error:
                    yield 1, error


def _sample_fields(text: str) -> Iterator[dict[str, Any]]:
    if not _DUMP_START.match(text):
        kinds = (kind for pattern, kind in _OTHER_DUMPS.items() if pattern.match(text))
        raise InputError(f"this is {next(kinds, 'not a dump of WebRTC')}")
    try:
        connections = json.loads(text, strict=False)["PeerConnections"]
        streams = {name: _main_video(one.get("stats") or {}) for name, one in connections.items()}
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError):
        raise InputError(
            f"this WebRTC dump is cut short, damaged or too large. {_ADVICE}"
        ) from None
    if not any(len(readings) > 1 for readings in streams.values()):
        raise InputError(
            "this WebRTC dump has no statistics of an incoming video. Open "
            f"chrome://webrtc-internals before the video starts. {_ADVICE}"
        )
    for name, readings in streams.items():
        for seq, fields in enumerate(_intervals(readings)):
            yield {"player": "webrtc", "session": name, "seq": seq, **fields}


def _main_video(series: dict[str, Any]) -> list[Statistics]:
    """Return the readings of the incoming video with the most bytes, oldest first."""
    by_stream: dict[str, dict[str, Any]] = defaultdict(dict)
    for key, one in series.items():
        stream, _, name = key.rpartition("-")
        if one.get("statsType") in ("inbound-rtp", "codec") and name in _SERIES:
            by_stream[stream][name] = one
    videos = [_readings(one) for one in by_stream.values() if "framesDecoded" in one]
    main = max(filter(None, videos), key=lambda video: video[-1]["bytesReceived"], default=[])
    codecs = {key: _values(one["mimeType"]) for key, one in by_stream.items() if "mimeType" in one}
    return [one | {"codec": codecs.get(one.get("codecId", ""), [None])[-1]} for one in main]


def _readings(series: dict[str, Any]) -> list[Statistics]:
    """Line a stream's series up at their ends, since each starts when its value first exists."""
    columns = {name: _values(one) for name, one in series.items()}
    count = len(columns["framesDecoded"])
    if "timestamp" not in columns:  # older browsers give only the first time and the last
        times = (series["framesDecoded"][name] for name in ("startTime", "endTime"))
        start, end = (1000 * datetime.fromisoformat(time).timestamp() for time in times)
        columns["timestamp"] = [start + (end - start) * n / max(count - 1, 1) for n in range(count)]
    readings = []
    for back in range(min(count, len(columns["timestamp"])), 0, -1):
        given = {name: values[-back] for name, values in columns.items() if len(values) >= back}
        readings.append(given | {name: float(given.get(name) or 0) for name in _COUNTERS})
    return readings


def _values(series: dict[str, Any]) -> list[Any]:
    values = series["values"]
    return list(json.loads(values) if isinstance(values, str) else values)


def _intervals(readings: list[Statistics]) -> Iterator[dict[str, Any]]:
    """Yield a sample's fields for the time between each two readings."""
    steps = [
        now
        | {name: now[name] - before[name] for name in _COUNTERS}
        | {"ts": now["timestamp"] / 1e3}
        for before, now in itertools.pairwise(readings)
        if now["timestamp"] > before["timestamp"]
    ]
    has_freezes = any("freezeCount" in reading for reading in readings)
    recent: deque[Statistics] = deque(maxlen=_RATE_WINDOW_READINGS)
    for step, frozen_s in zip(steps, _frozen_seconds(steps), strict=True):
        duration_s = step["timestamp"] / 1000
        fields = {"ts": step["ts"], "duration_s": duration_s}
        fields["flags"] = [] if has_freezes else ["stalls_unknown"]
        if step["framesDecoded"] <= 0:
            yield fields | {"state": "stalled" if recent else "starting"}
            continue
        size = {"width": step.get("frameWidth"), "height": step.get("frameHeight")}
        if recent and recent[-1]["size"] != size:
            recent.clear()
        recent.append(step | {"size": size, "played_s": max(duration_s - frozen_s, 0.001)})
        yield fields | _picture_fields(recent) | {"stall_s": frozen_s}
    if steps:
        yield {"ts": steps[-1]["ts"], "duration_s": 0, "state": "ended"}


def _frozen_seconds(steps: list[Statistics]) -> list[float]:
    """Return each interval's frozen time. The browser counts a freeze only once it is over."""
    rates = [1000 * step["framesDecoded"] / step["timestamp"] for step in steps]
    usual_fps = statistics.median([rate for rate in rates if rate > 0] or [1.0])
    frozen, left_s = [], 0.0
    for step in reversed(steps):
        duration_s = step["timestamp"] / 1000
        left_s += max(step["totalFreezesDuration"] + step["totalPausesDuration"], 0.0)
        # What does not fit beside the interval's frames lay in the intervals before it.
        played_s = min(max(step["framesDecoded"], 0) / usual_fps, (1 - _MIN_ROOM) * duration_s)
        frozen.append(min(left_s, duration_s - played_s))
        left_s -= frozen[-1]
    return frozen[::-1]


def _picture_fields(recent: Sequence[Statistics]) -> dict[str, Any]:
    """Return the picture of the last interval, with rates over a few seconds of play."""
    total = {name: sum(step[name] for step in recent) for name in (*_COUNTERS, "played_s")}
    resent = total["retransmittedBytesReceived"] + total["fecBytesReceived"]
    kbps, last = 0.008 * (total["bytesReceived"] - resent) / total["played_s"], recent[-1]
    if not (kbps > 0 and all(last["size"].values())):
        return {}
    video = last["size"] | {"bitrate_kbps": kbps}
    qp = total["qpSum"] / total["framesDecoded"]
    if str(last["codec"]).lower() in _QP_CODECS and 0 < qp <= _MAX_QP:
        video["qp"] = qp
    fps = (total["framesDecoded"] + max(total["framesDropped"], 0)) / total["played_s"]
    dropped = max(last["framesDropped"], 0)
    return {
        "video": video,
        "codec": last["codec"],
        "fps": min(fps, 1000),
        "dropped_frames": dropped,
    }
