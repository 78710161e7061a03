"""A dump saved from chrome://webrtc-internals, read as `vrqoe.watch` reads a live connection."""

import itertools
import json
import re
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any, TypeAlias

from ..errors import InputError, SampleError
from .log_format import FormatMatch, LogContext, LogFormat, NumberedSamples

Statistics: TypeAlias = dict[str, Any]  # what one call of `getStats` said of one stream

_DUMP_START = re.compile(r'\s*\{[^{]{0,2000}?"(?:getUserMedia|PeerConnections|cpuPerformance)"\s*:')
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
    re.compile(r'(?s)\s*<.*?<title[^>]*>WebRTC Internals|\s*[\[{].*?"inboundRtpStreamStats"'): (
        f"a saved page or report of a browser's WebRTC statistics, which is not read. {_ADVICE}"
    ),
    re.compile(r'(?s)\s*\[\s*\{.*?"(allEvents|kFrameUrl|kVideoTracks)"\s*:'): (
        "a log of chrome://media-internals, which is not read. Pass the video element to "
        "`vrqoe.watch` instead"
    ),
}
_SAMPLE_KEY = re.compile(r'bitrate_[km]?bps"\s*:|"(?:player|duration_s)"\s*:')
_MAX_CHARACTERS = 256 << 20
_RATE_WINDOW_READINGS = 4  # of a second each: long enough to hold a key frame
_QP_CODECS = ("video/h264", "video/h265")  # VP8, VP9 and AV1 count on other scales
_MAX_QP = 51
_COUNTERS = (
    *("timestamp", "bytesReceived", "retransmittedBytesReceived", "fecBytesReceived", "qpSum"),
    *("framesDecoded", "framesDropped", "totalInterFrameDelay"),
    *("totalFreezesDuration", "totalPausesDuration"),
)
_SERIES = {*_COUNTERS, "frameWidth", "frameHeight", "freezeCount", "codecId", "mimeType"}


class WebRtcDump(LogFormat):
    """Gives a session for each connection, from its incoming video with the most bytes."""

    by_line = False

    @classmethod
    def match_first_lines(
        cls, lines: list[str], partial: str, context: LogContext
    ) -> FormatMatch | None:
        start = "\n".join([*lines, partial])[:5000]
        if _DUMP_START.match(start):
            return FormatMatch(0)
        is_dump = any(pattern.match(start) for pattern in _OTHER_DUMPS)
        has_samples = context.decoder.naming.chosen or _SAMPLE_KEY.search(start)
        return FormatMatch(0) if is_dump and not has_samples else None

    def prepare_from_preview(self, found: FormatMatch, preview: list[str]) -> None:
        self._pieces: list[str] = []
        self._size = 0

    def read_text(self, text: str, final: bool) -> NumberedSamples:
        self._pieces.append(text)
        self._size += len(text)
        if final or self._size > _MAX_CHARACTERS:
            text, self._pieces, self._size = "".join(self._pieces), [], 0
            for fields in _webrtc_sample_fields(text):
                try:
                    yield 1, self.context.decoder.from_value(fields)
                except SampleError as error:
                    yield 1, error


def _webrtc_sample_fields(text: str) -> Iterator[dict[str, Any]]:
    if not _DUMP_START.match(text):
        kinds = (kind for pattern, kind in _OTHER_DUMPS.items() if pattern.match(text))
        raise InputError(f"this is {next(kinds, 'not a dump of WebRTC')}")
    try:
        connections = json.loads(text, strict=False)["PeerConnections"]
        streams = {
            name: _main_video_readings(one.get("stats") or {}) for name, one in connections.items()
        }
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
        for seq, fields in enumerate(_sample_fields_per_interval(readings)):
            yield {"player": "webrtc", "session": name, "seq": seq, **fields}


def _main_video_readings(series: dict[str, Any]) -> list[Statistics]:
    """Return the readings of the incoming video with the most bytes, oldest first."""
    by_stream: dict[str, dict[str, Any]] = defaultdict(dict)
    for key, one in series.items():
        stream, _, name = key.rpartition("-")
        if one.get("statsType") in ("inbound-rtp", "codec") and name in _SERIES:
            by_stream[stream][name] = one
    videos = [_align_stats_series(one) for one in by_stream.values() if "framesDecoded" in one]
    main = max(filter(None, videos), key=lambda video: video[-1]["bytesReceived"], default=[])
    codecs = {
        key: _stats_series_values(one["mimeType"])
        for key, one in by_stream.items()
        if "mimeType" in one
    }
    return [one | {"codec": codecs.get(one.get("codecId", ""), [None])[-1]} for one in main]


def _align_stats_series(series: dict[str, Any]) -> list[Statistics]:
    """Line a stream's series up at their ends, since each starts when its value first exists."""
    columns = {name: _stats_series_values(one) for name, one in series.items()}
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


def _stats_series_values(series: dict[str, Any]) -> list[Any]:
    values = series["values"]
    return list(json.loads(values) if isinstance(values, str) else values)


def _sample_fields_per_interval(readings: list[Statistics]) -> Iterator[dict[str, Any]]:
    """Yield samples' fields for the time between each two readings.

    The browser counts a freeze only once it is over. So an interval without a frame is a stall at
    once, and the rest of the freeze follows when the counter rises.
    """
    flags = [] if any("freezeCount" in reading for reading in readings) else ["stalls_unknown"]
    recent: deque[Statistics] = deque(maxlen=_RATE_WINDOW_READINGS)
    counted_s, was_frozen = 0.0, False
    for before, now in itertools.pairwise(readings):
        step = {name: now[name] - before[name] for name in _COUNTERS}
        seconds = step["timestamp"] / 1000
        fields: dict[str, Any] = {"ts": now["timestamp"] / 1000, "flags": flags}
        if seconds <= 0:
            continue
        if step["framesDecoded"] <= 0:
            was_frozen = now["framesDecoded"] > 0
            counted_s += seconds * was_frozen
            yield fields | {"state": "stalled" if was_frozen else "starting", "duration_s": seconds}
            continue
        frozen_s = step["totalFreezesDuration"] + step["totalPausesDuration"]
        media_s = step["totalInterFrameDelay"] - max(frozen_s, counted_s)
        rest_s = max(frozen_s - counted_s, 0.0)
        played_s = min(max(seconds - rest_s, media_s, 0.001), seconds)
        # The counter can lag a frame behind, and the freeze then arrives in the next interval.
        counted_s, was_frozen = counted_s if was_frozen and not frozen_s else 0.0, False
        if rest_s > 0.001:
            yield fields | {"state": "stalled", "duration_s": rest_s, "ts": fields["ts"] - played_s}
        size = {"width": now.get("frameWidth"), "height": now.get("frameHeight")}
        if recent and recent[-1]["size"] != size:
            recent.clear()
        step |= {"size": size, "codec": now["codec"]}
        recent.append(step | {"played_s": media_s if media_s > 0 else played_s})
        yield fields | _video_fields_from_readings(recent) | {"duration_s": played_s}
    if len(readings) > 1:
        yield {"ts": readings[-1]["timestamp"] / 1000, "duration_s": 0, "state": "ended"}


def _video_fields_from_readings(recent: Sequence[Statistics]) -> dict[str, Any]:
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
